"""The Poisson bracket as the first choice for large chains, which these tests open to small ones."""

import itertools
from functools import reduce

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from spn.solvers.common import costs, csr
from spn.solvers.common.passes import is_plainly_irreducible
from spn.solvers.steady_state import LongRun, absorption
from spn.solvers.steady_state.bounds.sweeps import Sweeps
from tests.solvers.steady_state.chains import assert_honest, chain_of, discounted_times, only, product, queue, ring
from tests.solvers.steady_state.test_limit import HARD
from tests.solvers.steady_state.test_random import TOLERANCE, check, random_chain, seeds


@pytest.fixture(autouse=True)
def _every_chain_is_large(monkeypatch):
    monkeypatch.setattr(costs, "LARGE_CHAIN", 0)
    monkeypatch.setattr(csr, "_ARCS_PER_RUN", 5000)
    monkeypatch.setattr(costs, "TWO_THREAD_ARCS", 10_000)


@pytest.mark.parametrize("name", HARD)
def test_hard_chains_keep_their_digits(name):
    chain, exact = HARD[name]()
    long_run = LongRun(chain, 1e-8)
    for state in (exact.argmax(), exact.argmin(), 0):
        assert_honest(long_run.mean(only(chain.size, state) * 1.0), exact[state], 1e-8)


QUICK = {
    "mixing": lambda: product(*[queue(5, 1, 1 + k / 4) for k in range(4)], ring(1, 2, 3)),
    "drifting": lambda: product(queue(150, 5, 1), queue(31, 1, 4)),
    "a thousand rates": lambda: product(*[queue(3, 1 + k / 7, 2) for k in range(7)]),
}


@pytest.mark.parametrize("name", QUICK)
def test_a_bracket_is_a_bound_and_the_same_in_every_run(name):
    chain, exact = QUICK[name]()
    if name == "a thousand rates":
        speeds = np.random.default_rng(1).uniform(1, 2, chain.size)
        chain, exact = chain_of(sparse.diags_array(speeds) @ chain.rates), exact / speeds / (exact / speeds).sum()
    reward = 2 + np.sin(np.arange(chain.size))
    estimate = LongRun(chain, 1e-10).mean(reward)
    assert (estimate.kind, estimate.method) == ("bound", "poisson bracket")
    assert_honest(estimate, exact @ reward, 1e-10)
    assert LongRun(chain, 1e-10).mean(reward) == estimate


def test_more_rates_than_fit_beside_a_target_take_wide_arcs():
    """2^17 states leave 14 bits of a narrow arc for the rate, and here each state has rates of its own."""
    chain, exact = product(*[queue(4, 1 + k / 7, 2) for k in range(8)], queue(2, 1, 2))
    speeds = np.random.default_rng(1).uniform(1, 2, chain.size)
    chain, exact = chain_of(sparse.diags_array(speeds) @ chain.rates), exact / speeds / (exact / speeds).sum()
    reward = 2 + np.sin(np.arange(chain.size))
    estimate = LongRun(chain, 1e-6).mean(reward)
    assert estimate.method == "poisson bracket"
    assert_honest(estimate, exact @ reward, 1e-6)


def test_the_full_end_of_an_overloaded_queue_gets_sweeps_of_its_own(monkeypatch):
    chain, exact = product(queue(80, 1000, 1), queue(400, 1, 2))
    sweeps, sweep = itertools.count(), Sweeps.sweep
    monkeypatch.setattr(Sweeps, "sweep", lambda *arguments: (next(sweeps), sweep(*arguments)))
    reward = 1.0 + np.arange(chain.size) % 400
    estimate = LongRun(chain, 1e-8).mean(reward)
    assert estimate.method == "poisson bracket"
    assert_honest(estimate, exact @ reward, 1e-8)
    # Whole sweeps alone carry the error about one place along the long queue each.
    assert next(sweeps) < 100


