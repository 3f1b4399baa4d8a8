"""Interval arithmetic: where an expression lies when its leaves are known only within bounds."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import product

from spn.expr.operations import compute
from spn.expr.tree import CONDITIONS, LEAF_KINDS, Expr, walk

Interval = tuple[float, float]
ANYTHING: Interval = (-math.inf, math.inf)
_ROUNDED = frozenset(["+", "*", "/", "^", "mod", "exp", "ln", "sqrt"])


def enclose(expression: Expr, read_leaf: Callable[[Expr], Interval]) -> Interval:
    """An interval that holds the expression wherever each leaf lies within its own (Moore, 1966). It may be wide."""
    bounds: dict[Expr, Interval] = {}
    for node in walk([expression]):
        if node.arguments and node.operation not in LEAF_KINDS:
            bounds[node] = enclose_operation(node.operation, [bounds[argument] for argument in node.arguments])
        else:
            bounds[node] = (node.value, node.value) if node.is_number else read_leaf(node)
    return bounds[expression]


def enclose_operation(operation: str, arguments: list[Interval]) -> Interval:
    if operation == "if":
        test, yes, no = arguments
        never, ever = _truth(test)
        return yes if never else no if not ever else (min(yes[0], no[0]), max(yes[1], no[1]))
    if operation in ("not", "and", "or"):
        arguments = [_truth(argument) for argument in arguments]
    if operation in ("+", "min", "max", "and", "or"):
        corners = [tuple(end) for end in zip(*arguments, strict=True)]
    elif not _is_monotone(operation, arguments):
        if operation == "mod":
            return min(arguments[1][0], 0.0), max(arguments[1][1], 0.0)
        return (0.0, 1.0) if operation in CONDITIONS else ANYTHING
    else:
        # Zero is where abs and even powers turn.
        corners = list(product(*[(low, high, 0.0) if low < 0 < high else (low, high) for low, high in arguments]))
    values = [0.0 if operation == "*" and 0 in corner else float(compute(operation, *corner)) for corner in corners]
    if any(map(math.isnan, values)):
        return ANYTHING
    if operation == "+" and len(arguments) > 2:
        # The rounding of a partial sum may be large beside the whole, as in 1 + x - 1.
        values += [math.fsum(corner) for corner in corners if sum(map(abs, corner)) < math.inf]
    low, high = min(values), max(values)
    if operation in _ROUNDED:
        rounding = len(arguments) * math.ulp(1.0)
        return min(low * (1 - rounding), low * (1 + rounding)), max(high * (1 - rounding), high * (1 + rounding))
    return low, high


def _truth(interval: Interval) -> Interval:
    return float(not interval[0] <= 0 <= interval[1]), float(interval != (0, 0))


def _is_monotone(operation: str, arguments: list[Interval]) -> bool:
    """Whether the extremes lie at the corners of the arguments' box, or at zero."""
    if all(low == high for low, high in arguments):
        return True
    (low, high), (other_low, other_high) = arguments[0], arguments[-1]
    if operation in ("==", "!="):
        return high < other_low or other_high < low
    if operation == "^":
        return low >= 0 or other_low == other_high
    if operation == "mod":
        return other_low == other_high != 0 and low // other_low == high // other_low
    return True
