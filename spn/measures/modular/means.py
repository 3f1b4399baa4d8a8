"""The measures that are means, where they factor over modules."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from spn.arrays import Floats
from spn.errors import AccuracyError, LimitError
from spn.expr import tree
from spn.expr.decimals import Span
from spn.expr.tree import Expr, apply
from spn.laws.schedule import rational
from spn.measures.modular.chains import LONG_RUN, NotFactored
from spn.measures.modular.formula import LOGIC
from spn.measures.modular.modules import MANY_MODULES, Modules, Undefined
from spn.measures.modular.quantities import ModularMean, Sampled, least_error
from spn.measures.modular.system import System
from spn.measures.remainders import spans_of
from spn.measures.result import Result, flat, from_estimates, undefined
from spn.net.measure import Measure
from spn.solvers.common.chain import EPSILON, GRAPH_ANALYSIS, Estimate
from spn.solvers.common.quadrature import Samples, integrate

METHOD = "decision diagram"
# A chance of survival that no longer adds to a mean life, however slowly it may go on falling.
_NEGLIGIBLE_SURVIVAL = 1e-60
# The tolerance for a chance that is too small to reach the digits of a mean life.
_ROUGHLY = 1e-3
_JUMPS = "firings that fall due together in several modules may start and end its condition"
_LONGEST_TIME = 1e250
_MOST_STOPPED_STATES = 100_000


@dataclass(frozen=True)
class MeanSource:
    """Gives the quantities that a measure is linear in. A subclass gives their derivatives instead.

    `less` is taken from every reward.
    """

    system: System
    tolerance: float
    less: float = field(default=0.0, kw_only=True)

    def mean(self, reward: Expr) -> Sampled:
        return self.system.mean(reward, self.less)

    def frequency(self, condition: Expr) -> Sampled:
        """In the long run a condition ceases as often as it starts, so either will do that no due time brings about."""
        for rising in (True, False):
            if not self.system.frequency(condition, rising).counts_jumps():
                return self.system.frequency(condition, rising)
        raise NotFactored(_JUMPS)

    def require_accuracy(self, found: Samples) -> None:
        least = least_error([self.system.modules.net])
        for value, error, size in zip(*found, strict=True):
            if not error <= max(self.tolerance * size, least):
                cause = f"the errors of its modules and rewards leave {value:.3g} with an error of {error:.1g}"
                raise AccuracyError(cause, "Make the small quantity a measure of its own, or give a wider --tolerance.")


def solve_mean(measure: Measure, source: MeanSource) -> Result:
    """Raises `NotFactored` for a measure that depends on more than the modules' states at single times."""
    traits = measure.traits
    if traits.statistic != "mean" or measure.expressions or measure.flags - {"averaged"}:
        form = "".join(f" with `{key}`" for key in measure.expressions if key in traits.keys.all)
        raise NotFactored(f"`{measure.kind}`{form} does not factor over independent modules")
    if traits.variable == "stay":
        return _mean_stay(measure, source)
    if traits.variable == "entries" and not traits.is_long_run:
        return _entries(measure, source)
    if traits.variable == "entries":
        return from_estimates(measure, at_times(source.frequency(measure.subject), LONG_RUN, source))
    if traits.subject == "goal":
        source = _for_good(measure.subject, source)
        if traits.variable == "accumulated":
            return _time_to(measure, source)
    times = np.array(measure.given("at")) if "at" in measure.series else LONG_RUN
    quantity = source.mean(measure.subject)
    if traits.variable == "instantaneous":
        return from_estimates(measure, at_times(quantity, times, source))
    estimates = _integrals(quantity, times, source)
    for index, time in enumerate(times.tolist() if measure.is_averaged else ()):
        whole = estimates[index]
        estimates[index] = (
            replace(whole, value=whole.value / time, error=whole.error / time)
            if time
            else at_times(quantity, np.zeros(1), source)[0]
        )
    return from_estimates(measure, estimates)


