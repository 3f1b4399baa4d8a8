"""Derivatives of expressions by a param.

Where an expression has a kink or a jump at the param's present value, its derivative is a fault (NaN), so a
threshold is never taken for a param without effect.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from spn.expr import tree
from spn.expr.tree import ONE, ZERO, Expr, apply

_KINK = "the derivative does not exist, because the param sits on a threshold\nSweep the param instead."


class Slopes:
    """The values and derivatives of expressions whose params are symbols. Neither has such symbols left in it."""

    def __init__(self, roots: Iterable[Expr]) -> None:
        self._nodes = tree.walk(roots)
        self.values = tree.fold_params(self._nodes)

    def by(self, param: str, leaf_slope: Callable[[Expr], Expr] = lambda _: ZERO) -> dict[Expr, Expr]:
        """The derivative of every subexpression. `leaf_slope` gives that of a throughput or a measure."""
        slopes: dict[Expr, Expr] = {}
        for node in self._nodes:
            inner = [slopes[argument] for argument in node.arguments]
            if node.operation == tree.PARAM:
                slopes[node] = ONE if node.name == param else inner[0]
            elif not node.arguments:
                slopes[node] = ZERO if node.is_number or node.operation == tree.TOKENS else leaf_slope(node)
            elif all(slope is ZERO for slope in inner):
                slopes[node] = ZERO
            elif node.operation == tree.SUBMODEL:
                slopes[node] = apply("holds", ZERO, about="derivatives do not pass through submodels\nSweep the param.")
            else:
                arguments = [self.values[argument] for argument in node.arguments]
                slope = _rule(node.operation, self.values[node], arguments, inner)
                slopes[node] = ZERO if slope.is_number and slope.value == 0 else slope
        return slopes


def _rule(operation: str, value: Expr, arguments: Sequence[Expr], slopes: Sequence[Expr]) -> Expr:
    a, b, da, db = arguments[0], arguments[-1], slopes[0], slopes[-1]
    match operation:
        case "+":
            return _sum(*slopes)
        case "neg":
            return apply("neg", da)
        case "*":
            return _sum(_times(da, b), _times(db, a))
        case "/":
            return apply("/", _sum(da, _minus(_times(db, value))), b)
        case "^":
            lower = apply("if", b, apply("*", b, apply("^", a, apply("+", b, tree.number(-1)))), ZERO)
            return _sum(_times(da, lower), _times(db, apply("if", a, apply("*", value, apply("ln", a)), ZERO)))
        case "exp":
            return _times(da, value)
        case "ln":
            return apply("/", da, a)
        case "sqrt":
            return apply("if", da, apply("/", da, apply("*", tree.number(2), value)), ZERO)
        case "abs":
            return _sum(_smooth_unless(apply("==", a, ZERO), da), apply("if", apply("<", a, ZERO), _minus(da), da))
        case "floor" | "ceil" | "whole":
            return _smooth_unless(apply("==", a, value) if operation != "whole" else ONE, da)
        case "mod":
            slope = _sum(da, _minus(_times(db, apply("floor", apply("/", a, b)))))
            return _sum(slope, _smooth_unless(apply("==", value, ZERO), slope))
        case "min" | "max":
            return _of_extreme(value, arguments, slopes)
        case "if":
            return _sum(_smooth_unless(apply("==", a, ZERO), da), apply("if", a, slopes[1], slopes[2]))
        case "not" | "and" | "or":
            return _of_logic(operation, arguments, slopes)
        case "nonnegative" | "finite":
            return da
        case "holds":
            return ZERO
    return _smooth_unless(apply("==", a, b), _sum(da, _minus(db)))


def _of_extreme(value: Expr, arguments: Sequence[Expr], slopes: Sequence[Expr]) -> Expr:
    chosen = slopes[-1]
    for argument, slope in zip(arguments[-2::-1], slopes[-2::-1], strict=True):
        chosen = apply("if", apply("==", argument, value), slope, chosen)
    ties = [
        _smooth_unless(apply("==", a, value), _sum(da, _minus(chosen))) for a, da in zip(arguments, slopes, strict=True)
    ]
    return _sum(chosen, *ties)


def _of_logic(operation: str, arguments: Sequence[Expr], slopes: Sequence[Expr]) -> Expr:
    """An operand's jump shows only where no other operand that stays put decides the outcome."""
    steady = [argument for argument, slope in zip(arguments, slopes, strict=True) if slope is ZERO]
    undecided = apply("not", apply("or", *steady)) if operation == "or" else apply("and", *steady)
    jumps = [_smooth_unless(apply("==", a, ZERO), da) for a, da in zip(arguments, slopes, strict=True)]
    return apply("if", undecided, _sum(*jumps), ZERO)


def _smooth_unless(on_edge: Expr, slope: Expr) -> Expr:
    """0, or a fault where the slope is one, or moves something that is on an edge."""
    if slope is ZERO:
        return ZERO
    return apply("if", slope, apply("holds", apply("not", on_edge), about=_KINK), ZERO)


def _sum(*terms: Expr) -> Expr:
    return apply("+", *[term for term in terms if term is not ZERO])


def _minus(slope: Expr) -> Expr:
    return apply("neg", slope)


def _times(slope: Expr, factor: Expr) -> Expr:
    return ZERO if slope is ZERO else apply("*", slope, factor)
