"""The closed classes of a chain, and its arcs in the forms that the long-run methods take."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from spn.arrays import Floats, Indices, Mask
from spn.solvers.chain import MarkovChain, Rates
from spn.solvers.graph import reachable, strong_components

Unsigned = NDArray[np.uint32]

# From this many states on, speed is worth kernels that smaller chains never compile.
LARGE = 50_000
_ARCS_PER_RUN = 4_000_000


@dataclass(frozen=True, eq=False)
class Classes:
    """The reachable states: the transient ones, and the closed classes as runs of `recurrent` from `starts`."""

    transient: Mask
    recurrent: Indices
    starts: Indices

    @property
    def sizes(self) -> Indices:
        return np.diff(self.starts, append=len(self.recurrent)).astype(np.int32)


def classify(chain: MarkovChain) -> Classes:
    rates = chain.rates
    count, labels = _components(rates)
    if count == 1:
        return Classes(np.zeros(chain.size, np.bool_), np.arange(chain.size, dtype=np.int32), np.zeros(1, np.int32))
    source_labels = np.repeat(labels, np.diff(rates.indptr))
    is_open = np.zeros(count, np.bool_)
    is_open[source_labels[source_labels != labels[rates.indices]]] = True
    reached = reachable(rates, chain.initial > 0)
    recurrent = np.flatnonzero(reached & ~is_open[labels])
    recurrent = recurrent[np.argsort(labels[recurrent], kind="stable")]
    starts = np.flatnonzero(np.diff(labels[recurrent], prepend=-1))
    return Classes(reached & is_open[labels], recurrent.astype(np.int32), starts.astype(np.int32))


def _components(rates: Rates) -> tuple[int, Indices]:
    if rates.shape[0] >= LARGE:
        from spn.solvers.longrun.connectivity import is_plainly_irreducible

        if is_plainly_irreducible(rates):
            return 1, np.zeros(rates.shape[0], np.int32)
    return strong_components(rates)


def restricted(rates: Rates, states: Indices) -> Rates:
    """The arcs among `states`, in that order. The whole chain is not copied."""
    if len(states) == rates.shape[0] and bool(np.all(states[1:] > states[:-1])):
        return rates
    return rates[states][:, states]


def unsigned_pattern(rates: Rates) -> tuple[Unsigned, Unsigned]:
    """The row pointers and the targets for a kernel, where an unsigned index spares the test for a negative one."""
    pointers, targets = (array.astype(np.int32, copy=False) for array in (rates.indptr, rates.indices))
    return pointers.view(np.uint32), targets.view(np.uint32)


def times(rates: Rates, values: Floats) -> Floats:
    return np.asarray(rates @ values, np.float64)


def runs(pointers: NDArray[np.integer[Any]]) -> Iterator[tuple[int, int]]:
    """The rows in consecutive ranges, each with few enough arcs for one call of a kernel."""
    marks = np.arange(int(pointers[0]) + _ARCS_PER_RUN, int(pointers[-1]), _ARCS_PER_RUN).astype(pointers.dtype)
    return pairwise([0, *map(int, np.searchsorted(pointers, marks)), len(pointers) - 1])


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