def solve_finely(measure: Measure, rough: Result, system: System, tolerance: float) -> tuple[list[Span], Result]:
    """As in `spn.measures.remainders`: a mean that lies near one of its reward's values, as that and the rest."""
    level, times = 0.0, [measure.scale(time) for time in measure.given("at")] or [1.0]
    if measure.is_mean_reward or measure.is_reach:
        with suppress(LimitError):
            levels = np.append(system.levels(measure.subject), 0.0)
            level = float(levels[np.argmin(np.abs(levels * times[-1] - flat(rough.value)[-1]))])
    rest = solve_mean(measure, _Unchecked(system, tolerance, less=level))
    if not level:
        return spans_of(rest), rest
    numbers = zip(flat(rest.value), flat(rest.error), times, strict=True)
    return [Span.around(v, e, apply("*", tree.number(level), tree.number(time))) for v, e, time in numbers], rest


class _Unchecked(MeanSource):
    def require_accuracy(self, found: Samples) -> None:
        """Whatever has been gained is of use."""


def at_times(quantity: Sampled, times: Floats, source: MeanSource) -> list[Estimate]:
    return _estimates(quantity, quantity.at(times, source.tolerance), source)


def _estimates(quantity: Sampled, found: Samples, source: MeanSource, *more: str) -> list[Estimate]:
    source.require_accuracy(found)
    method = ", ".join(dict.fromkeys([METHOD, *quantity.methods, *more]))
    pairs = zip(found.values.tolist(), found.errors.tolist(), strict=True)
    return [Estimate(*pair, "bound" if quantity.is_proved and not more else "estimate", method) for pair in pairs]


def _integrals(quantity: Sampled, ends: Floats, source: MeanSource, rough_from: float = math.inf) -> list[Estimate]:
    if source.system.setup.certify and ends.any():
        raise AccuracyError("its error by quadrature cannot be proved", "Solve it without --certify.")
    if isinstance(quantity, ModularMean) and quantity.schedules:
        exact = [rational(end, quantity.schedules) for end in ends.tolist()]
        marks = sorted({Fraction(0), *exact})
        totals = quantity.integrals(marks, quantity.fastest, source.tolerance, "between due times")
        return _estimates(quantity, Samples(*np.array(totals)[:, list(map(marks.index, exact))]), source, "quadrature")

    def sampled(times: Floats) -> Samples:
        found, is_late = np.empty((3, len(times))), times > rough_from
        for own, tolerance in ((~is_late, source.tolerance / 8), (is_late, _ROUGHLY)):
            if own.any():
                found[:, own] = quantity.at(times[own], tolerance)
        return Samples(*found)

    found = integrate(sampled, quantity.edges(ends.tolist()), ends.tolist(), source.tolerance / 4)
    return _estimates(quantity, found, source, "quadrature")


def _entries(measure: Measure, source: MeanSource) -> Result:
    quantity, times = source.system.frequency(measure.subject), measure.given("at")
    if quantity.counts_jumps() or (measure.is_averaged and 0 in times):
        raise NotFactored("scheduled firings can start its condition")
    pairs = zip(_integrals(quantity, np.array(times), source), times, strict=True)
    scaled = [replace(n, value=n.value / time, error=n.error / time) if measure.is_averaged else n for n, time in pairs]
    return from_estimates(measure, scaled)


def _mean_stay(measure: Measure, source: MeanSource) -> Result:
    """The long-run share of time in the set, over the frequency of entries into it."""
    source = replace(source, tolerance=source.tolerance / 2.5)
    (share,) = at_times(source.mean(measure.subject), LONG_RUN, source)
    (entries,) = at_times(source.frequency(measure.subject), LONG_RUN, source)
    if share.value == 0:
        why = "is too rare for floating point" if share.error else "never holds in the long run"
        return undefined(f"the condition {why}, so its stays have no mean")
    if entries.value <= entries.error:
        if entries.error:
            return undefined("entries into the set are too rare for floating point")
        return from_estimates(measure, [Estimate(math.inf, 0.0, "bound", GRAPH_ANALYSIS)], "a stay never ends")
    value = share.value / entries.value
    error = (share.error + value * entries.error) / (entries.value - entries.error) + EPSILON * value
    kind = share.kind if entries.kind == "bound" else entries.kind
    return from_estimates(measure, [Estimate(value, error, kind, entries.method)])


