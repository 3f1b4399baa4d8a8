"""The reachability graph without its speeds, explored once and given any rates and weights afterwards.

Vanishing markings are kept here, and are removed for each set of speeds by squaring their matrix of chances. That
uses only sums, products and quotients of non-negative numbers. The same steps on complex numbers, with each speed's
derivative as a tiny imaginary part, carry the derivatives along exactly (Squire and Trapp's complex step).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array, diags_array

from spn.arrays import Floats
from spn.explore.explorer import Explorer
from spn.explore.kernels.expand import CUT
from spn.explore.rewards import Rewards
from spn.explore.space import StateSpace
from spn.expr.tree import Expr
from spn.net.net import Net
from spn.net.stepwise import stepwise
from spn.net.symmetry import Lumping
from spn.solvers.chain import MarkovChain

_STEP = 1e-100
# Enough for a loop that is left once in 1e300 rounds.
_MOST_SQUARINGS = 1100


class Misfit(Exception):
    """The speeds do not fit the graph: one is not valid, or a vanishing marking has no way on."""


@dataclass(frozen=True, eq=False)
class Tangents:
    """The derivatives of a state space's off-diagonal rates, initial vector and tallies."""

    rates: csr_array[np.float64, tuple[int, int]]
    initial: Floats
    tallies: csc_array[np.float64]


