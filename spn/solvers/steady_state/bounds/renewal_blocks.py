"""The renewal cycle of a large chain in sliced ELLPACK form, made block by block with no copy in CSR form."""

from __future__ import annotations

from functools import partial

import numpy as np

from spn.arrays import Indices, Mask
from spn.jit import kernel
from spn.solvers.common.chain import MarkovChain
from spn.solvers.common.csr import LazyBlock, RowBlock, row_blocks
from spn.solvers.common.sliced_ellpack import SlicedEllpack

UNSIGNED_INDICES = True


def packed_renewal_cycle(chain: MarkovChain, transient: Mask) -> tuple[SlicedEllpack, int]:
    """As `renewal.renewal_cycle`, with the number of arcs that were added to another arc into state 0."""
    counted = np.cumsum(transient, dtype=np.int32)
    numbers, merged = counted * transient, []

    def restart() -> RowBlock:
        entered = np.flatnonzero(transient & (chain.initial > 0))
        return RowBlock(
            0, np.array([0, len(entered)], np.uint32), numbers[entered].view(np.uint32), chain.initial[entered]
        )

    def renumbered(block: LazyBlock) -> RowBlock:
        rows = block()
        room, height = int(rows.pointers[-1] - rows.pointers[0]), np.count_nonzero(transient[rows.first : rows.stop])
        first = 1 + int(counted[rows.stop - 1] - height)
        kept = RowBlock(first, np.zeros(height + 1, np.uint32), np.empty(room, np.uint32), np.empty(room))
        merged.append(_renumber(rows, numbers, kept))
        return kept

    blocks: list[LazyBlock] = [restart, *(partial(renumbered, block) for block in row_blocks(chain.arcs))]
    return SlicedEllpack.of_blocks(blocks, 1 + int(counted[-1])), sum(merged)


@kernel
def _renumber(rows: RowBlock, numbers: Indices, kept: RowBlock) -> int:
    height = count = merged = 0
    for row in range(len(rows.pointers) - 1):
        if numbers[rows.first + row]:
            leak = 0.0
            for arc in range(rows.pointers[row], rows.pointers[row + 1]):
                if numbers[rows.targets[arc]]:
                    kept.targets[count], kept.rates[count] = numbers[rows.targets[arc]], rows.rates[arc]
                    count += 1
                else:
                    merged += leak > 0
                    leak += rows.rates[arc]
            if leak:
                kept.targets[count], kept.rates[count] = 0, leak
                count += 1
            height += 1
            kept.pointers[height] = count
    return merged
