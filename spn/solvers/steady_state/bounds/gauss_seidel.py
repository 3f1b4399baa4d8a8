"""Gauss-Seidel iteration for the bias h in the Poisson equation r + Qh = g. `bracket` checks the result."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse import csr_array

from spn import memory, progress
from spn.arrays import Floats, Indices
from spn.solvers.common import costs
from spn.solvers.common.chain import EPSILON, MAX_ARCS, Arcs, Rates
from spn.solvers.common.csr import times
from spn.solvers.common.sliced_ellpack import SlicedEllpack
from spn.solvers.steady_state.bounds.bias_history import BiasHistory, history_bytes
from spn.solvers.steady_state.bounds.bottleneck import Bottleneck, find_bottleneck
from spn.solvers.steady_state.bounds.sweeps import Sweeps, random_walk

METHOD = "poisson bracket"

_JUMPS, _KEPT_JUMPS = 20_000, 2000
_SAMPLED, _SAMPLED_ENDS = 6000, 100
# A chain whose walk spends this share of its jumps on one state is taken to drift there.
_CROWDED = 0.02
_SELDOM = 0.15
_SWEEPS_PER_EXTRAPOLATION, _SWEEPS_WHILE_DRIFTING = 4, 12
_PACKED_BYTES_PER_ARC, _BYTES_PER_STATE = 10, 16
_REORDERING_BYTES_PER_ARC = 40
# The iteration is given up where its patience passes and the residual has not shrunk by this factor.
_PROGRESS = 4.0


class GaussSeidelBiasSolver:
    """Gauss-Seidel with Anderson acceleration, steered by the residual on a sample of the states.

    The gain g is the mean of r + Qh over the states of a random walk, which is exact in the limit of a long walk
    whatever h is. `arcs` and all vectors number the states as `order` does, if there is one.
    """

    method = METHOD

    def __init__(self, arcs: Arcs, matrix: SlicedEllpack, walk: Indices, patience: int) -> None:
        self.arcs, self._patience = arcs, patience
        self.order: Indices | None = None
        self._depth = 0
        self._bottleneck: Bottleneck | None = None
        self.sweeps = Sweeps(matrix)
        size, random = matrix.size, np.random.default_rng(0)
        likely = random.choice(walk, _KEPT_JUMPS)
        # The states at the ends of the numbering are few, and often the last to settle.
        ends = np.arange(-_SAMPLED_ENDS, _SAMPLED_ENDS) % size
        self._sample = np.unique(np.concatenate((likely, ends, random.integers(0, size, _SAMPLED))))
        self._rows = matrix.rows(self._sample)
        self._exits = np.asarray(self._rows.sum(axis=1), np.float64)
        stays = np.bincount(np.searchsorted(self._sample, likely), minlength=len(self._sample)) / self._exits
        self._weights = stays / stays.sum()

    @classmethod
    def reordered(cls, rates: Rates, walk: Indices, patience: int, order: Indices, depth: int) -> GaussSeidelBiasSolver:
        """For a chain that drifts to the last state of `order`, over at most `depth` arcs."""
        position = np.empty(len(order), np.int32)
        position[order] = np.arange(len(order), dtype=np.int32)
        rates = rates[order]
        rates.indices = position[rates.indices]
        bottleneck = find_bottleneck(rates) if depth >= costs.BOTTLENECK_DEPTH else None
        matrix = SlicedEllpack.of(rates)
        solver = cls(matrix, matrix, position[walk], patience)
        solver.order, solver._depth, solver._bottleneck = order, depth, bottleneck
        return solver

    def approach(
        self, reward: Floats, per: Floats, goal: Callable[[float], float]
    ) -> Iterator[tuple[Floats, float, float]]:
        """Yield h, g and the range of the sampled residual whenever that is within goal(g) or near rounding.

        Ends where the iteration stalls. The next step overwrites h.
        """
        vector = self.sweeps.vector()
        bias, sampled_reward = vector[: len(reward)], reward[self._sample]
        divisors = per[self._sample] if len(per) else np.ones(len(self._sample))
        weights = self._weights / (self._weights * divisors).sum()
        history = BiasHistory(len(reward), len(self._sample))
        gain = float((weights * sampled_reward).sum())
        best, earlier, waited, done, sweeps, plain_sweeps = math.inf, math.inf, 0, 0, 1, 0
        while waited < self._patience + self._depth:
            for _ in range(sweeps):
                if sweeps > 1 and self._bottleneck:
                    self._bottleneck.relax(reward, per, gain, vector)
                self.sweeps.sweep(reward, per, gain, vector, history.move)
            done, plain_sweeps = done + sweeps, plain_sweeps + sweeps
            leaving = self._exits * bias[self._sample]
            residual = sampled_reward + (times(self._rows, bias) - leaving)
            gain, spread = float((weights * residual).sum()), float(np.ptp(residual / divisors))
            if not math.isfinite(spread):
                return
            progress.report(f"Solving by {METHOD}: sweep {done}, width {spread:.0e}")
            is_due = plain_sweeps >= _SWEEPS_PER_EXTRAPOLATION
            if spread <= goal(gain) or (is_due and spread <= 32 * EPSILON * float(np.abs(leaving / divisors).max())):
                yield bias, gain, spread
            best, waited = (spread, 0) if spread * _PROGRESS < best else (best, waited + sweeps)
            history.add(gain, (residual - gain * divisors) / self._exits)
            if not is_due:
                continue
            # An error keeps its size while it travels out of a drifting chain, and no extrapolation shortens the way.
            if done < self._depth and spread > earlier / _PROGRESS:
                history.restart()
                sweeps = _SWEEPS_PER_EXTRAPOLATION if self._bottleneck else _SWEEPS_WHILE_DRIFTING
            else:
                gain, sweeps = history.extrapolate(vector), 1
            earlier, plain_sweeps = spread, 0


def plan_sweeps(arcs: Arcs, patience: int, deepest: int) -> GaussSeidelBiasSolver | None:
    """The solver for an irreducible chain; None without the memory, or if an error has over `deepest` arcs to go.

    It stops after `patience` sweeps without progress. A sweep propagates values against the arcs, from the last state
    to the first. That suits a breadth-first numbering, unless the chain drifts to a few states: then these come last.
    """
    size, room = arcs.shape[0], memory.available_bytes()
    needed = history_bytes(size) + _BYTES_PER_STATE * size
    needed += 0 if isinstance(arcs, SlicedEllpack) else _PACKED_BYTES_PER_ARC * arcs.nnz
    if needed > room:
        return None
    matrix = SlicedEllpack.of(arcs)
    walk = random_walk(matrix, _JUMPS)[_JUMPS // 4 :]
    states, visits = np.unique(walk, return_counts=True)
    fits = arcs.nnz <= MAX_ARCS and needed + _REORDERING_BYTES_PER_ARC * arcs.nnz <= room
    if visits.max() < _CROWDED * len(walk) or not fits:
        return GaussSeidelBiasSolver(arcs, matrix, walk, patience)
    del matrix
    rates = arcs.tocsr()
    order, depth = _farthest_first(rates, int(states[visits.argmax()]), deepest)
    return GaussSeidelBiasSolver.reordered(rates, walk, patience, order, depth) if depth <= deepest else None


def _farthest_first(rates: Rates, root: int, deepest: int) -> tuple[Indices, int]:
    """The states by falling distance to the root, and the greatest distance, counted to just beyond `deepest`.

    Arcs that a state seldom takes are short cuts which the drift does not follow, so they count only where needed.
    """
    from scipy.sparse.csgraph import breadth_first_order

    least = _SELDOM * np.repeat(times(rates, np.ones(rates.shape[0])), np.diff(rates.indptr))
    for kept in (rates.data >= least, np.ones(rates.nnz, np.bool_)):
        into = csr_array((kept, rates.indices, rates.indptr), shape=rates.shape).tocsc()
        into.eliminate_zeros()
        # The search ignores the values, but would copy any that are not doubles.
        graph = csr_array((rates.data[: into.nnz], into.indices, into.indptr), shape=rates.shape)
        order, nearer = breadth_first_order(graph, root)
        if len(order) == rates.shape[0]:
            break
    state, depth = order[-1], 0
    while state != root and depth <= deepest:
        state, depth = nearer[state], depth + 1
    return order[::-1].astype(np.int32), depth
