"""How a page writes the numbers of one kind: plain, as a percentage, or as a duration."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from decimal import Decimal

from spn.expr.units import SECONDS
from spn.report import numbers

DIGITS = 4
_SPANS = {"year": "year", "d": "day", "h": "h", "min": "min"}


@dataclass(frozen=True)
class Plain:
    """`shift` moves the decimal point, as for a percentage."""

    unit: str = ""
    shift: int = 0

    def text(self, value: float, error: float = 0, digits: int = DIGITS, with_margin: bool = True) -> str:
        """An error that touches a digit takes digits away, and follows as a margin."""
        if not math.isfinite(value):
            return _endless(value)
        if not value:
            return self.typeset(Decimal(0))
        shown, margin = numbers.rounded(value, error, _place(value, digits))
        return self.typeset(shown) + (f" ± {self.typeset(margin)}" if margin and with_margin else "")

    def bound(self, value: float, side: int, step: float = 0) -> str:
        """Rounded down for a `side` of -1 and up for 1, to the digits that an error of `step` would leave."""
        if not math.isfinite(value):
            return _endless(value)
        return self.typeset(numbers.outwards(numbers.rounded(value, step, _place(value, DIGITS))[0], value, side))

    def typeset(self, number: Decimal) -> str:
        number = number.scaleb(self.shift).normalize()
        if not number.is_finite():
            return "∞"
        if not number or -3 - self.shift <= number.adjusted() < 9:
            return f"{number + 0:,f}{self.unit}".replace("-", "−")
        mantissa, exponent = f"{number:e}".split("e")
        return f"{mantissa}×10^{int(exponent)}{self.unit}".replace("-", "−")


@dataclass(frozen=True)
class Duration:
    """For numbers that count in so many `seconds`."""

    seconds: float
    in_days: bool = True

    def text(self, value: float, error: float = 0, digits: int = DIGITS, with_margin: bool = True) -> str:
        return self._clock(value, error if value else 0, with_margin=with_margin)

    def bound(self, value: float, side: int, step: float = 0) -> str:
        return self._clock(max(value, 0), step if value > 0 else 0, with_margin=False, side=side)

    def _clock(self, value: float, error: float, with_margin: bool = True, side: int = 0) -> str:
        if not math.isfinite(value):
            return _endless(value)
        seconds = value * self.seconds, error * self.seconds
        text = numbers.clock(*seconds, in_days=self.in_days, with_margin=with_margin, side=side)
        return re.sub(r"[\d.]+(e[-+]\d+)?", lambda found: PLAIN.typeset(Decimal(found[0])), text)


Scale = Plain | Duration
PLAIN, PERCENT = Plain(), Plain("%", 2)
# A share of time, as so much of a year.
YEARLY = Duration(float(SECONDS["year"]), in_days=False)


def roughly(scale: Scale, value: float, width: float) -> str:
    """An end of an interval of this width: to two digits, or to as many as give the width two."""
    if not value or not math.isfinite(value):
        return scale.text(value)
    size = min(abs(value), width, 1 - value if 0.5 < value < 1 else math.inf)
    return scale.text(value, size / 10, 15, with_margin=False)


def span(time: float | str, unit: str) -> str:
    """A time that the model asks for, exactly, in the largest unit in which it is a round number."""
    if isinstance(time, str):
        return time
    for symbol, word in _SPANS.items():
        count = time * float(SECONDS[unit] / SECONDS[symbol])
        is_short = count < (60 if symbol == "min" else 1e6) and (count >= 2 or symbol != "d")
        whole = round(count, 1 if symbol == "d" and count >= 5 else 0)
        if count >= 1 and is_short and math.isclose(count, whole, rel_tol=1e-12):
            return f"{whole:,.10g} {word}{'s' * (whole > 1 and word in ('year', 'day'))}"
    return f"{time:,.12g} {unit}"


def _place(value: float, digits: int) -> int:
    """Of the last digit. A sum of money, say, keeps all of its digits before the point."""
    place = Decimal(repr(float(value))).adjusted() - numbers.after_nines(value, digits) + 1
    return min(place, 0) if abs(value) < 1e9 and digits > 2 else place


def _endless(value: float) -> str:
    return "infinite" if value > 0 else "minus infinity"
