"""A compact copy of the rates, and Gauss-Seidel sweeps over the Poisson equation that read it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spn.arrays import Floats, Indices, Ints, Words
from spn.jit import lean_kernel
from spn.solvers.longrun.cores import on_both_cores
from spn.solvers.longrun.graph import Rates, Unsigned, runs, unsigned_pattern

Codes = NDArray[np.unsignedinteger[Any]]

LANES = 4
# With fewer arcs, waking a second thread costs more than it saves.
_SHARED_ARCS = 5_000_000
_HASH_BITS = 16
_PROBES = 8


class Slices:
    """The arcs of four states at a time, interleaved and padded to one length, so that four sums run side by side.

    An arc is its target and the place of its rate in a table: five bytes where there are under 256 distinct rates.
    A large chain is swept as two halves at once. Each reads the other's values from a copy made before the sweep,
    so the result does not depend on the timing of the threads.
    """

    def __init__(self, rates: Rates) -> None:
        self.size = size = rates.shape[0]
        self._starts = _slice_starts(rates.indptr)
        count = len(self._starts) - 1
        middle = int(np.searchsorted(self._starts, self._starts[-1] // 2))
        middle = middle if rates.nnz >= _SHARED_ARCS and middle < count - 1 else 0
        self._halves = [(0, middle), (middle, count)] if middle else [(0, count)]
        self._targets = np.empty(self._starts[-1], np.uint32)
        self._stays = np.empty(size)
        if not self._pack(rates, LANES * middle, np.uint8, 256):
            self._pack(rates, LANES * middle, np.uint32, rates.nnz + 1)

    @property
    def bytes_per_sweep(self) -> int:
        """The least that a sweep moves: the arcs, four passes over a vector, and the copy for the other half."""
        copied = self._shared.stop - self._shared.start
        return self._starts.nbytes + self._targets.nbytes + self._codes.nbytes + 32 * self.size + 24 * copied

    def vector(self) -> Floats:
        """Zeros to sweep. The first `size` entries are the states'."""
        return np.zeros(self.size + self._shared.stop)

    def sweep(self, reward: Floats, gain: float, bias: Floats) -> None:
        """From the last state to the first, h_i = (r_i - g + sum of q_ij h_j) / s_i, where s_i is the exit rate."""
        arrays = self._starts, self._targets, self._codes, self._table, self._stays, reward, bias

        def sweep_half(half: tuple[int, int]) -> None:
            for first, stop in reversed(list(self._runs(*half))):
                _sweep(*arrays, gain, first, stop)

        bias[self.size :][self._shared] = bias[self._shared]
        on_both_cores(sweep_half, self._halves)

    def _runs(self, first: int, stop: int) -> Iterator[tuple[int, int]]:
        return ((first + start, first + end) for start, end in runs(self._starts[first : stop + 1]))

    def _pack(self, rates: Rates, middle: int, code: type[np.unsignedinteger[Any]], most_rates: int) -> bool:
        self._codes: Codes = np.empty(len(self._targets), code)
        self._table = np.zeros(most_rates)
        slots, notes = np.zeros(2**_HASH_BITS + _PROBES, np.uint32), np.array([1, middle, middle], np.int64)
        pointers, columns = unsigned_pattern(rates)
        given = pointers, columns, rates.data, rates.data.view(np.uint64)
        made = self._starts, self._targets, self._codes, self._table, self._stays
        fits = all(_pack(*given, *made, slots, notes, middle, *run) for run in runs(self._starts))
        self._shared = slice(int(notes[1]), int(notes[2]))
        return fits


def _slice_starts(pointers: Indices) -> Ints:
    """Where each slice's arcs start. The last slice overlaps the one before it, so that it too has four states."""
    degrees = np.diff(pointers)
    widths = degrees[::LANES].copy()
    for lane in range(1, LANES):
        others = degrees[lane::LANES]
        np.maximum(widths[: len(others)], others, out=widths[: len(others)])
    widths[-1] = degrees[-LANES:].max()
    return np.concatenate(([0], LANES * np.cumsum(widths, dtype=np.int64)))


@lean_kernel
def _pack(
    pointers: Unsigned,
    columns: Unsigned,
    rates: Floats,
    rate_bits: Words,
    starts: Ints,
    targets: Unsigned,
    codes: Codes,
    table: Floats,
    stays: Floats,
    slots: Unsigned,
    notes: Ints,
    middle: int,
    first: int,
    stop: int,
) -> bool:
    """Fill these slices, unless the table runs out. Padding has code 0, the rate 0.

    `notes` holds the entries of the table in use, and the range of the states that the other half reads.
    """
    size = len(stays)
    used, lowest, beyond = notes[0], notes[1], notes[2]
    for index in range(first, stop):
        for lane in range(LANES):
            state = min(LANES * index, size - LANES) + lane
            place, total = np.uint64(starts[index] + lane), 0.0
            for arc in range(pointers[state], pointers[state + 1]):
                slot = (rate_bits[arc] * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(64 - _HASH_BITS)
                last = slot + np.uint64(_PROBES)
                while table[slots[slot]] != rates[arc]:
                    if slots[slot] == 0 or slot + np.uint64(1) == last:
                        if used == len(table):
                            return False
                        slots[slot], table[used] = used, rates[arc]
                        used += 1
                    else:
                        slot += np.uint64(1)
                target = np.int64(columns[arc])
                if (target < middle) != (state < middle):
                    lowest, beyond = min(lowest, target), max(beyond, target + 1)
                    target += size
                targets[place], codes[place] = target, slots[slot]
                place += np.uint64(LANES)
                total += rates[arc]
            while place < np.uint64(starts[index + 1]):
                targets[place], codes[place] = state, 0
                place += np.uint64(LANES)
            stays[state] = 1 / total
    notes[0], notes[1], notes[2] = used, lowest, beyond
    return True


@lean_kernel
def _sweep(
    starts: Ints,
    targets: Unsigned,
    codes: Codes,
    table: Floats,
    stays: Floats,
    reward: Floats,
    bias: Floats,
    gain: float,
    first: int,
    stop: int,
) -> None:
    """The arcs too are read from the last to the first, so that the processor fetches them ahead."""
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for index in range(stop - 1, first - 1, -1):
        state = np.uint64(min(LANES * index, len(stays) - LANES))
        begin, arc = np.uint64(starts[np.uint64(index)]), np.uint64(starts[np.uint64(index + 1)])
        sum0, sum1 = reward[state] - gain, reward[state + one] - gain
        sum2, sum3 = reward[state + two] - gain, reward[state + three] - gain
        while arc > begin:
            arc -= np.uint64(LANES)
            sum0 += table[codes[arc]] * bias[targets[arc]]
            sum1 += table[codes[arc + one]] * bias[targets[arc + one]]
            sum2 += table[codes[arc + two]] * bias[targets[arc + two]]
            sum3 += table[codes[arc + three]] * bias[targets[arc + three]]
        bias[state], bias[state + one] = sum0 * stays[state], sum1 * stays[state + one]
        bias[state + two], bias[state + three] = sum2 * stays[state + two], sum3 * stays[state + three]
