"""`steady`, `frequency` and `mean_stay`."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from spn.expr.intervals import Interval
from spn.expr.tree import CONDITIONS, apply
from spn.measures.algorithms import Algorithms
from spn.measures.analysis import Analysis
from spn.measures.result import Result, from_estimates, undefined
from spn.measures.truncation import Cut
from spn.measures.truncation_error import UNKNOWN, TruncationError, TruncationErrors
from spn.net.measure import Measure
from spn.solvers.common.chain import EPSILON, GRAPH_ANALYSIS, Estimate, MarkovChain
from spn.solvers.steady_state import may_miss

if TYPE_CHECKING:
    from spn.measures.gradients import DerivativeProblem


def steady(measure: Measure, analysis: Analysis) -> Result:
    """A probability near 1 takes the digits of its complement, where that is solved anyway."""
    mean, opposite = analysis.steady_mean(measure), apply("not", measure.subject)
    if measure.subject.operation in CONDITIONS and mean.value > 0.5:
        for other in (each for each in analysis.measures if each.subject is opposite and each.traits.is_long_run):
            rest = analysis.steady_mean(other)
            if rest.error + EPSILON < mean.error / 2:
                mean = replace(rest, value=1 - rest.value, error=rest.error + EPSILON)
    return from_estimates(measure, [mean])


def frequency(measure: Measure, analysis: Analysis) -> Result:
    return from_estimates(measure, [analysis.entries(measure)])


def mean_stay(measure: Measure, analysis: Analysis) -> Result:
    """The long-run share of time in the set, over the frequency of entries into it."""
    share, entries = analysis.steady_mean(measure), analysis.entries(measure)
    if share.value == 0:
        why = "is too rare for floating point" if share.error else "never holds in the long run"
        return undefined(f"the condition {why}{analysis.within}, so its stays have no mean")
    note, inside = "", analysis.holds(measure)
    stuck = may_miss(MarkovChain(analysis.chain.rates, inside / inside.sum()), ~inside)
    if stuck is not None:
        note = f"a stay never ends once it reaches {analysis.space.describe(stuck)}{analysis.within}"
    if entries.value == 0:
        # The graph of a calendar also has the firings whose times have passed.
        if stuck is None and not analysis.space.net.scheduled:
            return undefined("entries into the set are too rare for floating point")
        return from_estimates(measure, [Estimate(math.inf, 0.0, "bound", GRAPH_ANALYSIS)], note)
    value = share.value / entries.value
    error = (share.error + value * entries.error) / max(entries.value - entries.error, math.ulp(0)) + EPSILON * value
    kind = share.kind if entries.kind == "bound" else entries.kind
    note = note and f"{note}; the figure is the long-run time in the set per entry"
    return from_estimates(measure, [Estimate(value, error, kind, entries.method)], note)


def _steady_bounds(measure: Measure, result: Result, cut: Cut) -> list[Interval]:
    return [cut.returns(measure).mean(measure.subject, cut.analysis.values(measure))]


def _frequency_bounds(measure: Measure, result: Result, cut: Cut) -> list[Interval]:
    return [cut.returns(measure).frequency(cut.analysis.entry_rates(measure, cut.analysis.chain.rates))]


def _mean_stay_bounds(measure: Measure, result: Result, cut: Cut) -> list[Interval]:
    entries = cut.analysis.entry_rates(measure, cut.analysis.chain.rates)
    return [cut.returns(measure).mean_stay(cut.analysis.holds(measure), entries)]


def _steady_error(measure: Measure, result: Result, cut: Cut, errors: TruncationErrors) -> TruncationError:
    (low, high), is_proved = errors.reward_range(cut, measure.subject)
    if low == high:
        return TruncationError(0.0, True)
    share = errors.share_apart(cut)
    return replace(share, value=share.value * (high - low), proved=share.proved and is_proved)


def _frequency_error(measure: Measure, result: Result, cut: Cut, errors: TruncationErrors) -> TruncationError:
    if cut.analysis.certify:
        return UNKNOWN
    analysis, share = cut.analysis, errors.share_apart(cut)
    fastest = max(analysis.chain.exit_rates.max(), errors.excursions.exit_rates.max(), cut.frequency)
    error = share.value * fastest
    time, firings = errors.excursions.longest()
    if cut.frequency and math.isfinite(time):
        entries = analysis.entry_rates(measure, analysis.chain.rates) + analysis.space.cut_rates * firings
        per_excursion = firings + errors.until_home(cut, entries)
        error = min(error, cut.frequency * per_excursion + share.value * analysis.entries(measure).value)
    return replace(share, value=error, proved=False)


def _mean_stay_error(measure: Measure, result: Result, cut: Cut, errors: TruncationErrors) -> TruncationError:
    share, entries = _steady_error(measure, result, cut, errors), _frequency_error(measure, result, cut, errors)
    fewest = cut.analysis.entries(measure).value - entries.value
    return replace(entries, value=(share.value + result.value * entries.value) / fewest if fewest > 0 else math.inf)


def _steady_derivative(measure: Measure, problem: DerivativeProblem) -> list[Estimate]:
    analysis = problem.analysis
    gradient = problem.gradients.long_run((measure.subject, "share"), analysis.values(measure), analysis.tolerance)
    return [gradient.along(problem.direction)]


def _frequency_derivative(measure: Measure, problem: DerivativeProblem) -> list[Estimate]:
    """The frequency is the mean rate into the set, a reward that changes with the rates."""
    analysis = problem.analysis
    inflow = analysis.entry_rates(measure, analysis.chain.rates)
    direction = problem.direction.changed(lambda each: replace(each, reward=analysis.entry_rates(measure, each.rates)))
    return [problem.gradients.long_run((*measure.reads, "entries"), inflow, analysis.tolerance).along(direction)]


def _mean_stay_derivative(measure: Measure, problem: DerivativeProblem) -> list[Estimate]:
    """By the quotient rule."""
    (entries,), (share,) = _frequency_derivative(measure, problem), _steady_derivative(measure, problem)
    return [slope_of_stay(problem.analysis.steady_mean(measure), problem.analysis.entries(measure), share, entries)]


def slope_of_stay(held: Estimate, frequency: Estimate, share: Estimate, entries: Estimate) -> Estimate:
    """From the share of time and the frequency, and then their derivatives."""
    stay, relative = held.value / frequency.value, held.error / held.value + 2 * frequency.error / frequency.value
    error = share.error + stay * entries.error + relative * (abs(share.value) + stay * abs(entries.value))
    return replace(share, value=(share.value - stay * entries.value) / frequency.value, error=error / frequency.value)


STEADY = Algorithms(
    solve=steady,
    general_delays="equivalent chain",
    on_calendar=steady,
    truncation_bounds=_steady_bounds,
    truncation_error=_steady_error,
    derivative=_steady_derivative,
)
FREQUENCY = Algorithms(
    solve=frequency,
    general_delays="equivalent chain",
    on_calendar=frequency,
    truncation_bounds=_frequency_bounds,
    truncation_error=_frequency_error,
    derivative=_frequency_derivative,
)
MEAN_STAY = Algorithms(
    solve=mean_stay,
    general_delays="equivalent chain",
    on_calendar=mean_stay,
    truncation_bounds=_mean_stay_bounds,
    truncation_error=_mean_stay_error,
    derivative=_mean_stay_derivative,
)
