"""The Poisson equation by aggregation multigrid (Notay 2010; for Markov chains, Horton and Leutenegger 1994).

Sweeps carry almost nothing out of a fast cycle, between weakly coupled blocks, or along a slow drift. There the error
of the bias h is nearly constant on blocks of states that jump to each other, and so solves the Poisson equation of the
chain of blocks. That is treated in the same way, down to one state, which gives the gain. `bracket` checks the result.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse import csr_array

from spn import memory, progress
from spn.arrays import Floats, Indices
from spn.jit import kernel
from spn.solvers.common.anderson import Anderson
from spn.solvers.common.chain import EPSILON, Arcs, Rates
from spn.solvers.common.csr import RowBlock, Unsigned, row_blocks, times, unsigned_pattern
from spn.solvers.common.forward_sweeps import pass_on

UNSIGNED_INDICES = True

METHOD = "poisson bracket, blocks"

# A block follows arcs with this share of their state's greatest rate, until it has so many states.
_STRONG, _BLOCK_SIZE = 0.3, 4
# The sweeps that find how the time in a block is shared among its states, and the least weight of any state.
_WEIGHT_SWEEPS, _LEAST_WEIGHT = 8, 1e-200
# They start from state 0, with this much spread over all states. The true shares would be far steeper in rare states,
# whose errors the blocks would then not see.
_SPREAD = 1e-4
_ANDERSON_DEPTH = 6
# The iteration is given up where so many cycles have not shrunk the residual by this factor.
_PATIENCE, _PROGRESS = 40, 4.0
_BYTES_PER_ARC, _BYTES_PER_STATE = 50, 250


class MultilevelBiasSolver:
    """V-cycles with one Gauss-Seidel sweep on the way down and one on the way up, under Anderson acceleration."""

    method = METHOD

    def __init__(self, rates: Rates) -> None:
        self.arcs: Arcs = rates
        self.order: Indices | None = None
        self._levels: list[_Level] = []
        weights = None
        while rates.nnz:
            progress.report("Forming blocks of states")
            self._levels.append(level := _Level(rates, weights))
            rates, weights = level.coarse_rates(), level.block_weights
        self.is_complete = rates.shape[0] == 1

    def approach(
        self, reward: Floats, per: Floats, goal: Callable[[float], float]
    ) -> Iterator[tuple[Floats, float, float]]:
        """Yield h, g and the range of the residual whenever that is within goal(g) or near rounding."""
        finest, pers = self._levels[0], [per if len(per) else np.ones(len(reward))]
        for level in self._levels:
            pers.append(np.asarray(np.bincount(level.block_of, level.shares * pers[-1]), np.float64))
        bias, gain, anderson = np.zeros(len(reward)), 0.0, Anderson(len(reward), _ANDERSON_DEPTH)
        best, waited, done = math.inf, 0, 0
        while waited < _PATIENCE:
            before = bias.copy()
            gain, spread = self._cycle(0, reward, pers, gain, bias)
            # Only differences of h matter, and the likeliest states should have the most digits.
            bias -= bias[finest.likeliest]
            if not math.isfinite(spread):
                return
            done += 1
            progress.report(f"Solving by {METHOD}: cycle {done}, width {spread:.0e}")
            if spread <= max(goal(gain), 32 * EPSILON * float((np.abs(bias) * finest.exit_rates / pers[0]).max())):
                yield bias, gain, spread
            best, waited = (spread, 0) if spread * _PROGRESS < best else (best, waited + 1)
            bias += anderson.correction(bias - before)

    def _cycle(self, depth: int, reward: Floats, pers: list[Floats], gain: float, bias: Floats) -> tuple[float, float]:
        """Improve `bias` in place. Gives the new gain, and the range of the residual after the first sweep."""
        if depth == len(self._levels):
            return float(reward[0] / pers[depth][0]), 0.0
        level, per = self._levels[depth], pers[depth]
        for rows in reversed(level.rows):
            _sweep(rows, level.exit_rates, reward, per, gain, bias, True)
        residual, correction = np.zeros(len(level.block_weights)), np.zeros(len(level.block_weights))
        ends = [_restrict(rows, reward, per, gain, bias, level.block_of, level.shares, residual) for rows in level.rows]
        gain += self._cycle(depth + 1, residual, pers, 0.0, correction)[0]
        bias += correction[level.block_of]
        for rows in level.rows:
            _sweep(rows, level.exit_rates, reward, per, gain, bias, False)
        return gain, max(high for _, high in ends) - min(low for low, _ in ends)


class _Level:
    """A chain with each state's block, and the rough share of the block's time that is spent in the state."""

    def __init__(self, rates: Rates, guess: Floats | None) -> None:
        size = rates.shape[0]
        self._rates, self.rows = rates, [block() for block in row_blocks(rates)]
        self.exit_rates = times(rates, np.ones(size))
        waiting = np.full(size, _SPREAD / size) if guess is None else guess * self.exit_rates
        waiting[0] += guess is None
        for _ in range(_WEIGHT_SWEEPS):
            pass_on(rates, self.exit_rates, waiting, weights := np.zeros(size))
        weights = np.maximum(weights / weights.max(), _LEAST_WEIGHT)
        self.likeliest = int(weights.argmax())
        self.block_of = np.full(size, -1, np.int32)
        count = 0
        for rows in self.rows:
            count = _group(*unsigned_pattern(rates), rates.data, self.block_of, rows.first, rows.stop, count)
        self.block_weights = np.asarray(np.bincount(self.block_of, weights), np.float64)
        self.shares = weights / self.block_weights[self.block_of]

    def coarse_rates(self) -> Rates:
        """The rates between blocks. Those within one drop out, so the next slower scale becomes the strong one."""
        rates, size, count = self._rates, len(self.shares), len(self.block_weights)
        averaging = csr_array((self.shares, self.block_of, np.arange(size + 1, dtype=np.int32)), shape=(size, count))
        to_blocks = csr_array((rates.data, self.block_of[rates.indices], rates.indptr), shape=(size, count))
        coarse: Rates = csr_array(averaging.T.tocsr() @ to_blocks)
        coarse.data[np.repeat(np.arange(count, dtype=np.int32), np.diff(coarse.indptr)) == coarse.indices] = 0.0
        coarse.eliminate_zeros()
        return coarse


def is_affordable(arcs: Arcs) -> bool:
    return _BYTES_PER_ARC * arcs.nnz + _BYTES_PER_STATE * arcs.shape[0] <= memory.available_bytes()


def plan_blocks(arcs: Arcs) -> MultilevelBiasSolver | None:
    """The solver for an irreducible chain; None without the memory, or where rates between blocks underflow."""
    if not is_affordable(arcs):
        return None
    with np.errstate(all="ignore"):
        solver = MultilevelBiasSolver(arcs.tocsr())
    return solver if solver.is_complete else None


@kernel
def _group(
    pointers: Unsigned, targets: Unsigned, rates: Floats, blocks: Indices, first: int, stop: int, count: int
) -> int:
    """Start a block at each free state and follow the strongest arcs to free states. Gives the count of blocks.

    A state with no such arc joins the block of its likeliest successor.
    """
    for state in range(first, stop):
        if blocks[state] >= 0:
            continue
        blocks[state], last, members, likeliest = count, state, 1, state
        while members < _BLOCK_SIZE:
            greatest, free_rate, free = 0.0, 0.0, last
            for arc in range(pointers[last], pointers[last + 1]):
                if rates[arc] > greatest:
                    greatest, likeliest = rates[arc], int(np.int64(targets[arc]))
                # Near ties go to the first arc, which keeps the blocks of a regular grid regular.
                if blocks[targets[arc]] < 0 and rates[arc] > 1.1 * free_rate:
                    free_rate, free = rates[arc], int(np.int64(targets[arc]))
            if free == last or free_rate < _STRONG * greatest:
                break
            blocks[free], last, members = count, free, members + 1
        if members == 1 and likeliest != state:
            blocks[state] = blocks[likeliest]
        else:
            count += 1
    return count


@kernel
def _sweep(
    rows: RowBlock, exit_rates: Floats, reward: Floats, per: Floats, gain: float, bias: Floats, backwards: bool
) -> None:
    height = len(rows.pointers) - 1
    for done in range(height):
        row = height - 1 - done if backwards else done
        state = rows.first + row
        total = reward[state] - gain * per[state]
        for arc in range(rows.pointers[row], rows.pointers[row + 1]):
            total += rows.rates[arc] * bias[rows.targets[arc]]
        bias[state] = total / exit_rates[state]


@kernel
def _restrict(
    rows: RowBlock,
    reward: Floats,
    per: Floats,
    gain: float,
    bias: Floats,
    blocks: Indices,
    shares: Floats,
    coarse: Floats,
) -> tuple[float, float]:
    """Add each state's residual, times its share, to that of its block. Gives the range of the residual over `per`."""
    low, high = math.inf, -math.inf
    for row in range(len(rows.pointers) - 1):
        state = rows.first + row
        total = reward[state] - gain * per[state]
        for arc in range(rows.pointers[row], rows.pointers[row + 1]):
            total += rows.rates[arc] * (bias[rows.targets[arc]] - bias[state])
        coarse[blocks[state]] += shares[state] * total
        low, high = min(low, total / per[state]), max(high, total / per[state])
    return low, high
