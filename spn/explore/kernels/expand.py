"""The explorer's main loop: one row of the rate matrix for each tangible marking."""

from __future__ import annotations

from typing import NamedTuple

from spn.arrays import Floats, Indices, Ints, Words
from spn.explore.kernels.clocks import settle_clocks
from spn.explore.kernels.keys import EMPTY, copy_key, probe
from spn.explore.kernels.machine import (
    MAY_VANISH,
    REPLICA,
    ROWS_FULL,
    SCRATCH_FULL,
    STATES_FULL,
    TALLY,
    Machine,
    list_successors,
)
from spn.explore.kernels.replicas import Symmetry, canonicalise, count_copies
from spn.explore.kernels.vanishing import EDGES, Burst, spread, trace
from spn.jit import inlined, lean_kernel

# Entries of the `job` array: what to do, and how far it has got.
NEXT, LAST, STATES, FIRST_GATE, LAST_GATE, FIRST_IMMEDIATE, LAST_IMMEDIATE, MAY_ADD, KEEP_LOOPS, LABELLED = range(10)
JOB_SIZE = 10
# The tally of the rate into markings that the truncation cuts. The others count immediate firings.
CUT = 0
# Markings looked at in one call, which keeps a call to a fraction of a second.
WORK_PER_CALL = 1_000_000


class Rows(NamedTuple):
    """A sparse matrix that grows by rows."""

    starts: Indices
    columns: Indices
    values: Floats
    # Where they are asked for: twice the gate that fired, plus 1 if a watched clock ran on.
    labels: Indices


class Arrivals(NamedTuple):
    """Where one marking leads, and at what rates."""

    keys: Words
    gates: Indices
    rates: Floats
    tallies: Floats


@inlined
def _add_burst(machine: Machine, burst: Burst, size: int, cause: int, arrivals: Arrivals, count: int) -> int:
    """Replace one arrival by the tangible markings that its burst ends in."""
    rate, arrivals.rates[cause] = arrivals.rates[cause], 0.0
    for node in range(size):
        flow = rate * burst.visits[node]
        first, last = burst.nodes[node, EDGES], burst.nodes[node + 1, EDGES]
        if first == last:
            copy_key(burst.keys[node], arrivals.keys[count])
            arrivals.gates[count], arrivals.rates[count] = arrivals.gates[cause], flow
            count += 1
        for edge in range(first, last):
            tally = machine.nodes[burst.gates[edge], TALLY]
            if tally != EMPTY:
                arrivals.tallies[tally] += flow * burst.chances[edge]
    return count


@lean_kernel
def expand(
    machine: Machine,
    burst: Burst,
    arrivals: Arrivals,
    symmetry: Symmetry,
    clock_masks: Words,
    sources: Words,
    keys: Words,
    slots: Indices,
    arcs: Rows,
    tallies: Rows,
    job: Ints,
) -> int:
    """Write the rows of `sources[NEXT:LAST]`, adding new markings to `keys`. Gives 0, or why it stopped.

    A row that was stopped is started afresh by the next call.
    """
    work = 0
    while job[NEXT] < job[LAST] and job[NEXT] < max(job[STATES], 1) and work < WORK_PER_CALL:
        state = job[NEXT]
        fired = list_successors(
            machine, sources[state], job[FIRST_GATE], job[LAST_GATE], arrivals.keys, arrivals.gates, arrivals.rates
        )
        if fired < 0:
            return fired
        count = fired
        work += 1 + fired
        if len(symmetry.early_groups):
            count_copies(sources[state], symmetry.early_groups, symmetry.copies)
            for at in range(fired):
                arrivals.rates[at] *= symmetry.copies[machine.nodes[arrivals.gates[at], REPLICA]]
        for at in range(fired):
            if arrivals.rates[at] and machine.nodes[arrivals.gates[at], MAY_VANISH]:
                copy_key(arrivals.keys[at], burst.keys[0])
                size = trace(machine, burst, symmetry.early_groups, job[FIRST_IMMEDIATE], job[LAST_IMMEDIATE])
                vanishing = size if size < 0 else spread(machine, burst, size)
                if vanishing < 0:
                    return vanishing
                if count + size > len(arrivals.keys):
                    machine.detail[0] = size
                    return SCRATCH_FULL
                count = _add_burst(machine, burst, size, at, arrivals, count)
                work += 4 * size

        arc, tally = arcs.starts[state], tallies.starts[state]
        if arc + count > len(arcs.columns) or tally + len(arrivals.tallies) > len(tallies.columns):
            machine.detail[0] = count
            return ROWS_FULL
        for at in range(count):
            if arrivals.rates[at] == 0:
                continue
            ran_on = len(clock_masks) > 0 and settle_clocks(clock_masks, sources[state], arrivals.keys[at])
            if len(symmetry.groups):
                canonicalise(arrivals.keys[at], symmetry.groups)
            slot = probe(keys, slots, arrivals.keys[at])
            if slots[slot] == EMPTY:
                if not job[MAY_ADD]:
                    arrivals.tallies[CUT] += arrivals.rates[at]
                    continue
                if job[STATES] == len(keys):
                    return STATES_FULL
                copy_key(arrivals.keys[at], keys[job[STATES]])
                slots[slot] = job[STATES]
                job[STATES] += 1
            if slots[slot] != state or job[KEEP_LOOPS]:
                arcs.columns[arc], arcs.values[arc] = slots[slot], arrivals.rates[at]
                if job[LABELLED]:
                    arcs.labels[arc] = 2 * arrivals.gates[at] + ran_on
                arc += 1
        for at in range(len(arrivals.tallies)):
            if arrivals.tallies[at]:
                tallies.columns[tally], tallies.values[tally] = at, arrivals.tallies[at]
                arrivals.tallies[at] = 0.0
                tally += 1
        arcs.starts[state + 1], tallies.starts[state + 1] = arc, tally
        job[NEXT] = state + 1
    return 0
