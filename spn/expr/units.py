"""Units of time, as exact fractions of a second."""

from fractions import Fraction

_SPELLINGS = {
    "ms": (Fraction(1, 1000), "millisecond milliseconds"),
    "s": (Fraction(1), "sec secs second seconds"),
    "min": (Fraction(60), "mins minute minutes"),
    "h": (Fraction(3600), "hr hrs hour hours"),
    "d": (Fraction(86400), "day days"),
    "week": (Fraction(7 * 86400), "weeks"),
    "year": (Fraction(8760 * 3600), "yr yrs years"),
}
SECONDS = {unit: seconds for unit, (seconds, _) in _SPELLINGS.items()}
UNIT_OF = {word: unit for unit, (_, words) in _SPELLINGS.items() for word in (unit, *words.split())}
FIT_SECONDS = SECONDS["h"] * 10**9
