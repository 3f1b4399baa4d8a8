"""GreatSPN's Factorial and Binomial, which our language lacks, as products.

An argument that is not a plain number may change with `--set` or with the marking, so the product has every factor
that could be needed, each behind a test. Outside that range it has no value. Real arguments are cut to whole numbers.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from functools import reduce

from spn.errors import ModelError
from spn.formats.terms import Level, Term, call, infix, joined

# The last one that floating point holds.
_LARGEST_FACTORIAL = 170
_MOST_CHOSEN = 50
_ONE = Term("1", "int")


def factorial(number: Term) -> Term:
    if (known := _plain(number, _LARGEST_FACTORIAL, "Factorial's argument")) is not None:
        return _whole(math.factorial(known))
    return _first_factors(_cut(number), map(_whole, range(1, _LARGEST_FACTORIAL + 1)))


def binomial(total: Term, chosen: Term) -> Term:
    """n (n - 1) ... (n - k + 1) / k!."""
    total = _cut(total)
    if (known := _plain(chosen, _MOST_CHOSEN, "Binomial's second argument")) is None:
        factors = (infix(infix(total, "-", _whole(taken)), "/", _whole(taken + 1)) for taken in range(_MOST_CHOSEN))
        return call("floor", "int", infix(_first_factors(_cut(chosen), factors), "+", Term("0.5")))
    # In this order every step is whole.
    result = total if known else _ONE
    for taken in range(1, known):
        result = infix(infix(result, "*", infix(total, "-", _whole(taken))), "/", _whole(taken + 1))
    return Term(result.text, "int", result.level)


def _whole(number: int) -> Term:
    return Term(str(number), "int")


def _cut(number: Term) -> Term:
    return number if number.type == "int" else call("floor", "int", number)


def _plain(number: Term, most: int, what: str) -> int | None:
    if not re.fullmatch(r"-?[0-9]+(\.[0-9]*)?", number.text):
        return None
    if not 0 <= float(number.text) < most + 1:
        raise ModelError(f"{what} must lie between 0 and {most}", "Write it otherwise.")
    return int(float(number.text))


def _first_factors(count: Term, factors: Iterable[Term]) -> Term:
    tested = [call("if", "int", infix(count, ">", _whole(index)), each, _ONE) for index, each in enumerate(factors)]
    outside = joined("or", Level.OR, [infix(count, "<", _whole(0)), infix(count, ">", _whole(len(tested)))])
    product = reduce(lambda left, right: infix(left, "*", right), tested)
    return call("if", "int", outside, infix(_whole(0), "/", _whole(0)), product)
