"""The Poisson bracket for a nearly completely decomposable (NCD) chain (Courtois 1977).

Such a chain falls into weakly coupled blocks. Below a coupling of about 1e-15, one h in doubles cannot hold both the
heights of the blocks and the differences within them, so multigrid fails.
For any h, r + Qh has the long-run mean of r. An h that is constant on each block can give every block the same mean,
and sweeps within the blocks then suffice. The unproved weights only choose that h; the proof does not rest on them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array

from spn.arrays import Floats, Indices
from spn.errors import LimitError
from spn.solvers.common import costs
from spn.solvers.common.chain import EPSILON, Estimate, Rates
from spn.solvers.common.csr import times
from spn.solvers.common.methods import forcing
from spn.solvers.steady_state.bounds.bracket import BiasSolver, bracket
from spn.solvers.steady_state.stationary import stationary

# An arc is weak if it is less than this share of its state's exit rate.
_WEAK = 1e-4
# What a stage narrows the residual by, before the blocks' heights can hold it up.
_STAGE_GAIN = 1e-4
_WEIGHTS_TOLERANCE = 1e-11


@dataclass(frozen=True, eq=False)
class NcdPartition:
    """Each state's block, the arcs between blocks, and the approximate stationary distribution."""

    block_of: Indices
    between: coo_array[np.float64, tuple[int, int]]
    weights: Floats

    def bracket(self, solver: BiasSolver, reward: Floats, tolerance: float, per: Floats | None) -> Estimate | None:
        if per is None:
            return self._mean(solver, reward, tolerance)
        below = self._mean(solver, per, share := tolerance / (2 + tolerance))
        if not (below and (above := self._mean(solver, reward, share))):
            return None
        value = above.value / below.value
        error = (above.error + value * below.error) / (below.value - below.error) + 4 * EPSILON * value + math.ulp(0.0)
        return replace(above, value=value, error=error)

    def _mean(self, solver: BiasSolver, reward: Floats, tolerance: float) -> Estimate | None:
        with np.errstate(all="ignore"):
            levels, arcs, size = self.levels(reward), self.between, len(reward)
            terms = arcs.data * (levels[self.block_of[arcs.col]] - levels[self.block_of[arcs.row]])
            magnitudes = np.abs(reward) + np.bincount(arcs.row, np.abs(terms), size)
            rounding = float(((np.bincount(arcs.row, minlength=size) + 4) * EPSILON * magnitudes).max())
        if not np.isfinite(rounding):
            return None
        found = bracket(_CoarseCorrected(solver, self), reward + np.bincount(arcs.row, terms, size), tolerance / 2)
        if found is None or rounding > tolerance / 4 * found.value:
            return None
        return replace(found, error=found.error + rounding, method=f"{found.method}, blocks")

    def levels(self, reward: Floats) -> Floats:
        """The solution of the Poisson equation of the chain of blocks."""
        masses, arcs = np.bincount(self.block_of, self.weights), self.between
        ends = self.block_of[arcs.row], self.block_of[arcs.col]
        flows = coo_array((self.weights[arcs.row] * arcs.data, ends), shape=(len(masses),) * 2).toarray()
        surplus = np.bincount(self.block_of, self.weights * reward) - masses * (self.weights @ reward)
        free, levels = np.arange(len(masses)) != masses.argmax(), np.zeros(len(masses))
        try:
            levels[free] = np.linalg.solve((np.diag(flows.sum(axis=1)) - flows)[np.ix_(free, free)], surplus[free])
        except np.linalg.LinAlgError:
            levels[:] = np.nan
        return levels


class _CoarseCorrected:
    """Sweeps leave each block's h at an arbitrary height, which shows through the weak arcs. This sets it right."""

    def __init__(self, solver: BiasSolver, blocks: NcdPartition) -> None:
        self.method, self.arcs, self.order = solver.method, solver.arcs, solver.order
        self._solver, self._blocks = solver, blocks

    def approach(
        self, reward: Floats, per: Floats, goal: Callable[[float], float]
    ) -> Iterator[tuple[Floats, float, float]]:
        """A stage ends early, with the heights set. The next has a small residual for its reward, and small heights."""
        order = np.arange(len(reward)) if self.order is None else self.order
        early = _STAGE_GAIN * float(np.ptp(reward))
        if early <= goal(float(self._blocks.weights[order] @ reward)):
            yield from self._solver.approach(reward, per, goal)
            return
        for bias, gain, _ in self._solver.approach(reward, per, lambda _: early):
            residual = np.empty(len(reward))
            residual[order] = reward + times(self.arcs, bias) - times(self.arcs, np.ones(len(reward))) * bias
            # An iterate that repeats the last, and expects nothing, ends the stage.
            yield from [(bias + self._blocks.levels(residual)[self._blocks.block_of[order]], gain, 0.0)] * 2


def find_partition(rates: Rates) -> NcdPartition | None:
    """None where the chain does not fall into a few blocks, or its weights cannot be had."""
    from scipy.sparse.csgraph import connected_components

    arcs = rates.tocoo()

    def among(kept: np.ndarray) -> coo_array[np.float64, tuple[int, int]]:
        return coo_array((arcs.data[kept], (arcs.row[kept], arcs.col[kept])), shape=rates.shape)

    strong = arcs.data >= _WEAK * times(rates, np.ones(rates.shape[0]))[arcs.row]
    count, block_of = connected_components(among(strong), connection="weak")
    if not 1 < count <= costs.LARGEST_DENSE:
        return None
    try:
        # These weights only steer the proof, so a forced method does not bind them.
        with forcing():
            weights = stationary(rates, _WEIGHTS_TOLERANCE, False).weights
    except LimitError:
        return None
    return NcdPartition(block_of, among(block_of[arcs.row] != block_of[arcs.col]), (weights / weights.total()).floats())
