"""Numbers as an availability engineer reads them."""

from __future__ import annotations

import decimal
import math

from spn.expr.units import SECONDS

_YEAR = float(SECONDS["year"])


def figure(value: float | None, error: float | None, digits: int = 7) -> str:
    """Up to `digits` digits, and more after a run of nines, but none that the error makes meaningless."""
    if value is None:
        return "n/a"
    if value == 0 or math.isinf(value):
        return f"{value + 0.0:g}"
    if 0.9 < value < 1:
        digits = min(15, digits - 1 + math.floor(-math.log10(1 - value)))
    if error:
        digits = min(digits, max(1, math.ceil(math.log10(abs(value)) - math.log10(min(error, abs(value))))))
    if abs(value) >= 1e-3 and abs(value) < 10**digits:
        return f"{value:.{digits}g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{mantissa.rstrip('0').rstrip('.') if '.' in mantissa else mantissa}e{exponent}"


def error_figure(error: float | None) -> str:
    """One digit, rounded up."""
    if not error or math.isinf(error):
        return "" if error is None else f"{error:g}"
    mantissa, exponent = f"{error:.6e}".split("e")
    return f"{float(f'{math.ceil(float(mantissa))}e{exponent}'):.0e}"


def clock(seconds: float) -> str:
    """47h40; a time under ten minutes in minutes or seconds."""
    if seconds == 0:
        return "0"
    if seconds < 60:
        return f"{seconds:.3g} s"
    if seconds < 600:
        return f"{seconds / 60:.1f} min"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours}h{minutes:02}"


def per_year(probability: float | None) -> str:
    return "" if probability is None else clock(probability * _YEAR)


def duration(time: float | None, time_unit: str) -> str:
    if time is None or math.isinf(time):
        return ""
    seconds = time * float(SECONDS[time_unit])
    return f"{seconds / _YEAR:.4g} years" if seconds >= _YEAR else clock(seconds)


def nines(unavailability: float | None) -> str:
    """Rounded down, so that 0.99989 does not pass for four nines."""
    if not unavailability:
        return ""
    return f"{max(0, math.floor(-100 * math.log10(unavailability) + 1e-9)) / 100:.2f} nines"


def times_a_year(frequency: float, time_unit: str) -> str:
    return f"{frequency * _YEAR / float(SECONDS[time_unit]):.2g} times a year"


def truncation_figure(quantity: str, value: float) -> str:
    """A bound is rounded outwards, so that it still holds as printed."""
    if quantity == "change":
        return f"{value:+.2g}"
    rounding = decimal.ROUND_FLOOR if quantity == "lower" else decimal.ROUND_CEILING
    return f"{float(decimal.Context(prec=9, rounding=rounding).create_decimal(value)):.9g}"
