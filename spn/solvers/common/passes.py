"""Searches of a large chain by passes over its rows, which need no transpose and no copy.

States are numbered by a search from the start, so a few passes usually do. Where they do not, the answer is None.
"""

from __future__ import annotations

import numpy as np

from spn.arrays import Mask
from spn.jit import kernel
from spn.solvers.common.chain import Arcs
from spn.solvers.common.csr import RowBlock, Unsigned, row_blocks

UNSIGNED_INDICES = True

_MOST_PASSES, _IRREDUCIBILITY_PASSES = 24, 3


def states_reached(arcs: Arcs, sources: Mask, stops: Mask) -> Mask | None:
    """The sources, and the states that a path leads to from one of them without leaving one of `stops`."""
    found, waiting = sources.copy(), sources.copy()
    for _ in range(_MOST_PASSES):
        for block in row_blocks(arcs):
            _follow(block(), stops, found, waiting)
        if not waiting.any():
            return found
    return None


def states_reaching(arcs: Arcs, goal: Mask, stops: Mask) -> Mask | None:
    """The goal, and the states from which a path leads into it without leaving one of `stops`."""
    found, blocks = goal.copy(), row_blocks(arcs)
    for done in range(_MOST_PASSES):
        step = 1 if done % 2 else -1
        if not sum(_spread(block(), stops, found, step) for block in blocks[::step]) or (found | stops).all():
            return found
    return None


def is_plainly_irreducible(arcs: Arcs) -> bool:
    """True if every state but 0 has an arc from an earlier state and a path to one. False decides nothing."""
    states = np.arange(arcs.shape[0], dtype=np.uint32)
    lowest, entered = states.copy(), np.zeros(len(states), np.bool_)
    for _ in range(_IRREDUCIBILITY_PASSES):
        for block in reversed(row_blocks(arcs)):
            _descend(block(), lowest, entered)
        if not entered[1:].all():
            return False
        if (lowest[1:] < states[1:]).all():
            return True
    return False


@kernel
def _follow(rows: RowBlock, stops: Mask, found: Mask, waiting: Mask) -> None:
    for row in range(len(rows.pointers) - 1):
        state = rows.first + row
        if waiting[state] and not stops[state]:
            for arc in range(rows.pointers[row], rows.pointers[row + 1]):
                if not found[rows.targets[arc]]:
                    found[rows.targets[arc]] = waiting[rows.targets[arc]] = True
        waiting[state] = False


@kernel
def _spread(rows: RowBlock, stops: Mask, found: Mask, step: int) -> int:
    """Mark the states with an arc to a marked one, and count them."""
    count, height = 0, len(rows.pointers) - 1
    for done in range(height):
        row = done if step > 0 else height - 1 - done
        if not found[rows.first + row] and not stops[rows.first + row]:
            for arc in range(rows.pointers[row], rows.pointers[row + 1]):
                if found[rows.targets[arc]]:
                    found[rows.first + row] = True
                    count += 1
                    break
    return count


@kernel
def _descend(rows: RowBlock, lowest: Unsigned, entered: Mask) -> None:
    """Give each state the lowest state that its successors are known to reach, and mark its later successors."""
    for row in range(len(rows.pointers) - 2, -1, -1):
        state = rows.first + row
        least = lowest[state]
        for arc in range(rows.pointers[row], rows.pointers[row + 1]):
            target = rows.targets[arc]
            least = min(least, lowest[target])
            entered[target] |= target > state
        lowest[state] = least
