"""What stands beside the results of a truncated chain: proved bounds, or else signs of what the cut changes.

The truncated chain and the full one can run together until a cut arc is first taken. Sending those arcs to one
absorbing state therefore proves bounds on whatever is decided by a given time, or by reaching a goal. Untimed
means also need a way back, for which see `return_bounds`. They get the frequency of the cut and the change from the
order below as well.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby

import numpy as np

from spn.arrays import Floats, Mask
from spn.expr.intervals import Interval, enclose
from spn.expr.tree import Expr
from spn.laws.schedule import rational
from spn.measures.algorithms import algorithms_of
from spn.measures.analysis import Analysis
from spn.measures.result import Result, flat
from spn.measures.return_bounds import DriftProofs, ReturnBounds, Unproved, occupancy
from spn.net.measure import Measure
from spn.net.ranges import Ranges
from spn.solvers.calendar import CalendarSolver, ImpulseReward
from spn.solvers.common.chain import EPSILON, Estimate, MarkovChain
from spn.solvers.steady_state import reach_probability
from spn.solvers.transient import Question, transient_means


class Cut:
    """The arcs that a truncation leaves out. In the chain `leaking` they lead to one more state, the `sink`."""

    def __init__(self, analysis: Analysis, proofs: DriftProofs | None = None) -> None:
        self.analysis, self.ranges = analysis, Ranges(analysis.space.net)
        self.tolerance = analysis.tolerance / 8
        self._proofs = {} if proofs is None else proofs
        self._returns: dict[Expr | None, ReturnBounds] = {}
        self._returning: set[Measure] = set()

    def returns(self, measure: Measure) -> ReturnBounds:
        """For the long run, or until the measure's goal."""
        self._returning.add(measure)
        return self._returns_until(measure)

    def _returns_until(self, measure: Measure) -> ReturnBounds:
        if measure.goal not in self._returns:
            until = (measure.goal, self.analysis.stops(measure)) if measure.goal else ()
            self._returns[measure.goal] = ReturnBounds(self.analysis, self._proofs, *until)
        return self._returns[measure.goal]

    def suspects(self) -> list[tuple[int, ...]]:
        """The markings in which a proof of the way back fails, for the measures that have no time."""
        untimed = [each for each in self.analysis.measures if not each.is_derived and "at" not in each.series]
        return sorted(filter(None, {self._returns_until(each).blocked_at() for each in untimed}))

    def occupancy(self, measure: Measure) -> Floats:
        """The share of time in each state that bears on the measure, by which to weigh the cut arcs."""
        horizon = max(measure.given("at") or [math.inf]) or math.inf
        if horizon == math.inf and "avoid" not in measure.expressions:
            return self._returns_until(measure).occupancy
        chain, cut_rates = self.analysis.chain, self.analysis.space.cut_rates
        stops = self.analysis.stops(measure) if measure.goal else np.zeros(chain.size, dtype=np.bool_)
        return occupancy(chain.stopped(stops), cut_rates * ~stops, horizon)

    def has_returns(self, measure: Measure) -> bool:
        """Whether the measure's bounds, if it has any, come from `returns`."""
        return measure in self._returning

    @cached_property
    def leaking(self) -> MarkovChain:
        return self.analysis.chain.with_sink(self.analysis.space.cut_rates)

    @cached_property
    def sink(self) -> Floats:
        return np.append(np.zeros(self.analysis.chain.size), 1.0)

    @cached_property
    def frequency(self) -> float:
        """How often, in the long run, an arc is left out."""
        return self.analysis.long_run.mean(self.analysis.space.cut_rates).value

    def bounded(self, measure: Measure, result: Result) -> Result:
        """The result with `lower` and `upper` where they can be proved, or else perhaps with what blocks that."""
        bounds = None if measure.is_derived else algorithms_of(measure).truncation_bounds
        try:
            return with_bounds(result, bounds(measure, result, self) if bounds else [])
        except Unproved as obstacle:
            return unbounded(result, str(obstacle))

    def estimated(self, measure: Measure, result: Result, below: Result | None) -> Result:
        """The result with the signs of its truncation error that prove nothing."""
        signs: dict[str, object] = {**(result.truncation or {}), "kind": "estimate", "change": None}
        if below and below.value is not None:
            pairs = zip(flat(result.value), flat(below.value), strict=True)
            changes = [0.0 if now == before else now - before for now, before in pairs]
            signs["change"] = np.reshape(changes, np.shape(result.value)).tolist()
        if measure.traits.statistic == "distribution" and measure.traits.variable == "accumulated":
            signs["cut_probability"] = max(chance.value for chance in self.cut_by(measure))
        if measure.traits.is_long_run:
            signs["cut_frequency"] = self.frequency
        return replace(result, truncation=signs)

    def markovian(self, measure: Measure) -> Cut:
        """The cut of a Markov chain that has the measure's value. Where there are no general delays, this one."""
        return self

    def cut_before(self, stops: Mask) -> Estimate:
        """The chance of meeting the cut before any of these states."""
        return self.reach(self.sink > 0, stops)

    def reach(self, goal: Mask, stops: Mask) -> Estimate:
        """With the sink, the chance of the goal before any other of the kept states `stops`."""
        return reach_probability(self.leaking, goal, np.append(stops, False), self.tolerance, self.analysis.certify)

    def means(self, questions: Sequence[Question], stops: Mask | None) -> list[Estimate]:
        """With the sink, and stopped in the kept states `stops`."""
        chain = self.leaking if stops is None else self.leaking.stopped(np.append(stops, False))
        return transient_means(chain, questions, self.tolerance, self.analysis.certify)

    def cut_by(self, measure: Measure) -> list[Estimate]:
        """The chance of meeting the cut by each of the measure's times, or else before its goal."""
        if "at" not in measure.series:
            return [self.cut_before(self.analysis.stops(measure))]
        questions = [Question(self.sink, time, False) for time in measure.given("at")]
        return self.means(questions, None)

    def chances(self, measure: Measure) -> Floats:
        """Upper bounds on `cut_by`."""
        return np.array([at_most(chance) for chance in self.cut_by(measure)])


