"""Compiles a net into the tables that the kernels run."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate

import numpy as np

from spn.arrays import Indices, Words
from spn.explore.cones import find_cones
from spn.explore.kernels import machine as codes
from spn.explore.kernels import replicas
from spn.explore.kernels.expand import CUT
from spn.explore.kernels.keys import EMPTY
from spn.explore.kernels.machine import Machine
from spn.explore.kernels.memo import Memo
from spn.explore.layout import Layout
from spn.explore.scopes import Scopes
from spn.explore.storage import new_memo, private
from spn.explore.wiring import Gate, Wiring, gate_of
from spn.expr import tree
from spn.net.net import Net
from spn.net.symmetry import Lumping

# With more gates, looking each one up costs more than recomputing the few that a move has changed.
_MOST_RECALLED_GATES = 64


class Circuit:
    """`counted` names the immediate transitions whose firings are tallied."""

    def __init__(self, net: Net, counted: Sequence[str], lumping: Lumping) -> None:
        self.net, self._lumping = net, lumping
        immediate = sorted((t for t in net.transitions if t.immediate), key=lambda t: -(t.priority or 0))
        timed = [t for t in net.transitions if not t.immediate]
        checks = [Gate((invariant.check,)) for invariant in net.invariants]
        ordinary = [gate_of(transition) for transition in timed if not transition.failure]
        failures = [gate_of(transition) for transition in timed if transition.failure]
        self._timed_gates = [*checks, *ordinary, *failures]
        sections = [list(map(gate_of, immediate)), [Gate((tree.ONE,)), *self._timed_gates]]
        self._wiring = Wiring(net, sections)
        self.immediate, rest = self._wiring.sections
        self.start, self.timed = rest[:1], rest[1:]
        self.ordinary, self.failures = self.timed[: len(checks) + len(ordinary)], rest[len(rest) - len(failures) :]

        self.nodes, self.transition_at = self._wiring.nodes, self._wiring.transition_at
        self._scopes = Scopes(net)
        self._cones: tuple[Indices, Words] | None = None
        self._mark_transitions(counted)
        self._mark_replicas(counted)

    def _mark_transitions(self, counted: Sequence[str]) -> None:
        ranks = {priority: rank for rank, priority in enumerate({t.priority for t in self.net.transitions})}
        blocks = {block: number for number, block in enumerate({t.block for t in self.net.transitions})}
        tallies = {name: CUT + 1 + at for at, name in enumerate(counted)}
        for row, transition in self.transition_at.items():
            self.nodes[row, codes.RANK] = ranks[transition.priority]
            self.nodes[row, codes.BLOCK] = blocks[transition.block]
            self.nodes[row, codes.TALLY] = tallies.get(transition.name, EMPTY)
            self.nodes[row, codes.MAY_VANISH] = self._scopes.may_vanish(transition)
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
        copies = private(np.ones(self._replica_count))
        return replicas.Symmetry(groups, groups[:0] if self._counts_replicas else groups, copies)

    def clock_masks(self, layout: Layout) -> Words:
        net = self.net
        if not net.restarting_clocks and not net.watched_clocks:
            return np.zeros((0, layout.words), dtype=np.uint64)
        rows = [{place.name for place in net.places if place.hidden}, net.restarting_clocks, net.watched_clocks]
        return np.array([layout.mask(net.place_index[name] for name in set(row)) for row in rows])

    def memo(self, layout: Layout) -> Memo:
        bursts, steps, scopes = self._memo_scopes
        masks = [layout.mask(self.net.place_index[name] for name in scope) for scope in scopes]
        return new_memo(bursts, steps, np.array(masks, dtype=np.uint64).reshape(len(masks), layout.words))

    @cached_property
    def _memo_scopes(self) -> tuple[Indices, Indices, list[frozenset[str]]]:
        """There are none where replicas are sorted within a burst, which moves tokens outside any scope.

        Whole steps are remembered for all gates or for none, because one gate would keep the circuit running.
        """
        bursts, steps = np.full((2, len(self.nodes)), EMPTY, dtype=np.int32)
        if self._lumping.groups and not self._counts_replicas:
            return bursts, steps, []
        numbers: dict[frozenset[str], int] = {}
        for row, transition in self.transition_at.items():
            if not transition.immediate and (scope := self._scopes.of_burst(transition)):
                bursts[row] = numbers.setdefault(scope, len(numbers))
        scopes = list(numbers)
        if len(self.timed) <= _MOST_RECALLED_GATES and (whole := self._scopes.of_steps(self._timed_gates)):
            steps[self.timed] = len(scopes) + np.arange(len(whole))
            scopes += whole
        return bursts, steps, scopes

    def machine(self, layout: Layout) -> Machine:
        machine = self._wiring.machine(layout)
        self._cones = self._cones or find_cones(self.net, machine, self.immediate)
        marking, values, stale, active, asleep = map(
            private, (machine.marking, machine.values, machine.stale, machine.active, machine.asleep)
        )
        triggers, cones = self._cones
        return machine._replace(
            marking=marking, values=values, stale=stale, active=active, asleep=asleep, triggers=triggers, cones=cones
        )

    def fired(self) -> set[str]:
        """The transitions that have fired, themselves or in a replica that stands for theirs."""
        transitions = self.net.transitions
        orbits = dict(zip(transitions, self._lumping.orbits(len(transitions), "transitions"), strict=True))
        fired = {orbits[transition] for row, transition in self.transition_at.items() if self.nodes[row, codes.FIRED]}
        return {transition.name for transition, orbit in orbits.items() if orbit in fired}
