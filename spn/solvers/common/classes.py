"""The classification of a chain's states into transient ones and closed communicating classes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spn.arrays import Indices, Mask
from spn.solvers.common import costs
from spn.solvers.common.chain import Arcs, MarkovChain
from spn.solvers.common.csr import restricted
from spn.solvers.common.graph import reachable, reaching, strong_components
from spn.solvers.common.passes import is_plainly_irreducible


@dataclass(frozen=True, eq=False)
class Classes:
    """The reachable states: the transient ones, and the closed classes as runs of `recurrent` from `starts`."""

    transient: Mask
    recurrent: Indices
    starts: Indices

    @property
    def sizes(self) -> Indices:
        return np.diff(self.starts, append=len(self.recurrent)).astype(np.int32)

    def arcs_among_recurrent(self, chain: MarkovChain) -> Arcs:
        """Of one closed class. Where that is the whole chain, it is neither copied nor unpacked."""
        return chain.arcs if len(self.recurrent) == chain.size else restricted(chain.rates, self.recurrent)


def classify(chain: MarkovChain) -> Classes:
    """The closed classes are the strongly connected components that no arc leaves. Unreachable states are left out."""
    count, labels = _components(chain)
    if count == 1:
        return Classes(np.zeros(chain.size, np.bool_), np.arange(chain.size, dtype=np.int32), np.zeros(1, np.int32))
    rates = chain.rates
    source_labels = np.repeat(labels, np.diff(rates.indptr))
    is_open = np.zeros(count, np.bool_)
    is_open[source_labels[source_labels != labels[rates.indices]]] = True
    reached = reachable(rates, chain.initial > 0)
    recurrent = np.flatnonzero(reached & ~is_open[labels])
    recurrent = recurrent[np.argsort(labels[recurrent], kind="stable")]
    starts = np.flatnonzero(np.diff(labels[recurrent], prepend=-1))
    return Classes(reached & is_open[labels], recurrent.astype(np.int32), starts.astype(np.int32))


def _components(chain: MarkovChain) -> tuple[int, Indices]:
    if chain.size >= costs.LARGE_CHAIN:
        start = np.zeros(chain.size, np.bool_)
        start[0] = True
        if is_plainly_irreducible(chain.arcs) or (reachable(chain.arcs, start) & reaching(chain.arcs, start)).all():
            return 1, np.zeros(chain.size, np.int32)
    return strong_components(chain.rates)
