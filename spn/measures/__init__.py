"""One function for each kind of measure: it reads the chain, calls a solver and shapes the result."""

from __future__ import annotations

from collections.abc import Callable

from spn.measures import absorption, distribution, long_run, transient, value
from spn.measures.analysis import Analysis
from spn.measures.result import Result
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
    ("value", False): value.value,
}


def solve_measure(measure: Measure, analysis: Analysis) -> Result:
    """The measures that it rests on must have been solved before."""
    if measure not in analysis.results:
        analysis.results[measure] = _SOLVERS[measure.kind, "at" in measure.series](measure, analysis)
    return analysis.results[measure]
