"""Lays expressions and gates out as the tables of a `Machine`. The explorer and the simulator both start from here."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spn.explore.kernels import machine as codes
from spn.explore.kernels.machine import Machine
from spn.explore.layout import Layout
from spn.expr import tree
from spn.expr.tree import Expr
from spn.net.net import Net, Transition


@dataclass(frozen=True, eq=False)
class Gate:
    """Gives the last operand where all the others hold. One without a transition starts, checks or reads the net."""

    arguments: tuple[Expr, ...]
    transition: Transition | None = None

    @property
    def changes(self) -> dict[str, Expr]:
        return self.transition.changes if self.transition else {}


def gate_of(transition: Transition) -> Gate:
    enabled = transition.enabled
    conditions = enabled.arguments if enabled.operation == "and" else (enabled,)
    return Gate((*map(_bare, conditions), transition.speed_when_enabled), transition)


def _bare(condition: Expr) -> Expr:
    """A gate tests for non-zero, so it can do without the nodes for `place >= 1` and `guard != 0`."""
    if condition.operation in (">=", "!="):
        left, right = condition.arguments
        if right is tree.ZERO if condition.operation == "!=" else right is tree.ONE and left.operation == tree.TOKENS:
            return left
    return condition


class Wiring:
    """The places come first, and then for each section all that its gates read, followed by the gates."""

    def __init__(self, net: Net, sections: Sequence[Sequence[Gate]]) -> None:
        self._rows: dict[Expr | Gate, int] = {tree.leaf(tree.TOKENS, p.name): row for row, p in enumerate(net.places)}
        # The rows of each section's gates.
        self.sections = [self._add(gates) for gates in sections]
        self.transition_at = {
            row: node.transition for node, row in self._rows.items() if isinstance(node, Gate) and node.transition
        }
        self._fill_tables(net)

    def _add(self, gates: Sequence[Gate]) -> range:
        for node in tree.walk(read for gate in gates for read in (*gate.arguments, *gate.changes.values())):
            self._rows.setdefault(node, len(self._rows))
        first = len(self._rows)
        self._rows.update({gate: first + at for at, gate in enumerate(gates)})
        return range(first, len(self._rows))

    def _fill_tables(self, net: Net) -> None:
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
            if isinstance(node, Gate):
                effects += [(net.place_index[place], rows[change]) for place, change in node.changes.items()]
            elif node.arguments:
                self.nodes[row, codes.OPCODE] = codes.OPCODES.index(node.operation)
            else:
                self._constants[row] = node.value
            self._computed[row] = bool(node.arguments)
            self.nodes[row + 1, codes.OPERANDS : codes.EFFECTS + 1] = len(operands), len(wakes), len(effects)
        self._operands = np.array(operands, dtype=np.int32)
        self._wakes = np.array(wakes, dtype=np.uint64).reshape(-1, 2)
        self._effects = np.array(effects, dtype=np.int32).reshape(-1, 2)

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
            triggers=np.zeros((0, 2), dtype=np.int32),
            cones=np.zeros((0, len(stale)), dtype=np.uint64),
            asleep=np.zeros_like(stale),
            detail=np.zeros(2, dtype=np.int64),
        )
