"""What each operation computes, on numbers and on arrays of them.

A fault such as a division by zero gives NaN, which spreads through every operation except where `if`, `and` or
`or` do not need it. That makes those three lazy in effect, whatever the order of evaluation.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

MAX_TOKENS = 2**53
# A count such as 0.1 * 30 may miss its integer by rounding.
WHOLE_SLACK = 1e-9
# Numbers this close, relatively, count as equal: 0.7 * 3 is 2.1. Token counts, below 2^48, stay distinct.
ROUNDING = 2.0**-49

Operation = Callable[..., Any]


def _strict(function: Operation) -> Operation:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, function(a, b))


def _snapped(a: Any, b: Any) -> Any:
    """b where the two differ by rounding alone, else a."""
    return np.where(abs(a - b) <= ROUNDING * np.minimum(abs(a), abs(b)), b, a)


def _comparison(relation: Operation) -> Operation:
    return _strict(lambda a, b: relation(_snapped(a, b), b))


def _all(*terms: Any) -> Any:
    refuted = reduce(np.logical_or, [term == 0 for term in terms])
    return np.where(refuted, 0.0, np.where(reduce(np.logical_or, map(np.isnan, terms)), np.nan, 1.0))


def _not(term: Any) -> Any:
    return np.where(np.isnan(term), np.nan, term == 0)


def _whole(count: Any) -> Any:
    nearest = np.floor(count + 0.5)
    return np.where((abs(count - nearest) <= WHOLE_SLACK) & (nearest >= 0) & (nearest < MAX_TOKENS), nearest, np.nan)


OPERATIONS: dict[str, Operation] = {
    "+": lambda *terms: reduce(np.add, terms),
    "*": np.multiply,
    "/": lambda a, b: np.where(b == 0, np.nan, np.divide(a, b)),
    "^": _strict(lambda a, b: np.where((a == 0) & (b < 0), np.nan, np.power(a, b))),
    "neg": np.negative,
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "not": _not,
    "and": _all,
    "or": lambda *terms: _not(_all(*map(_not, terms))),
    "if": lambda test, a, b: np.where(np.isnan(test), np.nan, np.where(test != 0, a, b)),
    "min": lambda *terms: reduce(np.minimum, terms),
    "max": lambda *terms: reduce(np.maximum, terms),
    "floor": lambda a: np.floor(_snapped(a, np.floor(a + 0.5))),
    "ceil": lambda a: np.ceil(_snapped(a, np.floor(a + 0.5))),
    "abs": np.abs,
    "mod": np.mod,
    "exp": np.exp,
    "ln": lambda a: np.where(a > 0, np.log(a), np.nan),
    "sqrt": np.sqrt,
    # Checks, which users cannot write: they pass a valid value on and turn any other into a fault.
    "whole": _whole,
    "nonnegative": lambda a: np.where((a >= 0) & (a < np.inf), a, np.nan),
    "finite": lambda a: np.where(np.isfinite(a), a, np.nan),
    "holds": lambda a: np.where(_not(a) == 0, 0.0, np.nan),
}


def compute(operation: str, *arguments: Any) -> Any:
    with np.errstate(all="ignore"):
        return OPERATIONS[operation](*arguments)
