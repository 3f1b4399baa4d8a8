"""The measures on one state space, with what is known of its truncation."""

from __future__ import annotations

import weakref
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np

from spn import progress
from spn.arrays import Floats
from spn.compose.measures import in_order
from spn.errors import AccuracyError, LimitError, SpnError
from spn.explore.rewards import Rewards
from spn.explore.space import StateSpace
from spn.expr import tree
from spn.expr.decimals import Span
from spn.measures.analysis import Analysis
from spn.measures.dispatch import solve_measure
from spn.measures.refinement import Refiner
from spn.measures.remainders import solve_finely
from spn.measures.result import Result, undefined
from spn.measures.truncation import Cut, CutWithCalendar, bounded_value
from spn.measures.truncation_error import (
    UNKNOWN,
    Terms,
    TruncationError,
    TruncationErrors,
    through_value,
    within_bounds,
)
from spn.measures.value import combine
from spn.net.measure import Measure
from spn.solvers.common.methods import log
from spn.study.options import Options
from spn.study.run.problem import Problem

if TYPE_CHECKING:
    from spn.study.run.derivatives import Differentiator

# The seconds for which a method that cannot tell its end may work before the user is told.
_PATIENCE = 15


class Answers:
    """Solves the problem's measures, or only those given. `failures` says why some have no value."""

    def __init__(self, problem: Problem, space: StateSpace, options: Options, measures: Sequence[Measure] = ()) -> None:
        self._problem, self._options, self.space = problem, options, space
        measures = measures or problem.measures
        self.analysis = Analysis(Rewards(space, problem.submodels), measures, options.tolerance, options.certify)
        cut = CutWithCalendar if space.net.scheduled else Cut
        if space.net.general and not space.net.scheduled:
            from spn.measures.regenerative import CutWithDelays

            cut = CutWithDelays
        self._cut = cut(self.analysis, problem.drift_proofs)
        self.truncation_errors = TruncationErrors(self._cut)
        self._errors: dict[Measure, TruncationError] = {}
        self._solved: dict[Measure, Result] = {}
        # The results of the chain itself, with nothing said of its truncation.
        self.solved = MappingProxyType(self._solved)
        self.measures, self.is_cut = measures, space.is_cut
        # No cycle of references may keep a large chain alive after its run.
        self._refiner = Refiner(weakref.proxy(self), self.solved, options.tolerance, options.certify)
        self.failures: list[SpnError] = []
        self._failed: set[Measure] = set()
        for measure in measures:
            progress.report(f"Solving {measure.name}")
            log.info("measure '%s'", measure.name)
            try:
                with progress.watching(partial(self._advice, measure), _PATIENCE):
                    self._solved[measure] = self._solve(measure)
            except LimitError as error:
                self._fail(
                    measure, type(error)(f"measure '{measure.name}': {error.cause}", error.cure, measure.position)
                )
                self._solved[measure] = undefined(f"not solved: {error.cause}")
            except SpnError as error:
                self._fail(measure, error)
                self._solved[measure] = undefined(f"not solved: {error.cause.splitlines()[0]}")

    def _solve(self, measure: Measure) -> Result:
        if measure.is_arithmetic:
            known = {other.name: result for other, result in self._solved.items()}
            result = self._refiner.refined(measure, combine(measure, known, self._options.tolerance, self.space.is_cut))
        elif measure.by:
            result = self.derivatives.by(measure.name, measure.by)
        else:
            result = solve_measure(measure, self.analysis)
        if self._options.certify and result.value is not None and result.error_kind != "bound":
            raise AccuracyError(f"its error by {result.method} cannot be proved", "Solve it without --certify.")
        return result

    def _advice(self, measure: Measure) -> str:
        cures = "a wider --tolerance, fewer states (--truncate), other measures (--measure), or `spn simulate`"
        return f"Measure '{measure.name}' is solved on {self.space.chain.size:,} states. What could help: {cures}."

    def solve_finely(self, measure: Measure, rough: Result, tolerance: float) -> tuple[list[Span], Result]:
        analysis = self.analysis
        if tolerance < analysis.tolerance:
            analysis = Analysis(analysis.rewards, [], tolerance, analysis.certify)
        return solve_finely(measure, rough, analysis)

    def _fail(self, measure: Measure, error: SpnError) -> None:
        self._failed.add(measure)
        if str(error) not in map(str, self.failures):
            self.failures.append(error)

    @cached_property
    def derivatives(self) -> Differentiator:
        return self.differentiator([measure.name for measure in self.analysis.measures if measure.by])

    def differentiator(self, names: Sequence[str]) -> Differentiator:
        """For the named measures, which are among those solved here."""
        # Imported here, because the adjoint solvers would slow the start of every other run.
        from spn.study.run.derivatives import Differentiator

        return Differentiator(
            self._problem.composition,
            names,
            self.analysis,
            self.solved,
            self._refiner,
            self._options,
            self._problem.ending,
        )

    @cached_property
    def named(self) -> dict[str, Measure]:
        """A measure of the model's own hides the row of the service table that has its name."""
        return {measure.name: measure for measure in self.analysis.measures}

    def has_failed(self, measure: Measure) -> bool:
        """Whether the measure, or one that it rests on, could not be solved on this space."""
        sources = in_order(self.named, tree.names(tree.MEASURE, measure.reads))
        return not self._failed.isdisjoint([measure, *sources])

    def truncation_error(self, measure: Measure) -> TruncationError:
        """How far the measure's result may lie from that of the untruncated model."""
        if measure not in self._errors:
            progress.report(f"Finding what the truncation costs {measure.name}")
            try:
                self._errors[measure] = self._truncation_error(measure)
            except LimitError as error:
                self._errors[measure] = replace(UNKNOWN, obstacle=error.cause)
        return self._errors[measure]

    def drop_borrowed_walks(self) -> bool:
        """Have the truncation errors rest on walks past this very cut. Tells whether they did not."""
        if were_borrowed := self.truncation_errors.drop_borrowed_walks():
            self._errors.clear()
        return were_borrowed

    def _truncation_error(self, measure: Measure) -> TruncationError:
        if self.bounded[measure].value is None:
            return UNKNOWN
        if measure.is_arithmetic:
            terms, result = self._terms(self._sources(measure)), self.bounded[measure]
            if result.lower is not None and all(error.is_total for _, error in terms.values()):
                return within_bounds(result)
            return through_value(measure.subject, terms)
        if measure.by:
            return self.derivative_truncation_error(self.derivatives, measure.name, measure.by)
        return self.truncation_errors.of(measure, self.bounded[measure])

    def occupancy(self, measures: Sequence[Measure]) -> Floats:
        """The states' shares of time for these measures, added up with the same cut flow for each way of counting."""
        sources = in_order(self.named, tree.names(tree.MEASURE, [read for each in measures for read in each.reads]))
        solved = [each for each in (*measures, *sources) if not each.is_derived and not self.has_failed(each)]
        ways = {(each.goal, each.expressions.get("avoid"), *each.given("at")[-1:]): each for each in solved}
        total = np.zeros(self.space.chain.size)
        for times in map(self._cut.occupancy, ways.values()):
            total += times / max(float(times @ self.space.cut_rates), 1e-200)
        return total

    def derivative_truncation_error(self, differentiator: Differentiator, name: str, param: str) -> TruncationError:
        """For a derivative that the differentiator has found."""
        sources = [step.name for step in differentiator.steps(name) if not step.by]
        return differentiator.truncation_error(name, param, self._terms(sources), self.truncation_errors)

    def _sources(self, measure: Measure) -> dict[str, Measure]:
        return {name: self.named[name] for name in tree.names(tree.MEASURE, [measure.subject])}

    def _terms(self, names: Iterable[str]) -> Terms:
        """The errors are from the values as they were solved, which is what arithmetic on them has used."""
        terms = {}
        for name in names:
            spans, error = self._refiner.spans(measure := self.named[name]), self.truncation_error(measure)
            terms[name] = spans, error.around(spans, self.bounded[measure])
        return terms

    def faults(self, asked: Iterable[str]) -> list[SpnError]:
        """The failures, and the values asked for that have too few digits. Others may well do without them."""
        return [*self.failures, *filter(None, map(self._refiner.shortfalls.get, asked))]

    @cached_property
    def results(self) -> dict[Measure, Result]:
        """The results of the chain that was solved, with all that stands beside them under truncation."""
        results = dict(self.bounded)
        for measure in self._unproved:
            below = self._below.solved[measure] if self._below else None
            with suppress(LimitError):
                results[measure] = self._cut.estimated(measure, results[measure], below)
        return results

    @cached_property
    def bounded(self) -> dict[Measure, Result]:
        """The results, with `lower` and `upper` where a truncation's effect can be proved."""
        results = dict(self._solved)
        for measure, result in results.items():
            if self.space.is_cut and result.value is not None:
                progress.report(f"Bounding {measure.name}")
                try:
                    if measure.is_arithmetic:
                        sources = {name: results[source] for name, source in self._sources(measure).items()}
                        results[measure] = bounded_value(measure.subject, result, sources)
                    else:
                        results[measure] = self._cut.bounded(measure, result)
                except LimitError as error:
                    note = f"no bounds on the untruncated value: {error.cause}"
                    results[measure] = replace(result, note=result.note or note)
        return results

    @cached_property
    def _unproved(self) -> list[Measure]:
        """Bounds on an untimed `reach` hold, but are too wide to be the only guide where repairs go on for ever."""
        return [
            measure
            for measure, result in self.bounded.items()
            if self.space.is_cut
            and result.value is not None
            and (
                result.lower is None
                or "at" not in measure.series
                or result.quantiles is not None
                or result.bands is not None
            )
        ]

    @cached_property
    def _below(self) -> Answers | None:
        space, analysis = self.space.order_below(), self.analysis
        if space is None:
            return None
        needed = in_order({each.name: each for each in analysis.measures}, [each.name for each in self._unproved])
        measures = list(dict.fromkeys([*needed, *self._unproved]))
        return Answers(self._problem, space, replace(self._options, certify=False), measures)
