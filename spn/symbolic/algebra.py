"""Simplification with a bounded effort. It serves the reader only: no decision rests on it."""

from __future__ import annotations

import math
from functools import lru_cache

import sympy

from spn.errors import LimitError
from spn.symbolic.markings import SMALLER

_MOST_NODES = 5000
# Expanding takes time in proportion to the terms, but the time to factor grows much faster.
_TERMS_TO_EXPAND, _TERMS_TO_FACTOR, _DEGREE_TO_FACTOR = 3000, 24, 12


def too_long() -> LimitError:
    return LimitError("the closed form would be too long to read", SMALLER)


@lru_cache(maxsize=50_000)
def size(expression: sympy.Expr) -> int:
    """The nodes of the expression as it would be written out."""
    return 1 + sum(map(size, expression.args))


def bounded(expression: sympy.Expr) -> sympy.Expr:
    if size(expression) > _MOST_NODES:
        raise too_long()
    return expression


@lru_cache(maxsize=5000)
def tidy(expression: sympy.Expr) -> sympy.Expr:
    """The expression as a product of irreducible factors, where that is cheap and not much longer."""
    if bounded(expression).is_Mul:
        return sympy.Mul(*map(tidy, expression.args))
    if expression.is_Pow and expression.exp.is_Integer:
        return tidy(expression.base) ** expression.exp
    if not expression.is_Add:
        return expression
    above, below = sympy.fraction(sympy.together(expression))
    factors = [_factored(factor, below) for factor in sympy.Mul.make_args(above)]
    product = sympy.Mul(*factors, 1 / below)
    return product if size(product) <= 2 * size(expression) else sympy.factor_terms(expression)


def _factored(expression: sympy.Expr, denominator: sympy.Expr) -> sympy.Expr:
    """Trial division by the factors of the denominator cancels them without a costly greatest common divisor."""
    if not expression.is_Add or _terms(expression) > _TERMS_TO_EXPAND:
        return expression
    bases = [base for base in denominator.as_powers_dict() if base.is_Add and _terms(base) <= _TERMS_TO_EXPAND]
    ring, (rest, *divisors) = sympy.sring([expression, *bases], field=True)
    if not ring.domain.is_QQ:
        return expression
    found = []
    for base, divisor in zip(bases, divisors, strict=True):
        while rest and not divisor.is_ground and not (division := rest.div(divisor))[1]:
            rest = division[0]
            found.append(base)
    is_small = len(rest) <= _TERMS_TO_FACTOR and max(map(sum, rest), default=0) <= _DEGREE_TO_FACTOR
    return sympy.Mul(*found, (sympy.factor if is_small else sympy.factor_terms)(rest.as_expr()))


def _terms(expression: sympy.Expr) -> float:
    """A bound on the terms that expanding would give."""
    if expression.is_Add:
        return float(sum(map(_terms, expression.args)))
    if expression.is_Pow and expression.exp.is_Rational:
        power = abs(math.ceil(expression.exp))
        terms = _terms(expression.base)
        return math.inf if power > _DEGREE_TO_FACTOR or terms > _TERMS_TO_EXPAND else terms**power
    return float(math.prod(map(_terms, expression.args)))
