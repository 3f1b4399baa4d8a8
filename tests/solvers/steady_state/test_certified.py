"""Proved errors: each method of proof alone, against closed forms and mpmath."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from spn.errors import AccuracyError
from spn.solvers.steady_state import LongRun, reach_probability, reward_until
from spn.solvers.steady_state.bounds import bracket
from tests.solvers.steady_state.chains import assert_honest, chain_of, discounted_times, only, product, queue, two_wells
from tests.solvers.steady_state.test_absorption import queue_among_others
from tests.solvers.steady_state.test_limit import HARD
from tests.solvers.steady_state.test_random import TOLERANCE, check, random_chain, seeds

PROOFS = ["gth", "sparse gth", "poisson bracket", "poisson bracket, sparse lu", "poisson bracket, blocks"]


def assert_proved(estimate, exact, tolerance, scale=None):
    assert estimate.kind == "bound"
    assert_honest(estimate, exact, tolerance, scale)


@pytest.mark.parametrize("name", HARD)
def test_hard_chains_are_proved(name):
    chain, exact = HARD[name]()
    long_run = LongRun(chain, 1e-8, certify=True)
    for state in (exact.argmin(), exact.argmax(), 0):
        assert_proved(long_run.mean(only(chain.size, state) * 1.0), exact[state], 1e-8)


@pytest.mark.parametrize("proof", PROOFS[2:])
@pytest.mark.parametrize("name", HARD)
def test_a_bracket_is_right_or_refused(only_by, name, proof):
    only_by(proof)
    chain, exact = HARD[name]()
    long_run = LongRun(chain, 1e-8, certify=True)
    try:
        for state in (exact.argmax(), exact.argmin()):
            assert_proved(long_run.mean(only(chain.size, state) * 1.0), exact[state], 1e-8)
    except AccuracyError:
        assert name not in ("periodic", "dependability")


@pytest.mark.parametrize("proof", PROOFS)
def test_each_method_proves_a_probability_of_1e_16_and_a_reward_of_both_signs(only_by, proof):
    only_by(proof)
    chain, exact = product(*[queue(3, 1e-2, k) for k in (1, 2, 1, 0.5)], queue(4, 1, 1))
    long_run = LongRun(chain, 1e-9, certify=True)
    estimate = long_run.mean(only(chain.size, exact.argmin()) * 1.0)
    assert exact.min() < 1e-16
    assert estimate.method == proof
    assert_proved(estimate, exact.min(), 1e-9)
    reward = np.cos(np.arange(chain.size))
    assert_proved(long_run.mean(reward), exact @ reward, 1e-9, exact @ np.abs(reward))


@pytest.mark.parametrize("proof", PROOFS)
def test_each_method_proves_absorption(only_by, proof):
    only_by(proof)
    chain, length = queue_among_others(12, 1, 10, start=1)
    assert_proved(reach_probability(chain, length == 11, length == 0, 1e-8, certify=True), 9 / (10**11 - 1), 1e-8)
    exact = sum((10 ** (k + 1) - 1) // 9 for k in range(1, 11))
    assert_proved(reward_until(chain, length == 11, np.ones(chain.size), 1e-8, certify=True), float(exact), 1e-8)


def test_numbers_at_the_ends_of_the_range_are_proved():
    chain, length = queue_among_others(102, 1, 100, start=1)
    assert_proved(reach_probability(chain, length == 101, length == 0, 1e-8, certify=True), 99 / (100**101 - 1), 1e-8)
    chain, exact = product(two_wells(101, 1e-9, 1), queue(4, 1, 2))
    assert_proved(LongRun(chain, 1e-8, certify=True).mean(only(chain.size, 0) * 1.0), exact[0], 1e-8)


def test_a_queue_too_long_for_sweeps_is_proved_by_sparse_elimination():
    chain = chain_of(sparse.diags_array([1, 3], offsets=[1, -1], shape=(60_000, 60_000), dtype=float))
    estimate = LongRun(chain, 1e-8, certify=True).mean(np.arange(60_000.0))
    assert estimate.method == "sparse gth"
    assert_proved(estimate, 0.5, 1e-8)


@pytest.mark.parametrize("coupling", [1e-9, 1e-14, 1e-20])
def test_weakly_coupled_blocks_are_proved_by_sweeps_within_them(only_by, coupling):
    only_by("poisson bracket, blocks")
    chain, exact = product(queue(3, coupling, 3 * coupling), queue(6, 1, 2), queue(6, 2, 3), queue(6, 1, 1))
    long_run = LongRun(chain, 1e-8, certify=True)
    for reward in (np.arange(chain.size) % 7 * 1.0, np.arange(chain.size) * 1.0, only(chain.size, 0) * 1.0):
        estimate = long_run.mean(reward)
        assert estimate.method == "poisson bracket, blocks"
        assert_proved(estimate, exact @ reward, 1e-8)


def test_what_cannot_be_proved_is_refused():
    chain, _ = product(queue(9, 1, 2), queue(9, 2, 3))
    with pytest.raises(AccuracyError, match="--certify"):
        LongRun(chain, 1e-15, certify=True).mean(np.arange(81.0))


@pytest.mark.parametrize(("earned", "expected"), [((1, -3), -np.inf), ((1, -1), np.inf), ((1, -2), np.nan)])
def test_the_sign_of_an_endless_reward_is_proved(earned, expected):
    chain = chain_of([[0, 0, 1, 1], [0] * 4, [0, 0, 0, 1], [0, 0, 2, 0]])
    estimate = reward_until(chain, only(4, 1), np.array([0.0, 0, *earned]), 1e-8, certify=True)
    np.testing.assert_equal(estimate.value, expected)


@settings(max_examples=30)
@given(seed=seeds)
def test_random_reducible_chains(seed):
    rates, initial, reward, goal, avoid = random_chain(seed)
    chain = chain_of(rates, initial)
    mean = LongRun(chain, TOLERANCE, certify=True).mean(reward)
    reach = reach_probability(chain, goal, avoid, TOLERANCE, certify=True)
    assert mean.kind == reach.kind == "bound"
    with mpmath.workdps(1000):
        discount, times = discounted_times(rates, initial)
        check(mean, discount * times, reward)
        discount, times = discounted_times(rates * ~(goal | avoid)[:, None], initial)
        check(reach, discount * times, goal * 1.0)


@settings(max_examples=30)
@given(seed=seeds, spread=st.sampled_from([1e-12, 1, 1e12]), is_ratio=st.booleans())
def test_the_rounding_of_a_residual_is_covered(seed, spread, is_ratio):
    """The reward cancels Qh, so that nothing but rounding is left; rational arithmetic gives what is."""
    rates, _, _, _, _ = random_chain(seed)
    size = len(rates)
    bias = 1 + spread * np.random.default_rng(seed).normal(size=size)
    per = 10 ** np.random.default_rng(seed).uniform(-9, 9, size) if is_ratio else np.ones(size)
    reward = 0.3 * per - (rates * (bias - bias[:, None])).sum(axis=1)
    residual, rounding = np.empty(size), np.empty(size)
    low, high = bracket._residual_range(
        chain_of(rates).rates, reward, per[: size * is_ratio], bias, 0.3, residual, rounding
    )
    for state in range(size):
        flows = (Fraction(q) * (Fraction(h) - Fraction(bias[state])) for q, h in zip(rates[state], bias, strict=True))
        exact = Fraction(reward[state]) - Fraction(0.3) * Fraction(per[state]) + sum(flows)
        assert abs(exact - Fraction(residual[state])) <= rounding[state]
        assert low <= exact / Fraction(per[state]) <= high
