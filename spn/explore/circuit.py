"""Compiles a net into the tables that the kernels run."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from spn.arrays import Words
from spn.explore.kernels import machine as codes
from spn.explore.kernels import replicas
from spn.explore.kernels.expand import CUT
from spn.explore.kernels.keys import EMPTY
from spn.explore.kernels.machine import Machine
from spn.explore.layout import Layout
from spn.expr import tree
from spn.expr.tree import Expr
from spn.net.net import Net, Transition
from spn.net.symmetry import Lumping


@dataclass(frozen=True, eq=False)
class _Gate:
    """Gives the last operand where all the others hold. One without a transition starts the net or checks it."""

    arguments: tuple[Expr, ...]
    transition: Transition | None = None

    @property
    def changes(self) -> dict[str, Expr]:
        return self.transition.changes if self.transition else {}


def _gate(transition: Transition) -> _Gate:
    enabled = transition.enabled
    conditions = enabled.arguments if enabled.operation == "and" else (enabled,)
    return _Gate((*map(_bare, conditions), transition.speed_when_enabled), transition)


def _bare(condition: Expr) -> Expr:
    """A gate tests for non-zero, so it can do without the nodes for `place >= 1` and `guard != 0`."""
    if condition.operation in (">=", "!="):
        left, right = condition.arguments
        if right is tree.ZERO if condition.operation == "!=" else right is tree.ONE and left.operation == tree.TOKENS:
            return left
    return condition


class Circuit:
    """`counted` names the immediate transitions whose firings are tallied."""

    def __init__(self, net: Net, counted: Sequence[str], lumping: Lumping) -> None:
        self.net, self._lumping = net, lumping
        immediate = sorted((t for t in net.transitions if t.immediate), key=lambda t: -(t.priority or 0))
        timed = [t for t in net.transitions if not t.immediate]
        self._rows: dict[Expr | _Gate, int] = {tree.leaf(tree.TOKENS, p.name): row for row, p in enumerate(net.places)}

        self.immediate = self._add([_gate(transition) for transition in immediate])
        checks = [_Gate((invariant.check,)) for invariant in net.invariants]
        ordinary = [_gate(transition) for transition in timed if not transition.failure]
        failures = [_gate(transition) for transition in timed if transition.failure]
        rest = self._add([_Gate((tree.ONE,)), *checks, *ordinary, *failures])
        self.start, self.timed = rest[:1], rest[1:]
        self.ordinary, self.failures = self.timed[: len(checks) + len(ordinary)], rest[len(rest) - len(failures) :]

        self.transition_at = {
            row: node.transition for node, row in self._rows.items() if isinstance(node, _Gate) and node.transition
        }
        self._fill_tables()
        self._mark_transitions(counted, immediate)
        self._mark_replicas(counted)

    def _add(self, gates: list[_Gate]) -> range:
        """Add all that the gates read, and then the gates. Gives the gates' rows."""
        for node in tree.walk(read for gate in gates for read in (*gate.arguments, *gate.changes.values())):
            self._rows.setdefault(node, len(self._rows))
        first = len(self._rows)
        self._rows.update({gate: first + at for at, gate in enumerate(gates)})
        return range(first, len(self._rows))

    def _fill_tables(self) -> None:
        rows = self._rows
        readers: list[dict[int, int]] = [defaultdict(int) for _ in rows]
        for node, row in rows.items():
            for argument in node.arguments:
                readers[rows[argument]][row >> 6] |= 1 << (row & 63)
        operands: list[int] = []
        wakes: list[tuple[int, int]] = []
        effects: list[tuple[int, int]] = []
        self.nodes = np.zeros((len(rows) + 1, codes.NODE_COLUMNS), dtype=np.int32)
        self._constants = np.zeros(len(rows))
        self._computed = np.zeros((len(rows) + 63) // 64 * 64, dtype=np.bool_)
        for node, row in rows.items():
            operands += [rows[argument] for argument in node.arguments]
            wakes += readers[row].items()
            if isinstance(node, _Gate):
                effects += [(self.net.place_index[place], rows[change]) for place, change in node.changes.items()]
            elif node.arguments:
                self.nodes[row, codes.OPCODE] = codes.OPCODES.index(node.operation)
            else:
                self._constants[row] = node.value
            self._computed[row] = bool(node.arguments)
            self.nodes[row + 1, codes.OPERANDS : codes.EFFECTS + 1] = len(operands), len(wakes), len(effects)
        self._operands = np.array(operands, dtype=np.int32)
        self._wakes = np.array(wakes, dtype=np.uint64).reshape(-1, 2)
        self._effects = np.array(effects, dtype=np.int32).reshape(-1, 2)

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
        """A machine that stands at the empty marking, with every node still to be computed."""
        stale = np.packbits(self._computed, bitorder="little").view("<u8").astype(np.uint64)
        return Machine(
            self.nodes,
            self._operands,
            self._wakes,
            self._effects,
            fields=np.array([layout.offsets, layout.widths], dtype=np.int32).T.copy(),
            place_at_bit=np.repeat(np.arange(len(layout.widths), dtype=np.int32), layout.widths),
            marking=np.zeros(layout.words, dtype=np.uint64),
            values=self._constants.copy(),
            stale=stale,
            active=np.zeros_like(stale),
            detail=np.zeros(2, dtype=np.int64),
        )

    def fired(self) -> set[str]:
        """The transitions that have fired, themselves or in a replica that stands for theirs."""
        transitions = self.net.transitions
        orbits = dict(zip(transitions, self._lumping.orbits(len(transitions), "transitions"), strict=True))
        fired = {orbits[transition] for row, transition in self.transition_at.items() if self.nodes[row, codes.FIRED]}
        return {transition.name for transition, orbit in orbits.items() if orbit in fired}
