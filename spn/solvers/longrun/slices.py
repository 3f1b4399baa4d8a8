"""A compact copy of the rates, and Gauss-Seidel sweeps over the Poisson equation that read it."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spn.arrays import Floats, Indices, Ints, Words
from spn.jit import lean_kernel
from spn.solvers.chain import Rates
from spn.solvers.longrun.cores import on_both_cores
from spn.solvers.longrun.graph import Unsigned, runs, unsigned_pattern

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
        self._size = rates.shape[0]
        starts = _slice_starts(rates.indptr)
        count, middle = len(starts) - 1, int(np.searchsorted(starts, starts[-1] // 2))
        middle = middle if rates.nnz >= _SHARED_ARCS and middle < count - 1 else 0
        self._stays = np.empty(self._size)
        self._parts = on_both_cores(
            lambda ends: _Part(rates, starts, *ends, LANES * middle, self._stays),
            [(0, middle), (middle, count)] if middle else [(0, count)],
        )
        self._shared = slice(min(part.lowest for part in self._parts), max(part.beyond for part in self._parts))

    @property
    def bytes_per_sweep(self) -> int:
        """The least that a sweep moves: the arcs, four passes over a vector, and the copy for the other half."""
        copied = self._shared.stop - self._shared.start
        return sum(part.bytes for part in self._parts) + 32 * self._size + 24 * int(copied)

    def vector(self) -> Floats:
        """Zeros to sweep: one for each state, and then room for the copy."""
        return np.zeros(self._size + self._shared.stop)

    def sweep(self, reward: Floats, gain: float, bias: Floats) -> None:
        """From the last state to the first, h_i = (r_i - g + sum of q_ij h_j) / s_i, where s_i is the exit rate."""
        bias[self._size :][self._shared] = bias[self._shared]
        on_both_cores(lambda part: part.sweep(self._stays, reward, gain, bias), self._parts)


class _Part:
    """The slices from `first` to `stop`. They read states from `lowest` to `beyond` across the state `middle`."""

    def __init__(self, rates: Rates, starts: Ints, first: int, stop: int, middle: int, stays: Floats) -> None:
        self._first, self._starts = first, starts[first : stop + 1] - starts[first]
        self._runs = list(runs(self._starts))
        arcs = int(self._starts[-1])
        self._targets = np.empty(arcs, np.uint32)
        pointers, columns = unsigned_pattern(rates)
        bits: Words = rates.data.view(np.uint64)
        for code, most_rates in ((np.uint8, 256), (np.uint32, arcs + 1)):
            self._codes: Codes = np.empty(arcs, code)
            self._table: Floats = np.zeros(most_rates)
            slots, notes = np.zeros(2**_HASH_BITS + _PROBES, np.uint32), np.array([1, middle, middle], np.int64)
            pack = partial(_pack, pointers, columns, rates.data, bits, self._starts, self._targets, self._codes)
            if all(pack(self._table, stays, slots, notes, middle, first, *run) for run in self._runs):
                break
        self.lowest, self.beyond = int(notes[1]), int(notes[2])
        self.bytes = self._starts.nbytes + self._targets.nbytes + self._codes.nbytes

    def sweep(self, stays: Floats, reward: Floats, gain: float, bias: Floats) -> None:
        arrays = self._starts, self._targets, self._codes, self._table, stays, reward, bias
        for first, stop in reversed(self._runs):
            _sweep(*arrays, gain, self._first, first, stop)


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
    offset: int,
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
            state = min(LANES * (offset + index), size - LANES) + lane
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
    offset: int,
    first: int,
    stop: int,
) -> None:
    """The arcs too are read from the last to the first, so that the processor fetches them ahead."""
    one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
    for index in range(stop - 1, first - 1, -1):
        state = np.uint64(min(LANES * (offset + index), len(stays) - LANES))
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
