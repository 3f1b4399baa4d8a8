"""The distribution of accumulated reward against closed forms, Laplace inversion and the untruncated recursion."""

import math
from functools import cache
from itertools import pairwise

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from spn.errors import AccuracyError, LimitError, ModelError
from spn.solvers.common import costs
from spn.solvers.common.methods import forcing
from spn.solvers.distribution import RewardByTime, band, nabli_sericola, recursion_pass
from spn.solvers.distribution.reward_classes import RewardClasses
from spn.solvers.distribution.uniformized import UniformizedModel
from tests.solvers.distribution.chains import TOLERANCE, YEAR, chain_of, check, rewarded_chains, takacs, unit


@pytest.fixture(autouse=True)
def recursion_only():
    with forcing("Nabli-Sericola"):
        yield


@pytest.fixture(params=["rows", "strips"])
def either_kernel(request, monkeypatch):
    monkeypatch.setattr(costs, "BAND_WORTH_SECONDS", math.inf if request.param == "rows" else 0)


def solve(chain, reward, points, tolerance=TOLERANCE):
    return RewardByTime(chain, np.array(reward, dtype=float)).tails(points, tolerance)


def plain_recursion(chain, reward, time, levels):
    """P(Y > y) by Theorem 2.1 of the paper as printed: one rate, dense matrices, whole triangles."""
    rate = max(chain.exit_rates.max(), 1 / time)
    step = chain.rates.toarray() / rate + np.diag(1 - chain.exit_rates / rate)
    r = np.unique(reward)
    results, previous = np.zeros(len(levels)), None
    for n in range(int(rate * time + 12 * math.sqrt(rate * time) + 45)):
        b = np.zeros((len(r) + 1, n + 1, chain.size))
        b[0] = 1
        moved = previous @ step.T if n else None
        for j in range(1, len(r)):
            up = reward >= r[j]
            keep = (reward[up] - r[j]) / (reward[up] - r[j - 1])
            b[j, 0, up] = b[j - 1, n, up]
            for k in range(1, n + 1):
                b[j, k, up] = keep * b[j, k - 1, up] + (1 - keep) * moved[j, k - 1, up]
        for j in range(len(r) - 1, 0, -1):
            down = reward < r[j]
            keep = (r[j - 1] - reward[down]) / (r[j] - reward[down])
            b[j, n, down] = b[j + 1, 0, down]
            for k in range(n - 1, -1, -1):
                b[j, k, down] = keep * b[j, k + 1, down] + (1 - keep) * moved[j, k, down]
        poisson = math.exp(-rate * time) * (rate * time) ** n / math.factorial(n)
        for index, level in enumerate(levels):
            j = np.searchsorted(r * time, level, side="right")
            s = (level - r[j - 1] * time) / ((r[j] - r[j - 1]) * time)
            binomial = [math.comb(n, k) * s**k * (1 - s) ** (n - k) for k in range(n + 1)]
            results[index] += poisson * (binomial @ b[j] @ chain.initial)
        previous = b
    return results


@pytest.mark.parametrize(
    ("failure", "repair", "time", "downtimes"),
    [
        (1e-3, 0.5, YEAR, [0, 1, 20, 60, 200, 400]),
        (0.1, 0.5, 24.0, [0, 5, 20, 23.999]),
        (1e-20, 0.5, 1.0, [0, 0.5]),
        (0.05, 3.0, YEAR, [1, 20, 150]),
        (1e-3, 3600.0, 10 * YEAR, [0.001, 0.025, 0.1]),
    ],
)
def test_downtime_and_uptime_follow_takacs(either_kernel, failure, repair, time, downtimes):
    down = solve(unit(failure, repair), [0, 1], [(time, y) for y in downtimes])
    negated = solve(unit(failure, repair), [0, -1], [(time, -y) for y in downtimes])
    for y, direct, mirrored in zip(downtimes, down, negated, strict=True):
        below, above = takacs(failure, repair, time, y)
        check(direct, below, above)
        if y > 0:
            check(mirrored, above, below)


def test_times_share_a_call_and_keep_their_order(either_kernel):
    points = [(YEAR, 20.0), (1.0, 0.5), (100.0, 99.0), (YEAR, 20.0), (1e-3, 1e-9)]
    for point, result in zip(points, solve(unit(0.01, 0.5), [0, 1], points), strict=True):
        check(result, *takacs(0.01, 0.5, *point))


