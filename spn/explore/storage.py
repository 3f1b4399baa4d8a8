"""The arrays that the kernels fill, and how they grow."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from spn.arrays import Indices, Words
from spn.explore.kernels.expand import GrowingRows
from spn.explore.kernels.keys import EMPTY, index_keys
from spn.explore.kernels.memo import KEY, Memo, SuccessorBuffer
from spn.explore.kernels.successors import FULL_CREDIT
from spn.explore.kernels.vanishing import MATRIX, SUBGRAPH_COLUMNS, VanishingSubgraph
from spn.solvers.common import costs
from spn.solvers.common.chain import MAX_ARCS, Arcs
from spn.solvers.common.csr import row_blocks

if TYPE_CHECKING:
    from spn.solvers.common.sliced_ellpack import Slices

_KEYS_PER_CALL = 2_000_000
# Room that is never written costs nothing, while each move does.
_GROWTH = 16
_MOVED_AT_ONCE = 2**21
_CACHE_LINE_BYTES = 128
# A buffer of successors should stay in the cache until they are numbered.
_SUCCESSOR_BYTES = 2**21
_MEMO_BYTES = 2**22
_PACKED_AT_ONCE, _WORDS_AT_ONCE = 1_000_000, 2**24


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
        self.rows = GrowingRows(np.zeros(2, np.int32), np.empty(0, np.int32), np.empty(0), np.empty(0, np.int32))
        self.labelled = labelled
        self.height = 0

    @property
    def entries(self) -> int:
        return int(self.rows.starts[self.height])

    def reserve(self, height: int, spare: int, most: int) -> None:
        """Make room for rows up to `height` and for `spare` more entries, but not ahead of need for over `most`."""
        if len(self.rows.starts) <= height:
            self.rows = self.rows._replace(starts=_grown(self.rows.starts, self.height + 1, height + 1))
        used = self.entries
        if len(self.rows.columns) < used + spare:
            room = min(MAX_ARCS, max(used + spare, min(_GROWTH * (used + spare), most)))
            starts, columns, values, labels = self.rows
            labels = _grown(labels, used, room) if self.labelled else labels
            self.rows = GrowingRows(starts, _grown(columns, used, room), _grown(values, used, room), labels)

    def sources(self) -> Indices:
        """The row of each entry."""
        return np.repeat(np.arange(self.height, dtype=np.int32), np.diff(self.rows.starts[: self.height + 1]))

    def ends(self, width: int) -> Iterator[tuple[Indices, Indices]]:
        """The rows and the columns of all entries, in batches."""
        yield self.sources(), self.rows.columns[: self.entries]

    def finish(self, width: int) -> csr_array[np.float64, tuple[int, int]]:
        """The matrix, with entries in the same position added up. It takes over the arrays."""
        self.rows.columns.resize(self.entries, refcheck=False)
        self.rows.values.resize(self.entries, refcheck=False)
        starts = self.rows.starts[: self.height + 1].copy()
        matrix = csr_array((self.rows.values, self.rows.columns, starts), shape=(self.height, width), copy=False)
        matrix.sum_duplicates()
        return matrix


class PackingMatrix(GrowingMatrix):
    """A square matrix that, once it is large, moves its rows to sliced ELLPACK form and uses their room again."""

    def __init__(self) -> None:
        super().__init__()
        self._blocks: list[Slices] = []
        self._room: Words = np.empty(0, np.uint64)
        self._packed_entries = self.packed_bytes = 0

    def pack_if_due(self, width: int) -> None:
        if self.entries < min(costs.PACKED_ARCS, _PACKED_AT_ONCE if self._blocks else MAX_ARCS):
            return
        self._pack(width)
        if len(self.rows.columns) > 4 * _PACKED_AT_ONCE:
            self.rows = self.rows._replace(columns=np.empty(4 * _PACKED_AT_ONCE, np.int32))
            self.rows = self.rows._replace(values=np.empty(4 * _PACKED_AT_ONCE))

    def _pack(self, width: int) -> None:
        from spn.solvers.common.sliced_ellpack import pack

        first = self._blocks[-1].stop if self._blocks else 0
        starts, columns, values, _ = self.rows
        rows = csr_array((values, columns, starts[first : self.height + 1].copy()), shape=(self.height - first, width))
        rows.sum_duplicates()
        self._packed_entries += rows.nnz
        for block in row_blocks(rows):
            packed = pack(block()._replace(first=first + block().first), width)
            kept = {name: self._kept(getattr(packed, name)) for name in ("starts", "arcs", "table")}
            self._blocks.append(packed._replace(**kept))
        starts[self.height] = 0

    def _kept(self, array: NDArray[Any]) -> Any:
        """A copy in a large allocation. Among short-lived arrays, it would pin a quarter as much again."""
        length = -(-array.nbytes // 8)
        if len(self._room) < length:
            self._room = np.empty(max(length, _WORDS_AT_ONCE), np.uint64)
        copy, self._room = self._room[:length].view(array.dtype)[: len(array)], self._room[length:]
        copy[:] = array
        self.packed_bytes += array.nbytes
        return copy

    def arcs(self) -> Arcs:
        """The matrix, once it has all its rows. It takes over the arrays."""
        if not self._blocks:
            return self.finish(self.height)
        from spn.solvers.common.sliced_ellpack import SlicedEllpack

        if self._blocks[-1].stop < self.height:
            self._pack(self.height)
        self.rows = GrowingMatrix().rows
        return SlicedEllpack(self._blocks, self._packed_entries)

    def ends(self, width: int) -> Iterator[tuple[Indices, Indices]]:
        if not self._blocks:
            yield from super().ends(width)
            return
        from spn.solvers.common.sliced_ellpack import unpack

        if self._blocks[-1].stop < self.height:
            self._pack(width)
        for first, pointers, targets, _ in (unpack(block, width) for block in self._blocks):
            sources = np.arange(first, first + len(pointers) - 1, dtype=np.int32)
            yield np.repeat(sources, np.diff(pointers)), targets[: pointers[-1]].view(np.int32)


def _grown(array: NDArray[Any], used: int, size: int) -> NDArray[Any]:
    """A longer array with the same start. The old one shrinks as it is copied, so the two never take twice the room.

    Growing in place would be simpler, but fills with zeros and forgoes the huge pages that NumPy asks for a new array.
    """
    grown = np.empty(size, dtype=array.dtype)
    for first in reversed(range(0, used, _MOVED_AT_ONCE)):
        grown[first:used] = array[first:used]
        array.resize(used := first, refcheck=False)
    return grown


def private(array: NDArray[Any]) -> NDArray[Any]:
    """A copy that shares no cache line with anything, for one thread to write to without slowing the others."""
    margin = _CACHE_LINE_BYTES // array.itemsize
    copy = np.empty(len(array) + 2 * margin, dtype=array.dtype)[margin:-margin]
    copy[:] = array
    return copy


def new_subgraph(size: int, loop_size: int, words: int) -> VanishingSubgraph:
    edges = 4 * size
    return VanishingSubgraph(
        keys=np.empty((size, words), dtype=np.uint64),
        slots=np.full(1 << (2 * size - 1).bit_length(), EMPTY, dtype=np.int32),
        nodes=np.empty((size + 1, SUBGRAPH_COLUMNS), dtype=np.int32),
        order=np.empty(size, dtype=np.int32),
        visits=np.empty(size),
        targets=np.empty(edges, dtype=np.int32),
        commands=np.empty(edges, dtype=np.int32),
        chances=np.empty(edges),
        loop=np.empty((loop_size, MATRIX + loop_size)),
    )


def new_successors(least: int, words: int) -> SuccessorBuffer:
    size = max(least, _SUCCESSOR_BYTES // (8 * words + 20))
    return SuccessorBuffer(
        keys=np.empty((size, words), dtype=np.uint64),
        commands=np.empty(size, dtype=np.int32),
        rates=np.empty(size),
        hashes=np.empty(size, dtype=np.int64),
        starts=np.zeros(2**15, dtype=np.int32),
    )


def new_memo(subgraphs: Indices, steps: Indices, masks: Words) -> Memo:
    words = masks.shape[1]
    size = 1 << (_MEMO_BYTES // (16 * words + 20) // 2).bit_length() if len(masks) else 1
    return Memo(
        subgraphs,
        steps,
        masks,
        slots=np.zeros((size, KEY + words), dtype=np.uint64),
        flips=np.empty((size, words), dtype=np.uint64),
        commands=np.empty(size, dtype=np.int32),
        rates=np.empty(size),
        counts=private(np.array([0, FULL_CREDIT], dtype=np.int64)),
    )
