"""Approximate solutions h of the Poisson equation r + Qh = g. Nothing here is trusted: `bracket` checks them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from spn import memory, progress
from spn.arrays import Floats, Indices
from spn.jit import lean_kernel
from spn.solvers.chain import EPSILON, Rates
from spn.solvers.longrun.cores import on_both_cores
from spn.solvers.longrun.graph import random_walk, times
from spn.solvers.longrun.slices import LANES, Slices

METHOD = "poisson bracket"

_JUMPS, _KEPT_JUMPS = 20_000, 2000
_WATCHED, _WATCHED_ENDS = 6000, 100
# A chain whose walk spends this share of its jumps on one state is taken to drift there.
_CROWDED = 0.02
_SWEEPS_PER_STEP, _SWEEPS_WHILE_DRIFTING = 3, 12
_DEPTH = 6
_BLOCK = 1024
_BYTES_PER_ARC, _BYTES_PER_STATE = 10, 100
_REORDERING_BYTES_PER_ARC = 20
# The iteration is given up where its patience passes and the residual has not shrunk by this factor.
_GAIN = 4.0


class Sweeps:
    """Gauss-Seidel with Anderson acceleration, steered by the residual on a sample of the states.

    The gain g is the mean of r + Qh over the states of a random walk, which is exact in the limit of a long walk
    whatever h is. `rates` and all vectors number the states as `order` does, if there is one.
    """

    method = METHOD

    def __init__(self, rates: Rates, walk: Indices, order: Indices | None, patience: int, depth: int) -> None:
        self.rates, self.order, self._patience, self._depth = rates, order, patience, depth
        self.slices = Slices(rates)
        size, random = rates.shape[0], np.random.default_rng(0)
        likely = random.choice(walk, _KEPT_JUMPS)
        # The states at the ends of the numbering are few, and often the last to settle.
        ends = np.arange(-_WATCHED_ENDS, _WATCHED_ENDS) % size
        self._watched = np.unique(np.concatenate((likely, ends, random.integers(0, size, _WATCHED))))
        self._rows = rates[self._watched]
        self._exits = times(self._rows, np.ones(size))
        stays = np.bincount(np.searchsorted(self._watched, likely), minlength=len(self._watched)) / self._exits
        self._weights = stays / stays.sum()

    def approach(self, reward: Floats, goal: Callable[[float], float]) -> Iterator[tuple[Floats, float, float]]:
        """Yield h, g and the range of the sampled residual whenever that is within goal(g) or near rounding.

        Ends where the iteration stalls. The next step overwrites h.
        """
        vector = self.slices.vector()
        bias, watched_reward = vector[: len(reward)], reward[self._watched]
        anderson = _Anderson(len(bias), len(self._watched))
        gain = float((self._weights * watched_reward).sum())
        best, spread, waited, done, sweeps = math.inf, math.inf, 0, 0, _SWEEPS_PER_STEP
        while waited < self._patience + self._depth:
            for _ in range(sweeps):
                self.slices.sweep(reward, gain, vector)
            done += sweeps
            leaving = self._exits * bias[self._watched]
            residual = watched_reward + (times(self._rows, bias) - leaving)
            gain = float((self._weights * residual).sum())
            earlier, spread = spread, float(np.ptp(residual))
            if not math.isfinite(spread):
                return
            progress.report(f"Solving by {METHOD}: sweep {done}, width {spread:.0e}")
            if spread <= max(goal(gain), 32 * EPSILON * float(np.abs(leaving).max())):
                yield bias, gain, spread
            best, waited = (spread, 0) if spread * _GAIN < best else (best, waited + sweeps)
            # An error keeps its size while it travels out of a drifting chain, and no mixture shortens the way.
            if done < self._depth and spread > earlier / _GAIN:
                anderson.forget()
                sweeps = _SWEEPS_WHILE_DRIFTING
            else:
                gain = anderson.mix(bias, gain, (residual - gain) / self._exits, leaving / self._exits)
                sweeps = _SWEEPS_PER_STEP


def plan_sweeps(rates: Rates, patience: int, deepest: int) -> Sweeps | None:
    """Sweeps for an irreducible chain; None without the memory, or where an error has more than `deepest` arcs to go.

    A sweep carries news against the arcs, from the last state to the first. That suits a breadth-first numbering,
    unless the chain drifts to a few states: then these must come last.
    """
    size, room = rates.shape[0], memory.available_bytes()
    needed = _BYTES_PER_ARC * rates.nnz + _BYTES_PER_STATE * size
    if size < LANES or needed > room:
        return None
    walk = random_walk(rates, _JUMPS)[_JUMPS // 4 :]
    states, visits = np.unique(walk, return_counts=True)
    if visits.max() < _CROWDED * len(walk) or needed + _REORDERING_BYTES_PER_ARC * rates.nnz > room:
        return Sweeps(rates, walk, None, patience, 0)
    order, depth = _farthest_first(rates, int(states[visits.argmax()]), deepest)
    if depth > deepest:
        return None
    position = np.empty(size, np.int32)
    position[order] = np.arange(size, dtype=np.int32)
    rows = rates[order]
    reordered = csr_array((rows.data, position[rows.indices], rows.indptr), shape=rates.shape)
    return Sweeps(reordered, position[walk], order, patience, depth)


def _farthest_first(rates: Rates, root: int, deepest: int) -> tuple[Indices, int]:
    """The states by falling distance to the root, and the greatest distance, counted to just beyond `deepest`."""
    from scipy.sparse.csgraph import breadth_first_order

    into = csr_array((np.ones(rates.nnz, np.bool_), rates.indices, rates.indptr), shape=rates.shape).tocsc()
    # The search ignores the values, but would copy any that are not doubles.
    order, nearer = breadth_first_order(csr_array((rates.data, into.indices, into.indptr), shape=rates.shape), root)
    state, depth = order[-1], 0
    while state != root and depth <= deepest:
        state, depth = nearer[state], depth + 1
    return order[::-1].astype(np.int32), depth


class _Anderson:
    """Moves to the affine mixture of the last iterates whose sampled residual is least.

    Only the differences of the iterates are kept in full, in single precision: their rounding shrinks with them.
    """

    def __init__(self, size: int, watched: int) -> None:
        self._previous = np.zeros(size)
        self._moves = np.zeros((_DEPTH, size), np.float32)
        self._scales, self._gain_changes = np.ones(_DEPTH), np.zeros(_DEPTH)
        self._residual_changes = np.zeros((_DEPTH, watched))
        self._last: tuple[float, Floats, Floats] | None = None
        self._count = 0
        self._parts = [(0, size // 2), (size // 2, size)] if size > 200_000 else [(0, size)]

    def forget(self) -> None:
        self._last, self._count = None, 0

    def mix(self, bias: Floats, gain: float, residual: Floats, watched: Floats) -> float:
        """Overwrite `bias` with the mixture, and give its gain. `watched` is the bias on the sample."""
        last, self._last = self._last, (gain, residual, watched)
        if last is None:
            self._previous[:] = bias
            return gain
        slot, used = self._count % _DEPTH, min(self._count + 1, _DEPTH)
        self._count += 1
        self._gain_changes[slot], self._residual_changes[slot] = gain - last[0], residual - last[1]
        self._scales[slot] = float(np.abs(watched - last[2]).max()) or 1.0
        norms = np.abs(self._residual_changes[:used]).max(axis=1) + 1e-300
        changes = self._residual_changes[:used] / norms[:, None]
        # einsum keeps to one thread, where BLAS would wait for a busy core.
        gram = np.einsum("ik,jk->ij", changes, changes)
        gram += np.diag(1e-10 * gram.diagonal() + 1e-300)
        shares = np.linalg.solve(gram, np.einsum("ik,k->i", changes, residual)) / norms
        arguments = bias, self._previous, self._moves, shares * self._scales[:used], slot, 1 / self._scales[slot]
        on_both_cores(lambda part: _mix(*arguments, *part), self._parts)
        return gain - float(shares @ self._gain_changes[:used])


@lean_kernel
def _mix(
    bias: Floats,
    previous: Floats,
    moves: NDArray[np.float32],
    shares: Floats,
    slot: int,
    scale: float,
    first: int,
    stop: int,
) -> None:
    """Record the newest move and take the shares of all moves off `bias`, a block that fits the cache at a time."""
    for start in range(first, stop, _BLOCK):
        end = min(start + _BLOCK, stop)
        now, before, move = bias[start:end], previous[start:end], moves[slot, start:end]
        for state in range(len(now)):
            move[state] = (now[state] - before[state]) * scale
            before[state] = now[state]
        for row in range(len(shares)):
            share, move = shares[row], moves[row, start:end]
            for state in range(len(now)):
                now[state] -= share * move[state]
