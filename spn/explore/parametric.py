"""The parametric reachability graph: explored once without rates and weights (speeds), and given any afterwards.

It serves sweeps and derivatives, where params change the speeds but not which markings are reachable.

Vanishing markings are kept here, and are eliminated for each set of speeds by squaring their matrix of probabilities.
That uses only sums, products and quotients of non-negative numbers. The same steps on complex numbers, with each
speed's derivative as a tiny imaginary part, carry the derivatives along exactly (the complex step of Squire and Trapp,
1998).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array, diags_array

from spn.arrays import Floats, Ints
from spn.explore.explorer import Explorer
from spn.explore.kernels.expand import CUT
from spn.explore.rewards import Rewards
from spn.explore.space import StateSpace
from spn.expr.tree import Expr
from spn.net.net import Net
from spn.net.stepwise import stepwise
from spn.net.symmetry import Lumping
from spn.solvers.common.chain import MarkovChain

if TYPE_CHECKING:
    from spn.solvers.batch.chains import ChainBatch

_STEP = 1e-100
# Enough for a loop that is left once in 1e300 rounds.
_MOST_SQUARINGS = 1100
# The relative size of a chance's terms is held to this multiple of the largest relative derivative of a weight.
_MOST_GROWTH = 8


class GraphMismatch(Exception):
    """The speeds do not fit the graph: one is not valid, or a vanishing marking has no way on."""


@dataclass(frozen=True, eq=False)
class Tangents:
    """The derivatives of a state space's off-diagonal rates, initial vector and tallies.

    Where weights move, these are differences. `sizes` then sums their terms' sizes, which rounding scales with.
    """

    rates: csr_array[np.float64, tuple[int, int]]
    initial: Floats
    tallies: csc_array[np.float64]
    sizes: Tangents | None = None


class ParametricGraph:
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
            raise GraphMismatch
        rates, initial, tallies = self._split(self._eliminate(speeds))
        chain = MarkovChain(rates, initial / initial.sum())
        if not np.isfinite(chain.exit_rates).all():
            raise GraphMismatch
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

    def tangents(self, net: Net, derivatives: Sequence[Expr]) -> Tangents:
        """The derivative of `space(net)` by a param. `derivatives` holds that of each transition's speed."""
        speeds = self._on_firings([transition.speed_when_enabled for transition in net.transitions], 1.0)
        changes = self._on_firings(derivatives, 0.0)
        if not np.isfinite(changes).all():
            raise GraphMismatch
        moved = changes != 0
        relative = np.abs(changes[moved]) / np.where(speeds[moved] > 0, speeds[moved], 1.0)
        step = _STEP / relative.max() if moved.any() else 1.0
        tangents = Tangents(*self._split(self._eliminate(speeds + 1j * step * changes).imag / step))
        is_weight = self._rows[: len(speeds)] > len(self._tangible)
        if not changes[is_weight].any():
            return tangents
        matrix = self._matrix(speeds + 1j * step * np.abs(changes) * is_weight)
        sizes = self._joined(matrix, self._resolve(matrix, _MOST_GROWTH * step * relative[is_weight[moved]].max()))
        return replace(tangents, sizes=Tangents(*self._split(sizes.imag / step)))

    @property
    def markings(self) -> StateSpace:
        """The tangible and the vanishing ones, with the single firings between them."""
        return self._graph

    def batch(self, speeds: Floats, rounding: Floats, accuracy: float) -> tuple[ChainBatch, Ints, Floats]:
        """The chains for many sets of speeds, each a column with a row for each firing. See `ChainBatch` for the rest.

        With them come their states among the `markings`, and the throughputs of the counted transitions in those.
        """
        # Imported here, because only draws need their kernel.
        from spn.solvers.batch.chains import ChainBatch
        from spn.solvers.batch.elimination import KEPT, REMOVED, REWARD, planned

        size, start = len(self._tangible), self._shape[1]
        roles = np.full(start + 1, REMOVED)
        roles[: size + CUT + 1], roles[size + CUT + 1 : size + self._tallies], roles[start] = KEPT, REWARD, KEPT
        rows = np.where(self._rows == size, start, self._rows + (self._rows > size) * (self._tallies - 1))
        plan, one = planned(rows, self._columns, roles), np.ones((1, 1), dtype=np.complex128)
        rates = plan(self._entries(speeds), np.zeros(len(rows), dtype=np.int64), one, one[0])[0]
        initial, tallies = np.zeros((size, speeds.shape[1])), np.zeros((self._tallies, size, speeds.shape[1]))
        is_start, is_state = plan.sources == start, plan.targets < size
        arcs, starts, counts = ~is_start & is_state, is_start & is_state, ~is_start & ~is_state
        initial[plan.targets[starts]] = rates[starts] / rates[starts].sum(axis=0)
        tallies[plan.targets[counts] - size, plan.sources[counts]] = rates[counts]
        chains = ChainBatch(plan.sources[arcs], plan.targets[arcs], rates[arcs], initial, rounding, accuracy)
        return chains, self._tangible, tallies[CUT + 1 :]

    def evaluate(self, expression: Expr, in_vanishing: bool) -> Floats:
        """The expression's values in the tangible markings, or in the others, with no regard to lost digits."""
        keys = np.delete(self._graph.keys, self._tangible, axis=0) if in_vanishing else self._graph.keys[self._tangible]
        return Rewards(replace(self._graph, keys=keys)).in_floats(expression)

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

    def _entries(self, speeds: NDArray[Any]) -> NDArray[Any]:
        ones = np.ones((len(self._rows) - len(speeds) - np.count_nonzero(self._is_counted), *speeds.shape[1:]))
        return np.concatenate([speeds, speeds[self._is_counted], ones])

    def _matrix(self, speeds: NDArray[Any]) -> Any:
        return csr_array((self._entries(speeds), (self._rows, self._columns)), shape=self._shape)

    def _eliminate(self, speeds: NDArray[Any]) -> Any:
        """The rows of the tangible states and the start, with all that passes through vanishing markings resolved."""
        matrix, weights = self._matrix(speeds), speeds[self._rows[: len(speeds)] > len(self._tangible)]
        # Most params change rates only, and leave the vanishing markings' rows as they were.
        if self._exits is None or not np.array_equal(self._exits[0], weights):
            self._exits = weights, self._resolve(matrix if weights.imag.any() else matrix.real)
        return self._joined(matrix, self._exits[1])

    def _joined(self, matrix: Any, exits: Any) -> Any:
        rows, first_column = matrix[: len(self._tangible) + 1], len(self._tangible) + self._tallies
        return rows[:, :first_column] + rows[:, first_column:] @ exits

    def _resolve(self, matrix: Any, largest_size: float | None = None) -> Any:
        """For each vanishing marking, the chance of each end and the mean count of each counted firing.

        With `largest_size`, the imaginary parts are sizes: a quotient adds them, up to that share of the real part.
        """
        subgraphs, first_column = matrix[len(self._tangible) + 1 :], len(self._tangible) + self._tallies
        exits, onward = subgraphs[:, :first_column], subgraphs[:, first_column:]
        is_end = (np.arange(exits.shape[1]) <= len(self._tangible) + CUT).astype(float)
        for _ in range(_MOST_SQUARINGS):
            onward = _off_diagonal(onward)
            leaving = exits @ is_end + onward @ np.ones(onward.shape[1])
            if not (leaving.real > 0).all():
                break
            scale = diags_array(1 / (leaving if largest_size is None else leaving.conj()), format="csr")
            exits, onward = scale @ exits, scale @ onward
            for chances in (exits.data, onward.data) if largest_size is not None else ():
                # An arc that only the param opens has no real part, bar the products of two imaginary ones.
                chances.real = np.maximum(chances.real, 0)
                np.minimum(chances.imag, largest_size * chances.real, out=chances.imag, where=chances.real > 0)
            if not onward.nnz:
                return exits
            exits, onward = exits + onward @ exits, onward @ onward
        raise GraphMismatch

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
