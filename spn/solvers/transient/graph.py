"""Searches and cuts on the graph of a chain."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from spn.arrays import Floats, Ints, Mask
from spn.solvers.chain import MarkovChain

if TYPE_CHECKING:
    from spn.solvers.transient.problem import Matrix

# Up to here a search by products is quicker than importing SciPy's graph routines.
_FEW_ARCS = 5000


def jumps_from(arcs: Matrix, sources: Mask) -> Floats:
    """The least number of jumps from a source to each state; infinite where there is no path."""
    if arcs.nnz > _FEW_ARCS:
        from scipy.sparse.csgraph import dijkstra

        return np.asarray(dijkstra(arcs, indices=np.flatnonzero(sources), unweighted=True, min_only=True))
    jumps = np.where(sources, 0.0, np.inf)
    front, distance, backward = sources, 0, arcs.T
    while front.any():
        distance += 1
        front = (backward @ front.astype(np.float64) > 0) & np.isinf(jumps)
        jumps[front] = distance
    return jumps


def origins(arcs: Matrix) -> Ints:
    """The state that each stored arc leaves."""
    return np.repeat(np.arange(arcs.shape[0]), np.diff(arcs.indptr))


def only(arcs: Matrix, kept: Mask) -> Matrix:
    """The matrix with the stored entries that `kept` marks."""
    starts = np.append(0, np.cumsum(kept))[arcs.indptr].astype(arcs.indptr.dtype)
    return csr_array((arcs.data[kept], arcs.indices[kept], starts), shape=arcs.shape)


def longest_circuit(chain: MarkovChain) -> float:
    """Roughly, the number of states on the longest loop that probability drifts round, as in a long timer."""
    from scipy.sparse.csgraph import connected_components

    net = csr_array(chain.rates - chain.rates.T)
    drift = only(net, net.data > 0)
    labels = connected_components(drift, connection="strong")[1]
    roots = np.zeros(chain.size, dtype=np.bool_)
    roots[np.unique(labels, return_index=True)[1]] = True
    return float(jumps_from(only(drift, labels[origins(drift)] == labels[drift.indices]), roots).max())
