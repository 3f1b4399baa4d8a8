"""The bounds of SURE files against published tables, and against exact solutions by mpmath."""

import math
import runpy
from pathlib import Path

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spn
from spn.solvers.common import costs
from spn.solvers.sure import passage
from tests.sure.exact import death_probabilities, solved

EXAMPLES = Path(__file__).parents[2] / "examples" / "sure"
REMOVAL = "<2.7E-4, 1.3E-3>"
DEGRADING = "1,2 = {}*L; 2,3 = {}*L; 2,4 = {R}; 4,5 = 3*L; 5,6 = 2*L; 5,7 = {R}; 7,8 = L;"
COMPETING = "1,2 = 3*L; 2,3 = 2*L; 2,4 = FAST 5E4; 4,5 = 2*L; 5,6 = FAST 1E4; 5,7 = FAST 3E4; 5,8 = 0.01;"


def test_classic_gives_the_table_of_1986():
    table = [
        (1.12127e-14, 1.77002e-14),
        (2.44035e-12, 3.12024e-12),
        (1.56084e-09, 1.66224e-09),
        (1.45010e-06, 1.51644e-06),
        (1.21116e-03, 1.50186e-03),
    ]
    runs = spn.solve_sure(EXAMPLES / "triad.mod", classic=True)
    assert [(float(f"{r['failure'].lower:.5e}"), float(f"{r['failure'].upper:.5e}")) for r in runs] == table


@pytest.mark.parametrize(
    ("text", "lower", "upper"),
    [
        ("L = 1E-4;" + DEGRADING.format(4, 3, R=REMOVAL), 2.25795e-9, 2.32432e-9),
        ("L = 1E-6; TIME = 6;" + DEGRADING.format(3, 2, R=REMOVAL), 9.40296e-15, 1.00441e-14),
        ("L = 1E-2; TIME = 6;" + DEGRADING.format(3, 2, R=REMOVAL), 2.83744e-4, 2.92932e-4),
        ("L = 1E-4;" + COMPETING, 2.99094e-6, 3.00001e-6),
    ],
)
def test_the_default_lies_inside_the_published_bounds(text, lower, upper):
    result = solved(text)
    assert lower < result.lower < result.upper < upper
    assert result.upper - result.lower < (upper - lower) / 20


@st.composite
def stiff_chains(draw):
    """Arcs between slow states, fast states and two death states, with loops of every kind."""
    size = draw(st.integers(2, 6))
    slow, fast = st.floats(-7, 0), st.floats(2, 8)
    arcs = {(state, state + 1): 10 ** draw(slow) for state in range(size)}
    pairs = st.tuples(st.integers(0, size - 1), st.integers(0, size + 1)).filter(lambda pair: pair[0] != pair[1])
    arcs |= {pair: 10 ** draw(slow | fast) for pair in draw(st.lists(pairs, min_size=2, max_size=9))}
    return arcs, draw(st.sampled_from([0.1, 10.0, 300.0]))


def written(arcs, time, by_moments):
    """The fast exits of a state are FAST rates, or else recoveries with the moments of their race."""
    lines = [f"START = 0; TIME = {time};"]
    for (source, target), rate in arcs.items():
        total = sum(other for (start, _), other in arcs.items() if start == source and other >= 100)
        recovery = f"<1/{total!r}, 1/{total!r}, {rate!r}/{total!r}>" if by_moments else f"FAST {rate!r}"
        lines.append(f"{source},{target} = {recovery if rate >= 100 else repr(rate)};")
    return "\n".join(lines)


@settings(max_examples=20, deadline=None)
@given(stiff_chains())
def test_the_exact_answer_of_a_stiff_markov_model_is_inside_the_bounds(chain):
    arcs, time = chain
    exact = death_probabilities(arcs, 0, time)
    for by_moments, classic in ((False, False), (True, False), (True, True)):
        result = solved(written(arcs, time, by_moments) + "PRUNE = 1E-25;", classic=classic)
        assert result.lower <= sum(exact.values()) <= result.upper
        pruned = sum(entry["upper"] for entry in result.upper_only)
        for entry in result.death_states:
            assert entry["lower"] <= exact[entry["state"]] <= entry["upper"] + pruned
        assert sum(path["lower"] for path in result.paths) <= sum(exact.values())
        if not by_moments:
            assert result.upper - result.lower <= 1e-4 * result.upper


