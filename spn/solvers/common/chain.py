"""What every solver takes and gives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np
from scipy.sparse import csr_array, hstack

from spn import memory
from spn.arrays import Floats, Ints, Mask
from spn.errors import LimitError

if TYPE_CHECKING:
    from spn.solvers.common.sliced_ellpack import SlicedEllpack

    Rates = csr_array[np.float64, tuple[int, int]]
else:
    Rates = csr_array

# The rates in either form.
Arcs: TypeAlias = "Rates | SlicedEllpack"

ErrorKind = Literal["bound", "estimate"]
EPSILON = float(np.finfo(np.float64).eps)
# The method of a result that follows from the graph of the chain alone.
GRAPH_ANALYSIS = "graph analysis"
# What a state and an arc cost by the time that a chain is being solved from its rates in CSR form, and the most arcs.
BYTES_PER_STATE, BYTES_PER_ARC, MAX_ARCS = 200, 28, 2**31 - 1


@dataclass(frozen=True, eq=False)
class MarkovChain:
    """A continuous-time Markov chain.

    `arcs` holds the off-diagonal rates, positive and finite, with sorted 32-bit indices and no duplicates. They are in
    CSR form unless the chain is very large. The diagonal is never stored: forming it would lose the rates below its
    rounding. `initial` sums to 1.
    """

    arcs: Arcs
    initial: Floats

    @cached_property
    def rates(self) -> Rates:
        """The arcs in CSR form. Raises `LimitError` if they are packed, and too large to work on unpacked."""
        return unpacked(self.arcs)

    @property
    def size(self) -> int:
        return len(self.initial)

    @cached_property
    def exit_rates(self) -> Floats:
        return np.asarray(self.rates @ np.ones(self.size), dtype=np.float64)

    def with_sink(self, leaks: Floats) -> MarkovChain:
        """The chain with one more state, absorbing, which the others enter at these rates."""
        wider = csr_array(hstack([self.rates, csr_array(leaks[:, np.newaxis])], format="csr"))
        starts = np.append(wider.indptr, wider.indptr[-1])
        values: Floats = wider.data.astype(np.float64, copy=False)
        rates: Rates = csr_array((values, wider.indices, starts), shape=(self.size + 1, self.size + 1))
        return MarkovChain(rates, np.append(self.initial, 0.0))

    def restarted(self, leaks: Floats, restart: Floats) -> MarkovChain:
        """The chain that also jumps, at these rates, to a state drawn from the distribution `restart`."""
        jumps = (csr_array(leaks[:, np.newaxis]) @ csr_array(restart[np.newaxis])).tocoo()
        moves = jumps.row != jumps.col
        added = csr_array((jumps.data[moves], (jumps.row[moves], jumps.col[moves])), shape=self.rates.shape)
        return MarkovChain(csr_array(self.rates + added), self.initial)

    def within(self, states: Ints) -> MarkovChain:
        """The chain on these states, given in rising order, which hold the start and which no arc leaves."""
        return self if len(states) == self.size else MarkovChain(self.rates[states][:, states], self.initial[states])

    def stopped(self, absorbing: Mask) -> MarkovChain:
        """The chain that stays for ever in the first of these states that it enters."""
        return MarkovChain(without_rows(self.rates, absorbing), self.initial)


def without_rows(rates: Rates, emptied: Mask) -> Rates:
    lengths = np.diff(rates.indptr)
    if not lengths[emptied].any():
        return rates
    kept = np.repeat(~emptied, lengths)
    starts = np.concatenate([[0], np.cumsum(lengths * ~emptied)]).astype(rates.indptr.dtype)
    return csr_array((rates.data[kept], rates.indices[kept], starts), shape=rates.shape)


def unpacked(arcs: Arcs) -> Rates:
    if isinstance(arcs, csr_array):
        return arcs
    needed = BYTES_PER_ARC * arcs.nnz + BYTES_PER_STATE * arcs.size
    if arcs.nnz > MAX_ARCS or needed > memory.available_bytes():
        raise LimitError(
            f"The next method for these {arcs.size:,} states needs about {needed / 2**30:.1f} GB more memory, which is "
            "not free. Only sweeps for long-run means and first passage work on a chain as it is stored.",
            "Use a machine with more memory, make the chain smaller with --truncate, or try `spn simulate`.",
        )
    return arcs.tocsr()


@dataclass(frozen=True)
class Estimate:
    """A number with its absolute error and the method that gave it. A bound is proved, up to rounding."""

    value: float
    error: float
    kind: ErrorKind
    method: str
