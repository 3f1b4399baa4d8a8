"""Where floating point may lose the digits of an expression, and how many.

A test of signs picks the few expressions at risk. For those, a running error bound (Wilkinson 1963; Higham 2002,
section 3.3) is built as another expression, which NumPy and the kernels evaluate like any other.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from weakref import WeakKeyDictionary

from spn.expr import tree
from spn.expr.operations import ROUNDING, WHOLE_SLACK
from spn.expr.tree import INFINITY, ONE, ZERO, Expr, apply, number

UNIT_ROUNDOFF = 2.0**-53
# The kind of the leaves that stand for the error of their argument, a throughput or a submodel's measure.
ERROR = tree.MEASURE
# Sums and products of token counts up to this size are taken to be exact where the result fits a float.
_TOKENS = 2.0**20
# A constant of this size in an exponent magnifies the rounding of the base.
_LARGE_EXPONENT = 1e3
# A first-order bound serves up to this relative error, and is then short by less than twice that.
_FIRST_ORDER = 0.01
_LOGIC = frozenset(["not", "and", "or"])
_KEEP_SIZE = frozenset(["neg", "abs", "min", "max", "if", "nonnegative", "finite"])
_NEVER_FAULT = frozenset(["+", "*", "neg", "abs", "min", "max", "if", *tree.CONDITIONS])


@dataclass(frozen=True)
class Facts:
    # The signs that it may have, 0 aside.
    signs: frozenset[int]
    # How large it may be if it is a whole number that is computed exactly, and else infinite.
    size: float
    # Whether digits may be lost anywhere in it, and whether in its own operation.
    at_risk: bool
    cancels: bool
    # Whether it is made of token counts and whole numbers alone, and always has a value.
    is_count: bool


_facts: WeakKeyDictionary[Expr, Facts] = WeakKeyDictionary()
_PLUS, _BOTH = frozenset([1]), frozenset([1, -1])


def facts(expression: Expr) -> Facts:
    """What can be told of an expression without evaluating it, such as whether its digits may cancel."""
    if expression not in _facts:
        for node in tree.walk([expression], lambda node: node in _facts):
            if node not in _facts:
                _facts[node] = _facts_of(node, [_facts[argument] for argument in node.arguments])
    return _facts[expression]


def _facts_of(node: Expr, known: Sequence[Facts]) -> Facts:
    operation = node.operation
    if node.is_number:
        is_whole = node.value.is_integer() and node.exact in (None, node.value) and abs(node.value) <= 2**53
        signs = frozenset(sign for sign in _BOTH if sign * node.value > 0)
        return Facts(signs, abs(node.value) if is_whole else math.inf, False, False, is_whole)
    if operation in tree.LEAF_KINDS:
        is_count, is_result = operation == tree.TOKENS, operation == tree.SUBMODEL
        return Facts(_BOTH if is_result else _PLUS, _TOKENS if is_count else math.inf, is_result, False, is_count)
    signs, size = _signs(operation, known), _size(operation, known)
    cancels = math.isinf(size) and (
        (operation == "+" and signs == _BOTH and sum(bool(each.signs) for each in known) > 1)
        or (operation == "ln" and math.isinf(known[0].size))
        or (operation == "^" and _is_steep(node, known[0]))
    )
    is_count = math.isfinite(size) and operation in _NEVER_FAULT and all(each.is_count for each in known)
    return Facts(signs, size, cancels or any(each.at_risk for each in known), cancels, is_count)


def _is_steep(power: Expr, base: Facts) -> bool:
    return math.isinf(base.size) and any(abs(n.value) > _LARGE_EXPONENT for n in tree.walk(power.arguments[1:]))


def _signs(operation: str, known: Sequence[Facts]) -> frozenset[int]:
    if operation in (*tree.CONDITIONS, "abs", "exp", "sqrt", "whole", "nonnegative"):
        return _PLUS
    if operation in ("neg", "*", "/"):
        others = [-1] if operation == "neg" else known[1].signs
        return frozenset(a * b for a in known[0].signs for b in others)
    if operation in ("ln", "^", "mod"):
        return _PLUS if operation != "ln" and -1 not in known[operation == "mod"].signs else _BOTH
    terms = [] if operation == "holds" else known[operation == "if" :]
    return frozenset().union(*[term.signs for term in terms])


def _size(operation: str, known: Sequence[Facts]) -> float:
    sizes = [each.size for each in known[operation == "if" :]]
    if operation in ("floor", "ceil", "whole"):
        return _TOKENS
    if operation in tree.CONDITIONS or operation == "holds":
        return 1.0
    if operation in _KEEP_SIZE or operation == "mod":
        return max(sizes)
    size = sum(sizes) if operation == "+" else math.prod(sizes) if operation == "*" else math.inf
    return size if size <= 2**53 else math.inf


@lru_cache(maxsize=256)
def in_whole_numbers(expression: Expr) -> Expr:
    """The expression with sums like 1 - n / 10 as (10 - n) / 10, which lose nothing."""
    if not facts(expression).at_risk:
        return expression
    scaled: dict[Expr, tuple[Expr, int] | None] = {}

    def replaced(node: Expr) -> Expr | None:
        if facts(node).cancels:
            for each in tree.walk([node], scaled.__contains__):
                if each not in scaled:
                    scaled[each] = _scaled(each, [scaled[argument] for argument in each.arguments])
            if found := scaled[node]:
                return apply("/", found[0], number(found[1]))
        return None if facts(node).at_risk else node

    return tree.substitute(expression, replaced)


def _scaled(node: Expr, terms: Sequence[tuple[Expr, int] | None]) -> tuple[Expr, int] | None:
    """The node as a whole number that is computed exactly, and the constant that it is to be divided by."""
    operation, first = node.operation, int(node.operation == "if")
    known = [term for term in terms[first:] if term]
    if math.isfinite(facts(node).size):
        top, below = node, 1
    elif node.exact is not None:
        top, below = number(node.exact.numerator, exact=Fraction(node.exact.numerator)), node.exact.denominator
    elif len(known) < len(terms) - first:
        return None
    elif operation == "*":
        top, below = apply("*", known[0][0], known[1][0]), known[0][1] * known[1][1]
    elif operation == "/" and known[1][0].value > 0:
        top, below = apply("*", known[0][0], number(known[1][1])), known[0][1] * int(known[1][0].value)
    elif (operation == "+" or operation in _KEEP_SIZE) and (below := math.lcm(*[own for _, own in known])) < 1e30:
        tops = [apply("*", term, number(below // own, exact=Fraction(below // own))) for term, own in known]
        top = apply(operation, *node.arguments[:first], *tops, about=node.name)
    else:
        return None
    return (top, below) if below <= 2**53 and math.isfinite(facts(top).size) and not facts(top).at_risk else None


def counts_read(expression: Expr) -> list[Expr]:
    """What the expression is a function of: its leaves, or the whole numbers made of them if those are fewer."""

    def inputs(is_input: tree.Test) -> list[Expr]:
        return [node for node in tree.walk([expression], is_input) if is_input(node) and not node.is_number]

    leaves = inputs(lambda node: node.operation in tree.LEAF_KINDS)
    return min(leaves, inputs(lambda node: node.operation in tree.LEAF_KINDS or facts(node).is_count), key=len)


@lru_cache(maxsize=256)
def error_bound(expression: Expr) -> Expr:
    """How far the expression in floating point may be from its exact value. A fault means that nothing is known."""
    bounds: dict[Expr, Expr] = {}

    def is_exact(node: Expr) -> bool:
        return math.isfinite(facts(node).size) and not facts(node).at_risk

    for node in tree.walk([expression], lambda node: is_exact(node) or node.operation in tree.LEAF_KINDS):
        if is_exact(node) or node.operation == tree.PARAM:
            bounds[node] = ZERO
        elif node.is_number:
            bounds[node] = ZERO if node.exact is None else number(float(abs(node.exact - Fraction(node.value))))
        elif node.operation in tree.LEAF_KINDS:
            bounds[node] = tree.leaf(ERROR, "", node)
        else:
            bounds[node] = _bound(node, [bounds[argument] for argument in node.arguments])
    return bounds[expression]


def _bound(node: Expr, errors: Sequence[Expr]) -> Expr:
    operation, arguments = node.operation, node.arguments
    a, b, ea, eb = _abs(arguments[0]), _abs(arguments[-1]), errors[0], errors[-1]
    size = _abs(node)
    own = _times(number(UNIT_ROUNDOFF), size)
    match operation:
        case "+":
            partial_sums = [_times(number(UNIT_ROUNDOFF), _abs(term)) for term in arguments if len(arguments) > 2]
            return _sum(*errors, own, *partial_sums)
        case "*":
            return _sum(_times(ea, _sum(b, eb)), _times(eb, a), own)
        case "/":
            return _sum(_over(ea, b), _first_order(_over(eb, b), size), own)
        case "^" | "sqrt":
            by_base = _times(_over(ea, a), b if operation == "^" else ONE)
            by_exponent = _times(eb, apply("if", a, _abs(apply("ln", a)), ZERO)) if operation == "^" else ZERO
            return _sum(_first_order(_sum(by_base, by_exponent), size), own, own)
        case "exp":
            return _sum(_first_order(ea, size), own, own)
        case "ln":
            return _sum(_first_order(_over(ea, a), ONE), own, own)
        case "mod":
            return _sum(ea, _times(eb, apply("/", a, b)), own)
        case "min" | "max":
            # A term counts by as much as its error reaches past the extreme.
            pairs = [pair for pair in zip(arguments, errors, strict=True) if pair[1] is not ZERO]
            return apply("max", ZERO, *[_sum(error, apply("neg", _gap(term, node))) for term, error in pairs])
        case "if":
            return apply("if", _doubt(arguments[0], ZERO, ea), INFINITY, apply("if", arguments[0], *errors[1:]))
        case "floor" | "ceil":
            return _times(_doubt(arguments[0], apply("floor", _sum(arguments[0], number(0.5))), ea), _sum(ONE, ea))
        case "whole":
            return apply("if", apply(">", ea, number(WHOLE_SLACK)), ea, ZERO)
        case "neg" | "abs" | "nonnegative" | "finite" | "holds":
            return ea
    if operation in _LOGIC:
        return _sum(*[_doubt(term, ZERO, error) for term, error in zip(arguments, errors, strict=True)])
    return _doubt(arguments[0], arguments[1], _sum(ea, eb))


def _doubt(value: Expr, edge: Expr, error: Expr) -> Expr:
    """Whether the error may carry the value over the edge."""
    return apply("and", error, apply("<=", _gap(value, edge), _sum(error, _times(number(ROUNDING), _abs(edge)))))


def _first_order(relative: Expr, size: Expr) -> Expr:
    is_small = apply("<=", relative, number(_FIRST_ORDER))
    return apply("if", is_small, _times(relative, _times(number(1 + 2 * _FIRST_ORDER), size)), INFINITY)


def _gap(a: Expr, b: Expr) -> Expr:
    return _abs(_sum(a, apply("neg", b)))


def _abs(term: Expr) -> Expr:
    return apply("abs", term) if -1 in facts(term).signs else term


def _over(error: Expr, size: Expr) -> Expr:
    return apply("if", error, apply("/", error, size), ZERO)


def _sum(*terms: Expr) -> Expr:
    return apply("+", *[term for term in terms if term is not ZERO])


def _times(a: Expr, b: Expr) -> Expr:
    return ZERO if ZERO in (a, b) else apply("*", a, b)
