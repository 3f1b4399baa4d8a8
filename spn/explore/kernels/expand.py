"""The explorer's main loop: one row of the rate matrix for each tangible marking."""

from __future__ import annotations

from typing import NamedTuple

from spn import intrinsics
from spn.arrays import Floats, Indices, Ints, Words
from spn.explore.kernels.evaluator import ROWS_FULL, STATES_FULL, Evaluator
from spn.explore.kernels.keys import EMPTY, copy_key, find, hash_tag, home_slot
from spn.explore.kernels.memo import Memo, SuccessorBuffer
from spn.explore.kernels.replicas import Symmetry
from spn.explore.kernels.successors import (
    FIRST_GENERATED,
    GENERATE_ONLY,
    GENERATED,
    KEEP_LOOPS,
    LABELLED,
    LAST,
    MAY_ADD,
    NEXT,
    STATES,
    WORK,
    WORK_PER_CALL,
    generate_successors,
)
from spn.explore.kernels.vanishing import VanishingSubgraph
from spn.jit import inlined, kernel, spliced

UNSIGNED_INDICES = True

# The tally of the rate into markings that the truncation cuts. The others count immediate firings.
CUT = 0
# How many successors ahead a slot is fetched from memory. The key that it points to follows half as far ahead.
_AHEAD = 32
# A longer row is left for SciPy to sort, as insertion would take quadratic time.
_LONGEST_SORTED = 64


class GrowingRows(NamedTuple):
    """A sparse matrix that grows by rows."""

    starts: Indices
    columns: Indices
    values: Floats
    # Where they are asked for: twice the command that fired, plus 1 if a watched clock ran on.
    labels: Indices


@inlined
def _insert(rows: GrowingRows, first: int, end: int, column: int, value: float) -> None:
    """Add an entry to the sorted ones from `first` up to `end`."""
    while end > first and rows.columns[end - 1] > column:
        rows.columns[end], rows.values[end] = rows.columns[end - 1], rows.values[end - 1]
        end -= 1
    rows.columns[end], rows.values[end] = column, value


@spliced
def _write_rows(
    successors: SuccessorBuffer, keys: Words, slots: Indices, arcs: GrowingRows, tallies: GrowingRows, job: Ints
) -> int:
    """Look up or number each generated successor, and write the rows of their sources. Gives 0, or why it stopped."""
    base, labelled, keep_loops = job[FIRST_GENERATED], job[LABELLED], job[KEEP_LOOPS]
    total = successors.starts[job[GENERATED] - base]
    for state in range(job[NEXT], job[GENERATED]):
        first, last = successors.starts[state - base], successors.starts[state + 1 - base]
        row = arc = arcs.starts[state] + 0
        tally, cut = tallies.starts[state] + 0, 0.0
        if arc + last - first > len(arcs.columns) or tally + last - first >= len(tallies.columns):
            return ROWS_FULL
        unsorted = labelled != 0 or last - first > _LONGEST_SORTED
        for at in range(first, last):
            if at + _AHEAD < total:
                intrinsics.prefetch(slots, home_slot(slots, successors.hashes[at + _AHEAD]))
                nearer = slots[home_slot(slots, successors.hashes[at + _AHEAD // 2])]
                intrinsics.prefetch(keys, max(nearer, 0) & (len(slots) - 1))
            label, rate = successors.commands[at], successors.rates[at]
            if label < 0:
                tallies.columns[tally], tallies.values[tally] = -1 - label, rate
                tally += 1
                continue
            slot = find(keys, slots, successors.keys[at], successors.hashes[at])
            if slots[slot] == EMPTY:
                if not job[MAY_ADD]:
                    cut += rate
                    continue
                if job[STATES] == len(keys):
                    return STATES_FULL
                copy_key(successors.keys[at], keys[job[STATES]])
                slots[slot] = hash_tag(slots, successors.hashes[at]) | job[STATES]
                job[STATES] += 1
            target = slots[slot] & (len(slots) - 1)
            if target != state or keep_loops:
                _insert(arcs, arc if unsorted else row, arc, target, rate)
                if labelled:
                    arcs.labels[arc] = label
                arc += 1
        if cut:
            tallies.columns[tally], tallies.values[tally] = CUT, cut
            tally += 1
        arcs.starts[state + 1], tallies.starts[state + 1] = arc, tally
        job[NEXT] = state + 1
    return 0


@kernel
def expand(
    evaluator: Evaluator,
    subgraph: VanishingSubgraph,
    memo: Memo,
    successors: SuccessorBuffer,
    symmetry: Symmetry,
    clock_masks: Words,
    sources: Words,
    keys: Words,
    slots: Indices,
    arcs: GrowingRows,
    tallies: GrowingRows,
    job: Ints,
) -> int:
    """Write the rows of `sources[NEXT:LAST]`, adding new markings to `keys`. Gives 0, or why it stopped.

    With GENERATE_ONLY it fills `successors` once and touches nothing shared; a later call with the same job uses them.
    A row that was stopped is started afresh by the next call.
    """
    job[WORK] = 0
    while job[NEXT] < min(job[LAST], max(job[STATES], 1)) and job[WORK] < WORK_PER_CALL:
        status = 0
        if job[NEXT] >= job[GENERATED]:
            last = min(job[LAST], max(job[STATES], 1))
            status = generate_successors(
                evaluator, subgraph, memo, successors, symmetry, clock_masks, sources, last, job
            )
        if job[GENERATE_ONLY]:
            return status
        status = _write_rows(successors, keys, slots, arcs, tallies, job) or status
        if status:
            return status
    return 0