def test_a_well_that_the_walk_never_sees_is_counted():
    """The second well holds nearly all the mass, behind a barrier of 1e-20."""
    climbing = np.arange(60) < 20
    chain, exact = product(queue(61, np.where(climbing, 0.1, 1), np.where(climbing, 1, 0.1)), queue(5, 1, 2))
    reward = 1.0 + np.arange(chain.size)
    assert_honest(LongRun(chain, 1e-8).mean(reward), exact @ reward, 1e-8)


def test_absorption_is_bracketed_unasked():
    """Five independent parts each fail twice, at rates k and 2k, with no repair: the first full failure ends it."""
    rates = [1.0, 2.0, 3.0, 4.0, 5.0]
    moves = [[[0, rate, 0], [0, 0, 2 * rate], [0, 0, 0]] for rate in rates]
    chain = chain_of(reduce(lambda a, b: sparse.kronsum(b, a), map(sparse.csr_array, moves)))
    failed = np.array(list(itertools.product([False, False, True], repeat=len(rates))))

    def survival(t, among):
        return mpmath.fprod(2 * mpmath.exp(-rate * t) - mpmath.exp(-2 * rate * t) for rate in among)

    def first_fails_at(t):
        return 2 * (mpmath.exp(-t) - mpmath.exp(-2 * t)) * survival(t, rates[1:])

    time = absorption.reward_until(chain, failed.any(axis=1), np.ones(chain.size), 1e-10)
    first = absorption.reach_probability(chain, failed[:, 0], failed.any(axis=1), 1e-10)
    assert {(each.kind, each.method) for each in (time, first)} == {("bound", "poisson bracket")}
    assert_honest(time, float(mpmath.quad(lambda t: survival(t, rates), [0, 1, mpmath.inf])), 1e-10)
    assert_honest(first, float(mpmath.quad(first_fails_at, [0, 1, mpmath.inf])), 1e-10)


def test_many_rewards_share_one_vector_of_weights():
    chain, exact = product(*[queue(4, 1, 2)] * 3)
    long_run = LongRun(chain, 1e-8)
    estimates = [long_run.mean(only(chain.size, state) * 1.0) for state in range(12)]
    assert (estimates[0].method, estimates[-1].method) == ("poisson bracket", "gth")
    for estimate, probability in zip(estimates, exact, strict=False):
        assert_honest(estimate, probability, 1e-8)


@settings(max_examples=100)
@given(seed=seeds)
def test_no_reducible_chain_passes_as_irreducible(seed):
    rates = chain_of(random_chain(seed)[0]).rates
    assert not is_plainly_irreducible(rates) or connected_components(rates, connection="strong")[0] == 1


def test_a_trap_is_seen_and_a_product_is_not_taken_for_one():
    assert not is_plainly_irreducible(chain_of([[0, 1, 1, 0], [1, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]]).rates)
    assert not is_plainly_irreducible(chain_of([[0, 1, 0], [1, 0, 0], [1, 0, 0]]).rates)
    assert is_plainly_irreducible(product(ring(1, 2, 3), queue(5, 1, 2))[0].rates)


@pytest.mark.parametrize("speed", [1e8, 1e12])
def test_a_fast_cycle_among_slow_events_is_solved_on_blocks(speed):
    chain, exact = product(ring(speed, 3 * speed, 2 * speed), *[queue(4, 1 + k / 3, 2) for k in range(4)])
    reward = 2 + np.sin(np.arange(chain.size))
    estimate = LongRun(chain, 1e-8).mean(reward)
    assert (estimate.kind, estimate.method) == ("bound", "poisson bracket, blocks")
    assert_honest(estimate, exact @ reward, 1e-8)


@settings(max_examples=15)
@given(seed=seeds)
def test_absorption_on_random_reducible_chains(seed):
    rates, initial, _, goal, avoid = random_chain(seed)
    reach = absorption.reach_probability(chain_of(rates, initial), goal, avoid, TOLERANCE)
    with mpmath.workdps(1000):
        discount, times = discounted_times(rates * ~(goal | avoid)[:, None], initial)
        check(reach, discount * times, goal * 1.0)
