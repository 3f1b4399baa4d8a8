"""Finds where weights decide between immediate transitions of different blocks, and it matters.

Each tangible marking gets a pseudo-random score, and each vanishing one the mean score of where it ends. Two
choices with equal means lead, short of a coincidence, to the same distribution over tangible markings.
"""

from __future__ import annotations

from spn.arrays import Indices, Ints, Words
from spn.explore.kernels.keys import EMPTY, copy_key, scramble
from spn.explore.kernels.machine import BLOCK, MAY_VANISH, Machine, list_successors
from spn.explore.kernels.memo import Arrivals
from spn.explore.kernels.survey import (
    FIRST_GATE,
    FIRST_IMMEDIATE,
    LAST,
    LAST_GATE,
    LAST_IMMEDIATE,
    NEXT,
    WORK_PER_CALL,
)
from spn.explore.kernels.vanishing import EDGES, INFLOW, LOOP_ROW, MATRIX, PIVOT, Burst, spread, trace
from spn.jit import kernel, subroutine

_SAME_SCORE = 1e-11


@subroutine
def _score(burst: Burst, size: int, vanishing: int) -> None:
    """Overwrite `visits` with the scores."""
    nodes, loop, scores = burst.nodes, burst.loop, burst.visits
    for node in range(size):
        scores[node] = scramble(burst.keys[node]) / 2.0**53
    looping = nodes[burst.order[vanishing - 1], LOOP_ROW] + 1
    members = burst.order[vanishing - looping : vanishing]
    # The loops' equations, transposed, are solved with the factors that `spread` has left.
    for row in range(looping - 1, -1, -1):
        total = 0.0
        for edge in range(nodes[members[row], EDGES], nodes[members[row] + 1, EDGES]):
            if nodes[burst.targets[edge], LOOP_ROW] == EMPTY:
                total += burst.chances[edge] * scores[burst.targets[edge]]
        for later in range(row + 1, looping):
            total += loop[row, MATRIX + later] * loop[later, INFLOW]
        loop[row, INFLOW] = total / loop[row, PIVOT]
    for row in range(looping):
        for column in range(row):
            loop[row, INFLOW] += loop[row, MATRIX + column] * loop[column, INFLOW]
        scores[members[row]] = loop[row, INFLOW]
    for at in range(vanishing - looping - 1, -1, -1):
        node = burst.order[at]
        scores[node] = 0.0
        for edge in range(nodes[node, EDGES], nodes[node + 1, EDGES]):
            scores[node] += burst.chances[edge] * scores[burst.targets[edge]]


@subroutine
def _block_score(machine: Machine, burst: Burst, node: int, block: int) -> float:
    """The mean score, given that a transition of this block fires first."""
    total, chance = 0.0, 0.0
    for edge in range(burst.nodes[node, EDGES], burst.nodes[node + 1, EDGES]):
        if machine.nodes[burst.gates[edge], BLOCK] == block:
            total += burst.chances[edge] * burst.visits[burst.targets[edge]]
            chance += burst.chances[edge]
    return total / chance


@kernel
def find_contests(
    machine: Machine,
    burst: Burst,
    arrivals: Arrivals,
    groups: Indices,
    sources: Words,
    job: Ints,
    rivals: Indices,
    examples: Words,
) -> None:
    """For each gate, note the first rival that is found and the marking. The markings have been explored before."""
    work = 0
    while job[NEXT] < job[LAST] and work < WORK_PER_CALL:
        fired = list_successors(
            machine, sources[job[NEXT]], job[FIRST_GATE], job[LAST_GATE], arrivals.keys, arrivals.gates, arrivals.rates
        )
        work += 1 + fired
        job[NEXT] += 1
        for at in range(fired):
            if not machine.nodes[arrivals.gates[at], MAY_VANISH]:
                continue
            copy_key(arrivals.keys[at], burst.keys[0])
            size = trace(machine, burst, groups, job[FIRST_IMMEDIATE], job[LAST_IMMEDIATE])
            work += 4 * size
            if size == 1:
                continue
            _score(burst, size, spread(machine, burst, size))
            for node in range(size):
                first = burst.nodes[node, EDGES]
                for edge in range(first + 1, burst.nodes[node + 1, EDGES]):
                    gate, rival = burst.gates[edge], burst.gates[first]
                    block, other = machine.nodes[gate, BLOCK], machine.nodes[rival, BLOCK]
                    if block != other and rivals[gate] == EMPTY:
                        own = _block_score(machine, burst, node, block)
                        if abs(own - _block_score(machine, burst, node, other)) > _SAME_SCORE:
                            rivals[gate] = rival
                            copy_key(burst.keys[node], examples[gate])
