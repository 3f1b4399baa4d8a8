"""The places and transitions of all instances, as one net."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from spn.compose.delays import resolve_delay
from spn.compose.instance import Instance
from spn.compose.proof_tests import delayed_test_warnings
from spn.compose.resolver import Resolver, warn_of_dimension
from spn.compose.schedules import resolve_schedule
from spn.compose.scope import Binding
from spn.errors import ModelError
from spn.expr.syntax import Call, Reference, SyntaxNode
from spn.expr.tree import INFINITY, ONE, PARAM, TOKENS, ZERO, Expr, apply, walk, without_params
from spn.net.net import Arc, Invariant, Net, Place, Replicas, Transition
from spn.spec.declarations import ArcSpec, TransitionSpec

MAX_PRIORITY = 1e15


def flatten(layers: Sequence[Instance], invariants: Iterable[Invariant], time_unit: str) -> Net:
    places: list[Place] = []
    transitions: list[Transition] = []
    replicas: list[Replicas] = []
    checks, delays = list(invariants), dict[Transition, str]()

    def add(instance: Instance) -> tuple[range, range]:
        """Add the instance with all its parts. Gives the places and the transitions that it added."""
        first_place, first_transition = len(places), len(transitions)
        checks.extend(_requirements(instance))
        places.extend(_places(instance))
        for name, spec in instance.block.transitions.items():
            case = _chosen_case(instance, name, spec)
            transitions.append(_transition(instance, name, spec.case(case), case))
            if delay := spec.case(case).delay:
                delays[transitions[-1]] = " ".join(formula.text for formula in delay.parameters.values())
        places.extend(Place(t.clock, 0, t.position, hidden=True) for t in transitions[first_transition:] if t.has_clock)
        for name in instance.block.submodels:
            instance.parts[name].instances()
        starts, stops = {}, {}
        for name, instances in instance.children.items():
            starts[name] = len(places), len(transitions)
            stretches = [add(child) for child in instances()]
            stops[name] = len(places), len(transitions)
            # A count that is set for one replica alone makes them differ in size.
            is_alike = len({(len(own), len(fired)) for own, fired in stretches}) == 1
            if len(stretches) > 1 and is_alike and not instance.block.parts[name].index:
                own_places, own_transitions = zip(*stretches, strict=True)
                replicas.append(Replicas(instance.flat_name(name), own_places, own_transitions))
        for group in instance.block.alike:
            copies = [tuple(map(range, starts[copy[0]], stops[copy[-1]])) for copy in group.copies]
            if len(copies) > 1 and len({(len(own), len(fired)) for own, fired in copies}) == 1:
                own_places, own_transitions = zip(*copies, strict=True)
                replicas.append(Replicas(instance.flat_name(group.name), own_places, own_transitions, are_listed=True))
        return range(first_place, len(places)), range(first_transition, len(transitions))

    for layer in layers:
        add(layer)
    _refuse_namesakes(places)
    _refuse_namesakes(transitions)
    net = Net(tuple(places), tuple(transitions), tuple(checks), time_unit, tuple(replicas))
    layers[0].assembly.context.warnings += delayed_test_warnings(net, delays)
    return net


def _refuse_namesakes(nodes: Iterable[Place | Transition]) -> None:
    """Refuse two nodes of one name: a quoted name such as `a.b` may equal the path of something in a part."""
    seen: dict[str, Place | Transition] = {}
    for node in nodes:
        if seen.setdefault(node.name, node) is not node:
            cause = f"'{node.name}' is also the name of what {seen[node.name].position} declares"
            raise ModelError(cause, "Rename one.", node.position)


def _requirements(instance: Instance) -> Iterator[Invariant]:
    """Checks those that are constant. One on the inputs may have to be checked in each marking."""
    context, owner = instance.assembly.context, instance.flat_name("").rstrip(".")
    for formula in instance.block.requirements:
        cause = f"{f'part {owner!r}' if owner else 'the model'} requires {formula.text}"
        position = instance.used_at or formula.position
        has_input = any(each.kind == "input" for each in _named_in(formula.syntax, instance))
        read = instance.resolver.of_marking if has_input else instance.resolver.constant
        condition = context.fixed(read(formula, "a requirement"))
        if TOKENS in condition.leaf_kinds:
            about = f"{cause}, which does not hold\nBind its inputs so that it does, or give other params."
            yield Invariant(apply("holds", condition, about=about), position)
        elif not condition.value:
            values = {each.name: without_params(context.value(each)) for each in _named_in(formula.syntax, instance)}
            found = ", ".join(f"{name} is {value.value:.15g}" for name, value in values.items() if value.is_number)
            raise ModelError(f"{cause}, but {found}" if found else cause, "Give values that meet it.", position)


def _places(instance: Instance) -> list[Place]:
    places = []
    for name, binding in instance.bindings.items():
        # Unused names are checked too.
        instance.assembly.context.value(binding)
        if binding.find_place:
            binding.find_place()
        if binding.kind == "place" and (formula := instance.block.names[name].formula):
            tokens = instance.resolver.whole(formula, f"the initial marking of '{binding.name}'")
            places.append(Place(binding.name, tokens, binding.position))
    return places


def _chosen_case(instance: Instance, name: str, spec: TransitionSpec) -> int:
    for number, (when, _) in enumerate(spec.cases, 1):
        if instance.resolver.number(when, f"`when` of a case of '{instance.transitions[name]}'").value:
            return number
    context = instance.assembly.context
    # In the library, the params that select a case do nothing else.
    for when, _ in spec.cases if instance.used_at and context.symbols else ():
        values = map(context.value, _named_in(when.syntax, instance))
        context.dormant.update(value.name for value in values if value.operation == PARAM)
    return 0


def _transition(instance: Instance, name: str, spec: TransitionSpec, case: int) -> Transition:
    resolver, flat = instance.resolver, instance.transitions[name]
    keys = {key: resolver.of_marking(formula, f"the {key} of '{flat}'") for key, formula in spec.formulas.items()}
    position = instance.used_at or spec.position
    # Without the replicas' numbers, so that they share a warning.
    label = ".".join([*(part for part, _ in instance.path), name])
    for key, dimension in (("rate", "rate"), ("mean", "time")):
        if key in keys:
            terms = _named_in(spec.formulas[key].syntax, instance)
            warn_of_dimension(resolver.context, keys[key], dimension, f"`{key}` of '{label}'", position, terms)
    priority = 1.0
    if "priority" in keys:
        priority = resolver.number(spec.formulas["priority"], f"the priority of '{flat}'").value
        if abs(priority) > MAX_PRIORITY:
            raise ModelError(f"the priority of '{flat}' is {priority:g}", "Use a smaller number.", spec.position)
    inputs = _merged(_arcs(resolver, spec.arcs["in"]))
    servers = resolver.context.pin(keys.get("servers", ONE))
    if servers is INFINITY and not inputs:
        cause = f"transition '{flat}' has infinitely many servers but no input arc to count"
        raise ModelError(cause, "Remove `servers`, or put the count into the rate.", spec.position)
    if servers is not INFINITY:
        checked = apply("nonnegative", servers, about="the number of servers")
        servers = (
            apply("if", apply("==", servers, INFINITY), INFINITY, checked) if INFINITY in walk([servers]) else checked
        )
    return Transition(
        name=flat,
        block=flat.rpartition(".")[0] or instance.block.name,
        inputs=inputs,
        outputs=_merged(_arcs(resolver, spec.arcs["out"])),
        inhibitors=tuple(_arcs(resolver, spec.arcs["inhibit"])),
        guard=_about("the guard", keys.get("guard", ONE)),
        speed=keys.get("rate") or keys.get("weight") or (_rate_of_mean(keys["mean"]) if "mean" in keys else ONE),
        servers=servers,
        priority=priority if "weight" in keys else None,
        failure=spec.failure,
        position=position,
        delay=resolve_delay(spec.delay, resolver, flat) if spec.delay else None,
        schedule=resolve_schedule(spec.schedule, priority, resolver, flat) if spec.schedule else None,
        case=case,
    )


def _named_in(syntax: SyntaxNode, instance: Instance) -> Iterator[Binding]:
    if isinstance(syntax, Call):
        for argument in syntax.arguments:
            yield from _named_in(argument, instance)
    elif isinstance(syntax, Reference) and str(syntax) in instance.bindings:
        yield instance.bindings[str(syntax)]


def _about(what: str, condition: Expr) -> Expr:
    """The condition, labelled so that a fault inside it can say where it lies."""
    return apply("!=", condition, ZERO, about=what)


def _rate_of_mean(mean: Expr) -> Expr:
    about = "the mean time is not above 0\nA transition that takes no time has a `weight` in place of a `mean`."
    return apply("/", ONE, apply("+", mean, apply("holds", apply(">", mean, ZERO, about="the mean"), about=about)))


def _arcs(resolver: Resolver, specs: list[ArcSpec]) -> list[Arc]:
    arcs = []
    for spec in specs:
        place = resolver.place(spec.place)
        what = f"the multiplicity of '{place}'"
        count = apply("whole", resolver.of_marking(spec.multiplicity, what), about=what) if spec.multiplicity else ONE
        if (count := resolver.context.pin(count)) is not ZERO:
            arcs.append(Arc(place, count))
    return arcs


def _merged(arcs: list[Arc]) -> tuple[Arc, ...]:
    """A place listed twice, or reached through two ports, has one arc of both multiplicities."""
    counts: dict[str, list[Expr]] = {}
    for arc in arcs:
        counts.setdefault(arc.place, []).append(arc.multiplicity)
    return tuple(Arc(place, apply("+", *terms)) for place, terms in counts.items())
