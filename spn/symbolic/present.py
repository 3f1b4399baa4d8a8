"""The symbols of a formula with their present values, and the assumptions that were read off those values."""

from __future__ import annotations

import builtins
import keyword
import math
import re
import unicodedata
from collections.abc import Sequence
from fractions import Fraction
from functools import cache

import sympy

from spn.symbolic.algebra import tidy

Y, T = sympy.Symbol("y"), sympy.Symbol("t", positive=True)
# Quantities this close count as equal: a formula that divided by their difference would be singular in floats.
_ROUNDING = sympy.Rational(1, 10**13)
_DIGITS, _MOST_DIGITS = 30, 3000


def exact(value: float) -> sympy.Expr:
    """The number that was meant: 1/3 for 20 min in hours, else the shortest decimal."""
    if math.isinf(value):
        return sympy.oo if value > 0 else -sympy.oo
    simple = Fraction(value).limit_denominator(100_000)
    return sympy.Rational(simple if float(simple) == value else Fraction(repr(float(value))))


def precisely(number: sympy.Expr) -> sympy.Expr:
    """SymPy raises the working precision until cancellation leaves enough digits. If none are left, it is 0."""
    if number.is_Rational or number.is_infinite:
        return number
    found = number.evalf(_DIGITS, maxn=_MOST_DIGITS)
    return found if found.is_comparable else sympy.Integer(0)


def is_close(first: sympy.Expr, second: sympy.Expr) -> bool:
    return bool(abs(first - second) <= _ROUNDING * max(abs(first), abs(second)))


class Present:
    def __init__(self) -> None:
        self.values: dict[sympy.Symbol, sympy.Expr] = {}
        # The name that the model has for each symbol.
        self.names: dict[sympy.Symbol, str] = {}
        self.assumptions: dict[str, None] = {}
        self.value = cache(self._value)

    def symbol(self, name: str, value: float) -> sympy.Symbol:
        """A new symbol. Underscores keep it apart from y, t, other symbols, and the words of Python and SymPy."""
        written = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", name))
        written = written if written.isidentifier() else "p"
        taken = {"y", "t", *map(str, self.values), *keyword.kwlist, *dir(builtins), *sympy.__all__}
        while written in taken:
            written += "_"
        symbol = sympy.Symbol(written, positive=True) if value > 0 else sympy.Symbol(written, real=True)
        self.values[symbol], self.names[symbol] = exact(value), name
        return symbol

    def assume(self, statement: str) -> None:
        self.assumptions[statement] = None

    def relate(self, left: sympy.Expr, relation: str, right: sympy.Expr) -> None:
        """Assume that left <, <=, = or != right, unless that goes without saying."""
        if left.is_infinite or right.is_infinite or (gap := tidy(right - left)).is_number:
            return
        if not {"<": gap.is_positive, "<=": gap.is_nonnegative, "=": gap.is_zero, "!=": gap.is_nonzero}[relation]:
            if relation == "<" and left == 0:
                right = sympy.Mul(*[factor for factor in sympy.Mul.make_args(right) if not factor.is_positive])
            self.assume(f"{left} {relation} {right}")

    def are_equal(self, first: sympy.Expr, second: sympy.Expr) -> bool:
        """Whether they are equal now. If they are, the formula assumes that they stay so."""
        if equal := is_close(self.value(first), self.value(second)):
            self.relate(first, "=", second)
        return equal

    def classes(self, expressions: Sequence[sympy.Expr]) -> tuple[list[sympy.Expr], list[int]]:
        """The distinct values in increasing order, each by its simplest expression, and the class of each given."""
        distinct: list[sympy.Expr] = []
        chosen = {}
        for expression in sorted(dict.fromkeys(expressions), key=lambda e: (not e.is_number, sympy.count_ops(e))):
            chosen[expression] = next((known for known in distinct if self.are_equal(expression, known)), expression)
            if chosen[expression] is expression:
                distinct.append(expression)
        distinct.sort(key=self.value)
        return distinct, [distinct.index(chosen[expression]) for expression in expressions]

    def _value(self, expression: sympy.Expr) -> sympy.Expr:
        return precisely(expression.xreplace(self.values))
