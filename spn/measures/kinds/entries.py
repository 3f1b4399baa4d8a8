"""`entries`: the mean number of times that a condition starts to hold by a time."""

from __future__ import annotations

from dataclasses import replace

from spn.laws.schedule import rational
from spn.measures.algorithms import Algorithms
from spn.measures.analysis import Analysis
from spn.measures.kinds.distribution import located
from spn.measures.result import Result, from_estimates
from spn.net.measure import Measure
from spn.solvers.common.chain import EPSILON, Estimate
from spn.solvers.transient import Question, transient_means


def entries(measure: Measure, analysis: Analysis) -> Result:
    """The integral of the rate into the set."""
    inflow = analysis.entry_rates(measure, analysis.chain.rates)
    questions = [Question(inflow, time, True) for time in measure.given("at")]
    with located(measure):
        return _result(measure, transient_means(analysis.chain, questions, analysis.tolerance, analysis.certify))


def _on_calendar(measure: Measure, analysis: Analysis) -> Result:
    calendar = analysis.calendar
    times = [rational(time, calendar.process.schedules) for time in measure.given("at")]
    with located(measure):
        found = calendar.solver().at_times(analysis.calendar_entries(measure), times, [True] * len(times))
    return _result(measure, found)


def _result(measure: Measure, counts: list[Estimate]) -> Result:
    if measure.is_averaged:
        pairs = zip(counts, measure.given("at"), strict=True)
        counts = [replace(n, value=n.value / time, error=(n.error + EPSILON * n.value) / time) for n, time in pairs]
    return from_estimates(measure, counts)


ENTRIES = Algorithms(
    solve=entries,
    general_delays="refused",
    on_calendar=_on_calendar,
    truncation_bounds=None,
    truncation_error=None,
    derivative=None,
)
