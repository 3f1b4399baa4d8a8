"""A Galileo tree as a net. A gate gets a part only where its state cannot be told from what has failed."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from spn.errors import ModelError, shorten
from spn.formats.draft import listing
from spn.formats.fault_tree.net import TreeDraft, unused
from spn.formats.galileo.alike import Arrangement
from spn.formats.galileo.ordering import Ordering
from spn.formats.galileo.structure import PRIORITY, STATIC, Dependency, TreeStructure
from spn.formats.galileo.syntax import DEPENDENCY, RESTRICTIONS, number, parse
from spn.spec.document import spelling
from spn.spec.fault_tree import MISSION_TIME, FaultTree
from spn.spec.loader import Choice

_TRUE, _FALSE = "true", "false"
# Gates of one order stay interchangeable, but the explorer tries every subset of the unlike ones that react together.
# So the gates above a dependency with more kinds of dependent events than these get orders of their own.
_MOST_TIED = 4
_RATE_LAWS = ("exponential", "erlang")


def read(text: str, label: str, _: Choice) -> TreeDraft:
    tree, dropped = parse(text, label)
    draft = _DynamicDraft(tree)
    for name, inputs in dropped.items():
        for each in (each for each in inputs if tree.gates[each].kind in RESTRICTIONS):
            remark = "a restriction has no output, so it is left out of the gate above it"
            draft.warn(f"'{each}'", remark, tree.gates[name].position)
    return draft


@dataclass
class _Part:
    """A use of a library block. Parts of one stage react in the order of their `level`, and before later stages."""

    name: str
    block: str
    bindings: dict[str, str]
    stage: int = 0
    level: int = 0


_GATES, _WAKING, _DEPENDENCIES = 1, 2, 3


class _DynamicDraft(TreeDraft):
    def __init__(self, tree: FaultTree) -> None:
        super().__init__(tree)
        self._structure = structure = TreeStructure(tree)
        under = structure.under_dynamic_gates().items()
        self.fault_tree = replace(tree, unrepaired={e: gate for e, gate in under if tree.events[e].law in _RATE_LAWS})
        self._ordering = Ordering(structure)
        self._dependent = {each.event for each in structure.dependencies}
        # By the element that they belong to.
        self._parts: dict[str, list[_Part]] = {name: [] for name in structure.names}
        # Of each part: its gate, what makes it react, and the part.
        self._reacting: list[tuple[str, int, _Part]] = []
        self._definitions: dict[str, dict[str, str]] = {name: {} for name in structure.names}
        self._claims = {
            (gate, unit): self.fresh(f"{gate}_{unit}")
            for gate in structure.of_kind("spare")
            for unit in structure.units(gate)
            if structure.rivals(gate, unit)
        }
        self._wide = [
            (structure.bit[name], structure.below(structure.inputs(name)[1:]))
            for name in structure.of_kind(DEPENDENCY)
            if len({str(tree.events[each].arguments) for each in structure.inputs(name)[1:]}) > _MOST_TIED
        ]
        self._awake: dict[str, str] = {}
        for name in structure.names:
            if structure.kind(name) not in ("event", DEPENDENCY, *RESTRICTIONS):
                self._definitions[name][self.name_of(name)] = self._gate(name)
        for name in reversed(structure.names):
            if structure.users(name) and name in structure.homes:
                self._wake(name)
        self._dependencies()
        self._write()
        self._warn_of_open_orders()
        self._warn_of_dormancy()

    def occurred(self, name: str) -> str:
        """A dependent event has a definition, which also holds when it was forced to fail."""
        return spelling(self.name_of(name)) if name in self._dependent else super().occurred(name)

    def _gate(self, name: str) -> str:
        structure, gate = self._structure, self._tree.gates[name]
        if gate.kind in STATIC:
            return self.condition(name, gate)
        if gate.kind == "spare":
            return self._spare(name)
        first, *others = map(self.occurred, gate.inputs)
        seconds = others if gate.kind == "pand" or not others else [_any(others)]
        for count, second in enumerate(seconds, 2):
            part = name if count > len(seconds) else self.fresh(f"{name}_{count}")
            bindings = {"first": first, "second": second, **gate.arguments}
            self._react(name, _Part(part, f"gates/{gate.kind}", bindings, _GATES), structure.below(gate.inputs))
            first = f"{spelling(part)}.occurred"
        return first

    def _spare(self, gate: str) -> str:
        structure, units = self._structure, self._structure.units(gate)
        # The failure of a shared spare concerns only the gate that holds it.
        causes = structure.below(each for each in units if (gate, each) not in self._claims)
        for index, unit in enumerate(units):
            if claim := self._claims.get((gate, unit)):
                taken = _any(self._holds(rival, unit) for rival in structure.rivals(gate, unit))
                bindings = {"needed": self._gone(gate, units[:index]), "failed": self.occurred(unit), "taken": taken}
                self._react(gate, _Part(claim, "gates/spare", bindings, _GATES), causes)
        return self._gone(gate, units)

    def _gone(self, gate: str, units: Sequence[str]) -> str:
        claims = [self._claims.get((gate, unit)) for unit in units]
        pairs = zip(claims, units, strict=True)
        return _all(f"{spelling(claim)}.gone" if claim else self.occurred(unit) for claim, unit in pairs)

    def _holds(self, gate: str, unit: str) -> str:
        """That the gate has come to use the unit, unless that had failed before."""
        if claim := self._claims.get((gate, unit)):
            return f"{spelling(claim)}.claimed"
        units = self._structure.units(gate)
        return self._gone(gate, units[: units.index(unit)]) if unit in units else _FALSE

    def _active(self, name: str) -> str:
        homes = self._structure.homes
        return _any(self._awake.get(unit, _TRUE) for unit in homes[name]) if name in homes else _TRUE

    def _wake(self, unit: str) -> None:
        structure = self._structure
        awake = _any(_all([self._holds(gate, unit), self._active(gate)]) for gate in structure.users(unit))
        if awake != _TRUE and unit in structure.gates:
            name = self.fresh(f"{unit}_active")
            if structure.outlives_failure(unit):
                bindings = {"first": awake, "second": self.occurred(unit), "inclusive": _FALSE}
                self._react(unit, _Part(name, "gates/por", bindings, _WAKING), 0)
                awake = f"{spelling(name)}.occurred"
            else:
                self._definitions[unit][name], awake = awake, spelling(name)
        self._awake[unit] = awake

    def _dependencies(self) -> None:
        """Where no gate sees the order, a dependent event is the `or` of itself and its trigger. Modules stay apart."""
        structure, ordering = self._structure, self._ordering
        causes: dict[str, list[str]] = {name: [] for name in self._dependent}
        reads = {name: list(structure.inputs(name)) for name in structure.names}
        by_gate: dict[str, list[Dependency]] = {}
        for each in structure.dependencies:
            by_gate.setdefault(each.gate, []).append(each)
        for gate, dependencies in by_gate.items():
            direct = []
            for each in dependencies:
                if not ordering.sensitive & structure.bit[each.event] and not _leads(reads, each.trigger, each.event):
                    reads[each.event].append(each.trigger)
                    direct.append(each)
            for each, cause in self._dependency(gate, dependencies, direct).items():
                causes[each.event].append(cause)
        for name, own in causes.items():
            self._definitions[name][self.name_of(name)] = _any([super().occurred(name), *own])

    def _dependency(self, gate: str, dependencies: list[Dependency], direct: list[Dependency]) -> dict[Dependency, str]:
        """For each dependent event, the condition that this gate has made it fail."""
        structure, ordering, arguments = self._structure, self._ordering, self._tree.gates[gate].arguments
        trigger, own = self.occurred(dependencies[0].trigger), f"{spelling(gate)}.occurred"
        if direct == dependencies:
            self._parts[gate] += [_Part(gate, "events/constant", arguments)] if arguments else []
            return dict.fromkeys(direct, _all([trigger, own]) if arguments else trigger)
        apart = [
            each for each in dependencies if each in ordering.open_dependencies or structure.restrictions_on(each.event)
        ]
        found = dict.fromkeys(dependencies, own) | dict.fromkeys(() if arguments else direct, trigger)
        if arguments or len(apart) + len(direct) < len(dependencies):
            part = _Part(gate, "gates/dependency", {"trigger": trigger, **arguments}, _DEPENDENCIES)
            self._react(gate, part, ordering.causes(dependencies[0]) | ordering.causes(dependencies[-1]))
        for each in apart:
            bindings = {"trigger": _all([own if arguments else trigger, self._allowed(each.event)])}
            part = _Part(self.fresh(f"{gate}_{each.event}"), "gates/dependency", bindings, _DEPENDENCIES)
            self._react(gate, part, ordering.causes(each))
            found[each] = f"{spelling(part.name)}.occurred"
        return found

    def _react(self, owner: str, part: _Part, causes: int) -> None:
        """It comes after the gates under it, and after earlier parts that the same failure may set off."""
        structure = self._structure
        below = structure.below([owner]) if part.stage == _GATES else 0
        causes |= sum(bit for bit, dependents in self._wide if dependents & causes)
        earlier = [
            other.level
            for name, mask, other in self._reacting
            if other.stage == part.stage and (mask & causes or below & structure.bit[name])
        ]
        part.level = 1 + max(earlier, default=0)
        self._reacting.append((owner, causes, part))
        self._parts[owner].append(part)

    def _allowed(self, event: str) -> str:
        """That the event's failure would break no restriction."""
        structure, conditions = self._structure, []
        for name in structure.restrictions_on(event):
            inputs = structure.inputs(name)
            for index, each in enumerate(inputs):
                if not structure.below([each]) & structure.bit[event]:
                    continue
                if structure.kind(name) == "mutex":
                    met = _not(_any(self._after(other, event, name) for other in inputs if other != each))
                elif index:
                    before = inputs[index - 1]
                    met = self.occurred(before) if each == event else self._after(before, event, name)
                else:
                    continue
                conditions.append(_any([_not(self._after(each, event, name)), met]))
        return _all(conditions)

    def _after(self, root: str, event: str, restriction: str) -> str:
        """That the root will have failed once the event has."""
        structure, after = self._structure, {event: _TRUE}
        for name in structure.members(structure.below([root])):
            if name == event or not structure.below([name]) & structure.bit[event]:
                continue
            gate = self._tree.gates[name]
            names = structure.units(name) if gate.kind == "spare" else gate.inputs
            if gate.kind in PRIORITY or any((name, each) in self._claims for each in names):
                cause = f"'{shorten(restriction)}' restricts '{shorten(name)}', a gate that depends on order"
                cure = "A restriction is read on events, static gates and spare gates that share nothing."
                raise ModelError(cause, cure, self._tree.gates[restriction].position)
            inputs = [after.get(each) or self.occurred(each) for each in names]
            after[name] = _any(inputs) if gate.kind == "or" else _all(inputs)
            if gate.kind == "atleast":
                after[name] = f"atleast({gate.arguments['min']}, {', '.join(inputs)})"
            if name != root and after[name] != _TRUE:
                piece = self.fresh(f"{name}_after_{event}")
                self._definitions[name][piece], after[name] = after[name], spelling(piece)
        return after.get(root) or self.occurred(root)

    def _event_inputs(self, name: str) -> dict[str, str]:
        event, allowed, active = self._tree.events[name], self._allowed(name), self._active(name)
        dormancy = number(event.dormancy)
        if event.law == "constant":
            if allowed != _TRUE and number(event.arguments["probability"]) != 0:
                cause = f"'{shorten(name)}' may have failed from the start, but a `seq` or a `mutex` restricts it"
                raise ModelError(cause, "Give it a rate, or take it out of the restriction.", event.position)
            return {}
        if active == _TRUE or dormancy == 1:
            activity = allowed
        elif dormancy == 0:
            activity = _all([active, allowed])
        elif event.law in _RATE_LAWS:
            activity = f"if({active}, 1, {event.dormancy})"
            activity = activity if allowed == _TRUE else f"if({allowed}, {activity}, 0)"
        else:
            cause = f"'{shorten(name)}' is a warm spare with a {event.law} law, which is not read"
            raise ModelError(cause, "Give it dorm=0 or dorm=1, or an Erlang law.", event.position)
        return {} if activity == _TRUE else {"activity": activity}

    def _write(self) -> None:
        tree, structure = self._tree, self._structure
        self._number_parts()
        arrangement = Arrangement(structure)
        for name in arrangement.order:
            if name in tree.events:
                self.add_event(name, **self._event_inputs(name))
            for part in self._parts[name]:
                self.add("parts", part.name, {"use": part.block, "with": part.bindings}, tree.gates[name].position)
        for name in (*tree.gates, *tree.events):
            for defined, condition in self._definitions[name].items():
                self.add("define", defined, condition, (tree.gates.get(name) or tree.events[name]).position)
        self.add_interface()
        is_repaired = any("mu" in event.arguments for event in tree.events.values())
        named: list[str] = []
        for gate, subtrees in arrangement.groups:
            if is_repaired or self._is_coupled(gate, subtrees[0]):
                parts = [[spelling(part) for name in names for part in self._part_names(name)] for names in subtrees]
                if parts[0]:
                    named.append(unused(gate, named))
                    self.add("alike", named[-1], parts, tree.gates[gate].position)
        top = self.occurred(tree.tops[0])
        self.add_measure("unreliability", {"reach": top, "at": MISSION_TIME}, tree.position)
        self.add_measure("mttf", {"time_to": top}, tree.position)
        if is_repaired:
            self.add_measure("unavailability", {"steady": top}, tree.position)

    def _part_names(self, name: str) -> list[str]:
        return [*([name] if name in self._tree.events else []), *(part.name for part in self._parts[name])]

    def _is_coupled(self, gate: str, subtree: list[str]) -> bool:
        """Whether like inputs of the gate may lie in one module. Like modules share a chain anyway."""
        structure = self._structure
        if self._ordering.sensitive & structure.bit[gate] or gate in structure.homes:
            return True
        reaches_out = structure.below(subtree) != sum(map(structure.bit.__getitem__, subtree))
        reaches_out |= not self._dependent.isdisjoint(subtree)
        return reaches_out and any(structure.kind(name) in ("spare", *PRIORITY) for name in subtree)

    def _number_parts(self) -> None:
        parts = [part for *_, part in self._reacting]
        deepest = {stage: max((p.level for p in parts if p.stage == stage), default=0) for stage in range(1, 4)}
        if is_open := any(each.gate for each in self._ordering.open_dependencies):
            self._reverse = self.fresh("reverse_order")
            self.add("params", self._reverse, _FALSE, self.position)
        for part in parts:
            start = sum(deepest[stage] for stage in deepest if stage < part.stage)
            order, reverse = start + part.level, start + deepest[part.stage] + 1 - part.level
            if is_open and part.stage == _DEPENDENCIES:
                part.bindings["order"] = f"if({self._reverse}, {reverse}, {order})"
            elif order > 1:
                part.bindings["order"] = str(order)

    def _warn_of_open_orders(self) -> None:
        gates, found = self._tree.gates, self._ordering.open_dependencies
        if found:
            seen = list(dict.fromkeys(gate for each in found.values() for gate in each))
            makers = list(dict.fromkeys(each.gate for each in found if each.gate))
            remark = f"the tree leaves open in which order {_quoted(each.event for each in found)} fail"
            remark += f" through {_quoted(makers)}" if makers else " at the start"
            remark += ", which may change the results. These are for one order only: "
            if not all(each.gate for each in found):
                remark += "events with `prob` fail together" + (", and then " if makers else "")
            if makers:
                remark += f"dependent events fail as the file lists them. --set {self._reverse}=1 turns that round"
            self.warn(_quoted(seen), remark, gates[seen[0]].position)
        for race in self._ordering.open_claims:
            remark = (
                "one failure may send these gates after the same spare, and the tree leaves open which gets it. "
                "The results are for one order only: the gate that comes first, from left to right in the tree"
            )
            for name in race.gates:
                self.warn(f"'{name}'", remark, gates[name].position)

    def _warn_of_dormancy(self) -> None:
        """Where tools differ, or where the file may not say what its author meant."""
        structure, events = self._structure, self._tree.events
        sleepers = {name for name, event in events.items() if number(event.dormancy) != 1}
        for unit in structure.always_active:
            is_spare = any(unit in structure.inputs(gate)[1:] for gate in structure.users(unit))
            if is_spare and not sleepers.isdisjoint(structure.module(unit)):
                remark = "part of this spare also serves the top event outside any spare gate, so it is never dormant"
                self.warn(f"'{unit}'", remark, self._tree.gates[structure.users(unit)[0]].position)
        for name in structure.of_kind("spare"):
            gate = self._tree.gates[name]
            meant = {"csp": 0, "hsp": 1}.get(gate.arguments["spelling"])
            spares = [events[each] for unit in gate.inputs[1:] for each in structure.module(unit) if each in events]
            if meant is not None and any(number(each.dormancy) != meant for each in spares if each.law != "constant"):
                remark = f"its spares keep their `dorm` (1 if not given), though {gate.arguments['spelling']} suggests "
                self.warn(f"'{name}'", f"{remark}{meant}", gate.position)
        for name, event in events.items():
            is_dormant = name in sleepers and self._active(name) != _TRUE
            is_steered = is_dormant or name in self._dependent or structure.restrictions_on(name)
            if event.law == "erlang" and is_steered:
                remark = "dormancy, dependencies and restrictions act on all its phases; in Storm, only on the last"
                self.warn(f"'{name}'", remark, event.position)
            if event.law == "constant" and is_dormant and number(event.arguments["probability"]) != 0:
                self.warn(f"'{name}'", "`dorm` has no effect on an event with `prob`", event.position)


def _leads(reads: dict[str, list[str]], start: str, goal: str) -> bool:
    pending, seen = [start], {start}
    for name in pending:
        pending += (fresh := set(reads[name]) - seen)
        seen |= fresh
    return goal in seen


def _quoted(names: Iterable[str]) -> str:
    return listing(f"'{name}'" for name in dict.fromkeys(names))


def _all(conditions: Iterable[str]) -> str:
    kept = [each for each in dict.fromkeys(conditions) if each != _TRUE]
    if _FALSE in kept or len(kept) == 1:
        return _FALSE if _FALSE in kept else kept[0]
    return " and ".join(f"({each})" if " or " in each else each for each in kept) or _TRUE


def _any(conditions: Iterable[str]) -> str:
    kept = [each for each in dict.fromkeys(conditions) if each != _FALSE]
    return _TRUE if _TRUE in kept else " or ".join(kept) or _FALSE


def _not(condition: str) -> str:
    return {_TRUE: _FALSE, _FALSE: _TRUE}.get(condition) or f"not {f'({condition})' if ' ' in condition else condition}"
