"""Numbers as an availability engineer reads them."""

from __future__ import annotations

import decimal
import math
from decimal import Decimal

from spn.expr.units import SECONDS

_YEAR, _HOUR = float(SECONDS["year"]), float(SECONDS["h"])
_ALL_DIGITS = 17


def figure(value: float | None, error: float | None, digits: int = 7) -> str:
    """Up to `digits` digits, more after a run of nines, and all of an exact count.

    Where the error touches those, the figure ends at the error's own digit, or as soon after it as
    figure ± `error_figure` contains value ± error.
    """
    if value is None:
        return "n/a"
    if value == 0 or not math.isfinite(value):
        return f"{value + 0.0:g}"
    if error == 0 and abs(value) <= 2**53 and value == round(value) != float(_text(value, digits)):
        return f"{value:.0f}"
    if error and _touches(error, value, digits):
        digits = 1
        if math.isfinite(error):
            exact, shown = _decimal(value), _rounded_up(error)
            digits = min(max(1, exact.adjusted() - shown.adjusted() + 1), _ALL_DIGITS)
            while abs(Decimal(_text(value, digits)) - exact) > shown - _decimal(error):
                if digits >= len(exact.as_tuple().digits):
                    return repr(float(value))
                digits += 1
        return _text(value, digits)
    return _text(value, after_nines(value, digits))


def error_figure(error: float | None) -> str:
    """An error as text: one digit, rounded up."""
    if not error or not math.isfinite(error):
        return "" if error is None else f"{error:g}"
    return f"{float(_rounded_up(error)):.0e}"


def relative_error(value: float, error: float, digits: int = 6) -> float:
    """The error as a share of the `figure`, with the figure's rounding where the error touches its digits."""
    shown = float(figure(value, error, digits)) if error and _touches(error, value, digits) else value
    return (error + abs(shown - value)) / abs(shown)


def after_nines(value: float, digits: int) -> int:
    return min(15, digits - 1 + math.floor(-math.log10(1 - value))) if 0.9 < value < 1 else digits


def _touches(error: float, value: float, digits: int) -> bool:
    """Whether the error, as printed, is at least a tenth of a unit in the last digit."""
    last = _decimal(value).adjusted() - after_nines(value, digits) + 1
    return not math.isfinite(error) or _rounded_up(error).adjusted() >= last - 1


def _decimal(number: float) -> Decimal:
    """The number as it stands in the JSON output."""
    return Decimal(repr(float(number)))


def _rounded_up(error: float) -> Decimal:
    return decimal.Context(prec=1, rounding=decimal.ROUND_CEILING).create_decimal(_decimal(error))


def _text(value: float, digits: int) -> str:
    if 1e-3 <= abs(value) < 10**digits:
        return f"{value:.{digits}g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{mantissa.rstrip('0').rstrip('.') if '.' in mantissa else mantissa}e{exponent}"


def rounded(value: float, error: float, place: int) -> tuple[Decimal, Decimal]:
    """The value to the digit 10^place with a margin of 0, if the error is within half a unit of that digit.

    Or else the value to the error's first digit, with a margin that covers both the error and the rounding.
    """
    exact, wrong = _decimal(value), _decimal(error)
    is_touched = 2 * wrong > Decimal(1).scaleb(place)
    if is_touched:
        # The first digit stays, however large the error.
        place = max(place, min(wrong.adjusted() if wrong.is_finite() else exact.adjusted(), exact.adjusted()))
    shown = Decimal(round(exact.scaleb(-place))).scaleb(place)
    if not is_touched or not wrong.is_finite():
        return shown, wrong if is_touched else Decimal(0)
    return shown, decimal.Context(prec=1, rounding=decimal.ROUND_CEILING).plus(wrong + abs(shown - exact))


def outwards(shown: Decimal, value: float, side: int) -> Decimal:
    """The rounded value, moved by a unit of its last digit if it has to be on that side: -1 below, 1 above."""
    is_inside = side * (shown - _decimal(value)) < 0
    return shown + Decimal(side).scaleb(int(shown.as_tuple().exponent)) if is_inside else shown


def clock(seconds: float, error: float = 0, *, in_days: bool = False, with_margin: bool = True, side: int = 0) -> str:
    """13.6 s, 4.1 min, 21 min or 2 h 10 min; with `in_days`, a time from 100 h on in days or years.

    An error that touches the last digit takes digits away, and follows as a margin. A `side` of -1 or 1 rounds down or
    up, as for a bound.
    """
    if not seconds and not error:
        return "0"
    if not math.isfinite(seconds):
        return f"{seconds:g}"
    if in_days and seconds >= 100 * _HOUR:
        unit, size = ("years", _YEAR) if seconds >= _YEAR else ("days", 24 * _HOUR)
    elif seconds >= 59.95:
        unit, size = ("h", _HOUR) if min(seconds, error) >= _HOUR else ("min", 60)
    else:
        unit, size = "s", 1
    count = seconds / size
    place = {"h": 0, "min": -(count < 10)}.get(unit, _decimal(count or error).adjusted() - 2)
    shown, margin = rounded(count, error / size, place)
    shown = outwards(shown, count, side)
    return _with_unit(shown, unit) + (f" ± {_with_unit(margin, unit)}" if margin and with_margin else "")


def _with_unit(count: Decimal, unit: str) -> str:
    if unit == "min" and 60 <= count < math.inf:
        hours, minutes = divmod(count, 60)
        return _with_unit(hours, "h") + (f" {_with_unit(minutes, unit)}" if minutes else "")
    text = f"{float(count):.{max(6, len(count.normalize().as_tuple().digits))}g}"
    return f"{text} {unit.removesuffix('s') if count == 1 and unit != 's' else unit}"


def per_year(probability: float | None, error: float | None = 0) -> str:
    return "" if probability is None else clock(probability * _YEAR, (error or 0) * _YEAR)


def duration(time: float | None, error: float | None, time_unit: str) -> str:
    if time is None or math.isinf(time):
        return ""
    size = float(SECONDS[time_unit])
    return clock(time * size, (error or 0) * size, in_days=True)


def nines(unavailability: float | None, error: float | None = 0) -> str:
    """The nines that the availability has at least, so that 0.99989 does not pass for four."""
    if not unavailability:
        return ""
    worst = min(1.0, unavailability + (error or 0))
    # The solver's tolerance must not make 3.99 nines of 4.
    return f"{max(0, math.floor(-100 * math.log10(worst) + 1e-6)) / 100:.2f} nines"


def share(part: float, error: float, place: int = -1) -> str:
    """As a percentage, to the digit 10^place."""
    shown, margin = rounded(100 * part, 100 * error, place)
    if part > 0 and not shown and not margin:
        return f"<{10.0**place:g}%"
    return f"{shown + 0:f}%" + (f" ± {margin:f}%" if margin else "")


def times_a_year(frequency: float, time_unit: str) -> str:
    return f"{frequency * _YEAR / float(SECONDS[time_unit]):.2g} times a year"


def truncation_figure(quantity: str, value: float) -> str:
    """A bound is rounded outwards, so that it still holds as printed."""
    if quantity == "change":
        return f"{value:+.2g}"
    rounding = decimal.ROUND_FLOOR if quantity == "lower" else decimal.ROUND_CEILING
    return f"{float(decimal.Context(prec=9, rounding=rounding).create_decimal(value)):.9g}"