def test_error_covers_the_drift_of_a_million_steps(either_kernel):
    """Two up states swap a million times, which changes nothing but the rounding."""
    chain = chain_of(3, [(0, 1, 0.1), (1, 0, 114.3), (0, 2, 1e-4), (1, 2, 1e-4), (2, 0, 0.5)])
    check(solve(chain, [0, 0, 1], [(YEAR, 1.0)])[0], *takacs(1e-4, 0.5, YEAR, 1.0))


def test_one_second_outages_among_four_rewards_reach_the_tolerance():
    """The two middle rewards are entered too rarely to matter, but the recursion has to cross their intervals."""
    chain = chain_of(4, [(0, 1, 1e-40), (1, 0, 0.5), (1, 2, 1e-3), (2, 1, 0.5), (0, 3, 0.2), (3, 0, 3600)])
    above, below = takacs(0.2, 3600, YEAR, 0.5)
    check(solve(chain, [1, 0.9, 0.6, 0], [(YEAR, YEAR - 0.5)])[0], below, above)


def test_a_level_in_the_second_interval_from_the_top():
    chain = chain_of(3, [(0, 1, 1e-40), (1, 0, 3), (0, 2, 1e-3), (2, 0, 0.5)])
    above, below = takacs(1e-3, 0.5, YEAR, 20)
    check(solve(chain, [1, 0.999, 0], [(YEAR, YEAR - 20)])[0], below, above)


def test_pure_death_in_every_interval():
    """Y = 2 min(T2, t) + the time with one unit left, integrated over the first failure."""
    first, second, time = 0.7, 0.2, 3.0
    levels = [1e-9, 1.0, 3.0, 4.5, 6 - 1e-9]
    results = solve(chain_of(3, [(0, 1, first), (1, 2, second)]), [2, 1, 0], [(time, y) for y in levels])
    for level, result in zip(map(mp.mpf, levels), results, strict=True):
        sure = max(level - time, 0)
        late = mp.quad(
            lambda x, y=level: first * mp.exp(-first * x) * -mp.expm1(-second * (y - 2 * x)), [sure, level / 2]
        )
        below = -mp.expm1(-first * sure) + late
        check(result, below, 1 - below)


@cache
def multiprocessor_by_laplace_inversion():
    cpus, day = 2, 86400.0
    arcs = []
    for n in range(1, cpus + 1):
        arcs += [(n, cpus + n, n * 1e-7), (cpus + n, n, 0.855), (cpus + n, n - 1, 0.095), (cpus + n, 0, 0.05)]
    chain, reward, level = chain_of(5, arcs, cpus), [0, 0.7, 1.4, 0, 0], 0.9999 * 1.4 * day

    def transform_of_loss(s):
        matrix = mp.matrix(chain.rates.toarray().tolist())
        for state in range(chain.size):
            matrix[state, state] = -sum(matrix[state, :]) - s * (mp.mpf(1.4) - reward[state])
        return sum(mp.expm(matrix * day)[cpus, :]) / s

    above = mp.invertlaplace(transform_of_loss, mp.mpf(1.4) * day - level, method="stehfest", degree=50)
    return chain, reward, (day, level), above


def test_the_papers_multiprocessor_matches_laplace_inversion(either_kernel):
    chain, reward, point, above = multiprocessor_by_laplace_inversion()
    check(solve(chain, reward, [point])[0], 1 - above, above, reference_error=1e-14)


@settings(max_examples=16)
@given(rewarded_chains(), st.floats(0.05, 2), st.lists(st.floats(1e-3, 1 - 1e-3), min_size=1, max_size=3))
def test_random_chains_match_the_untruncated_recursion(drawn, time, shares):
    chain, reward = drawn
    # The irrational factor keeps the levels off the atoms, where the two sides of the mirror differ.
    levels = [time * (reward.min() + np.ptp(reward) * share * math.pi / 3.1416) for share in shares]
    above = plain_recursion(chain, reward, time, levels)
    below = plain_recursion(chain, -reward, time, [-level for level in levels])
    for result, *exact in zip(solve(chain, reward, [(time, y) for y in levels]), below, above, strict=True):
        smaller = min(exact)
        check(result, *(smaller if tail == smaller else 1 - smaller for tail in exact), reference_error=1e-11)


