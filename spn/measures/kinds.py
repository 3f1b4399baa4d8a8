"""Which function solves each kind of measure."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spn.expr.tree import SUBMODEL
from spn.measures import absorption, bounds, distribution, long_run, period, regenerative, transient, value
from spn.measures.analysis import Analysis
from spn.measures.result import Result, flat
from spn.net.measure import Measure

# By the measure's kind, and by whether it has `at`.
_SOLVERS: dict[tuple[str, bool], Callable[[Measure, Analysis], Result]] = {
    ("steady", False): long_run.steady,
    ("frequency", False): long_run.frequency,
    ("mean_stay", False): long_run.mean_stay,
    ("time_to", False): absorption.time_to,
    ("reach", False): absorption.reach_ever,
    ("cumulative", False): absorption.cumulative_until,
    ("instant", True): transient.at_times,
    ("cumulative", True): transient.at_times,
    ("average", True): transient.at_times,
    ("reach", True): transient.at_times,
    ("distribution", True): distribution.distribution,
    ("distribution", False): distribution.distribution,
    ("variance", True): distribution.variance,
    ("variance", False): distribution.variance,
    ("bounds", True): bounds.bounds,
    ("period", False): period.period,
    ("value", False): value.value,
}


def solve_measure(measure: Measure, analysis: Analysis) -> Result:
    """The measures that it rests on must have been solved before."""
    if measure not in analysis.results:
        if analysis.space.net.general and measure.kind not in ("value", "bounds", "period"):
            analysis.results[measure] = regenerative.solve(measure, analysis, _solve)
        else:
            analysis.results[measure] = _solve(measure, analysis)
    return analysis.results[measure]


def _solve(measure: Measure, analysis: Analysis) -> Result:
    solver = _SOLVERS[measure.kind, "at" in measure.series]
    result = solver(measure, analysis)
    if SUBMODEL in measure.expressions.get("reward", measure.subject).leaf_kinds and result.value is not None:
        result = _widened(result, solver(measure, analysis.nudged(measure)))
    return result


def _widened(result: Result, nudged: Result) -> Result:
    """The result with the submodels' share of the error: how far it moves when their measures move by theirs."""
    errors = {}
    for name, error in (("value", "error"), *((name, f"{name}_error") for name in ("quantiles", "bands", "mean"))):
        if (numbers := getattr(result, name)) is not None:
            pairs = zip(flat(numbers), flat(getattr(nudged, name)), strict=True)
            shifts = [0.0 if moved in (None, number) else abs(moved - number) for number, moved in pairs]
            errors[error] = np.add(getattr(result, error), np.reshape(shifts, np.shape(numbers))).tolist()
    return replace(result, **errors, error_kind="estimate", method=f"{result.method}, submodels")
