"""Searches and cuts on the graph whose arcs are the stored entries of a sparse matrix."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from spn.arrays import Floats, Indices, Ints, Mask
from spn.jit import kernel
from spn.solvers.common import costs, passes
from spn.solvers.common.chain import Arcs, Rates, unpacked, without_rows
from spn.solvers.common.csr import Unsigned, unsigned_pattern

_STATES_PER_CALL = 2**20


def reachable(arcs: Arcs, sources: Mask, stops: Mask | None = None) -> Mask:
    """The sources, and the states that a path leads to from one of them. No path goes on from one of `stops`."""
    stops = np.zeros_like(sources) if stops is None else stops
    found = None if isinstance(arcs, csr_array) else passes.states_reached(arcs, sources, stops)
    return _jumps(unpacked(arcs), sources, stops) >= 0 if found is None else found


def reaching(arcs: Arcs, goal: Mask, stops: Mask | None = None) -> Mask:
    """The goal, and the states from which a path leads into it. No path goes on from one of `stops`."""
    stops = np.zeros_like(goal) if stops is None else stops
    found = passes.states_reaching(arcs, goal, stops) if len(goal) >= costs.LARGE_CHAIN else None
    return reachable(without_rows(unpacked(arcs), stops).T.tocsr(), goal) if found is None else found


def jumps_from(arcs: Rates, sources: Mask) -> Floats:
    """The least number of jumps from a source to each state; infinite where there is no path."""
    jumps = _jumps(arcs, sources, np.zeros_like(sources))
    return np.where(jumps < 0, np.inf, jumps)


def _jumps(arcs: Rates, sources: Mask, stops: Mask) -> Indices:
    """By breadth-first search; -1 where there is no path. SciPy's is slow to import, and wants a copy of the arcs."""
    assert arcs.format == "csr" and arcs.shape == (len(sources), len(sources))
    jumps, queue = np.where(sources, np.int32(0), np.int32(-1)), np.empty(len(sources), np.int32)
    head, tail = 0, int(np.count_nonzero(sources))
    queue[:tail] = np.flatnonzero(sources)
    pattern = unsigned_pattern(arcs)
    while head < tail:
        head, tail = _search(*pattern, stops, jumps, queue, head, tail)
    return jumps


@kernel
def _search(
    pointers: Unsigned, targets: Unsigned, stops: Mask, jumps: Indices, queue: Indices, head: int, tail: int
) -> tuple[int, int]:
    last = head + _STATES_PER_CALL
    while head < min(tail, last):
        state = queue[head]
        head += 1
        if stops[state]:
            continue
        for arc in range(pointers[state], pointers[state + 1]):
            if jumps[targets[arc]] < 0:
                jumps[targets[arc]], queue[tail] = jumps[state] + 1, targets[arc]
                tail += 1
    return head, tail


def strong_components(arcs: Rates) -> tuple[int, Indices]:
    """Their number, and the one that each state is in."""
    from scipy.sparse.csgraph import connected_components

    return connected_components(arcs, connection="strong")


def longest_circuit(rates: Rates) -> float:
    """Roughly, the number of states on the longest loop that probability drifts round, as in a long timer."""
    net = csr_array(rates - rates.T)
    drift = only(net, net.data > 0)
    labels = strong_components(drift)[1]
    roots = np.zeros(len(labels), dtype=np.bool_)
    roots[np.unique(labels, return_index=True)[1]] = True
    return float(jumps_from(only(drift, labels[origins(drift)] == labels[drift.indices]), roots).max())


def origins(arcs: Rates) -> Ints:
    """The state that each stored arc leaves."""
    return np.repeat(np.arange(arcs.shape[0]), np.diff(arcs.indptr))


def only(arcs: Rates, kept: Mask) -> Rates:
    """The matrix with the stored entries that `kept` marks."""
    starts = np.append(0, np.cumsum(kept))[arcs.indptr].astype(arcs.indptr.dtype)
    return csr_array((arcs.data[kept], arcs.indices[kept], starts), shape=arcs.shape)


def random_walk(rates: Rates, jumps: int) -> Indices:
    """The states that a seeded walk from state 0 visits. It takes only the first 100 arcs of a state."""
    pointers, targets, data = rates.indptr.data, rates.indices.data, rates.data.data
    visited = [0]
    for draw in np.random.default_rng(0).random(jumps).tolist():
        arc = pointers[visited[-1]]
        last = min(pointers[visited[-1] + 1], arc + 100) - 1
        left = draw * sum(data[arc : last + 1]) - data[arc]
        while left > 0 and arc < last:
            arc += 1
            left -= data[arc]
        visited.append(targets[arc])
    return np.array(visited, np.int32)