class CutWithCalendar(Cut):
    """Only exponential firings are ever cut, so the same coupling holds, on the process with its jumps."""

    @cached_property
    def frequency(self) -> float:
        return self.analysis.calendar.solver().long_run(ImpulseReward(self.analysis.space.cut_rates)).value

    def reach(self, goal: Mask, stops: Mask) -> Estimate:
        return self._solver(goal | np.append(stops, False)).reach_probability(goal)

    def means(self, questions: Sequence[Question], stops: Mask | None) -> list[Estimate]:
        solver, found = self._solver(None if stops is None else np.append(stops, False)), []
        for _, (*group,) in groupby(questions, key=lambda question: id(question.reward)):
            times = [rational(each.time, solver.process.schedules) for each in group]
            accumulated = [each.accumulated for each in group]
            found += solver.at_times(ImpulseReward(group[0].reward), times, accumulated)
        return found

    def _solver(self, stops: Mask | None) -> CalendarSolver:
        process = self.analysis.calendar.process.with_sink(self.analysis.space.cut_rates)
        return CalendarSolver(
            process if stops is None else process.stopped(stops), self.tolerance, self.analysis.certify
        )


def with_bounds(result: Result, ends: Sequence[Interval]) -> Result:
    if not ends:
        return result
    lower, upper = (np.reshape(end, np.shape(result.value)).tolist() for end in zip(*ends, strict=True))
    return replace(result, lower=lower, upper=upper)


def unbounded(result: Result, obstacle: str) -> Result:
    return replace(result, truncation={"kind": "estimate", "obstacle": obstacle})


def bounded_value(expression: Expr, result: Result, sources: Mapping[str, Result]) -> Result:
    """Arithmetic on measures, with the bounds that theirs give by interval arithmetic."""
    # The `lower` and `upper` of White's theorem are about another matter.
    if not sources or any(each.lower is None or each.death_states is not None for each in sources.values()):
        obstacles = [each.truncation.get("obstacle") for each in sources.values() if each.truncation]
        return next((unbounded(result, each) for each in obstacles if each), result)
    ends = {name: list(zip(flat(each.lower), flat(each.upper), strict=True)) for name, each in sources.items()}

    def at(index: int) -> Interval:
        return enclose(expression, lambda leaf: ends[leaf.name][index % len(ends[leaf.name])])

    found = [at(index) for index in range(len(flat(result.value)))]
    return with_bounds(result, found) if np.isfinite(found).all() else result


def at_most(chance: Estimate) -> float:
    return min(1.0, chance.value + chance.error)


def enclosure(kept: Estimate, cut: Estimate, span: Interval) -> Interval:
    """The mean over all paths, from that over those that are kept. Those that meet the cut earn within the span."""
    earned = [end * (cut.value + sign * cut.error) for end in span for sign in (-1, 1)]
    low, high = kept.value - kept.error + min(earned), kept.value + kept.error + max(earned)
    return low - 4 * EPSILON * abs(low), high + 4 * EPSILON * abs(high)


def probability_enclosure(kept: Estimate, cut: Estimate, span: Interval = (0, 1)) -> Interval:
    low, high = enclosure(kept, cut, span)
    return max(low, 0.0), min(high, 1.0)
