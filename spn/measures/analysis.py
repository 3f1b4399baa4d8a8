"""What the measures of one run share: the chain, and every solution that more than one of them can use."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from spn.arrays import Floats, Mask
from spn.errors import AccuracyError, ModelError
from spn.explore.rewards import Rewards
from spn.expr.tree import Expr
from spn.measures.result import Result
from spn.net.measure import Measure
from spn.solvers.calendar import ImpulseReward
from spn.solvers.common.chain import Arcs, Estimate
from spn.solvers.common.csr import times
from spn.solvers.common.graph import reachable
from spn.solvers.steady_state import LongRun

if TYPE_CHECKING:
    from spn.measures.calendar import Calendar
    from spn.measures.delays import Delays
    from spn.solvers.regenerative import FiringRates

LARGEST_REWARD = 1e100


class Analysis:
    def __init__(self, rewards: Rewards, measures: Sequence[Measure], tolerance: float, certify: bool = False) -> None:
        self.rewards = rewards.expecting(read for measure in measures for read in measure.reads)
        self.space, self.chain = rewards.space, rewards.space.chain
        self.measures, self.tolerance, self.certify = measures, tolerance, certify
        # Half, because the mean stay is the quotient of two long-run means.
        self.long_run = LongRun(self.chain, tolerance / 2, certify)
        # Results that a pass for another measure has found on its way.
        self.solved_ahead: dict[Measure, Result] = {}
        self._means: dict[Expr, Estimate] = {}
        # With general delays, by the states in which measures stop: the firing rates and their chain at each grade.
        self.equivalents: dict[bytes, tuple[FiringRates, list[Analysis]]] = {}

    @cached_property
    def delays(self) -> Delays:
        from spn.measures.delays import Delays

        return Delays(self.rewards)

    @cached_property
    def calendar(self) -> Calendar:
        from spn.measures.calendar import Calendar

        return Calendar(self.space, self.tolerance / 2, self.certify)

    @cached_property
    def semi_markov(self) -> FiringRates:
        """The firing rates of a model in which no clock outlives its state, which hold for any start and goal."""
        from spn.solvers.regenerative import FiringRates, Subproblem

        exponential_chain = self.delays.process.exponential_chain
        reached = reachable(exponential_chain.rates, exponential_chain.initial > 0)
        self.delays.require_semi_markov(reached)
        return FiringRates(self.delays.process, [Subproblem(reached.astype(np.int64) - 1, False)], self.tolerance)

    def with_rates(self, slot_rates: Floats) -> Analysis:
        """The analysis of the Markov chain in which the general delays end at these rates."""
        return Analysis(replace(self.rewards, space=self.delays.markovian(slot_rates)), [], self.tolerance / 4)

    def alone(self, measure: Measure, nudge: Callable[[Floats], Floats] | None = None) -> Analysis:
        """The analysis of one measure on the same chain. See `Rewards` for `nudge`."""
        other = self.together([measure])
        if nudge:
            other.rewards, other._means = replace(self.rewards, nudge=nudge), {}
        return other

    def together(self, measures: Sequence[Measure]) -> Analysis:
        """The analysis of other measures on the same chain."""
        other = copy(self)
        other.measures, other.solved_ahead = measures, {}
        return other

    def values(self, measure: Measure, key: str = "") -> Floats:
        """The measure's subject, or the expression under one of its keys, in every state."""
        expression = measure.expressions[key] if key else measure.subject
        what = f"`{key or measure.kind}` of measure '{measure.name}'"
        values = self.rewards.evaluate(expression, what, measure.position)
        if np.abs(values).max() > LARGEST_REWARD:
            raise ModelError(f"{what} exceeds {LARGEST_REWARD:g}", "Scale the reward down.", measure.position)
        return values

    def holds(self, measure: Measure, key: str = "") -> Mask:
        if self.space.net.scheduled:
            self.calendar.require_no_impulses(measure.expressions[key] if key else measure.subject)
        values = self.values(measure, key)
        if found := self.rewards.uncertain(measure.expressions[key] if key else measure.subject):
            marking = self.space.describe(int(found.errors.argmax()))
            cause = f"in the marking {marking}, a number lies within its error of a threshold in the condition"
            raise AccuracyError(cause, "Move the threshold a little.")
        return values.astype(bool)

    def stops(self, measure: Measure) -> Mask:
        """The states that end a measure with a goal: the goal itself, and what it is to avoid."""
        goal = self.holds(measure, "until" if "until" in measure.expressions else "")
        return goal | self.holds(measure, "avoid") if "avoid" in measure.expressions else goal

    def steady_mean(self, measure: Measure) -> Estimate:
        if measure.subject not in self._means and self.space.net.scheduled:
            self._means[measure.subject] = self.calendar.solver().long_run(self.calendar.reward(measure, self.rewards))
        elif measure.subject not in self._means:
            self._means[measure.subject] = self.long_run.mean(self.values(measure))
        return self._means[measure.subject]

    def entries(self, measure: Measure) -> Estimate:
        """How often, in the long run, the measure's condition starts to hold."""
        if self.space.net.scheduled:
            return self.calendar.solver().long_run(self.calendar_entries(measure))
        return self.long_run.mean(self.entry_rates(measure, self.chain.arcs))

    def calendar_entries(self, measure: Measure) -> ImpulseReward:
        """The reward that counts the entries into the condition, by exponential and by scheduled firings."""
        assert "from" not in measure.expressions
        return ImpulseReward(self.entry_rates(measure, self.calendar.process.chain.rates), entered=self.holds(measure))

    def entry_rates(self, measure: Measure, rates: Arcs) -> Floats:
        """The rate into the condition from each state outside it, or only from those in the measure's `from`."""
        inside = self.holds(measure)
        outside = self.holds(measure, "from") if "from" in measure.expressions else ~inside
        return np.asarray(outside * times(rates, inside.astype(float)), dtype=np.float64)

    @property
    def within(self) -> str:
        """The ending for a statement about the states, which may be true only of the truncated model."""
        return f" within truncation order {self.space.truncation}" if self.space.is_cut else ""
