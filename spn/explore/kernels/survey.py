"""The first half of exploring: where a run of markings leads. It reads no shared table, so threads can share it out."""

from __future__ import annotations

from spn.arrays import Indices, Ints, Words
from spn.explore.kernels.clocks import settle_clocks
from spn.explore.kernels.hardware import spliced
from spn.explore.kernels.keys import EMPTY, copy_key, scramble
from spn.explore.kernels.machine import MAY_VANISH, REPLICA, SCRATCH_FULL, TALLY, Machine, list_successors
from spn.explore.kernels.memo import CREDIT, Arrivals, Memo, recall, remember
from spn.explore.kernels.replicas import Symmetry, canonicalise, count_copies
from spn.explore.kernels.vanishing import EDGES, Burst, spread, trace

# Entries of the `job` array: what to do, and how far it has got. The arrivals at hand are those of the markings
# from FIRST_SURVEYED up to SURVEYED.
NEXT, LAST, STATES, FIRST_GATE, LAST_GATE, FIRST_IMMEDIATE, LAST_IMMEDIATE, MAY_ADD, KEEP_LOOPS, LABELLED = range(10)
FIRST_SURVEYED, SURVEYED, WORK, SURVEY_ONLY, JOB_SIZE = range(10, 15)
# Markings looked at in one call, which keeps a call to a fraction of a second.
WORK_PER_CALL = 1_000_000
# Steps are recalled while there is credit: a marking earns 1, and a step that has to be worked out costs this much.
_MISS_COST = 3
FULL_CREDIT = 60_000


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
    machine: Machine,
    burst: Burst,
    memo: Memo,
    groups: Indices,
    arrivals: Arrivals,
    cause: int,
    count: int,
    room: int,
    job: Ints,
) -> int:
    """Append where the burst after one firing ends. Gives the new number of entries, or why it stopped."""
    key, scope = arrivals.keys[cause], memo.bursts[arrivals.gates[cause]]
    end = EMPTY if scope == EMPTY else recall(memo, scope, key, arrivals, count, room)
    if end != EMPTY:
        return end
    copy_key(key, burst.keys[0])
    size = trace(machine, burst, groups, job[FIRST_IMMEDIATE], job[LAST_IMMEDIATE])
    vanishing = size if size < 0 else spread(machine, burst, size)
    if vanishing < 0:
        return vanishing
    job[WORK] += 4 * size
    if count + size + burst.nodes[size, EDGES] > room:
        machine.detail[0] = size
        return SCRATCH_FULL
    end = _write_burst(machine, burst, size, arrivals, count)
    if scope != EMPTY:
        remember(memo, scope, key, arrivals, count, end)
    return end


@spliced
def _step(
    machine: Machine,
    burst: Burst,
    memo: Memo,
    arrivals: Arrivals,
    symmetry: Symmetry,
    source: Words,
    first_gate: int,
    last_gate: int,
    count: int,
    room: int,
    job: Ints,
) -> int:
    """Append where these gates lead, one gate after the other. Gives the new number of entries, or why it stopped."""
    keys, gates, rates = arrivals.keys, arrivals.gates, arrivals.rates
    top = len(keys) - (last_gate - first_gate)
    fired = list_successors(machine, source, first_gate, last_gate, keys[top:], gates[top:], rates[top:])
    if fired < 0:
        return fired
    if len(symmetry.early_groups):
        count_copies(source, symmetry.early_groups, symmetry.copies)
    for cause in range(top, top + fired):
        gate = gates[cause]
        rate = rates[cause] * symmetry.copies[machine.nodes[gate, REPLICA]]
        if rate and machine.nodes[gate, MAY_VANISH]:
            start = count
            end = _follow(machine, burst, memo, symmetry.early_groups, arrivals, cause, start, room, job)
            if end < 0:
                return end
            for at in range(start, end):
                copy_key(keys[at], keys[count])
                gates[count], rates[count] = gates[at] or gate, rates[at] * rate
                count += rates[count] != 0
        elif rate:
            copy_key(keys[cause], keys[count])
            gates[count], rates[count] = gate, rate
            count += 1
    return count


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
    keys, gates = arrivals.keys, arrivals.gates
    first, first_gate, last_gate, count = job[NEXT], job[FIRST_GATE], job[LAST_GATE], 0
    # Beyond the room, each gate has a place for its firing and one for its arrival.
    room = len(keys) - 2 * (last_gate - first_gate)
    job[FIRST_SURVEYED] = job[SURVEYED] = first
    for state in range(first, min(last, first + len(arrivals.starts) - 1)):
        if count > room or job[WORK] >= WORK_PER_CALL:
            break
        start, source, gate, credit = count, sources[state], first_gate, memo.counts[CREDIT]
        recalling = credit > 0 and memo.steps[gate] != EMPTY
        while gate < last_gate:
            end = recall(memo, memo.steps[gate], source, arrivals, count, room) if recalling else EMPTY
            stop = gate + 1 if recalling else last_gate
            if end == EMPTY:
                end = _step(machine, burst, memo, arrivals, symmetry, source, gate, stop, count, room, job)
                if end < 0:
                    # The markings before this one may be what has filled the room.
                    return 0 if end == SCRATCH_FULL and state > first else end
                if recalling:
                    remember(memo, memo.steps[gate], source, arrivals, count, end)
                    credit -= _MISS_COST
            count, gate = end, stop
        memo.counts[CREDIT] = min(credit + recalling, FULL_CREDIT)
        job[WORK] += 1 + count - start
        for at in range(start, count):
            if gates[at] >= 0:
                key = keys[at]
                ran_on = len(clock_masks) > 0 and settle_clocks(clock_masks, source, key)
                if len(symmetry.groups):
                    canonicalise(key, symmetry.groups)
                gates[at], arrivals.hashes[at] = 2 * gates[at] + ran_on, scramble(key)
        arrivals.starts[state + 1 - first] = count
        job[SURVEYED] = state + 1
    return 0
