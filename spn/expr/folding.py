"""Arithmetic on constants as they were written: exact for decimals, and mindful of units.

In floating point ceil(0.07 * 100) is 8, and 1 - 0.999999999 has lost half its digits.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction

_EXACT: dict[str, Callable[..., Fraction]] = {
    "+": lambda *terms: sum(terms, Fraction(0)),
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
    "mod": operator.mod,
}
# Larger fractions are slow, and no longer what anybody wrote.
_MAX_BITS = 256


def as_written(value: float) -> Fraction | None:
    """The short decimal that the number stands for, if there is one."""
    return _small(Fraction(repr(value))) if math.isfinite(value) and float(f"{value:.15g}") == value else None


def exactly(operation: str, arguments: Sequence[Fraction | None]) -> Fraction | None:
    if operation not in _EXACT or None in arguments or (operation in ("/", "mod") and arguments[1] == 0):
        return None
    return _small(_EXACT[operation](*arguments))


def _small(fraction: Fraction) -> Fraction | None:
    return fraction if max(abs(fraction.numerator), fraction.denominator).bit_length() <= _MAX_BITS else None


def dimension(operation: str, powers: Sequence[int]) -> int:
    """The power of time in a result: 1 for a time, -1 for a rate. A bare number may stand for either."""
    if operation == "*":
        return powers[0] + powers[1]
    if operation == "/":
        return powers[0] - powers[1]
    if operation in ("+", "neg", "abs", "min", "max", "if"):
        known = set(powers[operation == "if" :]) - {0}
        return known.pop() if len(known) == 1 else 0
    return 0
