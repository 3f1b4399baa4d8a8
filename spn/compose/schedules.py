"""The calendar of a scheduled transition, with its times computed and checked."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

from spn.compose.resolver import Resolver, warn_of_dimension
from spn.errors import ModelError
from spn.expr.syntax import Formula
from spn.laws.schedule import Schedule, rational
from spn.spec.declarations import ScheduleSpec

_LATEST = 1e50


def resolve_schedule(spec: ScheduleSpec, priority: float, resolver: Resolver, transition: str) -> Schedule:
    known = resolver.context.schedules

    def time(formula: Formula, key: str, *own: Schedule) -> Fraction:
        what = f"`{key}` of '{transition}'"
        number = resolver.context.fixed(resolver.constant(formula, what))
        warn_of_dimension(resolver.context, number, "time", what, formula.position)
        if not 0 <= number.value <= _LATEST or (key == "every" and number.value < 1 / _LATEST):
            cure = "A period is finite and above 0." if key == "every" else "A due time is finite, and 0 or more."
            raise ModelError(f"{what} is {number.value:g}", f"{cure} A `guard` can switch it off.", formula.position)
        return rational(number.value, [*known, *own])

    if spec.every:
        period = time(spec.every, "every")
        schedule = Schedule((period,), period, priority)
        if spec.times:
            schedule = replace(schedule, times=(time(spec.times[0], "first", schedule),))
    else:
        times: set[Fraction] = set()
        for formula in spec.times:
            if (due := time(formula, "at")) in times:
                cause = f"`at` of '{transition}' has the time {float(due):g} twice, but it fires at most once at a time"
                raise ModelError(cause, "Drop one, or use a second transition.", formula.position)
            times.add(due)
        schedule = Schedule(tuple(sorted(times)), None, priority)
    known[schedule] = None
    return schedule
