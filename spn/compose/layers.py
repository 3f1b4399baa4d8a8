"""The names that the failure-mode layer and the service layer add: modes, signals and classes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

from spn.compose.instance import Instance
from spn.compose.resolver import Resolver
from spn.compose.scope import Binding, Scope
from spn.errors import ModelError, Position, suggest
from spn.expr.tree import ONE, ZERO, Expr, apply
from spn.net.net import Invariant
from spn.spec.declarations import FailureModes, Service, ServiceClass

Condition = tuple[Callable[[], Expr], Position]


def add_modes(layer: FailureModes, own: Instance, architecture: Instance, exported: Scope) -> Callable[[], Invariant]:
    """Put the modes and signals into `exported`. The result gives the check that a marking is in some mode."""
    # The architecture comes before the modes, so that a mode may be named after the place that it reads.
    own.resolver = resolver = Resolver(own.resolver.context, (own, architecture, exported))
    conditions = {
        name: (partial(resolver.of_marking, formula, f"mode '{name}'"), formula.position)
        for name, formula in layer.modes.items()
    }
    any_mode = _add_exclusive(resolver, exported, "mode", conditions)
    for name, formula in layer.signals.items():
        compute, find_place = partial(resolver.expression, formula), partial(resolver.find_place, formula)
        exported.add(name, Binding(name, "signal", formula.position, compute, find_place))
    for name, formula in layer.modes.items():
        if name in own.bindings:
            raise ModelError(
                f"'{name}' is both a mode and a {own.bindings[name].kind}", "Rename one.", formula.position
            )
    always = [name for name, formula in layer.modes.items() if formula.text.lower() in ("true", "1")]
    for name in list(layer.modes)[list(layer.modes).index(always[0]) + 1 :] if always else ():
        _warn_hidden(own, f"mode '{name}'", layer.modes[name].position)
    about = (
        "a marking is in no mode\nAdd a mode for it, or end the modes with one that always holds, such as `OK: true`."
    )
    return lambda: Invariant(apply("holds", any_mode(), about=about), layer.position)


def add_classes(layer: Service, own: Instance, modes: dict[str, Binding]) -> Callable[[], Invariant]:
    """Add the classes, `reward` and `available`. The result gives the check that a marking is in some class."""
    _check_mapping(layer, list(modes))
    resolver, value = own.resolver, own.resolver.context.value
    taken: set[str] = set()
    for name, spec in layer.classes.items():
        if modes and taken >= set(spec.modes or modes):
            _warn_hidden(own, f"class '{name}'", spec.position)
        taken |= set(() if spec.when else spec.modes or ())

    def matches(name: str, spec: ServiceClass) -> Expr:
        in_modes = ONE if spec.modes is None else apply("or", *[value(modes[mode]) for mode in spec.modes])
        return apply("and", in_modes, resolver.of_marking(spec.when, f"class '{name}'") if spec.when else ONE)

    def reward() -> Expr:
        total = ZERO
        for name, spec in reversed(layer.classes.items()):
            if spec.reward:
                total = apply("if", value(own.bindings[name]), resolver.expression(spec.reward), total)
        return total

    def available() -> Expr:
        return apply("or", *[value(own.bindings[name]) for name, spec in layer.classes.items() if spec.up])

    for name, compute in (("reward", reward), ("available", available)):
        own.add(name, Binding(name, "a name of every service layer", layer.position, compute))
    conditions = {name: (partial(matches, name, spec), spec.position) for name, spec in layer.classes.items()}
    any_class = _add_exclusive(resolver, own, "class", conditions)
    about = "a marking is in no class\nEnd the classes with one that always matches, such as `{when: true}`."
    return lambda: Invariant(apply("holds", any_class(), about=about), layer.position)


def _warn_hidden(layer: Instance, what: str, position: Position) -> None:
    warning = f"{position}: {what} can never match, because the first that matches wins. Move it up."
    layer.assembly.context.warnings.append(warning)


def _add_exclusive(
    resolver: Resolver, scope: Scope, kind: str, conditions: Mapping[str, Condition]
) -> Callable[[], Expr]:
    """Bind each name to: its condition holds and no earlier one does. The result gives: some condition holds."""
    value = resolver.context.value
    earlier: list[Binding] = []

    def first(condition: Callable[[], Expr], before: list[Binding]) -> Expr:
        return apply("and", condition(), *[apply("not", value(binding)) for binding in before])

    for name, (condition, position) in conditions.items():
        earlier.append(Binding(name, kind, position, partial(first, condition, list(earlier))))
        scope.add(name, earlier[-1])
    return lambda: apply("or", *[value(binding) for binding in earlier])


def _check_mapping(layer: Service, modes: list[str]) -> None:
    for spec in layer.classes.values():
        for mode, position in (spec.modes or {}).items():
            if mode not in modes:
                cure = "The model has no failure-mode layer. Name one under `failure_modes` in a study."
                raise ModelError(f"unknown mode '{mode}'", suggest(mode, modes, "modes") if modes else cure, position)
    for mode in modes:
        homes = [name for name, spec in layer.classes.items() if not spec.when and mode in (spec.modes or {})]
        if not homes:
            cure = "List it under the `modes` of one class that has no `when`."
            raise ModelError(f"mode '{mode}' belongs to no class", cure, layer.position)
        if homes[1:]:
            cause = f"mode '{mode}' belongs to both '{homes[0]}' and '{homes[1]}'"
            raise ModelError(cause, "Keep it in one, or give the first a `when`.", layer.classes[homes[1]].position)
