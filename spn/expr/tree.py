"""Resolved expressions. Equal ones are one object, so a definition used 700 times is evaluated once."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from weakref import WeakValueDictionary

from spn.expr import folding
from spn.expr.operations import compute

# Nodes whose value comes from outside. A submodel's measure has the values of its bindings as arguments.
LEAF_KINDS = TOKENS, THROUGHPUT, MEASURE, SUBMODEL = "tokens", "throughput", "measure", "submodel"
# Where params are kept as symbols: a param's name around its value.
PARAM = "param"


@dataclass(frozen=True, eq=False, repr=False)
class Expr:
    """A number, a leaf that has a name, or an operation on arguments."""

    operation: str
    arguments: tuple[Expr, ...]
    # A leaf's place, transition or measure, or what a check is about.
    name: str
    value: float
    # The fraction that `value` is rounded from, where that is known.
    exact: Fraction | None
    # The power of time in the units that were written: 1 for a time, -1 for a rate.
    dimension: int
    leaf_kinds: frozenset[str]

    @property
    def is_number(self) -> bool:
        return self.operation == "number"


Test = Callable[[Expr], bool]
_known: WeakValueDictionary[tuple[object, ...], Expr] = WeakValueDictionary()


def number(value: float, dimension: int = 0, exact: Fraction | None = None) -> Expr:
    value = float(value) + 0.0
    exact = folding.as_written(value) if exact is None else exact
    # A fraction is slow to hash.
    key = (value, dimension, exact if exact is None else exact.as_integer_ratio())
    return _known.get(key) or _known.setdefault(key, Expr("number", (), "", value, exact, dimension, frozenset()))


def _node(operation: str, name: str, arguments: tuple[Expr, ...], *own_kind: str) -> Expr:
    key = (operation, name, *map(id, arguments))
    if known := _known.get(key):
        return known
    dimension = folding.dimension(operation, [term.dimension for term in arguments])
    kinds = frozenset(own_kind).union(*[term.leaf_kinds for term in arguments])
    return _known.setdefault(key, Expr(operation, arguments, name, 0.0, None, dimension, kinds))


def leaf(kind: str, name: str, *arguments: Expr) -> Expr:
    return _node(kind, name, arguments, kind)


ZERO, ONE, INFINITY = number(0), number(1), number(math.inf)
# Above this, 1 - exp(x) keeps 13 digits; below it, five terms of its series keep all.
_SMALL = 1e-3
CONDITIONS = frozenset(["==", "!=", "<", "<=", ">", ">=", "not", "and", "or"])


def apply(operation: str, *arguments: Expr, about: str = "") -> Expr:
    """The operation, with constants folded. A constant fault stays unfolded, so that it can be explained."""
    if operation == "if" and arguments[0].is_number:
        return arguments[1] if arguments[0].value else arguments[2]
    if operation in ("and", "or"):
        decisive = operation == "or"
        if any(term.is_number and bool(term.value) == decisive for term in arguments):
            return number(decisive)
        arguments = tuple(dict.fromkeys(term for term in arguments if not term.is_number))
        if not arguments:
            return number(not decisive)
        if len(arguments) == 1 and arguments[0].operation in CONDITIONS:
            return arguments[0]
    if operation in ("+", "min", "max") and len(arguments) == 1:
        return arguments[0]
    if operation == "+" and not arguments:
        return ZERO
    if operation == "*" and ONE in arguments and not all(term.is_number for term in arguments):
        return arguments[arguments[0] is ONE]
    if all(term.is_number for term in arguments):
        exact = folding.exactly(operation, [term.exact for term in arguments])
        value = float(compute(operation, *[term.value for term in arguments]) if exact is None else exact)
        if not math.isnan(value):
            return number(value, folding.dimension(operation, [term.dimension for term in arguments]), exact)
    node = _node(operation, about, arguments)
    return _without_cancellation(node) if operation == "+" else node


def _without_cancellation(total: Expr) -> Expr:
    """1 - (1 - p)^n and 1 - exp(-rate * n), with a small constant, as a series where they would lose their digits."""
    one, subtracted, *more = total.arguments
    if one is not ONE or subtracted.operation != "neg" or more or total.leaf_kinds != {TOKENS}:
        return total
    power = subtracted.arguments[0]
    if power.operation == "^" and (base := power.arguments[0]).is_number and abs(1 - base.value) < _SMALL:
        exponent = apply("*", apply("ln", base), power.arguments[1])
    elif power.operation == "exp" and any(0 < abs(node.value) < _SMALL for node in walk([power])):
        exponent = power.arguments[0]
    else:
        return total
    series = ONE
    for order in (5, 4, 3, 2):
        series = apply("+", apply("*", apply("/", exponent, number(order)), series), ONE)
    is_small = apply("<", apply("abs", exponent), number(_SMALL))
    plain = _node("+", "", (ONE, apply("neg", apply("exp", exponent))))
    return apply("if", is_small, apply("neg", apply("*", exponent, series)), plain)


def truth(expression: Expr) -> Expr:
    """1 where the expression is not zero, else 0."""
    return apply("and", expression)


def walk(roots: Iterable[Expr], is_end: Test | None = None) -> list[Expr]:
    """Every subexpression once, each after its arguments. Those of a node that `is_end` are left out."""
    done: dict[Expr, None] = {}
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, ready = stack.pop()
        if ready:
            done[node] = None
        elif node not in done:
            stack.append((node, True))
            if not (is_end and is_end(node)):
                stack.extend((argument, False) for argument in reversed(node.arguments))
    return list(done)


def substitute(expression: Expr, replacement: Callable[[Expr], Expr | None]) -> Expr:
    """The expression with its outermost nodes that have a replacement replaced. Leaves stay whole."""
    new: dict[Expr, Expr] = {}

    def is_end(node: Expr) -> bool:
        if found := replacement(node) or (node if node.operation in LEAF_KINDS else None):
            new[node] = found
        return node in new

    for node in walk([expression], is_end):
        if node not in new:
            arguments = tuple(new[argument] for argument in node.arguments)
            new[node] = node if arguments == node.arguments else apply(node.operation, *arguments, about=node.name)
    return new[expression]


def without_params(expression: Expr) -> Expr:
    """The expression with each symbolic param replaced by its value."""
    return fold_params(walk([expression]))[expression] if PARAM in expression.leaf_kinds else expression


def fold_params(nodes: Iterable[Expr], values: Mapping[str, Expr] | None = None) -> dict[Expr, Expr]:
    """Each node with its symbolic params replaced by `values`, or their own. The nodes come in the order of `walk`."""
    folded: dict[Expr, Expr] = {}
    for node in nodes:
        if PARAM not in node.leaf_kinds:
            folded[node] = node
            continue
        arguments = [folded[argument] for argument in node.arguments]
        if node.operation == PARAM:
            folded[node] = values[node.name] if values else arguments[0]
        elif node.operation in LEAF_KINDS:
            folded[node] = leaf(node.operation, node.name, *arguments)
        else:
            folded[node] = apply(node.operation, *arguments, about=node.name)
    return folded


def names(kind: str, roots: Iterable[Expr]) -> list[str]:
    """The places, transitions or measures that the expressions read."""
    nodes = walk(root for root in roots if kind in root.leaf_kinds)
    return list(dict.fromkeys(node.name for node in nodes if node.operation == kind))
