"""A sparse matrix in sliced ELLPACK form (Monakov et al. 2010), with a table of its distinct values.

The arcs of four rows at a time are interleaved and padded to one length, so that four sums run side by side. An arc is
one word, with its column above the place of its value in the table: four bytes where that is enough, against CSR's
twelve. Padding is the word 0, which stands for the value 0.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from spn import intrinsics
from spn.arrays import Floats, Indices, Ints, Words
from spn.jit import inlined, kernel
from spn.solvers.common import costs
from spn.solvers.common.chain import Arcs, Rates
from spn.solvers.common.csr import LazyBlock, RowBlock, Unsigned, row_blocks, runs
from spn.solvers.common.threads import each_on_both_cores

UNSIGNED_INDICES = True

LANES = 4
_HASH_BITS = 16
_PROBES = 8
# How many arcs ahead an entry of the vector is fetched from memory.
_AHEAD = 256


class Slices(NamedTuple):
    """The rows from `first` up to `stop`. The arcs of the k-th four of them begin at `starts[k]`."""

    first: int
    stop: int
    starts: Ints
    arcs: NDArray[np.unsignedinteger[Any]]
    code_bits: int
    table: Floats

    def part(self, first: int, stop: int) -> Slices:
        """Some of the slices, on the same arcs."""
        rows = self.first + LANES * first, min(self.first + LANES * stop, self.stop)
        return Slices(*rows, self.starts[first : stop + 1], self.arcs, self.code_bits, self.table)

    @property
    def length(self) -> int:
        return int(self.starts[-1] - self.starts[0])


class SlicedEllpack:
    """A square matrix with `nnz` arcs, from blocks of consecutive rows.

    `halves` holds the blocks, each short enough for one call of a kernel, in a list for each thread.
    """

    def __init__(self, blocks: Sequence[Slices], nnz: int) -> None:
        self.size, self.nnz = blocks[-1].stop, nnz
        self.shape = self.size, self.size
        left = sum(block.length for block in blocks) // 2 if nnz >= costs.TWO_THREAD_ARCS else 0
        halves: list[list[Slices]] = [[], []]
        for block in (block for block in blocks if block.first < block.stop):
            count = len(block.starts) - 1
            middle = min(int(np.searchsorted(block.starts, left)), count)
            for half, part in zip(halves, (block.part(0, middle), block.part(middle, count)), strict=True):
                half += [part.part(*run) for run in runs(part.starts) if run[0] < run[1]]
            left -= block.length
        self.halves = [half for half in halves if half]

    @classmethod
    def of(cls, arcs: Arcs) -> SlicedEllpack:
        return arcs if isinstance(arcs, SlicedEllpack) else cls.of_blocks(row_blocks(arcs), arcs.shape[0])

    @classmethod
    def of_blocks(cls, blocks: Sequence[LazyBlock], size: int) -> SlicedEllpack:
        def packed(block: LazyBlock) -> tuple[Slices, int]:
            rows = block()
            return pack(rows, size), int(rows.pointers[-1] - rows.pointers[0])

        parts, counts = zip(*each_on_both_cores(packed, blocks), strict=True)
        return cls(parts, sum(counts))

    @classmethod
    def transposed(cls, rates: Rates) -> SlicedEllpack:
        """The transpose, without a transposed copy in CSR form."""
        size, sources = rates.shape[0], [block() for block in row_blocks(rates)]
        degrees = in_degrees(rates)
        ends = [(0, size // 2), (size // 2, size)] if rates.nnz >= costs.TWO_THREAD_ARCS else [(0, size)]
        blocks = each_on_both_cores(lambda rows: _packed(sources, True, rows[0], degrees[slice(*rows)], size), ends)
        return cls(blocks, rates.nnz)

    @property
    def blocks(self) -> list[Slices]:
        return [block for half in self.halves for block in half]

    @property
    def _widest(self) -> int:
        return max(int(np.diff(block.starts).max()) for block in self.blocks) // LANES

    def max(self) -> float:
        return max(float(block.table.max()) for block in self.blocks)

    def row_blocks(self) -> list[LazyBlock]:
        return [partial(unpack, block, self.size) for block in self.blocks]

    def rows(self, states: Ints) -> Rates:
        """These rows, given in rising order, in CSR form."""
        ends = [np.searchsorted(states, [block.first, block.stop]) for block in self.blocks]
        parts = (unpack(block, self.size, states[slice(*end)]) for block, end in zip(self.blocks, ends, strict=True))
        return self._joined(parts, len(states), min(self.nnz, len(states) * self._widest))

    def tocsr(self) -> Rates:
        return self._joined((block() for block in self.row_blocks()), self.size, self.nnz)

    def _joined(self, parts: Iterable[RowBlock], height: int, room: int) -> Rates:
        pointers, targets, rates = np.zeros(height + 1, np.int32), np.empty(room, np.int32), np.empty(room)
        row = used = 0
        for part in parts:
            count = int(part.pointers[-1])
            targets[used : used + count], rates[used : used + count] = part.targets[:count], part.rates[:count]
            pointers[row : row + len(part.pointers)] = used + part.pointers
            row, used = row + len(part.pointers) - 1, used + count
        targets.resize(used, refcheck=False)
        rates.resize(used, refcheck=False)
        return csr_array((rates, targets, pointers), shape=(height, self.size))


def unpack(block: Slices, size: int, states: Ints | None = None) -> RowBlock:
    """The block's rows, or those of some of its states, in a matrix with `size` columns."""
    rows = np.arange(block.stop - block.first, dtype=np.int64) if states is None else states - block.first
    pointers = np.zeros(len(rows) + 1, np.uint32)
    unpacked = RowBlock(block.first, pointers, np.empty(block.length, np.uint32), np.empty(block.length))
    _unpack(block, rows, size, unpacked)
    return unpacked


