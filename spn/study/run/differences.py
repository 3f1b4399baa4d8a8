"""Derivatives by differences of whole solves, for where no adjoint applies: clocks, and a param that sets a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import cached_property

import numpy as np

from spn import progress
from spn.arrays import Floats
from spn.compose.composition import Composition
from spn.compose.measures import in_order
from spn.errors import AccuracyError, ModelError, SpnError
from spn.expr import tree
from spn.measures.refinement import DigitsLost
from spn.measures.result import Result, flat, undefined
from spn.measures.value import combine
from spn.net.clocks import with_clocks
from spn.net.measure import Measure
from spn.solvers.calendar.timeline import IrregularCalendar
from spn.solvers.differences import Derivative, FunctionValues, Jump, Kink, NoRoom, differentiate
from spn.study.options import Options
from spn.study.run.decomposition import decomposed, solve_any
from spn.study.run.derivatives import NoDerivative
from spn.study.run.exploring import asked_truncation
from spn.study.run.graph_cache import GraphCache
from spn.study.run.problem import Problem
from spn.study.run.submodels import SubmodelSolver
from spn.study.solution import Solution

Outcome = tuple[Solution, list[SpnError]]
Solve = Callable[[Composition, Sequence[str] | None, Options], Outcome]

# The solves are asked for the first of these shares of the tolerance that they can reach.
_SHARES, _FINEST_TOLERANCE = (1e-4, 1e-3, 1e-2, 1.0), 1e-13
# An error within this share of the tolerance needs no finer solve.
_FINE = 1e-3
# A derivative whose error is above this share of it has not converged, so that error would be a guess.
_VAGUE = 1e-3
_DEEPENINGS = 3
_METHODS = {0: "central differences", 1: "differences from above", -1: "differences from below"}


def has_clocks(composition: Composition) -> bool:
    """Whether the net is no Markov chain, with its Erlang delays in phases, that the adjoint could work on."""
    net = with_clocks(composition.net)
    return bool(net.clocked or net.restarting_clocks)


def params_of_times(composition: Composition, name: str) -> set[str]:
    """Those that set a time of the measure, or of one that it rests on."""
    steps = in_order(composition.symbolic(in_parts=True).all_measures, [name])
    return {param for step in steps for series in step.series.values() for param in series.params}


class _NoValue(Exception):
    """A solve has given no finite value."""


class Differences:
    """The derivatives of one measure, or of the subject of a `derivative`.

    `shortfalls` has, by param, the derivatives that have a number but whose error is above the tolerance.
    """

    def __init__(self, composition: Composition, name: str, options: Options) -> None:
        self._composition, self._name, self._options = composition, name, options
        self._symbolic = composition.symbolic(in_parts=True)
        *sources, target = in_order(composition.all_measures, [name])
        self._position = target.position
        for measure in sources if target.by else [*sources, target]:
            if measure.traits.statistic not in ("mean", "arithmetic"):
                cause = f"'{measure.name}' is a `{measure.kind}`, which has no derivative here"
                raise ModelError(cause, "Only means have one; sweep the param instead.", self._position)
        if options.certify:
            cause = f"measure '{name}': the error of a derivative by differences cannot be proved"
            raise AccuracyError(cause, "Solve it without --certify.", self._position)
        # By truncation order, with None for the truncation that was asked for.
        self._shares: dict[int | None, list[float]] = {}
        self._centres: dict[int | None, Result] = {}
        self._graphs = GraphCache() if composition.net.scheduled else None
        # Whether the modules have given the measure at the tolerance that was asked for.
        self._is_factored = False
        self.shortfalls: dict[str, DigitsLost] = {}

    def shapes(self, param: str) -> bool:
        return param in self._symbolic.shaping

    def by(self, name: str, param: str) -> Result:
        """The error is within the tolerance of the derivative or of the elasticity, or else there is a shortfall."""
        shapes = NoDerivative(f"'{param}' shapes the net, so there is no derivative by it", "Sweep it.", self._position)
        if self.shapes(param):
            raise shapes
        value = tree.without_params(self._symbolic.symbols[param]).value
        try:
            centre, order = self._as_asked
        except _NoValue:
            return undefined("the measure has no finite value")
        scale = np.abs(_numbers(centre).values) / (abs(value) or 1.0)
        try:
            found = (
                self._differentiate(param, value, None) if order is None else self._deepened(param, value, order, scale)
            )
        except NoRoom:
            raise shapes from None
        except IrregularCalendar:
            return undefined(f"'{param}' moves one period against another, which breaks their common multiple")
        except Kink as kink:
            slopes = f"the slope is {kink.below:.4g} below and {kink.above:.4g} above"
            return undefined(f"the measure has a kink at this '{param}'{_when(centre, kink.index)}: {slopes}")
        except Jump as jump:
            return undefined(f"the measure jumps at this '{param}'{_when(centre, jump.index)}")
        except _NoValue:
            return undefined(f"the measure has no finite value as soon as '{param}' moves")
        if not found.is_accurate:
            cause = f"differences leave the derivative by '{param}' with an error of {found.errors.max():.1g}"
            if np.any(found.errors > _VAGUE * np.maximum(np.abs(found.values), scale)):
                raise AccuracyError(cause, "Sweep the param instead.", self._position)
            self.shortfalls[param] = DigitsLost(
                f"measure '{name}': {cause}", "Give a wider --tolerance.", self._position
            )
        values, errors = (each.reshape(np.shape(centre.value)).tolist() for each in (found.values, found.errors))
        result = Result(values, errors, "estimate", _METHODS[found.side], centre.at)
        return result.at_fixed_order() if centre.leaves_out_truncation else result

    @cached_property
    def _as_asked(self) -> tuple[Result, int | None]:
        """The measure, and the order if `auto` has cut one chain. Submodels and modules have orders of their own."""
        composition, options = self._composition, self._options
        is_auto = asked_truncation(composition, options) == "auto"
        if not is_auto or composition.submodels or decomposed(self._problem(composition, options)):
            return self._centre(None), None
        solution = self._solution(self._composition, self._options)
        return solution[self._name], solution.truncation

    def _deepened(self, param: str, value: float, order: int, scale: Floats) -> Derivative:
        """Under `auto`. Holding each solve's truncation to the finer tolerance would take far more states.

        What the cut costs falls geometrically and is small already, so a quarter more of the order removes most of it.
        """
        found = self._differentiate(param, value, order)
        for _ in range(_DEEPENINGS):
            order += max(1, order // 4)
            before, found = found, self._differentiate(param, value, order)
            errors = found.errors + np.abs(found.values - before.values)
            if np.all(errors <= self._options.tolerance * np.maximum(np.abs(found.values), scale)):
                return replace(found, errors=errors, is_accurate=True)
            if not found.is_accurate:
                break
        return replace(found, errors=errors, is_accurate=False)

    def _differentiate(self, param: str, value: float, order: int | None) -> Derivative:
        """An `order` takes the place of the truncation that was asked for, and leaves it half of the tolerance."""

        def at(step: float) -> FunctionValues | None:
            try:
                with progress.within(f"Moving {param} by {step:.1e}"):
                    moved = self._composition.shifted(param, step)
                    return _numbers(self._centre(order) if self._is_unmoved(moved) else self._finely(moved, order))
            except ModelError:
                # The step makes no model, as with a coverage above 1.
                return None

        tolerance = self._options.tolerance / (1 if order is None else 2)
        return differentiate(at, _numbers(self._centre(order)), value, tolerance)

    def _is_unmoved(self, moved: Composition) -> bool:
        """Whether the net and the measure are as they were, which spares the solve."""

        def contents(composition: Composition) -> list[object]:
            measures = in_order(composition.all_measures, [self._name])
            return [composition.net.contents, *([getattr(x, key.name) for key in fields(x)] for x in measures)]

        return not moved.submodels and contents(moved) == contents(self._composition)

    def _centre(self, order: int | None) -> Result:
        if order not in self._centres:
            # Most methods give all their digits whatever the tolerance, and a finer one may only drive them out.
            options = self._options if order is None else replace(self._options, truncation=order)
            result = self._solution(self._composition, options)[self._name]
            values, errors = _numbers(result)
            self._is_factored = result.method.startswith("decision diagram")
            is_fine = np.all(errors <= _FINE * options.tolerance * np.abs(values))
            self._shares[order] = [1.0] if is_fine else list(_SHARES)
            self._centres[order] = result if is_fine else self._finely(self._composition, order)
        return self._centres[order]

    def _finely(self, composition: Composition, order: int | None) -> Result:
        options = self._options if order is None else replace(self._options, truncation=order)
        shares = self._shares[order]
        while True:
            inner = max(options.tolerance * shares[0], min(options.tolerance, _FINEST_TOLERANCE))
            try:
                return self._solution(composition, replace(options, tolerance=inner))[self._name]
            except AccuracyError:
                if len(shares) == 1:
                    raise
                del shares[0]

    def _problem(self, composition: Composition, options: Options) -> Problem:
        if (measure := composition.all_measures[self._name]).by:
            subject = replace(measure, kind="value", by="")
            composition = replace(composition, measures={**composition.measures, self._name: subject})
        submodels = SubmodelSolver(composition, options)
        problem = Problem(composition, [self._name], replace(options, bounds=False), submodels, self._graphs)
        problem.may_fall_short = self._is_factored and options.tolerance < self._options.tolerance
        return problem

    def _solution(self, composition: Composition, options: Options) -> Solution:
        name, (solution, _, failures) = self._name, solve_any(self._problem(composition, options))
        # The differences allow for the error, whatever it is.
        for failure in (each for each in failures if not isinstance(each, DigitsLost)):
            raise failure
        if solution[name].value is None or not np.isfinite(_numbers(solution[name])).all():
            raise _NoValue
        return solution


def solve_with_differences(
    composition: Composition, names: Sequence[str] | None, options: Options, solve: Solve
) -> Outcome:
    """As `solve`, which is given all but the derivatives that need differences, and the values that rest on those."""
    known = composition.all_measures
    asked = list(composition.measures) if names is None else [name for name in names if name in known]
    steps, apart = in_order(known, asked), dict[str, Measure]()
    is_clocked = has_clocks(composition)
    for measure in steps:
        rests_on_one = measure.is_arithmetic and not apart.keys().isdisjoint(tree.names(tree.MEASURE, measure.reads))
        is_numerical = measure.by and (is_clocked or measure.by in params_of_times(composition, measure.name))
        if rests_on_one or is_numerical:
            apart[measure.name] = measure
    if not apart:
        return solve(composition, names, options)
    sources = tree.names(tree.MEASURE, [each.subject for each in apart.values()])
    rest = [name for name in dict.fromkeys([*asked, *sources]) if name not in apart]
    if names is None:
        others = replace(composition, measures={name: known[name] for name in rest})
        solution, failures = solve(others, None, options)
    else:
        solution, failures = solve(composition, rest, options)
    results, warnings = dict(solution.measures), list(solution.warnings)
    for name, measure in apart.items():
        progress.report(f"Solving {name}")
        results[name] = _solved_apart(composition, measure, results, options, failures)
        warnings += [f"{name}: {results[name].note}"] if name in asked and results[name].note else []
    measures = {name: results[name] for name in asked}
    if all(result.value is None for result in (*measures.values(), *solution.service_table.values())):
        for failure in (failure for failure in failures if isinstance(failure, ModelError)):
            raise failure
    return replace(solution, measures=measures, warnings=warnings), failures


def _solved_apart(
    composition: Composition,
    measure: Measure,
    results: dict[str, Result],
    options: Options,
    failures: list[SpnError],
) -> Result:
    """Adds to the failures."""
    sources = {name: results[name] for name in tree.names(tree.MEASURE, measure.reads)}
    try:
        if measure.is_arithmetic:
            result = combine(measure, sources, options.tolerance)
            is_cut = result.value is not None and any(each.leaves_out_truncation for each in sources.values())
            return result.at_fixed_order() if is_cut else result
        differences = Differences(composition, measure.name, options)
        for name in (name for name, source in sources.items() if source.value is None):
            return undefined(f"'{name}' has no finite value")
        result = differences.by(measure.name, measure.by)
        failures += differences.shortfalls.values()
        return result
    except SpnError as error:
        failures.append(error)
        return undefined(f"not solved: {error.cause.splitlines()[0]}")


def _numbers(result: Result) -> FunctionValues:
    values = np.array(flat(result.value), dtype=float)
    return FunctionValues(values, np.array(flat(result.error), dtype=float) + np.spacing(np.abs(values)) / 2)


def _when(result: Result, index: int) -> str:
    return f", for the time {result.at[index]:g}" if isinstance(result.at, list) else ""
