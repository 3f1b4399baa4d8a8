"""What a dynamic tree's shape says: who depends on whom, which spares are shared, and what is dormant."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property, reduce
from operator import or_
from typing import NamedTuple

from spn.errors import ModelError, shorten
from spn.formats.fault_tree.net import bottom_up
from spn.formats.galileo.syntax import DEPENDENCY, RESTRICTIONS
from spn.spec.fault_tree import FaultTree

STATIC, PRIORITY = ("and", "or", "atleast"), ("pand", "por")


class Dependency(NamedTuple):
    """One dependent event of an fdep or a pdep."""

    gate: str
    trigger: str
    event: str


class TreeStructure:
    """Sets of events and gates are bit masks. `names` has them all, each after its inputs."""

    def __init__(self, tree: FaultTree) -> None:
        self.tree, self.gates = tree, tree.gates
        self.names = bottom_up(tree, [*tree.tops, *tree.gates, *tree.events])
        self.bit = {name: 1 << index for index, name in enumerate(self.names)}
        self.parents: dict[str, list[str]] = {name: [] for name in self.names}
        self._below: dict[str, int] = {}
        for name in self.names:
            self._below[name] = self.bit[name] | self.below(self.inputs(name))
        for name, gate in self.gates.items():
            for each in dict.fromkeys(gate.inputs):
                self.parents[each].append(name)
        self.dependencies = [
            Dependency(name, self.inputs(name)[0], event)
            for name in self.of_kind(DEPENDENCY)
            for event in dict.fromkeys(self.inputs(name)[1:])
        ]
        self.restrictions = self.of_kind(*RESTRICTIONS)
        self._check()

    def kind(self, name: str) -> str:
        return self.gates[name].kind if name in self.gates else "event"

    def of_kind(self, *kinds: str) -> list[str]:
        return [name for name, gate in self.gates.items() if gate.kind in kinds]

    def inputs(self, name: str) -> tuple[str, ...]:
        return self.gates[name].inputs if name in self.gates else ()

    def below(self, names: Iterable[str]) -> int:
        """These and all under them."""
        return reduce(or_, map(self._below.__getitem__, names), 0)

    def members(self, mask: int) -> list[str]:
        return [self.names[index] for index, digit in enumerate(bin(mask)[:1:-1]) if digit == "1"]

    def users(self, name: str) -> list[str]:
        """The spare gates that have it as an input."""
        return [each for each in self.parents[name] if self.kind(each) == "spare"]

    def units(self, gate: str) -> list[str]:
        """What a spare gate may come to use, in order. The primary of another gate is never free."""
        primary, *spares = self.inputs(gate)
        return [primary, *(each for each in spares if all(self.inputs(user)[0] != each for user in self.users(each)))]

    def rivals(self, gate: str, unit: str) -> list[str]:
        """The other gates that may claim the unit."""
        return [each for each in self.users(unit) if each != gate and unit != self.inputs(gate)[0]]

    def restrictions_on(self, event: str) -> list[str]:
        return [each for each in self.restrictions if self._below[each] & self.bit[event]]

    def module(self, root: str) -> list[str]:
        """What becomes active with the root: all under it, down to events and spare gates."""
        found, seen = [root], {root}
        for name in found:
            for each in self.inputs(name) if self.kind(name) != "spare" else ():
                if each not in seen:
                    seen.add(each)
                    found.append(each)
        return found

    @cached_property
    def always_active(self) -> list[str]:
        """The units of spare gates that have something in common with the module of the top event."""
        top = set(self.module(self.tree.tops[0]))
        return [name for name in self.names if self.users(name) and not top.isdisjoint(self.module(name))]

    @cached_property
    def homes(self) -> dict[str, list[str]]:
        """For whatever may be dormant: the units of spare gates, of which any one wakes it."""
        found: dict[str, list[str]] = {}
        for unit in filter(self.users, self.names):
            for name in self.module(unit):
                found.setdefault(name, []).append(unit)
        awake = set(self.always_active)
        return {name: units for name, units in found.items() if awake.isdisjoint(units)}

    def outlives_failure(self, unit: str) -> bool:
        """Whether it still matters, once a unit has failed, if it was ever active: something else reads its parts."""
        inside = self._below[unit]
        readers = (parent for name in self.members(inside & ~self.bit[unit]) for parent in self._readers(name))
        return any(not inside & self.bit[each] for each in readers)

    def _readers(self, name: str) -> Iterable[str]:
        return (each for each in self.parents[name] if self.kind(each) != DEPENDENCY or self.inputs(each)[0] == name)

    def _check(self) -> None:
        for each in self.dependencies:
            if each.event in self.gates:
                cause = f"'{shorten(each.event)}' is a gate, so it cannot depend on '{shorten(each.gate)}'"
                raise ModelError(cause, "Make it the `or` of itself and a new event.", self.gates[each.gate].position)
        for name in self.of_kind("spare", *RESTRICTIONS):
            inputs, position = self.inputs(name), self.gates[name].position
            if len(set(inputs)) < len(inputs):
                raise ModelError(f"gate '{shorten(name)}' has an input twice", "Remove one.", position)
            owners = [each for each in self.users(inputs[0]) if self.inputs(each)[0] == inputs[0]]
            if name in owners[1:]:
                cause = f"'{shorten(inputs[0])}' is the primary of both '{shorten(owners[0])}' and '{shorten(name)}'"
                raise ModelError(cause, "Only spares can be shared. Give each gate a first input of its own.", position)
        for event, gate in self.under_dynamic_gates().items():
            if "mu" in self.tree.events[event].arguments:
                cause = f"'{shorten(event)}' has `repair`, and lies under the dynamic gate '{shorten(gate)}'"
                cure = "Repair is read under and, or and voting gates only. Remove it, and add it after `spn convert`."
                raise ModelError(cause, cure, self.tree.events[event].position)

    def under_dynamic_gates(self) -> dict[str, str]:
        """The events that are, each with the first such gate."""
        left, found = self.below(self.tree.events), dict[str, str]()
        for name, gate in self.gates.items():
            if gate.kind not in STATIC:
                found |= dict.fromkeys(self.members(self._below[name] & left), name)
                left &= ~self._below[name]
        return found
