"""A general delay with its parameters computed and checked."""

from __future__ import annotations

import math

from spn.compose.resolver import Resolver, warn_of_dimension
from spn.errors import ModelError
from spn.expr.tree import Expr, apply
from spn.laws import LAWS, Erlang
from spn.laws.parameters import ParameterError
from spn.net.net import Delay
from spn.spec.declarations import DelaySpec

MAX_PHASES = 100_000


def resolve_delay(spec: DelaySpec, resolver: Resolver, transition: str) -> Delay:
    law = LAWS[spec.law]
    declared = {parameter.key: parameter for form in law.forms for parameter in form}
    values: dict[str, float] = {}
    expressions: dict[str, Expr] = {}
    for key, formula in spec.parameters.items():
        what, quantity = f"`{key}` of the delay of '{transition}'", declared[key].quantity
        expressions[key] = resolver.constant(formula, what)
        number = resolver.context.fixed(expressions[key])
        values[key] = value = resolver.whole(formula, what) if quantity == "count" else number.value
        if quantity in ("time", "rate"):
            warn_of_dimension(resolver.context, number, quantity, what, formula.position)
        if not (0 <= value < math.inf) or (value == 0 and not declared[key].may_be_zero):
            cure = "It must be finite and above 0. A transition that takes no time has a `weight`."
            raise ModelError(f"{what} is {value:g}", cure, formula.position)
        if quantity == "count" and value > MAX_PHASES:
            raise ModelError(f"{what} is above {MAX_PHASES:,}", "Use a fixed delay.", formula.position)
    # The rate of an Erlang delay's phases keeps its params, for derivatives.
    phase_rate = apply("/", expressions["phases"], expressions["mean"]) if law is Erlang else None
    try:
        return Delay(law.given(values), spec.restarts, phase_rate)
    except ParameterError as error:
        raise ModelError(
            f"the {law.name} delay of '{transition}' {error.fault}", error.cure, formula.position
        ) from None