@pytest.mark.parametrize("rare", [1.0, 0.3, 1e-3])
@pytest.mark.parametrize("classic", [False, True])
def test_the_bounds_hold_for_the_extreme_laws_of_two_moments(rare, classic):
    """The recovery takes no time, or else 0.05 / rare; for 1e-3 that is beyond the mission."""
    long, first, second, time = 0.05 / rare, 0.02, 0.5, 10
    deviation = long * math.sqrt(rare * (1 - rare))
    result = solved(f"1,2 = {first}; 2,3 = {second}; 2,4 = <0.05, {deviation!r}>;", classic=classic)

    def density(t):
        return second * mpmath.exp(-second * t) * -mpmath.expm1(-first * (time - t))

    died = rare * mpmath.quad(density, [0, min(long, time)])
    recovered = (1 - rare) * -math.expm1(-first * time)
    recovered += rare * math.exp(-second * long) * -math.expm1(-first * max(time - long, 0))
    shares = {entry["state"]: entry for entry in result.death_states}
    assert shares[3]["lower"] <= died <= shares[3]["upper"]
    assert shares[4]["lower"] <= recovered <= shares[4]["upper"]


def test_a_fixed_wait_races_a_fast_rate():
    """The transient lasts min(Exp(β), Ω), and the paths through each exit have closed forms."""
    beta, omega, first, second = 2000.0, 1e-3, 1e-2, 5.0
    result = solved(f"1,2 = {first}; 2,3 = {second}; 2,4 = FAST {beta}; 2,5 = <{omega}, 0, EXP(-{beta}*{omega})>;")

    def in_time(t):
        return mpmath.exp(-(beta + second) * t) * -mpmath.expm1(-first * (10 - t))

    waited = mpmath.quad(in_time, [0, omega])
    exact = {3: second * waited, 4: beta * waited, 5: in_time(omega)}
    for entry in result.death_states:
        assert entry["lower"] <= exact.pop(entry["state"]) <= entry["upper"] < 1.001 * entry["lower"]
    assert not exact


@pytest.mark.parametrize("eliminated", [True, False])
def test_the_formula_for_an_intermittent_fault_agrees_with_its_loop(eliminated, monkeypatch):
    if not eliminated:
        monkeypatch.setattr(costs, "SURE_ELIMINATED_STATES", 0)
    alpha, beta, delta = 3e4, 1e4, 2e4
    arcs = {(1, 2): 3e-4, (2, 3): alpha, (3, 2): beta, (2, 4): delta, (2, 5): 2e-4, (3, 5): 2e-4, (4, 6): 1e-8}
    exact = death_probabilities(arcs, 1, 10)[5]
    common = f"A = {alpha}; B = {beta}; D = {delta}; 1,2 = 3E-4; 2,5 = 2E-4; 4,6 = 1E-8;"
    formula = "MU = (A + B)/(B*D); 2,4 = <MU, SQRT(MU**2 + 2*A/(B**2*D))>;"
    for text in ("2,3 = FAST A; 3,2 = FAST B; 2,4 = FAST D; 3,5 = 2E-4;", formula):
        share = next(entry for entry in solved(common + text).death_states if entry["state"] == 5)
        # The lower bound is right to first order in the recovery time, and that term holds the variance.
        assert share["lower"] <= exact <= share["upper"]
        assert share["lower"] == pytest.approx(exact, rel=1e-7, abs=0)


@pytest.mark.parametrize("start", ["", "0,1 = <1E-9, 1E-9>; START = 0;"])
def test_a_loop_that_is_taken_thousands_of_times_stays_tight(start):
    exact = death_probabilities({(1, 2): 2.0, (2, 1): 1e5, (2, 3): 1e-4}, 1, 1000)[3]
    result = solved("TIME = 1000; 1,2 = 2; 2,1 = <1E-5, 1E-5>; 2,3 = 1E-4;" + start)
    assert result.lower <= exact <= result.upper < 1.001 * result.lower


