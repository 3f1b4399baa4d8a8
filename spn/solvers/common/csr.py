"""Sparse matrices in compressed sparse row (CSR) form, and the views of them that compiled kernels take."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from spn.arrays import Floats, Indices
from spn.solvers.common.chain import Arcs, Rates

_ARCS_PER_RUN = 2_000_000

Matrix: TypeAlias = "csr_array[np.float64, tuple[int, int]]"
Unsigned = NDArray[np.uint32]


class Rows(NamedTuple):
    """A sparse matrix as the kernels take it. Unsigned indices spare them the test for negative ones."""

    starts: Unsigned
    columns: Unsigned
    values: Floats


class RowBlock(NamedTuple):
    """Consecutive rows of a chain's rates, from the state `first` on."""

    first: int
    pointers: Unsigned
    targets: Unsigned
    rates: Floats

    @property
    def stop(self) -> int:
        return self.first + len(self.pointers) - 1


LazyBlock = Callable[[], RowBlock]


def row_blocks(arcs: Arcs) -> list[LazyBlock]:
    """All rows, in blocks that suit one call of a kernel. A packed block is unpacked when it is called for."""
    if not isinstance(arcs, csr_array):
        return arcs.row_blocks()
    pointers, targets = unsigned_pattern(arcs)
    return [partial(RowBlock, first, pointers[first : stop + 1], targets, arcs.data) for first, stop in runs(pointers)]


def rows_of(matrix: Matrix, divisor: float = 1.0) -> Rows:
    return Rows(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data / divisor)


def restricted(rates: Rates, states: Indices) -> Rates:
    """The arcs among `states`, in that order. The whole chain is not copied."""
    if len(states) == rates.shape[0] and bool(np.all(states[1:] > states[:-1])):
        return rates
    return rates[states][:, states]


def unsigned_pattern(rates: Rates) -> tuple[Unsigned, Unsigned]:
    """The row pointers and the targets for a kernel, where an unsigned index spares the test for a negative one."""
    pointers, targets = (array.astype(np.int32, copy=False) for array in (rates.indptr, rates.indices))
    return pointers.view(np.uint32), targets.view(np.uint32)


def times(arcs: Arcs, values: Floats) -> Floats:
    """The product of the matrix with a column vector."""
    if isinstance(arcs, csr_array):
        return np.asarray(arcs @ values, np.float64)
    product = np.empty(arcs.size)
    for block in arcs.row_blocks():
        _, pointers, targets, rates = rows = block()
        matrix = rates[: pointers[-1]], targets[: pointers[-1]].view(np.int32), pointers.view(np.int32)
        product[rows.first : rows.stop] = times(csr_array(matrix, shape=(len(pointers) - 1, arcs.size)), values)
    return product


def extremes(arcs: Arcs) -> tuple[int, float]:
    """The most arcs out of one state, and the least rate."""
    found = [
        (int(np.diff(pointers).max(initial=0)), float(rates[pointers[0] : pointers[-1]].min(initial=np.inf)))
        for _, pointers, _, rates in (block() for block in row_blocks(arcs))
    ]
    return max(degree for degree, _ in found), min(rate for _, rate in found)


def runs(pointers: NDArray[np.integer[Any]]) -> Iterator[tuple[int, int]]:
    """The rows in consecutive ranges, each with few enough arcs for one call of a kernel."""
    marks = np.arange(int(pointers[0]) + _ARCS_PER_RUN, int(pointers[-1]), _ARCS_PER_RUN).astype(pointers.dtype)
    return pairwise([0, *sorted({*map(int, np.searchsorted(pointers, marks)), len(pointers) - 1})])
