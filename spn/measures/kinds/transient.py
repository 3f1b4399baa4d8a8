"""Means at given times: `instant`, `cumulative`, `average` and `reach`. Those that share a chain share a pass."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import dropwhile, islice
from typing import TYPE_CHECKING

import numpy as np

from spn.errors import SpnError
from spn.expr import tree
from spn.expr.intervals import Interval
from spn.expr.tree import SUBMODEL
from spn.laws.schedule import rational
from spn.measures import renewal
from spn.measures.algorithms import Algorithms, algorithms_of
from spn.measures.analysis import Analysis
from spn.measures.kinds.absorption import reach_error
from spn.measures.result import Result, flat, from_estimates
from spn.measures.truncation import Cut, enclosure, probability_enclosure
from spn.measures.truncation_error import TruncationError, TruncationErrors, at_risk, from_bounds
from spn.net.measure import Measure
from spn.solvers.common.chain import EPSILON, Estimate, MarkovChain
from spn.solvers.transient import Question, transient_means

if TYPE_CHECKING:
    from spn.measures.gradients import DerivativeProblem


def at_times(measure: Measure, analysis: Analysis) -> Result:
    if measure not in analysis.solved_ahead:
        later = dropwhile(lambda other: other is not measure, analysis.measures)
        group = [measure, *(other for other in islice(later, 1, None) if _shares_pass(other, measure, analysis))]
        try:
            analysis.solved_ahead.update(_solve(group, analysis))
        except SpnError:
            # One measure that is out of reach, or at fault, must not take the others with it.
            if len(group) == 1:
                raise
            analysis.solved_ahead.update(_solve([measure], analysis))
    return analysis.solved_ahead.pop(measure)


def _shares_pass(other: Measure, measure: Measure, analysis: Analysis) -> bool:
    if other.is_derived or "at" not in other.series or algorithms_of(other).solve is not at_times:
        return False
    return other not in analysis.solved_ahead and _stops(other, analysis) == _stops(measure, analysis)


def _stops(measure: Measure, analysis: Analysis) -> list[object]:
    """Measures share a pass if this is equal. One whose reward has an error is solved twice, and so goes alone."""
    if SUBMODEL in measure.subject.leaf_kinds or analysis.rewards.uncertain(measure.subject):
        return [measure]
    return [*measure.reads] if measure.goal else []


def chain_for(measure: Measure, analysis: Analysis) -> MarkovChain:
    return analysis.chain.stopped(analysis.stops(measure)) if measure.goal else analysis.chain


def _solve(group: Sequence[Measure], analysis: Analysis) -> dict[Measure, Result]:
    is_general = bool(analysis.space.net.general)
    rewards = {each.subject: renewal.reward(each, analysis) if is_general else analysis.values(each) for each in group}
    questions = [
        Question(rewards[measure.subject], time, measure.accumulates(time))
        for measure in group
        for time in measure.series["at"].values
    ]
    if is_general:
        stops = analysis.stops(group[0]) if group[0].goal else None
        estimates = renewal.means(analysis, questions, stops, analysis.tolerance)
    else:
        estimates = transient_means(chain_for(group[0], analysis), questions, analysis.tolerance, analysis.certify)
    answers = zip(questions, estimates, strict=True)
    return {
        measure: from_estimates(
            measure, [_scaled(measure, *pair) for pair in islice(answers, len(measure.series["at"].values))]
        )
        for measure in group
    }


def _on_calendar(measure: Measure, analysis: Analysis) -> Result:
    calendar, times = analysis.calendar, measure.given("at")
    if not all(map(measure.accumulates, times)):
        calendar.require_no_impulses(measure.subject)
    reward = calendar.reward(measure, analysis.rewards)
    solver = calendar.solver(analysis.stops(measure) if measure.goal else None)
    questions = [Question(reward.rate, time, measure.accumulates(time)) for time in times]
    exact = [rational(time, calendar.process.schedules) for time in times]
    estimates = solver.at_times(reward, exact, [each.accumulated for each in questions])
    return from_estimates(measure, [_scaled(measure, *pair) for pair in zip(questions, estimates, strict=True)])


def _scaled(measure: Measure, question: Question, estimate: Estimate) -> Estimate:
    if not measure.is_averaged or not question.accumulated:
        return estimate
    value = estimate.value / question.time
    return replace(estimate, value=value, error=estimate.error / question.time + EPSILON * abs(value) / 2)


def _mean_bounds(measure: Measure, result: Result, cut: Cut) -> list[Interval]:
    span, times = cut.ranges.of(measure.subject), measure.given("at")
    has_impulses = cut.analysis.space.net.scheduled and tree.THROUGHPUT in measure.subject.leaf_kinds
    if has_impulses or not all(map(math.isfinite, span)):
        return []
    ends = [enclosure(kept, lost, span) for kept, lost in _kept_and_lost(measure, cut)]
    scales = [1 / time if measure.is_averaged and time else 1.0 for time in times]
    return [(low * scale, high * scale) for (low, high), scale in zip(ends, scales, strict=True)]


def _reach_bounds(measure: Measure, result: Result, cut: Cut) -> list[Interval]:
    return [probability_enclosure(kept, lost) for kept, lost in _kept_and_lost(measure, cut)]


def _kept_and_lost(measure: Measure, cut: Cut) -> list[tuple[Estimate, Estimate]]:
    """For each time, the mean of the reward before the cut is met, and that of a reward of 1 afterwards."""
    rewards, times = (np.append(cut.analysis.values(measure), 0.0), cut.sink), measure.given("at")
    questions = [Question(reward, time, measure.accumulates(time)) for reward in rewards for time in times]
    estimates = cut.means(questions, cut.analysis.stops(measure) if measure.goal else None)
    return list(zip(estimates[: len(times)], estimates[len(times) :], strict=True))


def _mean_error(measure: Measure, result: Result, cut: Cut, errors: TruncationErrors) -> TruncationError:
    if result.lower is not None:
        return from_bounds(result)
    (low, high), _ = errors.reward_range(cut, measure.subject)
    lengths = [measure.scale(time) for time in measure.given("at")]
    stakes = np.multiply(lengths, high - low)
    if cut.analysis.space.net.general:
        stakes += renewal.impulse_stakes(measure, cut.analysis)
    return TruncationError(at_risk(cut.chances(measure), stakes), False)


def _reach_error(measure: Measure, result: Result, cut: Cut, errors: TruncationErrors) -> TruncationError:
    if cut.analysis.space.net.general:
        return TruncationError(cut.chances(measure).tolist(), False)
    return reach_error(measure, result, cut, errors)


def _derivative(measure: Measure, problem: DerivativeProblem) -> list[Estimate]:
    analysis, direction = problem.analysis, problem.direction
    chain, reward = chain_for(measure, analysis), analysis.values(measure)
    if measure.goal:
        stop = analysis.stops(measure)
        direction = direction.changed(
            lambda each: replace(each, rates=MarkovChain(each.rates, chain.initial).stopped(stop).rates)
        )
    found = []
    for time, mean in zip(measure.given("at"), flat(problem.base.value), strict=True):
        question = Question(reward, time, measure.accumulates(time))
        divisor = time if question.accumulated and measure.is_averaged else 1.0
        key = (measure.goal, *measure.reads, time, question.accumulated)
        gradient = problem.gradients.over_time(key, chain, question, mean / (measure.scale(time) or 1.0))
        floor = analysis.tolerance * abs(mean) * divisor / problem.param_size
        whole = gradient.along(direction, analysis.tolerance, floor)
        found.append(replace(whole, value=whole.value / divisor, error=whole.error / divisor))
    return found


MEAN = Algorithms(
    solve=at_times,
    general_delays="any",
    on_calendar=_on_calendar,
    truncation_bounds=_mean_bounds,
    truncation_error=_mean_error,
    derivative=_derivative,
)
REACH = Algorithms(
    solve=at_times,
    general_delays="any",
    on_calendar=_on_calendar,
    truncation_bounds=_reach_bounds,
    truncation_error=_reach_error,
    derivative=_derivative,
)
