"""One function for each kind of measure: it reads the chain, calls a solver and shapes the result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from spn.errors import LimitError
from spn.expr.tree import SUBMODEL
from spn.measures import absorption, distribution, long_run, transient, value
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
    ("value", False): value.value,
}


def solve_measure(measure: Measure, analysis: Analysis) -> Result:
    """The measures that it rests on must have been solved before."""
    if measure not in analysis.results:
        for transition in analysis.space.net.general if measure.kind != "value" else ():
            raise LimitError(f"it has no numerical method, because '{transition.name}' has a general delay")
        solver = _SOLVERS[measure.kind, "at" in measure.series]
        result = solver(measure, analysis)
        if SUBMODEL in measure.subject.leaf_kinds and result.value is not None:
            result = _widened(result, solver(measure, analysis.nudged(measure)))
        analysis.results[measure] = result
    return analysis.results[measure]


def _widened(result: Result, nudged: Result) -> Result:
    """The result with the submodels' share of the error: how far it moves when their measures move by theirs."""
    errors = {}
    for name, error in (("value", "error"), ("quantiles", "quantiles_error"), ("bands", "bands_error")):
        if (numbers := getattr(result, name)) is not None:
            pairs = zip(flat(numbers), flat(getattr(nudged, name)), strict=True)
            shifts = [0.0 if moved in (None, number) else abs(moved - number) for number, moved in pairs]
            errors[error] = np.add(getattr(result, error), np.reshape(shifts, np.shape(numbers))).tolist()
    return replace(result, **errors, error_kind="estimate", method=f"{result.method}, submodels")
