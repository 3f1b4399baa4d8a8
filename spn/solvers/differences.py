"""The derivative of a function that is known only to within an error, by differences and extrapolation.

Difference quotients at steps that double are extrapolated to the step 0 (Richardson 1911). The error is what the last
step has changed, plus the function's own errors times their weights, plus what is left between the two one-sided
slopes. A short step magnifies the function's errors and a long one its curvature, so the first is the shortest that
the errors allow.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from spn.arrays import Floats

# The first step, relative to the argument, lies between these. None is longer or shorter than the last two.
_SHORT, _LONG, _SHORTEST, _LONGEST = 2.0**-17, 2.0**-7, 2.0**-42, 0.25
# Each try: the shortest step as a power of two times the first, and the number of steps.
_TRIES = ((0, 2), (0, 3), (0, 4), (2, 4), (-3, 4), (-7, 4), (-14, 3), (-21, 3))
# What the function makes of its argument is rounded too.
_ROUNDING = 2.0**-50
# A gap that is this many times its error is real.
_CLEAR = 100
# So that no step is a plain fraction of the argument, and meets a threshold or a common multiple by design.
_IRRATIONAL = 0.5 ** (1 / 3)


class FunctionValues(NamedTuple):
    values: Floats
    errors: Floats


@dataclass(frozen=True)
class Derivative:
    """`side` is 1 or -1 if only steps up or down were possible, and else 0."""

    values: Floats
    errors: Floats
    side: int
    is_accurate: bool


class NoRoom(Exception):
    """The function is defined on neither side."""


@dataclass
class Kink(Exception):
    """The function's number at this index has two slopes."""

    index: int
    below: float
    above: float


@dataclass
class Jump(Exception):
    index: int


def differentiate(
    function: Callable[[float], FunctionValues | None], centre: FunctionValues, argument: float, tolerance: float
) -> Derivative:
    """`function` takes a step from the argument, and gives None outside its domain. `centre` is what the step 0 gives.

    The tolerance is relative to the derivative or to value / argument, whichever is larger. Where it is not reached,
    the best try is given, unless that is because of a `Kink` or a `Jump`.
    """
    size, function = abs(argument) or 1.0, cache(function)
    floor = np.abs(centre.values) / size
    noise = np.divide(centre.errors, np.abs(centre.values), out=np.zeros_like(floor), where=floor > 0).max()
    first = size * _IRRATIONAL * float(np.clip(10 * noise / tolerance, _SHORT, _LONG))
    tries: list[tuple[float, Derivative]] = []
    sides: dict[int, _Side] = {}
    for power, count in _TRIES:
        steps = [first * 2.0 ** (power + level) for level in range(count)]
        if steps[-1] > _LONGEST * size or steps[0] < _SHORTEST * abs(argument):
            continue
        sides = {}
        for sign in (-1, 1):
            signed = [sign * step for step in steps]
            if all(map(function, signed)):
                sides[sign] = _Side(signed, list(filter(None, map(function, signed))), centre, argument)
        if not sides and not tries and not any(function(sign * _SHORTEST * size) for sign in (-1, 1)):
            raise NoRoom
        if not sides:
            continue
        side = sum(sides)
        values, errors = sides[side].slope() if side else _central(sides[-1], sides[1])
        allowed = np.maximum(tolerance * np.maximum(np.abs(values), floor), 1e-290 / steps[0])
        if np.all(errors <= allowed):
            return Derivative(values, errors, side, True)
        tries.append((float((errors / allowed).max()), Derivative(values, errors, side, False)))
        if not side:
            below, above = sides[-1].slope(), sides[1].slope()
            gaps = np.abs(above.values - below.values)
            for index in np.flatnonzero(gaps > np.maximum(_CLEAR * (below.errors + above.errors), allowed)).tolist():
                raise Kink(index, float(below.values[index]), float(above.values[index]))
    if not tries:
        raise NoRoom
    # Only the shortest steps tell a jump from a steep slope, or from a jump nearby.
    for gap in (each.gap() for each in sides.values()):
        for index in np.flatnonzero(np.abs(gap.values) > _CLEAR * gap.errors).tolist():
            raise Jump(index)
    return min(tries, key=lambda each: each[0])[1]


class _Side:
    """The differences from the centre at steps of one sign. Each array has a row for each step."""

    def __init__(
        self, steps: Sequence[float], points: Sequence[FunctionValues], centre: FunctionValues, argument: float
    ) -> None:
        self.steps = np.array(steps)[:, np.newaxis]
        self._differences = np.array([point.values for point in points]) - centre.values
        self.quotients = self._differences / self.steps
        # The centre's error is left out, since it drops out of a central difference.
        self.errors = np.array([point.errors for point in points]) + _ROUNDING * np.abs(argument * self.quotients)
        self._errors = self.errors + centre.errors

    def slope(self) -> FunctionValues:
        return _limit(self.quotients, self._errors / np.abs(self.steps), range(len(self.steps)))

    def gap(self) -> FunctionValues:
        """The function's limit from this side, less its value at the centre."""
        return _limit(self._differences, self._errors, range(len(self.steps)))


def _central(below: _Side, above: _Side) -> FunctionValues:
    """The mean of the two quotients has only even powers of the step. Where it is smooth, their gap has odd ones."""
    count, noise = len(above.steps), (below.errors + above.errors) / (2 * above.steps)
    mean = _limit((above.quotients + below.quotients) / 2, noise, range(0, 2 * count, 2))
    gap = _limit((above.quotients - below.quotients) / 2, noise, [0, *range(1, 2 * count - 2, 2)])
    return FunctionValues(mean.values, mean.errors + np.abs(gap.values))


def _limit(rows: Floats, errors: Floats, powers: Sequence[int]) -> FunctionValues:
    """The limit at 0 of what is a sum of these powers of the step, from its rows at steps that double."""
    weights, fewer = _weights(tuple(powers)), _weights(tuple(powers[:-1]))
    limit = weights @ rows
    return FunctionValues(limit, 2 * np.abs(limit - fewer @ rows[:-1]) + np.abs(weights) @ errors)


@cache
def _weights(powers: tuple[int, ...]) -> Floats:
    """Those that keep the power 0, which is the first, and cancel the others."""
    vandermonde = 2.0 ** np.outer(powers, np.arange(len(powers)))
    return np.asarray(np.linalg.solve(vandermonde, np.eye(len(powers))[0]), dtype=float)
