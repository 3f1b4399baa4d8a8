"""Gauss-Seidel sweeps over the Poisson equation, and a random walk, on a matrix in sliced ELLPACK form."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from spn.arrays import Floats, Indices, Ints
from spn.jit import kernel
from spn.solvers.common.sliced_ellpack import LANES, SlicedEllpack, Slices, column_of, fetch_ahead, rate_of
from spn.solvers.common.threads import on_both_cores

UNSIGNED_INDICES = True

Singles = NDArray[np.float32]

# A walk takes only so many of a state's arcs.
_WIDEST_WALKED = 1000


class Move(NamedTuple):
    """Where a sweep records its changes, times `scale`: added to what is there if `adds`, or else in its place."""

    changes: Singles
    scale: float
    adds: bool


UNRECORDED = Move(np.zeros(0, np.float32), 0.0, False)


class Sweeps:
    """A large chain is swept as two halves at once.

    Each reads the other's values from a copy made before the sweep, so the result does not depend on the timing of the
    threads. The matrix's arcs between the halves are turned to that copy, in place.
    """

    def __init__(self, matrix: SlicedEllpack) -> None:
        self.matrix, self._shared = matrix, slice(0, 0)
        if len(matrix.halves) == 2:
            lower, upper = on_both_cores(self._redirect, matrix.halves)
            self._shared = slice(int(min(lower[0], upper[0])), int(max(lower[1], upper[1])))

    def _redirect(self, half: list[Slices]) -> Ints:
        """Gives the range of the states that this half reads in the other."""
        size, middle = self.matrix.size, self.matrix.halves[1][0].first
        read = np.array([middle, middle], np.int64)
        for index, block in enumerate(half):
            while not _redirect(half[index], middle, size, 8 * half[index].arcs.itemsize - block.code_bits, read):
                arcs = block.arcs[block.starts[0] : block.starts[-1]].astype(np.uint64)
                half[index] = block._replace(starts=block.starts - block.starts[0], arcs=arcs)
        return read

    @property
    def bytes_per_sweep(self) -> int:
        """The least that an unrecorded sweep moves: the arcs, three passes over a vector, and the halves' copy."""
        arcs = sum(block.starts.nbytes + block.length * block.arcs.itemsize for block in self.matrix.blocks)
        return arcs + 24 * self.matrix.size + 24 * int(self._shared.stop - self._shared.start)

    def vector(self) -> Floats:
        """Zeros to sweep: one for each state, and then room for the copy."""
        return np.zeros(self.matrix.size + self._shared.stop)

    def sweep(self, reward: Floats, per: Floats, gain: float, bias: Floats, move: Move = UNRECORDED) -> None:
        """From the last state to the first, h_i = (r_i - g per_i + sum of q_ij h_j) / s_i, with the exit rate s_i.

        An empty `per` stands for ones.
        """
        bias[self.matrix.size :][self._shared] = bias[self._shared]
        on_both_cores(
            lambda half: [_sweep(block, reward, per, gain, bias, *move) for block in reversed(half)], self.matrix.halves
        )


def random_walk(matrix: SlicedEllpack, jumps: int) -> Indices:
    """The states that a seeded walk from state 0 visits, on a chain in which every state has an arc."""
    blocks, draws = matrix.blocks, np.random.default_rng(0).random(jumps)
    stops, visited, done = np.array([block.stop for block in blocks]), np.zeros(jumps + 1, np.int32), 0
    while done < jumps:
        done = _walk(blocks[stops.searchsorted(visited[done], "right")], matrix.size, draws, visited, done)
    return visited


@kernel
def _redirect(block: Slices, middle: int, size: int, column_bits: int, read: Ints) -> bool:
    """False, with the work half done, if a column of the copy does not fit in its bits."""
    for arc in range(block.starts[0], block.starts[len(block.starts) - 1]):
        column = column_of(block, arc)
        if column >= size or ((column < middle) != (block.first < middle) and block.arcs[arc] != 0):
            if column < size:
                if (column + size) >> column_bits:
                    return False
                block.arcs[arc] = np.uint64(block.arcs[arc]) + (np.uint64(size) << np.uint64(block.code_bits))
            read[0], read[1] = min(read[0], column % size), max(read[1], column % size + 1)
    return True


@kernel
def _sweep(
    block: Slices, reward: Floats, per: Floats, gain: float, bias: Floats, changes: Singles, scale: float, adds: bool
) -> None:
    """The arcs too are read from the last to the first, so that the processor fetches them ahead.

    Summing the exit rates anew costs less than reading them.
    """
    for index in range(len(block.starts) - 2, -1, -1):
        begin, arc = block.starts[index], block.starts[index + 1]
        sum0 = sum1 = sum2 = sum3 = exit0 = exit1 = exit2 = exit3 = 0.0
        while arc > begin:
            arc -= LANES
            fetch_ahead(block, arc, -1, bias)
            rate0, rate1 = rate_of(block, arc), rate_of(block, arc + 1)
            rate2, rate3 = rate_of(block, arc + 2), rate_of(block, arc + 3)
            sum0 += rate0 * bias[column_of(block, arc)]
            sum1 += rate1 * bias[column_of(block, arc + 1)]
            sum2 += rate2 * bias[column_of(block, arc + 2)]
            sum3 += rate3 * bias[column_of(block, arc + 3)]
            exit0, exit1, exit2, exit3 = exit0 + rate0, exit1 + rate1, exit2 + rate2, exit3 + rate3
        sums, exits = (sum0, sum1, sum2, sum3), (exit0, exit1, exit2, exit3)
        for lane in range(LANES):
            state = block.first + LANES * index + lane
            if state < block.stop:
                value = (sums[lane] + (reward[state] - (gain * per[state] if len(per) else gain))) / exits[lane]
                if len(changes):
                    changes[state] = (value - bias[state]) * scale + (changes[state] if adds else 0.0)
                bias[state] = value


@kernel
def _walk(block: Slices, size: int, draws: Floats, visited: Indices, done: int) -> int:
    """Go on while the walk is in this block, and give the number of jumps made in all."""
    while done < len(draws) and block.first <= visited[done] < block.stop:
        row = visited[done] - block.first
        first = block.starts[row >> 2] + (row & 3)
        stop, total = min(block.starts[(row >> 2) + 1], first + LANES * _WIDEST_WALKED), 0.0
        for arc in range(first, stop, LANES):
            total += rate_of(block, arc)
        left, taken = draws[done] * total, first
        for arc in range(first, stop, LANES):
            if left > 0 and rate_of(block, arc) > 0:
                left, taken = left - rate_of(block, arc), arc
        done += 1
        visited[done] = column_of(block, taken) % size
    return done
