"""Products of independent parts, whose means are the products of the parts' means."""

import math

import numpy as np
import pytest

from spn.errors import LimitError
from spn.solvers.transient import Question, transient_means, uniformization
from tests.solvers.transient.chains import (
    assert_covered,
    birth_death,
    chain_of,
    exact_means,
    indicator,
    product,
    product_mean,
)

TEN_YEARS = 87600.0


def wearing_unit(number, watched):
    """Up, rebooting for a second, waiting a week for a part, or worn out for good."""
    rates = np.zeros((4, 4))
    rates[0, 1], rates[0, 3] = 1e-2 * (1 + number / 7), 1e-5 * (1 + number / 3)
    rates[1, 0], rates[1, 2], rates[2, 0] = 3600, 100, 1 / 168
    return rates, indicator(4, watched)


def repairable_units(count, watched):
    return [
        (birth_death(2, 1e-4 * (1 + unit), 3600), indicator(2, 1) if unit < watched else np.ones(2))
        for unit in range(count)
    ]


def solved(parts, time, tolerance, certify=False):
    chain, reward = product(parts)
    [found] = transient_means(chain, [Question(reward, time, False)], tolerance, certify)
    return found


@pytest.mark.parametrize(("watched", "tolerance"), [(0, 1e-8), (1, 1e-8), (3, 1e-12)])
def test_reboots_beside_delays_and_wear(watched, tolerance):
    parts = [wearing_unit(number, watched) for number in range(6)]
    found = solved(parts, TEN_YEARS, tolerance)
    assert_covered(found, product_mean(parts, TEN_YEARS), tolerance)
    assert (found.method, found.kind) == ("krylov", "estimate")


def test_certifying_passes_over_the_method_that_only_estimates(only_by):
    only_by("krylov", "settling")
    parts = repairable_units(11, watched=3)
    for certify, kind in ((False, "estimate"), (True, "bound")):
        found = solved(parts, TEN_YEARS, 1e-8, certify)
        assert_covered(found, product_mean(parts, TEN_YEARS), 1e-8)
        assert found.kind == kind


def test_what_cannot_be_certified_is_refused_with_each_reason(only_by):
    only_by("krylov", "uniformization")
    with pytest.raises(LimitError, match=r"only estimates its error.*would take hours"):
        solved(repairable_units(3, watched=1), 1e12, 1e-8, certify=True)


def test_rare_states_are_dropped_with_their_probability_in_the_error():
    parts = repairable_units(15, watched=1)
    found = solved(parts, TEN_YEARS, 1e-4)
    assert_covered(found, product_mean(parts, TEN_YEARS), 1e-4)
    assert found.method.endswith("+dropping")


@pytest.mark.parametrize("method", ["squaring", "uniformization", "polynomial krylov", "krylov", "settling"])
def test_every_method_can_be_forced_on_a_projection(only_by, method):
    only_by(f"{method}+dropping")
    parts = repairable_units(8, watched=1)
    found = solved(parts, 2.0, 1e-6)
    assert_covered(found, product_mean(parts, 2.0), 1e-6)
    assert found.method == f"{method}+dropping"


def test_a_forced_projection_says_when_no_state_is_rare(only_by):
    only_by("squaring+dropping")
    with pytest.raises(LimitError, match="too few states are rare"):
        solved([(birth_death(3, 1, 2), indicator(3, 2))], 1.0, 1e-8)


def test_dropping_keeps_the_rare_states_that_an_early_answer_needs():
    parts = repairable_units(15, watched=2)
    chain, reward = product(parts)
    times = [1e-12, TEN_YEARS]
    found = transient_means(chain, [Question(reward, time, False) for time in times], 1e-8)
    for estimate, time in zip(found, times, strict=True):
        assert_covered(estimate, product_mean(parts, time), 1e-8)


@pytest.mark.parametrize(("method", "time"), [("krylov", TEN_YEARS), ("settling", 1e12)])
def test_every_unit_down_at_once(only_by, method, time):
    only_by(method)
    parts = repairable_units(11, watched=11)
    assert_covered(solved(parts, time, 1e-8), product_mean(parts, time), 1e-8)


def test_nearly_decomposable_queues(only_by):
    only_by("krylov")
    switch = birth_death(2, 1e-9, 3e-9), indicator(2, 0)
    queues = [(birth_death(12, 1, rate), np.ones(12)) for rate in (1, 1.5, 2)]
    assert_covered(solved([switch, *queues], 5e8, 1e-8), 0.75 + 0.25 * math.exp(-2), 1e-8)


def test_a_long_timer_still_turns_after_many_rounds(only_by):
    only_by("krylov")
    size, time = 400, 8100.0
    reward = 1 + np.cos(2 * np.pi * np.arange(size) / size)
    parts = [(np.roll(np.eye(size), 1, axis=1), reward), (birth_death(3, 1000, 3600), np.ones(3))]
    exact = 1 + np.exp(time * np.expm1(2j * np.pi / size)).real
    assert_covered(solved(parts, time, 1e-8), exact, 1e-8)


def test_many_steps_of_uniformization_reach_a_tight_tolerance(only_by):
    only_by("uniformization")
    parts = [wearing_unit(number, 2) for number in range(3)]
    assert_covered(solved(parts, 3.0, 1e-12), product_mean(parts, 3.0), 1e-12)


@pytest.fixture
def tails(monkeypatch, only_by):
    """What each test for a steady state has found: a geometric tail, or None."""
    only_by("uniformization")
    found, look = [], uniformization._detect
    monkeypatch.setattr(uniformization, "_detect", lambda *given: found.append(look(*given)) or found[-1])
    monkeypatch.setattr(uniformization, "_ENTRIES_PER_CALL", 2000)
    return found


@pytest.mark.parametrize("leak", [0, 1e-12, 1e-4, 0.05])
@pytest.mark.parametrize("tolerance", [1e-3, 1e-8])
@pytest.mark.parametrize("reward", [[0, 0, 0, 1.0, 0], [0, 0, 0, 0, 1.0], [1.0, -2, 0, 0, 0.5]])
def test_uniformization_goes_on_by_formula_once_the_shape_is_kept(tails, leak, tolerance, reward):
    rates = np.pad(birth_death(4, 0.01, 1.0), (0, 1))
    rates[:2, 4] = leak, 3 * leak
    chain, reward = chain_of(rates), np.array(reward)
    questions = [Question(reward, time, summed) for time in (0.5, 230.0, 5000.0) for summed in (False, True)]
    for question, found in zip(questions, transient_means(chain, questions, tolerance), strict=True):
        exact, size = (exact_means(chain, r, question.time)[question.accumulated] for r in (reward, np.abs(reward)))
        assert_covered(found, exact, tolerance, size)
    assert found.method == "direct" or any(tails)


@pytest.mark.parametrize("rate", [1e-30, 1e-13, 1e-9])
def test_a_slow_drift_behind_a_settled_look_is_not_missed(tails, rate):
    parts = [(birth_death(2, 1, 1), np.ones(2)), (birth_death(2, rate, 1e-4), indicator(2, 1))]
    assert_covered(solved(parts, 2e4, 1e-8), product_mean(parts, 2e4), 1e-8)
    assert tails