def in_degrees(rates: Rates) -> Indices:
    degrees = np.zeros(rates.shape[1], np.int32)
    for first in range(0, rates.nnz, 10**8):
        _count(rates.indices[first : first + 10**8].astype(np.int32, copy=False), degrees)
    return degrees


def pack(rows: RowBlock, size: int) -> Slices:
    """Rows of a matrix that has at most `size` columns so far."""
    return _packed([rows], False, rows.first, np.diff(rows.pointers), size)


def _packed(
    sources: Sequence[RowBlock], transposes: bool, first: int, degrees: Indices | Unsigned, size: int
) -> Slices:
    widths = degrees[::LANES].copy()
    for lane in range(1, LANES):
        others = degrees[lane::LANES]
        np.maximum(widths[: len(others)], others, out=widths[: len(others)])
    starts = np.concatenate(([0], LANES * np.cumsum(widths, dtype=np.int64)))
    count = int(starts[-1])
    # Sweeps in two threads refer to a second copy of the vector, which takes one more bit.
    for word, code_bits in ((np.uint32, 32 - (2 * size - 1).bit_length()), (np.uint64, 32)):
        table = np.zeros(min(2**code_bits, count + 1))
        block = Slices(first, first + len(degrees), starts, np.zeros(count, word), code_bits, table)
        places = (starts[:-1, np.newaxis] + np.arange(LANES)).ravel()
        slots, used = np.zeros(min(2**_HASH_BITS, 2 ** count.bit_length()) + _PROBES, np.uint32), 1
        for rows in sources:
            used = used and _pack(rows, rows.rates.view(np.uint64), transposes, block, places, slots, used)
        if used:
            break
    return block._replace(table=table[:used].copy())


@kernel
def _count(columns: Indices, degrees: Indices) -> None:
    for arc in range(len(columns)):
        degrees[columns[arc]] += 1


@kernel
def _pack(
    rows: RowBlock, rate_bits: Words, transposes: bool, block: Slices, places: Ints, slots: Unsigned, used: int
) -> int:
    """Put each arc in the next of its row's `places`. Gives the table's entries in use, or 0 if it has run out."""
    table, shift, mask = block.table, np.uint64(block.code_bits), np.uint64(len(slots) - _PROBES - 1)
    for source in range(len(rows.pointers) - 1):
        for arc in range(rows.pointers[source], rows.pointers[source + 1]):
            row, column = rows.first + source, int(np.int64(rows.targets[arc]))
            if transposes:
                row, column = column, row
            if row < block.first or row >= block.stop:
                continue
            slot = np.int64((rate_bits[arc] * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(64 - _HASH_BITS) & mask)
            last = slot + _PROBES - 1
            while table[slots[slot]] != rows.rates[arc]:
                if slots[slot] == 0 or slot == last:
                    if used == len(table):
                        return 0
                    slots[slot], table[used] = used, rows.rates[arc]
                    used += 1
                else:
                    slot += 1
            block.arcs[places[row - block.first]] = np.uint64(column) << shift | np.uint64(slots[slot])
            places[row - block.first] += LANES
    return used


@inlined
def rate_of(block: Slices, arc: int) -> float:
    return float(block.table[np.uint64(block.arcs[arc]) & (np.uint64(1) << np.uint64(block.code_bits)) - np.uint64(1)])


@inlined
def column_of(block: Slices, arc: int) -> int:
    """A column from the matrix's size on stands for the copy of one."""
    return int(np.int64(np.uint64(block.arcs[arc]) >> np.uint64(block.code_bits)))


@inlined
def fetch_ahead(block: Slices, arc: int, direction: int, vector: Floats) -> None:
    """Start to load what a pass will soon need. The rows of a slice mostly read neighbours, so one will do."""
    intrinsics.prefetch(block.arcs, arc + 4 * direction * _AHEAD)
    ahead = min(arc + _AHEAD, len(block.arcs) - 1) if direction > 0 else max(arc - _AHEAD, 0)
    intrinsics.prefetch(vector, column_of(block, ahead))


@kernel
def _unpack(block: Slices, rows: Ints, size: int, unpacked: RowBlock) -> None:
    count = 0
    for index in range(len(rows)):
        part = rows[index] >> 2
        for arc in range(block.starts[part] + (rows[index] & 3), block.starts[part + 1], LANES):
            column = column_of(block, arc)
            unpacked.targets[count] = column if column < size else column - size
            unpacked.rates[count] = rate_of(block, arc)
            count += unpacked.rates[count] != 0
        unpacked.pointers[index + 1] = count
