"""Resolved expressions. Equal ones are one object, so a definition used 700 times is evaluated once."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from weakref import WeakValueDictionary

from spn.expr.operations import compute

TOKENS, THROUGHPUT, MEASURE = "tokens", "throughput", "measure"


@dataclass(frozen=True, eq=False, repr=False)
class Expr:
    """A number, a leaf that has a name, or an operation on arguments."""

    operation: str
    arguments: tuple[Expr, ...]
    # A leaf's place, transition or measure; what a check is about; "time" or "rate" for a number with a unit.
    name: str
    value: float
    leaf_kinds: frozenset[str]

    @property
    def is_number(self) -> bool:
        return self.operation == "number"


_known: WeakValueDictionary[tuple[object, ...], Expr] = WeakValueDictionary()


def _intern(operation: str, arguments: tuple[Expr, ...], name: str, value: float, kinds: frozenset[str]) -> Expr:
    key = (operation, name, value, *map(id, arguments))
    return _known.get(key) or _known.setdefault(key, Expr(operation, arguments, name, value, kinds))


def number(value: float, dimension: str = "") -> Expr:
    return _intern("number", (), dimension, float(value) + 0.0, frozenset())


def leaf(kind: str, name: str) -> Expr:
    return _intern(kind, (), name, 0.0, frozenset([kind]))


ZERO, ONE, INFINITY = number(0), number(1), number(math.inf)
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
        value = float(compute(operation, *[term.value for term in arguments]))
        if not math.isnan(value):
            return number(value)
    return _intern(operation, arguments, about, 0.0, frozenset().union(*[term.leaf_kinds for term in arguments]))


def truth(expression: Expr) -> Expr:
    """1 where the expression is not zero, else 0."""
    return apply("and", expression)


def walk(roots: Iterable[Expr]) -> list[Expr]:
    """Every subexpression once, each after its arguments."""
    done: dict[Expr, None] = {}
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        node, ready = stack.pop()
        if ready:
            done[node] = None
        elif node not in done:
            stack.append((node, True))
            stack.extend((argument, False) for argument in reversed(node.arguments))
    return list(done)


def names(kind: str, roots: Iterable[Expr]) -> list[str]:
    """The places, transitions or measures that the expressions read."""
    return [node.name for node in walk(root for root in roots if kind in root.leaf_kinds) if node.operation == kind]