class Skeleton:
    """`live` says for each transition where its speed may be other than 0. See `Explorer` for the rest."""

    def __init__(
        self, net: Net, live: Sequence[Expr], lumping: Lumping, counted: list[str], order: int | None, limit: int | None
    ) -> None:
        graph = Explorer(stepwise(net, live, order is not None), lumping, [], limit, labelled=True).explore(order)
        assert graph.firings
        self._graph, self._counted, self._firings = graph, counted, graph.firings
        sources, labels = graph.firings.sources, graph.firings.transitions
        self._by_transition = np.split(
            np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels, minlength=len(net.transitions)))
        )[: len(net.transitions)]
        is_immediate = np.array([transition.immediate for transition in net.transitions] + [True])
        vanishing = graph.cut_rates > 0
        cut = np.flatnonzero(vanishing)
        vanishing[sources[is_immediate[labels]]] = True
        self._tangible = np.flatnonzero(~vanishing)
        # Rows are the tangible states, the start, and the vanishing markings. Columns are the tangible states, the
        # tallies, and the vanishing markings.
        size, self._tallies = len(self._tangible), 1 + len(counted)
        rank = np.where(vanishing, np.cumsum(vanishing) + size, np.cumsum(~vanishing) - 1)
        column = rank + vanishing * (self._tallies - 1)
        numbers = {name: size + CUT + 1 + at for at, name in enumerate(counted)}
        tally = np.array([numbers.get(transition.name, -1) for transition in net.transitions] + [-1])[labels]
        self._is_counted = tally >= 0
        self._rows = np.concatenate([rank[sources], rank[sources[self._is_counted]], rank[cut], [size]])
        ends = [column[graph.firings.targets], tally[self._is_counted], np.full(len(cut), size + CUT), column[:1]]
        self._columns = np.concatenate(ends)
        self._shape = len(rank) + 1, len(rank) + self._tallies
        self._known: dict[tuple[int, Expr], Floats] = {}
        self._exits: tuple[Floats, Any] | None = None

    def space(self, net: Net) -> StateSpace:
        """The state space of a net that differs from the explored one in its speeds only."""
        speeds = self._on_firings([transition.speed_when_enabled for transition in net.transitions], 1.0)
        if not (speeds >= 0).all():
            raise Misfit
        rates, initial, tallies = self._split(self._eliminate(speeds))
        chain = MarkovChain(rates, initial / initial.sum())
        if not np.isfinite(chain.exit_rates).all():
            raise Misfit
        return replace(
            self._graph,
            net=replace(net, places=self._graph.net.places),
            keys=self._graph.keys[self._tangible],
            chain=chain,
            tallies=tallies,
            counted=self._counted,
            order_ends=np.searchsorted(self._tangible, self._graph.order_ends).tolist(),
            firings=None,
        )

    def tangents(self, net: Net, slopes: Sequence[Expr]) -> Tangents:
        """`slopes` holds the derivative of each transition's speed."""
        speeds = self._on_firings([transition.speed_when_enabled for transition in net.transitions], 1.0)
        changes = self._on_firings(slopes, 0.0)
        if not np.isfinite(changes).all():
            raise Misfit
        moved = changes != 0
        relative = np.abs(changes[moved]) / np.where(speeds[moved] > 0, speeds[moved], 1.0)
        step = _STEP / relative.max() if moved.any() else 1.0
        return Tangents(*self._split(self._eliminate(speeds + 1j * step * changes).imag / step))

    def evaluate(self, expression: Expr, in_vanishing: bool) -> Floats:
        """The expression's values in the tangible markings, or in the others."""
        keys = np.delete(self._graph.keys, self._tangible, axis=0) if in_vanishing else self._graph.keys[self._tangible]
        return Rewards(replace(self._graph, keys=keys)).unchecked(expression)

    def _on_firings(self, expressions: Sequence[Expr], for_landings: float) -> Floats:
        values = np.full(len(self._firings.values), for_landings)
        known, self._known = self._known, {}
        for key, firings in zip(enumerate(expressions), self._by_transition, strict=True):
            if key[1].is_number:
                values[firings] = key[1].value
            elif len(firings):
                sources = replace(self._graph, keys=self._graph.keys[self._firings.sources[firings]])
                self._known[key] = known[key] if key in known else Rewards(sources).unchecked(key[1])
                values[firings] = self._known[key]
        values *= self._firings.values
        return values

    def _eliminate(self, speeds: NDArray[Any]) -> Any:
        """The rows of the tangible states and the start, with all that passes through vanishing markings resolved."""
        ones = np.ones(len(self._rows) - len(speeds) - np.count_nonzero(self._is_counted))
        entries = np.concatenate([speeds, speeds[self._is_counted], ones])
        matrix = csr_array((entries, (self._rows, self._columns)), shape=self._shape)
        first_row, first_column = len(self._tangible) + 1, len(self._tangible) + self._tallies
        weights = entries[self._rows >= first_row]
        if not weights.imag.any():
            weights = weights.real
        # Most params change rates only, and leave the bursts as they were.
        if self._exits is None or not np.array_equal(self._exits[0], weights):
            bursts = matrix[first_row:] if np.iscomplexobj(weights) else matrix[first_row:].real
            self._exits = weights, self._resolve(bursts[:, :first_column], bursts[:, first_column:])
        return matrix[:first_row, :first_column] + matrix[:first_row, first_column:] @ self._exits[1]

    def _resolve(self, exits: Any, onward: Any) -> Any:
        """For each vanishing marking, the chance of each end and the mean count of each counted firing."""
        is_end = (np.arange(exits.shape[1]) <= len(self._tangible) + CUT).astype(float)
        for _ in range(_MOST_SQUARINGS):
            onward = _off_diagonal(onward)
            leaving = exits @ is_end + onward @ np.ones(onward.shape[1])
            if not (leaving.real > 0).all():
                break
            scale = diags_array(1 / leaving, format="csr")
            exits, onward = scale @ exits, scale @ onward
            if not onward.nnz:
                return exits
            exits, onward = exits + onward @ exits, onward @ onward
        raise Misfit

    def _split(self, rows: Any) -> tuple[csr_array[np.float64, tuple[int, int]], Floats, csc_array[np.float64]]:
        size = len(self._tangible)
        tallies = csc_array(rows[:size, size:])
        tallies.eliminate_zeros()
        return _off_diagonal(rows[:size, :size]), rows[[size], :size].toarray().ravel(), tallies


def _off_diagonal(matrix: Any) -> Any:
    arcs = matrix.tocoo()
    kept = (arcs.row != arcs.col) & (arcs.data != 0)
    positions = arcs.row[kept].astype(np.int32), arcs.col[kept].astype(np.int32)
    return csr_array((arcs.data[kept], positions), shape=matrix.shape)
