"""Expressions in so many digits that their own rounding does not count. Constants are as they were written."""

from __future__ import annotations

import decimal
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import product

from spn.expr import tree
from spn.expr.intervals import enclose
from spn.expr.operations import compute

# A term of 1e-305 beside 1 keeps all its digits.
DIGITS = decimal.Context(prec=340, traps=[])
_OPERATIONS: dict[str, Callable[..., Decimal]] = {
    "+": lambda *terms: sum(terms, Decimal(0)),
    "neg": operator.neg,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "exp": Decimal.exp,
    "ln": Decimal.ln,
    "sqrt": Decimal.sqrt,
    "abs": abs,
    "min": min,
    "max": max,
}


@dataclass(frozen=True)
class Span:
    """A number, and the ends that it is known to lie between. NaN is a fault."""

    value: Decimal
    low: Decimal
    high: Decimal

    @staticmethod
    def around(number: float, error: float, offset: tree.Expr = tree.ZERO) -> Span:
        """offset + number, to within the error."""
        if math.isinf(number):
            return Span(Decimal(number), Decimal(number), Decimal(number))
        with decimal.localcontext(DIGITS):
            start, value, radius = _constant(offset), Decimal(number), Decimal(error)
            return Span(start.value + value, start.low + value - radius, start.high + value + radius)

    @property
    def radius(self) -> float:
        if not self.value.is_finite():
            return 0.0 if self.low == self.high else math.inf
        return float(max(DIGITS.subtract(self.high, self.value), DIGITS.subtract(self.value, self.low)))

    def rounded(self) -> tuple[float, float]:
        """The nearest float and its error."""
        number = float(self.value)
        return number, self.radius + (math.ulp(number) if self.value.is_finite() and number != self.value else 0.0)


def span_of(expression: tree.Expr, measures: Mapping[str, Span]) -> Span:
    spans: dict[tree.Expr, Span] = {}
    with decimal.localcontext(DIGITS):
        for node in tree.walk([expression]):
            if node.arguments:
                spans[node] = _apply(node.operation, [spans[argument] for argument in node.arguments])
            else:
                spans[node] = _constant(node) if node.is_number else measures[node.name]
    return spans[expression]


def _constant(number: tree.Expr) -> Span:
    if number.exact is not None:
        value = Decimal(number.exact.numerator) / number.exact.denominator
        return Span(value, value, value)
    value, rounding = Decimal(number.value), Decimal(math.ulp(number.value) if math.isfinite(number.value) else 0)
    return Span(value, value - rounding, value + rounding)


def _apply(operation: str, spans: Sequence[Span]) -> Span:
    first = spans[0]
    if operation == "if" and first.value.is_finite() and (first.low == first.high or not first.low <= 0 <= first.high):
        return spans[1] if first.value else spans[2]
    if operation in _OPERATIONS and all(end.is_finite() for span in spans for end in vars(span).values()):
        function, ends = _OPERATIONS[operation], [{span.low, span.high} for span in spans]
        if operation in ("+", "min", "max"):
            corners = [tuple(span.low for span in spans), tuple(span.high for span in spans)]
        else:
            # Zero is where abs and even powers turn, and where quotients have their poles.
            corners = list(product(*[pair | {Decimal(0)} if min(pair) < 0 < max(pair) else pair for pair in ends]))
        values = [function(*corner) for corner in [tuple(span.value for span in spans), *corners]]
        if all(value.is_finite() for value in values):
            return Span(values[0], min(values), max(values))
    return _in_floats(operation, spans)


def _in_floats(operation: str, spans: Sequence[Span]) -> Span:
    """For comparisons, steps, infinities and faults, which have the language's own rules."""

    def ends(leaf: tree.Expr) -> tuple[float, float]:
        span = spans[int(leaf.name)]
        low, high = float(span.low), float(span.high)
        return (
            (low, high) if span.low == span.high else (math.nextafter(low, -math.inf), math.nextafter(high, math.inf))
        )

    leaves = [tree.leaf(tree.MEASURE, str(index)) for index in range(len(spans))]
    low, high = enclose(tree.apply(operation, *leaves), ends)
    value = float(compute(operation, *[float(span.value) for span in spans]))
    return Span(Decimal(value), Decimal(low), Decimal(high))
