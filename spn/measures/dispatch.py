"""Solves one measure on a chain, by the algorithms of its kind."""

from __future__ import annotations

from spn.measures.algorithms import algorithms_of
from spn.measures.analysis import Analysis
from spn.measures.result import Result
from spn.measures.reward_errors import with_reward_error
from spn.net.measure import Measure


def solve_measure(measure: Measure, analysis: Analysis) -> Result:
    """For a measure that reads the marking. Raises `LimitError` where its kind has no method for this model."""
    if not analysis.space.net.scheduled and not analysis.space.net.general:
        return _solve(measure, analysis)
    from spn.measures import regenerative
    from spn.measures.delays import no_method

    for transition in analysis.space.net.scheduled[:1]:
        if not algorithms_of(measure).on_calendar:
            cure = "Use `spn simulate`." if measure.traits.is_simulated else "Ask for a mean, such as `reach`."
            raise no_method(f"'{transition.name}' has a calendar", cure)
        return _solve(measure, analysis)
    delays, general = algorithms_of(measure).general_delays, analysis.space.net.general
    if general and delays == "refused":
        raise no_method(f"'{general[0].name}' has a general delay")
    if general and delays == "equivalent chain":
        return regenerative.solve(measure, analysis, _solve)
    return _solve(measure, analysis)


def _solve(measure: Measure, analysis: Analysis) -> Result:
    algorithms = algorithms_of(measure)
    solver = algorithms.on_calendar if analysis.space.net.scheduled else algorithms.solve
    assert solver
    result = solver(measure, analysis)
    return result if result.value is None else with_reward_error(measure, result, analysis, solver)
