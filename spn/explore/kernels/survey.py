"""The first half of exploring: where a run of markings leads. It reads no shared table, so threads can share it out."""

from __future__ import annotations

from typing import NamedTuple

from spn.arrays import Floats, Indices, Ints, Words
from spn.explore.kernels.clocks import settle_clocks
from spn.explore.kernels.hardware import spliced
from spn.explore.kernels.keys import EMPTY, copy_key, same_key, scramble
from spn.explore.kernels.machine import MAY_VANISH, REPLICA, SCRATCH_FULL, TALLY, Machine, list_successors
from spn.explore.kernels.replicas import Symmetry, canonicalise, count_copies
from spn.explore.kernels.vanishing import EDGES, Burst, spread, trace

# Entries of the `job` array: what to do, and how far it has got. The arrivals at hand are those of the markings
# from FIRST_SURVEYED up to SURVEYED.
NEXT, LAST, STATES, FIRST_GATE, LAST_GATE, FIRST_IMMEDIATE, LAST_IMMEDIATE, MAY_ADD, KEEP_LOOPS, LABELLED = range(10)
FIRST_SURVEYED, SURVEYED, WORK, SURVEY_ONLY, JOB_SIZE = range(10, 15)
# Markings looked at in one call, which keeps a call to a fraction of a second.
WORK_PER_CALL = 1_000_000


class Arrivals(NamedTuple):
    """Where markings lead, and at what rates."""

    keys: Words
    # The gate that fired; `survey` makes it a label as in `Rows`. Below 0, the rate goes to the tally -1 - gate.
    gates: Indices
    rates: Floats
    hashes: Ints
    # For each marking surveyed, its first entry.
    starts: Indices


class Memo(NamedTuple):
    """Recent bursts. One that can touch only a few places ends alike wherever those hold the same tokens."""

    # For each gate its row of `masks`, or EMPTY; and the bits of the places that a burst after it can touch.
    scopes: Indices
    masks: Words
    # For each slot: the row of `masks` and the number of outcomes, and the masked key. The last key is scratch.
    heads: Indices
    keys: Words
    # For each slot and outcome: the bits that flip; 0, or a tally as in `Arrivals.gates`; the chance or mean count.
    flips: Words
    tallies: Indices
    shares: Floats


@spliced
def _write_burst(machine: Machine, burst: Burst, size: int, arrivals: Arrivals, count: int) -> int:
    """Append the tangible markings and the tallies of a burst that starts at rate 1, with no gate as yet."""
    for node in range(size):
        first, last = burst.nodes[node, EDGES], burst.nodes[node + 1, EDGES]
        if first == last:
            copy_key(burst.keys[node], arrivals.keys[count])
            arrivals.gates[count], arrivals.rates[count] = 0, burst.visits[node]
            count += 1
        for edge in range(first, last):
            tally = machine.nodes[burst.gates[edge], TALLY]
            if tally != EMPTY:
                arrivals.gates[count], arrivals.rates[count] = -1 - tally, burst.visits[node] * burst.chances[edge]
                count += 1
    return count


@spliced
def _follow(
    machine: Machine, burst: Burst, memo: Memo, groups: Indices, arrivals: Arrivals, cause: int, count: int, job: Ints
) -> int:
    """Append where the burst from one arrival ends. Gives the new number of entries, or why it stopped."""
    keys, gates, rates = arrivals.keys, arrivals.gates, arrivals.rates
    scope, slot, scratch = memo.scopes[gates[cause]], 0, len(memo.heads)
    words, most = keys.shape[1], memo.shares.shape[1]
    if scope != EMPTY:
        for word in range(words):
            memo.keys[scratch, word] = keys[cause, word] & memo.masks[scope, word]
        slot = ((scramble(memo.keys[scratch]) >> 21) + scope) & (scratch - 1)
        if memo.heads[slot, 0] == scope and count + most <= len(keys) and same_key(memo.keys[slot], memo.keys[scratch]):
            for at in range(memo.heads[slot, 1]):
                for word in range(words):
                    keys[count, word] = keys[cause, word] ^ memo.flips[slot, at, word]
                gates[count], rates[count] = memo.tallies[slot, at], memo.shares[slot, at]
                count += 1
            return count
    copy_key(keys[cause], burst.keys[0])
    size = trace(machine, burst, groups, job[FIRST_IMMEDIATE], job[LAST_IMMEDIATE])
    vanishing = size if size < 0 else spread(machine, burst, size)
    if vanishing < 0:
        return vanishing
    job[WORK] += 4 * size
    if count + size + burst.nodes[size, EDGES] > len(keys):
        machine.detail[0] = size
        return SCRATCH_FULL
    end = _write_burst(machine, burst, size, arrivals, count)
    if scope != EMPTY and end - count <= most:
        memo.heads[slot, 0], memo.heads[slot, 1] = scope, end - count
        copy_key(memo.keys[scratch], memo.keys[slot])
        for at in range(end - count):
            for word in range(words):
                memo.flips[slot, at, word] = keys[cause, word] ^ keys[count + at, word]
            memo.tallies[slot, at], memo.shares[slot, at] = gates[count + at], rates[count + at]
    return end


@spliced
def survey(
    machine: Machine,
    burst: Burst,
    memo: Memo,
    arrivals: Arrivals,
    symmetry: Symmetry,
    clock_masks: Words,
    sources: Words,
    last: int,
    job: Ints,
) -> int:
    """List the arrivals of `sources[NEXT:last]`, as far as there is room. Gives 0, or why it stopped."""
    keys, gates, rates = arrivals.keys, arrivals.gates, arrivals.rates
    first, count = job[NEXT], 0
    job[FIRST_SURVEYED] = job[SURVEYED] = first
    for state in range(first, min(last, first + len(arrivals.starts) - 1)):
        if count + job[LAST_GATE] - job[FIRST_GATE] > len(keys) or job[WORK] >= WORK_PER_CALL:
            break
        start, source = count, sources[state]
        fired = list_successors(
            machine, source, job[FIRST_GATE], job[LAST_GATE], keys[start:], gates[start:], rates[start:]
        )
        if fired < 0:
            return fired
        count += fired
        job[WORK] += 1 + fired
        if len(symmetry.early_groups):
            count_copies(source, symmetry.early_groups, symmetry.copies)
            for at in range(start, count):
                rates[at] *= symmetry.copies[machine.nodes[gates[at], REPLICA]]
        for cause in range(start, count):
            if machine.nodes[gates[cause], MAY_VANISH] and rates[cause]:
                end = _follow(machine, burst, memo, symmetry.early_groups, arrivals, cause, count, job)
                if end < 0:
                    # The markings before this one may be what has filled the room.
                    return 0 if end == SCRATCH_FULL and state > first else end
                for at in range(count, end):
                    rates[at] *= rates[cause]
                    gates[at] = gates[cause] if gates[at] == 0 else gates[at]
                rates[cause], count = 0.0, end
        kept = start
        for at in range(start, count):
            if rates[at]:
                key = keys[kept]
                copy_key(keys[at], key)
                gates[kept], rates[kept] = gates[at], rates[at]
                if gates[at] >= 0:
                    ran_on = len(clock_masks) > 0 and settle_clocks(clock_masks, source, key)
                    if len(symmetry.groups):
                        canonicalise(key, symmetry.groups)
                    gates[kept], arrivals.hashes[kept] = 2 * gates[at] + ran_on, scramble(key)
                kept += 1
        count = arrivals.starts[state + 1 - first] = kept
        job[SURVEYED] = state + 1
    return 0