def test_what_is_pruned_goes_into_the_upper_bound():
    text = "1,2 = 1E-3; 2,1 = FAST 1E3; 2,3 = 1E-2; 3,4 = 1;"
    exact = death_probabilities({(1, 2): 1e-3, (2, 1): 1e3, (2, 3): 1e-2, (3, 4): 1.0}, 1, 10)[4]
    result = solved(text + "PRUNE = 1E-4;", classic=True)
    assert result.lower == 0 < exact < result.upper == result.upper_only[0]["upper"] < 1e-4
    assert "wide" in result.note


def test_paths_are_ranked_and_add_up():
    (run,) = spn.solve_sure(EXAMPLES / "triad.mod", {"lambda": 1e-4})
    result = run["failure"]
    assert [path["states"] for path in result.paths] == [[10, 11, 20, 21, 30, 93], [10, 11, 91], [10, 11, 20, 21, 92]]
    for end in ("lower", "upper"):
        assert sum(path[end] for path in result.paths) == pytest.approx(getattr(result, end), rel=1e-9, abs=0)


def test_the_best_wait_is_that_of_the_first_order_formula():
    """Waiting costs 12 p² Ω T, and wasting processors 12 (t exp(-βΩ) + p)² (p + t) T³ / 6."""
    best = runpy.run_path(str(EXAMPLES / "best_omega.py"))["best"](1e5)
    grid = np.geomspace(2e-7, 2e-3, 4001)
    risk = 1.2e-6 * grid + 2 * (1e-3 * np.exp(-1e5 * grid) + 1e-4) ** 2 * 1.1e-3 * 1e3
    # The example's grid has ten points to a decade.
    assert best.params["OMEGA"] == pytest.approx(grid[risk.argmin()], rel=0.26, abs=0)


def hypercube(units, recovery):
    """Units fail at the rate 1 and recover at the rate 10, until all are down. The count of them is a Markov chain."""
    lines = ["START = 0;"]
    for state in range(2**units - 1):
        for bit in (1 << unit for unit in range(units)):
            lines.append(f"{state},{state ^ bit} = {recovery.format(state.bit_count()) if state & bit else 1};")
    arcs = {(down, down + 1): units - down for down in range(units)}
    arcs |= {(down, down - 1): 10 * down for down in range(1, units)}
    return "\n".join(lines), death_probabilities(arcs, 0, 10)[units]


def test_loops_of_barely_fast_states_do_not_drive_the_upper_bound_to_one(monkeypatch):
    text, exact = hypercube(8, "<0.1/{0}, 0.1/{0}, 1/{0}>")
    eliminated = solved(text)
    assert 0 < eliminated.lower <= exact <= eliminated.upper < 10 * exact
    monkeypatch.setattr(passage.FastPassage, "_eliminate", lambda _: None)
    summed = solved(text)
    assert [summed.lower, summed.upper] == pytest.approx([eliminated.lower, eliminated.upper], rel=1e-9, abs=0)


def test_a_markov_chain_is_narrowed_even_where_an_unproved_method_is_quicker(monkeypatch):
    for name in ("KRYLOV_START_SECONDS", "KRYLOV_ENTRY_SECONDS", "KRYLOV_TIME_SECONDS"):
        monkeypatch.setattr(costs, name, 0.0)
    arcs = {(1, 2): 1e5, (2, 1): 2e5, (2, 3): 1e-3}
    result = solved(written(arcs, 10, False).replace("START = 0", "START = 1"))
    assert result.lower <= death_probabilities(arcs, 1, 10)[3] <= result.upper < 1.000001 * result.lower


@pytest.mark.parametrize("classic", [False, True])
def test_a_probability_that_underflows_is_not_bounded_by_zero(classic):
    result = solved("1,2 = 1E-200; 2,3 = 1E-200;", classic=classic)
    assert result.lower == 0 < result.upper < 1e-280
