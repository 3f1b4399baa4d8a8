"""Measures of the time before a condition first holds: `time_to`, `cumulative` with `until`, and untimed `reach`."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from spn.arrays import Floats, Mask
from spn.expr.intervals import Interval
from spn.expr.tree import Expr
from spn.measures.algorithms import Algorithms
from spn.measures.analysis import Analysis
from spn.measures.result import Result, from_estimates, undefined
from spn.measures.truncation import Cut, at_most, probability_enclosure
from spn.measures.truncation_error import ROUGHLY, UNKNOWN, TruncationError, TruncationErrors, from_bounds
from spn.net.measure import Measure
from spn.solvers.common.chain import Estimate, MarkovChain
from spn.solvers.common.graph import reaching
from spn.solvers.steady_state import may_miss, reach_probability, reward_until

if TYPE_CHECKING:
    from spn.measures.gradients import DerivativeProblem


def reach_ever(measure: Measure, analysis: Analysis) -> Result:
    avoid = analysis.holds(measure, "avoid") if "avoid" in measure.expressions else None
    return from_estimates(
        measure,
        [reach_probability(analysis.chain, analysis.holds(measure), avoid, analysis.tolerance, analysis.certify)],
    )


def mean_until(measure: Measure, analysis: Analysis) -> Result:
    goal, reward = analysis.stops(measure), _reward(measure, analysis)
    estimate = reward_until(analysis.chain, goal, reward, analysis.tolerance, analysis.certify)
    if math.isfinite(estimate.value):
        return from_estimates(measure, [estimate])
    lost = may_miss(analysis.chain, goal)
    if lost is None:
        return undefined("the mean is too large for floating point")
    reason = f"the condition cannot be reached from {analysis.space.describe(lost)}{analysis.within}"
    reason = reason if goal.any() else f"the condition never holds{analysis.within}"
    if math.isnan(estimate.value):
        return undefined(f"{reason}, and the reward then has no limit")
    return from_estimates(measure, [estimate], f"infinite, because {reason}")


def _reach_on_calendar(measure: Measure, analysis: Analysis) -> Result:
    solver = analysis.calendar.solver(analysis.stops(measure))
    return from_estimates(measure, [solver.reach_probability(analysis.holds(measure))])


def _mean_on_calendar(measure: Measure, analysis: Analysis) -> Result:
    solver = analysis.calendar.solver(analysis.stops(measure))
    estimate = solver.reward_until_stopped(analysis.calendar.reward(measure, analysis.rewards))
    reason = f"the condition may never hold{analysis.within}"
    if math.isnan(estimate.value):
        return undefined(f"{reason}, and the reward's gains and losses are then both endless")
    return from_estimates(measure, [estimate], f"infinite, because {reason}" if math.isinf(estimate.value) else "")


def _reward(measure: Measure, analysis: Analysis) -> Floats:
    return analysis.values(measure) if measure.is_mean_reward else np.ones(analysis.chain.size)


def _reach_bounds(measure: Measure, result: Result, cut: Cut) -> list[Interval]:
    goal, stops = np.append(cut.analysis.holds(measure), False), cut.analysis.stops(measure)
    kept, lost = (cut.reach(end, stops) for end in (goal, cut.sink > 0))
    return [probability_enclosure(kept, lost)]


def _mean_bounds(measure: Measure, result: Result, cut: Cut) -> list[Interval]:
    if math.isinf(result.value) or cut.analysis.space.net.scheduled:
        return []
    return [cut.returns(measure).until_goal(measure.reward, _reward(measure, cut.analysis))]


def mean_error(measure: Measure, result: Result, cut: Cut, errors: TruncationErrors) -> TruncationError:
    goal, reward, stops = measure.goal, measure.reward, cut.analysis.stops(measure)
    assert goal
    chance = cut.cut_before(stops)
    if not at_most(chance):
        return TruncationError(0.0, True)
    if math.isinf(result.value):
        return TruncationError(0.0, True) if _never_ends(cut, stops, reward) else UNKNOWN
    if cut.analysis.certify:
        return UNKNOWN
    stake = errors.at_stake(cut, goal, reward)
    return replace(stake, value=at_most(chance) * stake.value)


def _never_ends(cut: Cut, stops: Mask, reward: Expr) -> bool:
    """Whether the reward is endless on paths that never meet the cut, and no other path can offset that."""
    low, high = cut.ranges.of(reward)
    earned = np.append(cut.analysis.rewards.unchecked(reward), 0.0)
    return not low < 0 < high and math.isinf(reward_until(cut.leaking, np.append(stops, True), earned, ROUGHLY).value)


def reach_error(measure: Measure, result: Result, cut: Cut, errors: TruncationErrors) -> TruncationError:
    if result.lower is not None:
        return from_bounds(result)
    return TruncationError(at_most(cut.cut_before(cut.analysis.stops(measure))), False)


def _mean_derivative(measure: Measure, problem: DerivativeProblem) -> list[Estimate]:
    reward = _reward(measure, problem.analysis) * ~problem.analysis.stops(measure)
    return _derivative(measure, problem, reward, payoff=np.zeros_like(reward))


def _reach_derivative(measure: Measure, problem: DerivativeProblem) -> list[Estimate]:
    payoff = problem.analysis.values(measure)
    return _derivative(measure, problem, np.zeros_like(payoff), payoff)


def _derivative(measure: Measure, problem: DerivativeProblem, reward: Floats, payoff: Floats) -> list[Estimate]:
    """Of the mean of the reward that is earned until the measure stops, plus the payoff of the state where it does."""
    analysis, direction, stop = problem.analysis, problem.direction, problem.analysis.stops(measure)
    # A state from which nothing more can be earned is as good as an end.
    arcs = (
        MarkovChain(csr_array(analysis.chain.rates + abs(direction.rates)), analysis.chain.initial).stopped(stop).rates
    )
    inside = ~stop & reaching(arcs, (reward != 0) | (direction.reward != 0) | (payoff != 0))
    return [problem.gradients.absorption(measure.name, inside, reward, payoff, analysis.tolerance).along(direction)]


MEAN = Algorithms(
    solve=mean_until,
    general_delays="equivalent chain",
    on_calendar=_mean_on_calendar,
    truncation_bounds=_mean_bounds,
    truncation_error=mean_error,
    derivative=_mean_derivative,
)
REACH = Algorithms(
    solve=reach_ever,
    general_delays="equivalent chain",
    on_calendar=_reach_on_calendar,
    truncation_bounds=_reach_bounds,
    truncation_error=reach_error,
    derivative=_reach_derivative,
)
