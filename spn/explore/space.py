"""The tangible markings of a net with their Markov chain."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import csc_array

from spn.arrays import Floats, Words
from spn.errors import ModelError, Position
from spn.explore.kernels.expand import CUT
from spn.explore.layout import Layout
from spn.expr import tree
from spn.expr.evaluate import evaluate, explain_fault
from spn.expr.tree import Expr
from spn.net.net import Net
from spn.solvers.chain import MarkovChain

# Values held at once while an expression is evaluated over a slice of the states.
_VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class StateSpace:
    net: Net
    layout: Layout
    keys: Words
    chain: MarkovChain
    # For each state, the rate of what the truncation cuts, and the throughputs of the `counted` transitions.
    tallies: csc_array[np.float64]
    counted: list[str]
    truncation: int | None
    # States are numbered by order; those of order k end at `order_ends[k]`.
    order_ends: list[int]

    @property
    def cut_rates(self) -> Floats:
        return self._tally(CUT)

    @property
    def is_cut(self) -> bool:
        return bool(self.tallies.indptr[CUT + 1] > self.tallies.indptr[CUT])

    def describe(self, state: int) -> str:
        return self.net.describe(self.layout.unpack(self.keys[state : state + 1])[0].tolist())

    def evaluate(self, expression: Expr, what: str, position: Position) -> Floats:
        """The expression's value in every state. `what` and `position` serve the message if it has none."""
        checked = tree.apply("finite", expression, about=what)
        values = self._evaluate(checked, slice(0, len(self.keys)))
        if np.isnan(values).any():
            state = int(np.isnan(values).argmax())
            cause, cure = explain_fault(checked, lambda leaf: self._read(slice(state, state + 1), leaf)[0])
            raise ModelError(f"{cause}\n  in the marking {self.describe(state)}", cure, position)
        return values

    def _evaluate(self, expression: Expr, states: slice) -> Floats:
        nodes = tree.walk([expression])
        values = np.empty(states.stop - states.start)
        step = max(1024, _VALUES_AT_ONCE // len(nodes))
        for first in range(0, len(values), step):
            some = slice(states.start + first, min(states.start + first + step, states.stop))
            values[first : first + step] = evaluate(nodes, partial(self._read, some))[expression]
        return values

    def _read(self, states: slice, leaf: Expr) -> Floats:
        if leaf.operation == tree.TOKENS:
            return self.layout.tokens(self.keys[states], self.net.place_index[leaf.name]).astype(np.float64)
        transition = self.net.transition_named[leaf.name]
        if transition.immediate:
            return self._tally(CUT + 1 + self.counted.index(leaf.name), states)
        return self._evaluate(transition.intensity, states)

    def _tally(self, column: int, states: slice | None = None) -> Floats:
        first, last = (states.start, states.stop) if states else (0, len(self.keys))
        entries = slice(*self.tallies.indptr[column : column + 2])
        rows, tallies = self.tallies.indices[entries], self.tallies.data[entries]
        within = slice(*np.searchsorted(rows, [first, last]))
        values = np.zeros(last - first)
        values[rows[within] - first] = tallies[within]
        return values
