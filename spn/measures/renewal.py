"""Means at a time with general delays, from the Markov renewal equation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from spn.arrays import Floats, Mask
from spn.expr import tree
from spn.measures.analysis import Analysis
from spn.net.impulses import linear_form
from spn.net.measure import Measure
from spn.solvers.common.chain import Estimate
from spn.solvers.common.graph import reachable
from spn.solvers.transient import Question

if TYPE_CHECKING:
    from spn.solvers.renewal import Mesh

# The chance of meeting the cut is wanted to few digits.
_ROUGHLY = 0.01


def reward(measure: Measure, analysis: Analysis) -> Floats:
    """The measure's rate in each state, and then its impulse for the firing of each slot."""
    from spn.measures.delays import require_plain_conditions

    delays, net = analysis.delays, analysis.space.net
    require_plain_conditions(measure, net)
    impulses = np.zeros(len(delays.process.slot_states))
    if tree.THROUGHPUT not in measure.subject.leaf_kinds:
        return np.append(analysis.values(measure), impulses)

    def rate_of(name: str) -> tree.Expr | None:
        transition = net.transition_named[name]
        is_counted = transition.delay or (transition.immediate and delays.firings(name)[delays.process.size :].any())
        return None if is_counted else tree.leaf(tree.THROUGHPUT, name)

    what, total = f"`{measure.kind}` of measure '{measure.name}'", np.zeros(delays.process.size + len(impulses))
    for name, term in linear_form(measure.subject, rate_of).items():
        values = analysis.rewards.evaluate(term, what, measure.position)
        total += (
            np.append(values, values[delays.process.slot_states]) * delays.firings(name)
            if name
            else np.append(values, impulses)
        )
    return total


def means(analysis: Analysis, questions: Sequence[Question], stops: Mask | None, tolerance: float) -> list[Estimate]:
    """For rewards as `reward` gives them, and a process that stays in the first of `stops` that it enters."""
    from spn.solvers.renewal import renewal_means

    return renewal_means(analysis.delays.process, _checked(analysis, stops), questions, tolerance)


def mesh(analysis: Analysis, horizon: float, stops: Mask | None = None) -> Mesh:
    """Where a mean at a time may not be smooth, up to the horizon."""
    from spn.solvers.renewal import renewal_mesh

    return renewal_mesh(analysis.delays.process, _checked(analysis, stops), horizon, analysis.tolerance)


def cut_chances(measure: Measure, analysis: Analysis) -> Floats:
    """For each of the measure's times, the mean number of cut firings by then, which exceeds the chance of one."""
    stops, cuts = analysis.stops(measure) if measure.goal else None, analysis.delays.cuts
    if stops is not None:
        cuts = cuts * ~np.append(stops, stops[analysis.delays.process.slot_states])
    counts = means(analysis, [Question(cuts, time, True) for time in measure.given("at")], stops, _ROUGHLY)
    return np.array([min(count.value + count.error, 1.0) for count in counts])


def impulse_stakes(measure: Measure, analysis: Analysis) -> Floats:
    """For each time, about the most that the measure's impulses can add to it on one path."""
    process, times = analysis.delays.process, np.array(measure.given("at"))
    impulses = np.abs(reward(measure, analysis)[process.size :])
    rates = (impulses * process.nominal_rates).max(initial=0.0) + impulses.max(initial=0.0) / np.where(times, times, 1)
    return np.asarray(3 * rates * [measure.scale(time) for time in times])


def _checked(analysis: Analysis, stops: Mask | None) -> Mask:
    """The states in which the process stops. Raises `LimitError` unless it is Markov regenerative before them."""
    delays, chain = analysis.delays, analysis.delays.process.exponential_chain
    stops = np.zeros(chain.size, dtype=np.bool_) if stops is None else stops
    passed = reachable(chain.stopped(stops).rates, chain.initial > 0) & ~stops
    delays.require_regeneration(passed)
    delays.require_laws(passed, "the measure asks for a time")
    return stops
