"""Compiles a net into the tables that the kernels run."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from spn.arrays import Words
from spn.explore.kernels import machine as codes
from spn.explore.kernels import replicas
from spn.explore.kernels.expand import CUT
from spn.explore.kernels.keys import EMPTY
from spn.explore.kernels.machine import Machine
from spn.explore.layout import Layout
from spn.explore.wiring import Gate, Wiring, gate_of
from spn.expr import tree
from spn.net.net import Net, Transition
from spn.net.symmetry import Lumping


class Circuit:
    """`counted` names the immediate transitions whose firings are tallied."""

    def __init__(self, net: Net, counted: Sequence[str], lumping: Lumping) -> None:
        self.net, self._lumping = net, lumping
        immediate = sorted((t for t in net.transitions if t.immediate), key=lambda t: -(t.priority or 0))
        timed = [t for t in net.transitions if not t.immediate]
        checks = [Gate((invariant.check,)) for invariant in net.invariants]
        ordinary = [gate_of(transition) for transition in timed if not transition.failure]
        failures = [gate_of(transition) for transition in timed if transition.failure]
        sections = [list(map(gate_of, immediate)), [Gate((tree.ONE,)), *checks, *ordinary, *failures]]
        self._wiring = Wiring(net, sections)
        self.immediate, rest = self._wiring.sections
        self.start, self.timed = rest[:1], rest[1:]
        self.ordinary, self.failures = self.timed[: len(checks) + len(ordinary)], rest[len(rest) - len(failures) :]

        self.nodes, self.transition_at = self._wiring.nodes, self._wiring.transition_at
        self._mark_transitions(counted, immediate)
        self._mark_replicas(counted)

    def _mark_transitions(self, counted: Sequence[str], immediate: list[Transition]) -> None:
        ranks = {priority: rank for rank, priority in enumerate({t.priority for t in self.net.transitions})}
        blocks = {block: number for number, block in enumerate({t.block for t in self.net.transitions})}
        tallies = {name: CUT + 1 + at for at, name in enumerate(counted)}
        # A firing from a tangible marking can enable an immediate transition only through these places.
        when_raised = {arc.place for transition in immediate for arc in transition.inputs}
        when_lowered = {arc.place for transition in immediate for arc in transition.inhibitors}
        reads = [
            read
            for t in immediate
            for read in (t.guard, t.speed, *(arc.multiplicity for arc in (*t.inputs, *t.inhibitors)))
        ]
        when_changed = set(tree.names(tree.TOKENS, reads))
        for row, transition in self.transition_at.items():
            self.nodes[row, codes.RANK] = ranks[transition.priority]
            self.nodes[row, codes.BLOCK] = blocks[transition.block]
            self.nodes[row, codes.TALLY] = tallies.get(transition.name, EMPTY)
            self.nodes[row, codes.MAY_VANISH] = any(
                place in when_changed
                or (place in when_raised and not change.value < 0)
                or (place in when_lowered and not change.value > 0)
                for place, change in transition.changes.items()
            )
        self.nodes[self.start.start, codes.MAY_VANISH] = True

    def _mark_replicas(self, counted: Sequence[str]) -> None:
        """Number the replicas from 1, and give each gate and each group the innermost one that it lies in."""
        groups = self._lumping.groups
        *firsts, self._replica_count = accumulate((len(group.places) for group in groups), initial=1)
        by_place, by_transition = np.zeros(len(self.net.places), int), np.zeros(len(self.net.transitions), int)
        self._groups = np.zeros((len(groups), replicas.GROUP_COLUMNS), dtype=np.int32)
        for row, group in reversed(list(enumerate(groups))):
            self._groups[row, replicas.COUNT :] = len(group.places), firsts[row], by_place[group.places[0].start]
            for number, (places, transitions) in enumerate(zip(group.places, group.transitions, strict=True)):
                by_place[places.start : places.stop] = firsts[row] + number
                by_transition[transitions.start : transitions.stop] = firsts[row] + number
        owners = {transition.name: owner for transition, owner in zip(self.net.transitions, by_transition, strict=True)}
        for row, transition in self.transition_at.items():
            self.nodes[row, codes.REPLICA] = owners[transition.name]
        self._counts_replicas = any(owners[name] for name in counted)

    def symmetry(self, layout: Layout) -> replicas.Symmetry:
        groups = self._groups.copy()
        for row, group in zip(groups, self._lumping.groups, strict=True):
            first, second = (layout.offsets[places.start] for places in group.places[:2])
            row[[replicas.OFFSET, replicas.STRIDE]] = first, second - first
        return replicas.Symmetry(groups, groups[:0] if self._counts_replicas else groups, np.ones(self._replica_count))

    def clock_masks(self, layout: Layout) -> Words:
        net = self.net
        if not net.restarting_clocks and not net.watched_clocks:
            return np.zeros((0, layout.words), dtype=np.uint64)
        rows = [{place.name for place in net.places if place.hidden}, net.restarting_clocks, net.watched_clocks]
        full = [(1 << width) - 1 for width in layout.widths]
        return np.array(
            [layout.pack([bits * (p.name in row) for p, bits in zip(net.places, full, strict=True)]) for row in rows]
        )

    def machine(self, layout: Layout) -> Machine:
        return self._wiring.machine(layout)

    def fired(self) -> set[str]:
        """The transitions that have fired, themselves or in a replica that stands for theirs."""
        transitions = self.net.transitions
        orbits = dict(zip(transitions, self._lumping.orbits(len(transitions), "transitions"), strict=True))
        fired = {orbits[transition] for row, transition in self.transition_at.items() if self.nodes[row, codes.FIRED]}
        return {transition.name for transition, orbit in orbits.items() if orbit in fired}