def _time_to(measure: Measure, source: MeanSource) -> Result:
    """The integral of the chance that the goal, which holds for good, does not hold yet."""
    alive, tolerance = apply("not", measure.subject), source.tolerance
    survival = source.system.mean(alive)
    if survival.at(LONG_RUN, tolerance).values[0] > 0:
        note = "infinite, because the condition may never come to hold"
        return from_estimates(measure, [Estimate(math.inf, 0.0, "bound", GRAPH_ANALYSIS)], note)
    # With general delays, the digits of a tiny chance cost much and may be out of reach.
    has_delays, rough_from, most = bool(source.system.modules.net.general), math.inf, 0.0
    for time in 4.0 ** np.arange(math.log(_LONGEST_TIME * (survival.fastest or 1.0), 4)) / (survival.fastest or 1.0):
        chance = survival.at(np.array([time]), _ROUGHLY).values[0]
        most = max(most, chance * time)
        if has_delays and chance * time < tolerance * most:
            rough_from = min(rough_from, time)
        if chance < _NEGLIGIBLE_SURVIVAL:
            return from_estimates(measure, _integrals(source.mean(alive), np.array([time]), source, rough_from))
    return undefined("the mean is too large for floating point")


def _for_good(goal: Expr, source: MeanSource) -> MeanSource:
    """A system in which the goal, once it holds, holds for ever, and first holds at the same time as in this one.

    A goal that can cease to hold is taken as a series of alternatives. Each that can cease stops the modules that it
    reads, which makes one module of them. So the first failure of pairs in series factors, in spite of repairs.
    """
    system = source.system

    def can_cease(condition: Expr) -> bool:
        return not system.frequency(condition, rising=False).is_never_positive()

    if not can_cease(goal):
        return source
    reason = "its condition can cease to hold, so the first passage does not factor over independent modules"
    alternatives = _alternatives(system.modules.plain(goal), system.modules)
    if len(alternatives) < 2 or any(each.leaf_kinds != {tree.TOKENS} for each in alternatives):
        raise NotFactored(reason)
    try:
        for each in alternatives if system.modules.net.scheduled else ():
            # A stop must not be set off by a marking that takes no time.
            starts, ends = (system.frequency(each, rising) for rising in (True, False))
            if ends.counts_jumps() and (starts.counts_jumps() or ends.timeline.due(Fraction(0))):
                raise NotFactored(_JUMPS)
        stopped = system.stopped([each for each in alternatives if can_cease(each)])
    except Undefined:
        # One alternative has a value only where another does not hold.
        raise NotFactored(reason) from None
    members: dict[int, list[int]] = {}
    for number in system.modules.read_by(alternatives):
        place = system.modules.net.places[system.modules.parts[number].places[0]]
        members.setdefault(stopped.modules.owner(tree.leaf(tree.TOKENS, place.name)), []).append(number)
    sizes = [system.modules.fewest_states(numbers) for numbers in members.values() if len(numbers) > 1]
    if len(members) < 2 or max(sizes, default=0) > _MOST_STOPPED_STATES:
        raise NotFactored(reason)
    return replace(source, system=stopped)


def _alternatives(condition: Expr, modules: Modules) -> Sequence[Expr]:
    """Conditions of which at least one holds exactly when this one does."""
    found: dict[Expr, None] = {}
    pending = [(condition, True)]
    seen = set(pending)
    for node, holds in pending:
        is_passed_on = node.operation == ("or" if holds else "and")
        is_passed_on |= node.operation in LOGIC and len(node.arguments) == 1
        if is_passed_on and modules.owner(node) == MANY_MODULES:
            inner = [(each, holds != (node.operation == "not")) for each in dict.fromkeys(node.arguments)]
            pending += [each for each in inner if each not in seen]
            seen.update(inner)
        else:
            found[tree.truth(node) if holds else apply("not", node)] = None
    return list(found)
