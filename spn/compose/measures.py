"""The measures of a model: those that it asks for, the service table, and the defaults."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from graphlib import CycleError, TopologicalSorter

from spn.compose.entries import Entries, refuse_without_levels
from spn.compose.instance import Instance
from spn.compose.resolver import Resolver, warn_of_dimension
from spn.compose.scope import Binding, Scope
from spn.errors import ModelError, suggest
from spn.expr import tree
from spn.expr.syntax import Formula
from spn.net.kinds import KINDS
from spn.net.measure import Measure, Series
from spn.net.net import Net
from spn.spec.declarations import SERVICE_FIGURES, MeasureSpec, Service

# With the limit on rewards, this keeps their integrals and variances within floating point.
_LONGEST_TIME = 1e50


def resolve_measures(
    specs: Mapping[str, tuple[MeasureSpec, Resolver]],
    table: Mapping[str, Measure],
    params: Collection[str],
    is_static: bool,
) -> tuple[dict[str, Measure], dict[str, Measure], dict[str, ModelError]]:
    """The measures, those that stand for the entries that they read, and why any others are none.

    A `value` sees the other measures and those of the service table, before any other name. In a model that
    `is_static`, having one marking, it may read submodels instead.
    """
    faults: dict[str, ModelError] = {}

    def resolved(names: Iterable[str], resolve: Callable[[str, MeasureSpec, Resolver], Measure]) -> dict[str, Measure]:
        found = {}
        for name in names:
            try:
                found[name] = resolve(name, *specs[name])
            except ModelError as fault:
                faults[name] = fault
        return found

    positions = {
        **{name: measure.position for name, measure in table.items()},
        **{n: s.position for n, (s, _) in specs.items()},
    }
    sources = {name: measure for name, measure in table.items() if name not in specs}
    is_derived = {name: KINDS[spec.kind].subject == "measures" for name, (spec, _) in specs.items()}
    sources |= resolved((name for name in specs if not is_derived[name]), _measure)

    def whole(name: str) -> tree.Expr:
        if name in sources:
            refuse_without_levels(sources[name])
        return tree.leaf(tree.MEASURE, name)

    others = {name: Binding(name, "measure", at, partial(whole, name)) for name, at in positions.items()}
    entries = Entries(sources, positions)

    def derived(name: str, spec: MeasureSpec, resolver: Resolver) -> Measure:
        if "by" in KINDS[spec.kind].keys.all and spec.by not in params:
            raise ModelError(f"the model has no param '{spec.by}'", suggest(spec.by, params, "params"), spec.position)
        # A measure that is named after a param means that param.
        own = any(name in scope.bindings for scope in resolver.scopes)
        visible = Scope({key: binding for key, binding in others.items() if key != name or not own})
        resolver = replace(resolver, scopes=(visible, *resolver.scopes), entries=entries)
        if is_static and KINDS[spec.kind].statistic == "arithmetic":
            kinds = resolver.expression(spec.subject).leaf_kinds
            spec = replace(spec, kind="steady") if kinds - {tree.PARAM} == {tree.SUBMODEL} else spec
        return _measure(name, spec, resolver)

    found = sources | resolved((name for name in specs if is_derived[name]), derived)
    needs = {name: tree.names(tree.MEASURE, measure.reads) for name, measure in found.items()}
    while spoilt := {name: faults[other] for name in needs.keys() - faults for other in needs[name] if other in faults}:
        faults |= sorted(spoilt.items(), key=lambda pair: pair[0])
    measures = {name: found[name] for name in specs if name not in faults}
    in_order({**table, **measures, **entries.measures}, measures)
    return measures, entries.measures, faults


def in_order(measures: Mapping[str, Measure], wanted: Iterable[str]) -> list[Measure]:
    """The wanted measures and those that they rest on, each after what it needs."""
    needs: dict[str, list[str]] = {}
    pending = list(wanted)
    for name in pending:
        if name not in needs:
            needs[name] = tree.names(tree.MEASURE, measures[name].reads)
            pending += needs[name]
    try:
        return [measures[name] for name in TopologicalSorter(needs).static_order()]
    except CycleError as error:
        circle = error.args[1][::-1]
        cause = f"measure '{circle[0]}' is defined by itself: {' -> '.join(circle)}"
        raise ModelError(cause, "Break the circle.", measures[circle[0]].position) from None


def _measure(name: str, spec: MeasureSpec, resolver: Resolver) -> Measure:
    kind, subject = KINDS[spec.kind], resolver.expression(spec.subject)
    if kind.subject == "measures" and subject.leaf_kinds - {tree.MEASURE, tree.PARAM}:
        cure = (
            f"A `{spec.kind}` combines params and other measures. Make the rest a measure of its own, such as `steady`."
        )
        source = "a submodel" if tree.SUBMODEL in subject.leaf_kinds else "the marking"
        raise ModelError(f"measure '{name}' depends on {source}", cure, spec.position)
    conditions = {key: tree.truth(resolver.expression(formula)) for key, formula in spec.conditions.items()}
    if "reward" in conditions:
        # It is earned only inside the set, and need not be defined outside.
        conditions["reward"] = tree.apply("if", subject, resolver.expression(spec.conditions["reward"]), tree.ZERO)
    if (
        kind.statistic in ("distribution", "variance")
        and tree.THROUGHPUT in conditions.get("reward", subject).leaf_kinds | subject.leaf_kinds
    ):
        cause = f"measure '{name}' asks for the {spec.kind} of a throughput, which is only a mean"
        cure = "Count the firings with `impulses`" if "impulses" in kind.keys.all else "Use `cumulative` for that mean"
        raise ModelError(cause, f"{cure}.", spec.position)
    if "until" in conditions:
        # Nothing is earned once the condition holds, so the reward need not be defined there.
        subject = tree.apply("if", conditions["until"], tree.ZERO, subject)
    return Measure(
        name,
        spec.kind,
        tree.truth(subject) if kind.subject in ("condition", "goal") else subject,
        spec.position,
        conditions,
        {key: resolve_series(key, formulas, resolver) for key, formulas in spec.series.items()},
        spec.flags,
        by=spec.by,
        impulses=_impulses(spec, resolver, conditions.get("until", tree.ZERO)),
    )


def _impulses(spec: MeasureSpec, resolver: Resolver, until: tree.Expr) -> dict[str, tree.Expr]:
    """A transition that is named twice, as by `node.fix` and `node[1].fix`, earns both."""
    costs: dict[str, tree.Expr] = {}
    for transition, formula in spec.impulses:
        for name, cost in resolver.impulses(transition, formula):
            if others := cost.leaf_kinds & {tree.THROUGHPUT, tree.SUBMODEL}:
                source = "a submodel" if tree.SUBMODEL in others else "a throughput"
                cause = f"the impulse of '{transition.text}' depends on {source}"
                raise ModelError(cause, "An impulse may read params and the marking.", formula.position)
            costs[name] = tree.apply("+", costs[name], cost) if name in costs else cost
    earning = {name: cost for name, cost in costs.items() if resolver.context.pin(tree.truth(cost)) is not tree.ZERO}
    return {name: tree.apply("if", until, tree.ZERO, cost) for name, cost in earning.items()}


def resolve_series(key: str, formulas: Formula | list[Formula], resolver: Resolver) -> Series:
    values: list[float] = []
    params: set[str] = set()
    for formula in formulas if isinstance(formulas, list) else [formulas]:
        symbolic = resolver.constant(formula, f"`{key}`")
        params.update(tree.names(tree.PARAM, [symbolic]))
        number = resolver.context.fixed(symbolic)
        if key == "at":
            warn_of_dimension(resolver.context, number, "time", "`at`", formula.position)
            if not 0 <= number.value <= _LONGEST_TIME:
                cure = f"A time lies between 0 and {_LONGEST_TIME:g}; `steady` gives the limit."
                raise ModelError(f"`at` is {number.value:g}", cure, formula.position)
        if key == "n" and not (1 <= number.value <= 1e15 and number.value == int(number.value)):
            raise ModelError(f"`n` is {number.value:g}", "Stays are numbered 1, 2, 3 and so on.", formula.position)
        if key == "quantiles" and not 0 <= number.value <= 1:
            cure = "Give probabilities from 0 to 1, such as 0.95."
            raise ModelError(f"`quantiles` has {number.value:g}", cure, formula.position)
        if key == "bands" and values and not number.value > values[-1]:
            cause = f"`bands` has {number.value:g} after {values[-1]:g}"
            raise ModelError(cause, "Give the edges in increasing order.", formula.position)
        values.append(number.value)
    return Series(tuple(values), isinstance(formulas, list), frozenset(params))


def service_table(layer: Service, own: Instance) -> dict[str, Measure]:
    """The share of time in each class, and then the figures of the service as a whole."""
    values = {name: own.assembly.context.value(own.bindings[name]) for name in [*layer.classes, "available", "reward"]}
    down = tree.apply("not", values["available"])
    means = [("steady", subject) for subject in (values["available"], down, values["reward"])]
    rows = dict(zip(SERVICE_FIGURES, [*means, ("time_to", down), ("mean_stay", down)], strict=True))
    for name, spec in layer.classes.items():
        if name in rows:
            raise ModelError(f"'{name}' is a row of the service table", "Give the class another name.", spec.position)
    rows = {**{name: ("steady", values[name]) for name in layer.classes}, **rows}
    return {name: Measure(name, kind, subject, layer.position) for name, (kind, subject) in rows.items()}


def default_measures(net: Net) -> dict[str, Measure]:
    leaves = [
        (place.name, tree.leaf(tree.TOKENS, place.name), place.position) for place in net.places if not place.hidden
    ]
    leaves += [(f"throughput({t.name})", tree.leaf(tree.THROUGHPUT, t.name), t.position) for t in net.transitions]
    return {name: Measure(name, "steady", subject, position) for name, subject, position in leaves}
