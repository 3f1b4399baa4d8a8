"""What the arcs of a chain decide whatever their rates: reachability and closed classes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from spn.arrays import Indices, Mask
from spn.solvers.chain import MarkovChain

if TYPE_CHECKING:
    Rates = csr_array[np.float64, tuple[int, int]]
else:
    Rates = csr_array


@dataclass(frozen=True, eq=False)
class Classes:
    """The reachable states: the transient ones, and the closed classes as runs of `recurrent` from `starts`."""

    transient: Mask
    recurrent: Indices
    starts: Indices

    @property
    def sizes(self) -> Indices:
        return np.diff(self.starts, append=len(self.recurrent)).astype(np.int32)


def stopped(rates: Rates, stop: Mask) -> Rates:
    """The chain with no arc out of the states of `stop`."""
    degrees = np.diff(rates.indptr)
    kept = np.repeat(~stop, degrees)
    pointers = np.concatenate(([0], np.cumsum(degrees * ~stop))).astype(np.int32)
    return csr_array((rates.data[kept], rates.indices[kept], pointers), shape=rates.shape)


def reachable(rates: Rates, sources: Mask) -> Mask:
    from scipy.sparse.csgraph import breadth_first_order

    size = len(sources)
    targets = np.concatenate((rates.indices, np.flatnonzero(sources)), dtype=np.int32)
    pointers = np.append(rates.indptr, len(targets)).astype(np.int32)
    with_origin = csr_array((np.ones(len(targets)), targets, pointers), shape=(size + 1, size + 1))
    found = np.zeros(size + 1, np.bool_)
    found[breadth_first_order(with_origin, size, return_predecessors=False)] = True
    return found[:size]


def classify(chain: MarkovChain) -> Classes:
    from scipy.sparse.csgraph import connected_components

    rates = chain.rates
    count, labels = connected_components(rates, connection="strong")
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


def restricted(rates: Rates, states: Indices) -> Rates:
    """The arcs among `states`, in that order. The whole chain is not copied."""
    if len(states) == rates.shape[0] and bool(np.all(states[1:] > states[:-1])):
        return rates
    return rates[states][:, states]
