"""The arrays that the kernels fill, and how they grow."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from spn.arrays import Indices, Words
from spn.explore.kernels.expand import Arrivals, Rows
from spn.explore.kernels.keys import EMPTY, index_keys
from spn.explore.kernels.vanishing import MATRIX, Burst

MAX_ARCS = 2**31 - 1
_KEYS_PER_CALL = 2_000_000


class KeyTable:
    """Room for `capacity` keys, holding the given ones."""

    def __init__(self, keys: Words, capacity: int) -> None:
        self.keys = np.empty((capacity, keys.shape[1]), dtype=np.uint64)
        self.keys[: len(keys)] = keys
        self.slots = np.full(1 << (2 * capacity - 1).bit_length(), EMPTY, dtype=np.int32)
        for first in range(0, len(keys), _KEYS_PER_CALL):
            index_keys(self.keys, self.slots, first, min(first + _KEYS_PER_CALL, len(keys)))


class GrowingMatrix:
    def __init__(self, labelled: bool = False) -> None:
        self.rows = Rows(np.zeros(2, np.int32), np.empty(0, np.int32), np.empty(0), np.empty(0, np.int32))
        self.labelled = labelled
        self.height = 0

    @property
    def entries(self) -> int:
        return int(self.rows.starts[self.height])

    def reserve(self, height: int, spare: int) -> None:
        """Make room for rows up to `height` and for `spare` more entries.

        Resizing in place lets the allocator move pages instead of copying, so the peak stays near the final size.
        """
        if len(self.rows.starts) <= height:
            self.rows.starts.resize(height + 1, refcheck=False)
        if len(self.rows.columns) < self.entries + spare:
            self._resize(min(MAX_ARCS, self.entries + spare + max(4096, self.entries // 4)))

    def _resize(self, entries: int) -> None:
        self.rows.columns.resize(entries, refcheck=False)
        self.rows.values.resize(entries, refcheck=False)
        self.rows.labels.resize(entries * self.labelled, refcheck=False)

    def sources(self) -> Indices:
        """The row of each entry."""
        return np.repeat(np.arange(self.height, dtype=np.int32), np.diff(self.rows.starts[: self.height + 1]))

    def finish(self, width: int) -> csr_array[np.float64, tuple[int, int]]:
        """The matrix, with entries in the same position added up. It takes over the arrays."""
        self._resize(self.entries)
        starts = self.rows.starts[: self.height + 1].copy()
        matrix = csr_array((self.rows.values, self.rows.columns, starts), shape=(self.height, width), copy=False)
        matrix.sum_duplicates()
        return matrix


def new_burst(size: int, loop_size: int, words: int) -> Burst:
    edges = 4 * size
    return Burst(
        keys=np.empty((size, words), dtype=np.uint64),
        slots=np.full(1 << (2 * size - 1).bit_length(), EMPTY, dtype=np.int32),
        nodes=np.empty((size + 1, 4), dtype=np.int32),
        order=np.empty(size, dtype=np.int32),
        visits=np.empty(size),
        targets=np.empty(edges, dtype=np.int32),
        gates=np.empty(edges, dtype=np.int32),
        chances=np.empty(edges),
        loop=np.empty((loop_size, MATRIX + loop_size)),
    )


def new_arrivals(size: int, tallies: int, words: int) -> Arrivals:
    return Arrivals(
        np.empty((size, words), dtype=np.uint64), np.empty(size, np.int32), np.empty(size), np.zeros(tallies)
    )
