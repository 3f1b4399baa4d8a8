"""What the measures of one run share: the chain, and every solution that more than one of them can use."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy

import numpy as np

from spn.arrays import Floats, Mask
from spn.errors import ModelError
from spn.explore.rewards import Rewards
from spn.expr.tree import Expr
from spn.measures.result import Result
from spn.net.measure import Measure
from spn.solvers.chain import Estimate
from spn.solvers.longrun import LongRun

_LARGEST_REWARD = 1e100


class Analysis:
    def __init__(self, rewards: Rewards, measures: Sequence[Measure], tolerance: float) -> None:
        self.rewards, self.space, self.chain = rewards, rewards.space, rewards.space.chain
        self.measures, self.tolerance = measures, tolerance
        # Half, because the mean stay is the quotient of two long-run means.
        self.long_run = LongRun(self.chain, tolerance / 2)
        self.results: dict[Measure, Result] = {}
        self._means: dict[Expr, Estimate] = {}
        self._is_nudged = False

    def nudged(self, measure: Measure) -> Analysis:
        """The analysis of one measure, with its reward raised by what the errors of submodels allow."""
        other = copy(self)
        other.measures, other.results, other._means, other._is_nudged = [measure], {}, {}, True
        return other

    def values(self, measure: Measure, key: str = "") -> Floats:
        """The measure's subject, or the expression under one of its keys, in every state."""
        expression = measure.expressions[key] if key else measure.subject
        what = f"`{key or measure.kind}` of measure '{measure.name}'"
        values = self.rewards.evaluate(expression, what, measure.position)
        if np.abs(values).max() > _LARGEST_REWARD:
            raise ModelError(f"{what} exceeds {_LARGEST_REWARD:g}", "Scale the reward down.", measure.position)
        return values + self.rewards.uncertainty(expression) if self._is_nudged else values

    def holds(self, measure: Measure, key: str = "") -> Mask:
        return self.values(measure, key).astype(bool)

    def steady_mean(self, measure: Measure) -> Estimate:
        if measure.subject not in self._means:
            self._means[measure.subject] = self.long_run.mean(self.values(measure))
        return self._means[measure.subject]

    def entries(self, measure: Measure) -> Estimate:
        """How often, in the long run, the measure's condition starts to hold."""
        inside = self.holds(measure)
        return self.long_run.mean(~inside * np.asarray(self.chain.rates @ inside.astype(float)))

    @property
    def within(self) -> str:
        """The ending for a statement about the states, which may be true only of the truncated model."""
        return f" within truncation order {self.space.truncation}" if self.space.is_cut else ""