@settings(max_examples=25)
@given(rewarded_chains(), st.floats(0.1, 5))
def test_the_tail_integrates_to_the_mean(drawn, time):
    chain, reward = drawn
    generator = np.zeros((chain.size + 1, chain.size + 1))
    generator[:-1] = np.column_stack([chain.rates.toarray() - np.diag(chain.exit_rates), reward])
    mean = chain.initial @ expm(generator * time)[:-1, -1]
    nodes, weights = np.polynomial.legendre.leggauss(40)
    pieces = list(pairwise(np.unique(reward) * time))
    points = [(time, low + (high - low) * (node + 1) / 2) for low, high in pieces for node in nodes]
    lengths = np.concatenate([weights * (high - low) / 2 for low, high in pieces])
    integral = lengths @ [result.above for result in solve(chain, reward, points)]
    assert reward.min() * time + integral == pytest.approx(mean, rel=0, abs=1e-10)


@given(rewarded_chains(fastest=100.0), st.floats(0, 1), st.sampled_from([0.3, 1e-2, 1e-5]), st.booleans())
def test_a_coarse_truncation_loses_no_more_than_it_says(drawn, share, loss, near_end):
    """The two tails are computed apart, and what they lack of 1 is what the truncations lost."""
    chain, reward = drawn
    classes = RewardClasses.of(reward)
    share = 0.999 * share**8 if near_end else 0.999 * share
    one_pass = recursion_pass.RecursionPass(
        UniformizedModel.of(chain, classes, 1.0), [classes.position(1.0, reward.min() + np.ptp(reward) * share)], loss
    )
    total = one_pass.run(above=True)[0] + one_pass.run(above=False)[0]
    assert 1 - loss <= total <= 1 + one_pass.rounding


@settings(max_examples=30)
@given(rewarded_chains(), st.booleans(), st.booleans())
def test_strips_agree_with_rows(drawn, top, above):
    chain, reward = drawn
    chain = chain_of(
        chain.size, [(i, j, 1) for i, j in pairwise([*range(chain.size), 0])] + [(0, 1, 0.3)], chain.initial
    )
    classes = RewardClasses.of(reward)
    end, inner = classes.rewards[[-1, -2] if top else [0, 1]]
    positions = [classes.position(time, time * end + 5 * (inner - end)) for time in (400.0, 600.0)]
    results, taken = [], []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            band, "finish", lambda *given, _run=band.finish, **named: taken.append(1) or _run(*given, **named)
        )
        for threshold in (0, math.inf):
            patch.setattr(costs, "BAND_WORTH_SECONDS", threshold)
            results.append(
                recursion_pass.RecursionPass(UniformizedModel.of(chain, classes, 600.0), positions, 1e-20).run(above)
            )
    assert taken == [1]
    assert results[0] == pytest.approx(results[1], rel=1e-12, abs=1e-20)


def test_a_pass_resumes_in_the_middle_of_a_row(monkeypatch):
    chain, points = chain_of(3, [(0, 1, 1), (1, 2, 2), (2, 0, 3)]), [(4.0, 1.0), (4.0, 7.0)]
    whole = solve(chain, [0, 1, 2], points)
    monkeypatch.setattr(recursion_pass, "_WORK_PER_CALL", 1)
    assert solve(chain, [0, 1, 2], points) == whole


def test_atoms_ends_and_a_negative_reward():
    levels = [-math.inf, -2, -1, 0, 1, 2, math.inf]
    results = solve(chain_of(2, [(0, 1, 0.5)]), [1, -1], [(1, y) for y in levels] + [(0, 0), (0, -1e-300)])
    assert [result.below for result in results] == pytest.approx([0, 0, 0, -math.expm1(-0.25), 1, 1, 1, 1, 0], 1e-14, 0)
    assert [result.error == 0 for result in results] == [True] * 3 + [False] + [True] * 5


