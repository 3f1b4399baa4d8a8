"""Successor generation: the tangible markings, with rates, that follow each of some tangible markings.

This is the first half of exploring, and `expand` adds the second. It reads no shared table, so threads can share it.
"""

from __future__ import annotations

from spn.arrays import Indices, Ints, Words
from spn.explore.kernels.clocks import settle_clocks
from spn.explore.kernels.evaluator import MAY_VANISH, REPLICA, SCRATCH_FULL, SUBJECT, TALLY, Evaluator, fire_enabled
from spn.explore.kernels.keys import EMPTY, copy_key, hash_key
from spn.explore.kernels.memo import CREDIT, Memo, SuccessorBuffer, recall, remember
from spn.explore.kernels.replicas import Symmetry, canonicalise, count_copies
from spn.explore.kernels.vanishing import EDGES, VanishingSubgraph, build_subgraph, solve_visits
from spn.jit import spliced

UNSIGNED_INDICES = True

# Entries of the `job` array: what to do, and how far it has got. The successors at hand are those of the markings
# from FIRST_GENERATED up to GENERATED.
NEXT, LAST, STATES, FIRST_COMMAND, LAST_COMMAND, FIRST_IMMEDIATE, LAST_IMMEDIATE, MAY_ADD, KEEP_LOOPS, LABELLED = range(
    10
)
FIRST_GENERATED, GENERATED, WORK, GENERATE_ONLY, JOB_SIZE = range(10, 15)
# Markings looked at in one call, which keeps a call to a fraction of a second.
WORK_PER_CALL = 1_000_000
# Steps are recalled while there is credit: a marking earns 1, and a step that has to be worked out costs this much.
_MISS_COST = 3
FULL_CREDIT = 60_000


@spliced
def _write_subgraph(
    evaluator: Evaluator, subgraph: VanishingSubgraph, size: int, successors: SuccessorBuffer, count: int
) -> int:
    """Append the tangible markings and the tallies of a solved subgraph, with probabilities in place of rates."""
    for node in range(size):
        first, last = subgraph.nodes[node, EDGES], subgraph.nodes[node + 1, EDGES]
        if first == last:
            copy_key(subgraph.keys[node], successors.keys[count])
            successors.commands[count], successors.rates[count] = 0, subgraph.visits[node]
            count += 1
        for edge in range(first, last):
            tally = evaluator.nodes[subgraph.commands[edge], TALLY]
            if tally != EMPTY:
                successors.commands[count], successors.rates[count] = (
                    -1 - tally,
                    subgraph.visits[node] * subgraph.chances[edge],
                )
                count += 1
    return count


@spliced
def _eliminate_vanishing(
    evaluator: Evaluator,
    subgraph: VanishingSubgraph,
    memo: Memo,
    groups: Indices,
    successors: SuccessorBuffer,
    cause: int,
    count: int,
    room: int,
    job: Ints,
) -> int:
    """Append the tangible markings that follow the firing in entry `cause`. Gives the new count, or a status."""
    key, scope = successors.keys[cause], memo.subgraphs[successors.commands[cause]]
    end = EMPTY if scope == EMPTY else recall(memo, scope, key, successors, count, room)
    if end != EMPTY:
        return end
    copy_key(key, subgraph.keys[0])
    size = build_subgraph(evaluator, subgraph, groups, job[FIRST_IMMEDIATE], job[LAST_IMMEDIATE])
    vanishing = size if size < 0 else solve_visits(evaluator, subgraph, size)
    if vanishing < 0:
        return vanishing
    job[WORK] += 4 * size
    if count + size + subgraph.nodes[size, EDGES] > room:
        evaluator.detail[SUBJECT] = size
        return SCRATCH_FULL
    end = _write_subgraph(evaluator, subgraph, size, successors, count)
    if scope != EMPTY:
        remember(memo, scope, key, successors, count, end)
    return end


@spliced
def _step(
    evaluator: Evaluator,
    subgraph: VanishingSubgraph,
    memo: Memo,
    successors: SuccessorBuffer,
    symmetry: Symmetry,
    source: Words,
    first_command: int,
    last_command: int,
    count: int,
    room: int,
    job: Ints,
) -> int:
    """Append the tangible successors of `source` by a range of commands. Gives the new count, or a status."""
    keys, commands, rates = successors.keys, successors.commands, successors.rates
    top = len(keys) - (last_command - first_command)
    fired = fire_enabled(evaluator, source, first_command, last_command, keys[top:], commands[top:], rates[top:])
    if fired < 0:
        return fired
    if len(symmetry.early_groups):
        count_copies(source, symmetry.early_groups, symmetry.copies)
    for cause in range(top, top + fired):
        command = commands[cause]
        rate = rates[cause] * symmetry.copies[evaluator.nodes[command, REPLICA]]
        if rate and evaluator.nodes[command, MAY_VANISH]:
            start = count
            end = _eliminate_vanishing(
                evaluator, subgraph, memo, symmetry.early_groups, successors, cause, start, room, job
            )
            if end < 0:
                return end
            for at in range(start, end):
                copy_key(keys[at], keys[count])
                commands[count], rates[count] = commands[at] or command, rates[at] * rate
                count += rates[count] != 0
        elif rate:
            copy_key(keys[cause], keys[count])
            commands[count], rates[count] = command, rate
            count += 1
    return count


@spliced
def generate_successors(
    evaluator: Evaluator,
    subgraph: VanishingSubgraph,
    memo: Memo,
    successors: SuccessorBuffer,
    symmetry: Symmetry,
    clock_masks: Words,
    sources: Words,
    last: int,
    job: Ints,
) -> int:
    """Fill `successors` for `sources[NEXT:last]`, as far as there is room. Gives 0, or a negative status.

    Vanishing markings are eliminated on the fly, so only tangible ones are listed, each in canonical form and with its
    hash.
    """
    keys, commands = successors.keys, successors.commands
    first, first_command, last_command, count = job[NEXT], job[FIRST_COMMAND], job[LAST_COMMAND], 0
    # Beyond the room, each command has a place for its firing and one for its successor.
    room = len(keys) - 2 * (last_command - first_command)
    job[FIRST_GENERATED] = job[GENERATED] = first
    for state in range(first, min(last, first + len(successors.starts) - 1)):
        if count > room or job[WORK] >= WORK_PER_CALL:
            break
        start, source, command, credit = count, sources[state], first_command, memo.counts[CREDIT]
        recalling = credit > 0 and memo.steps[command] != EMPTY
        while command < last_command:
            end = recall(memo, memo.steps[command], source, successors, count, room) if recalling else EMPTY
            stop = command + 1 if recalling else last_command
            if end == EMPTY:
                end = _step(evaluator, subgraph, memo, successors, symmetry, source, command, stop, count, room, job)
                if end < 0:
                    # The markings before this one may be what has filled the room.
                    return 0 if end == SCRATCH_FULL and state > first else end
                if recalling:
                    remember(memo, memo.steps[command], source, successors, count, end)
                    credit -= _MISS_COST
            count, command = end, stop
        memo.counts[CREDIT] = min(credit + recalling, FULL_CREDIT)
        job[WORK] += 1 + count - start
        for at in range(start, count):
            if commands[at] >= 0:
                key = keys[at]
                ran_on = len(clock_masks) > 0 and settle_clocks(clock_masks, source, key)
                if len(symmetry.groups):
                    canonicalise(key, symmetry.groups)
                commands[at], successors.hashes[at] = 2 * commands[at] + ran_on, hash_key(key)
        successors.starts[state + 1 - first] = count
        job[GENERATED] = state + 1
    return 0
