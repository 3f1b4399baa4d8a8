"""Products of independent parts, with more modes than a Krylov space has vectors, against mpmath on each part."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spn.solvers.common import costs, csr
from spn.solvers.common.methods import forcing
from spn.solvers.transient import Question, transient_means
from spn.solvers.transient.stepping import Stepper
from tests.solvers.transient.chains import (
    assert_covered,
    birth_death,
    chain_of,
    exact_means,
    indicator,
    product,
    product_mean,
)

METHOD = "polynomial krylov"


def random_part(random):
    """A ring, which oscillates, with some more arcs; at times it is absorbed, and then a reward may decay."""
    size = int(random.integers(2, 6))
    rates = np.roll(np.eye(size), 1, axis=1) + (random.random((size, size)) < 0.2) * (1 - np.eye(size))
    rates *= 10 ** random.uniform(-random.choice([0.3, 2, 4]), 0, (size, size)) * 10 ** random.uniform(-2, 0)
    rates[-1] *= random.random() < 0.7
    return rates, indicator(size, random.integers(size)) if random.random() < 0.4 else random.uniform(0.5, 1, size)


def check_random_product(seed, tolerance, method):
    random = np.random.default_rng(seed)
    parts = [random_part(random) for _ in range(5)]
    chain, reward = product(parts)
    times = (10 ** random.uniform(2, 4, 2) / chain.exit_rates.max()).tolist()
    first = np.repeat(parts[0][1], len(reward) // len(parts[0][1]))
    questions = [Question(reward, times[0], False), Question(reward, times[1], False), Question(first, times[0], True)]
    exact = [product_mean(parts, time) for time in times] + [
        exact_means(chain_of(parts[0][0]), parts[0][1], times[0], 60)[1]
    ]
    with forcing(method, "uniformization"):
        found = transient_means(chain, questions, tolerance, certify=True)
    for estimate, value in zip(found, exact, strict=True):
        assert_covered(estimate, value, tolerance)
    return found, exact


@pytest.mark.parametrize("method", [METHOD, "chebyshev"])
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32), tolerance=st.sampled_from([1e-3, 1e-6, 1e-9]))
def test_the_bound_covers_the_error(method, seed, tolerance):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(costs, "UNIFORMIZATION_START_SECONDS", 100.0)
        check_random_product(seed, tolerance, method)


@pytest.fixture
def products(monkeypatch, only_by):
    only_by(METHOD)
    counts, advance = [], Stepper.advance
    monkeypatch.setattr(Stepper, "advance", lambda *given: (counts.append(len(given[2])), advance(*given)))
    return counts


def queues(last):
    return [(birth_death(5, 1, 1.5 + k / 3), np.linspace(1, 0.5, 5)) for k in range(3)] + [last]


@pytest.mark.parametrize("leak", [1e-4, 1e-8])
def test_a_slow_leak_is_followed_for_a_fraction_of_the_steps(products, leak):
    parts = queues((birth_death(2, leak, 0), indicator(2, 1)))
    chain, reward = product(parts)
    [found] = transient_means(chain, [Question(reward, 3000.0, False)], 1e-6)
    assert (found.method, found.kind) == (METHOD, "bound")
    assert_covered(found, product_mean(parts, 3000.0), 1e-6)
    assert sum(products) < 3000 * chain.exit_rates.max() / 20


def test_a_mean_that_decays_is_solved_again_for_its_size(products):
    parts = queues((birth_death(2, 0.01, 0), indicator(2, 0)))
    chain, reward = product(parts)
    [found] = transient_means(chain, [Question(reward, 900.0, False)], 1e-6)
    assert_covered(found, product_mean(parts, 900.0), 1e-6)
    assert sum(products) < 900 * chain.exit_rates.max() / 3


@pytest.mark.parametrize(("last", "share"), [(birth_death(4, 1, 2), 1 / 6), (30 * np.roll(np.eye(4), 1, axis=1), 1)])
def test_the_chebyshev_series_is_short_on_queues_and_holds_on_a_fast_ring(products, only_by, last, share):
    only_by("chebyshev")
    parts = queues((last, indicator(4, 1)))
    chain, reward = product(parts)
    time = 4000 / chain.exit_rates.max()
    [found] = transient_means(chain, [Question(reward, time, False)], 1e-7)
    assert (found.method, found.kind) == ("chebyshev", "bound")
    assert_covered(found, product_mean(parts, time), 1e-7)
    assert sum(products) < 4000 * share


@pytest.mark.parametrize("method", [METHOD, "chebyshev", "uniformization", "settling"])
def test_two_threads_and_many_blocks_give_the_same_in_every_run(monkeypatch, only_by, method):
    monkeypatch.setattr(costs, "TWO_THREAD_ARCS", 100)
    monkeypatch.setattr(csr, "_ARCS_PER_RUN", 700)
    only_by(method)
    parts = queues((birth_death(3, 2, 1), indicator(3, 1)))
    chain, reward = product(parts)
    time = 1e4 if method == "settling" else 30.0
    found, again = (transient_means(chain, [Question(reward, time, False)], 1e-8)[0] for _ in range(2))
    assert found == again
    assert_covered(found, product_mean(parts, time), 1e-8)