@pytest.mark.parametrize("time", [0.1, 1.0, 7.3])
@pytest.mark.parametrize(
    ("reward", "level"), [(0.7 * 3, 2.1), (2.1, 0.7 * 3), (1 - 0.999, 0.001), (0.1 + 0.2 - 0.3, 0)]
)
def test_a_level_within_rounding_of_an_atom_includes_it(time, reward, level):
    chain = chain_of(3, [(0, 1, 0.25), (0, 2, 0.5)])
    on, under = solve(chain, [reward, 5, -5], [(time, level * time), (time, (level - 1e-12) * time)])
    atom = math.exp(-0.75 * time)
    assert on.below == pytest.approx(atom + (1 - atom) * 2 / 3, rel=1e-12, abs=0)
    assert under.below == pytest.approx((1 - atom) * 2 / 3, rel=1e-9, abs=0)


def test_rewards_merge_only_if_rounding_tells_them_apart():
    classes = RewardClasses.of(np.array([0.1 + 0.2, 0.3, 0, 0.3 - 0.1 * 3, 1e-20, 1, 1 - 1e-13]))
    assert classes.rewards.tolist() == [0, 1e-20, 0.3, 1 - 1e-13, 1]
    assert classes.class_of.tolist() == [2, 2, 0, 0, 1, 4, 3]


@pytest.mark.parametrize("scale", [2.0**-900, 2.0**900])
def test_units_do_not_matter(scale):
    check(solve(unit(0.1, 0.5), [0, scale], [(24, 5 * scale)])[0], *takacs(0.1, 0.5, 24, 5))
    check(solve(unit(0.1 * scale, 0.5 * scale), [0, 1], [(24 / scale, 5 / scale)])[0], *takacs(0.1, 0.5, 24, 5))


def test_one_reward_and_no_arcs():
    assert [result.below for result in solve(unit(1, 1), [3, 3], [(2, 5.9), (2, 6)])] == [0, 1]
    results = solve(chain_of(3, [], [0.25, 0.25, 0.5]), [0, 1, 2], [(2, y) for y in (0, 1.9, 2, 3.9)])
    for result, below in zip(results, [0.25, 0.25, 0.5, 0.5], strict=True):
        check(result, below, 1 - below)
    assert solve(unit(1, 1), [0, 1], []) == []


def test_unreachable_states_cost_nothing():
    chain = chain_of(3, [(0, 1, 0.1), (1, 0, 0.5), (2, 0, 1e30)])
    check(solve(chain, [0, 1, math.nan], [(24, 5)])[0], *takacs(0.1, 0.5, 24, 5))


@pytest.mark.parametrize("rate", [1e6, 1e30, 1e200])
def test_hopeless_work_is_refused(rate):
    with pytest.raises(LimitError, match="fastest transitions immediate"):
        solve(unit(rate, rate), [0, 1], [(YEAR, YEAR / 2)])


def test_too_little_memory_is_refused(monkeypatch):
    monkeypatch.setattr(nabli_sericola, "available_bytes", lambda: 1000)
    with pytest.raises(LimitError, match="GB of memory"):
        solve(unit(1, 1), [0, 1], [(100, 50)])


def test_a_tolerance_below_the_rounding_is_refused():
    with pytest.raises(AccuracyError, match="Raise the tolerance"):
        solve(unit(10, 1e4), [0, 1], [(1000, 1.0)], tolerance=1e-15)


@pytest.mark.parametrize(
    ("reward", "point"), [(math.inf, (1, 1)), (1, (-1, 1)), (1, (math.inf, 1)), (1, (math.nan, 1)), (1, (1, math.nan))]
)
def test_bad_input_is_refused(reward, point):
    with pytest.raises(ModelError):
        solve(unit(1, 1), [0, reward], [point])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_level_far_beyond_the_bulk_is_settled_by_a_nearer_one(sign):
    """Its own pass would take days. The ordinary level beside it is solved as ever."""
    points = [(YEAR, sign * 1e-8), (YEAR, sign * YEAR / 2), (YEAR / 10, sign * YEAR / 20)]
    near, *far = solve(unit(1e-3, 1e9), [0, sign], points)
    check(near, *takacs(1e-3, 1e9, YEAR, 1e-8)[::sign])
    for tails in far:
        assert (tails.below, tails.above)[::sign] == (1, 0)
        assert 0 < tails.error < 1e-249
