"""What the measures of one run share: the chain, and every solution that more than one of them can use."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from spn.arrays import Floats, Mask
from spn.explore.space import StateSpace
from spn.expr.tree import Expr
from spn.measures.result import Result
from spn.net.measure import Measure
from spn.solvers.chain import Estimate
from spn.solvers.longrun import LongRun


class Analysis:
    def __init__(self, space: StateSpace, measures: Sequence[Measure], tolerance: float) -> None:
        self.space, self.chain, self.measures, self.tolerance = space, space.chain, measures, tolerance
        self.results: dict[Measure, Result] = {}
        self._means: dict[Expr, Estimate] = {}

    @cached_property
    def long_run(self) -> LongRun:
        # Half, because the mean stay is the quotient of two long-run means.
        return LongRun(self.chain, self.tolerance / 2)

    def values(self, measure: Measure, key: str = "") -> Floats:
        """The measure's subject, or the expression under one of its keys, in every state."""
        expression = measure.expressions[key] if key else measure.subject
        return self.space.evaluate(expression, f"`{key or measure.kind}` of measure '{measure.name}'", measure.position)

    def holds(self, measure: Measure, key: str = "") -> Mask:
        return self.values(measure, key).astype(bool)

    def steady_mean(self, measure: Measure) -> Estimate:
        if measure.subject not in self._means:
            self._means[measure.subject] = self.long_run.mean(self.values(measure))
        return self._means[measure.subject]

    @property
    def within(self) -> str:
        """The ending for a statement about the states, which may be true only of the truncated model."""
        return f" within truncation order {self.space.truncation}" if self.space.is_cut else ""
