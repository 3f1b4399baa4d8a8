"""What the transient methods take and give."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spn.arrays import Floats, Indices, Ints, Mask
from spn.solvers.common.chain import EPSILON, MarkovChain
from spn.solvers.common.csr import Matrix
from spn.solvers.common.graph import jumps_from
from spn.solvers.common.sliced_ellpack import SlicedEllpack, in_degrees

# What underflow can take from a mean of a reward in [0, 1]. An error this small is always accepted.
UNDERFLOW = 1e-305


@dataclass(frozen=True, eq=False)
class _GraphFacts:
    """What takes a pass over the arcs, and so is shared by the parts of a problem."""

    chain: MarkovChain

    @cached_property
    def depth(self) -> float:
        return float(jumps_from(self.chain.rates, self.chain.initial > 0).max())

    @cached_property
    def in_degrees(self) -> Indices:
        return in_degrees(self.chain.rates)

    @cached_property
    def transposed(self) -> SlicedEllpack:
        return SlicedEllpack.transposed(self.chain.rates)

    @cached_property
    def most_arcs(self) -> int:
        out = np.diff(self.chain.rates.indptr)
        return int(max(out.max(), self.in_degrees[out > 0].max(initial=0)))


@dataclass(frozen=True, eq=False)
class TransientProblem:
    """Means to find on a chain whose states can all be reached. Each row of `rewards` lies in [0, 1].

    Mean i is that of reward `rows[i]` at `times[i]` > 0, or its average up to then where `averaged[i]`. The means
    with one entry in `owners` are parts of one answer, so the tolerance is relative to their sum. With
    `certify`, only a method that proves its error may answer.
    """

    chain: MarkovChain
    rewards: Matrix
    rows: Ints
    times: Floats
    averaged: Mask
    owners: Ints
    tolerance: float
    certify: bool = False

    @property
    def horizon(self) -> float:
        return float(self.times.max())

    @cached_property
    def fastest(self) -> float:
        return float(self.chain.exit_rates.max())

    @property
    def entries(self) -> int:
        """The work of one product of the generator with a vector."""
        return int(self.chain.rates.nnz) + 2 * self.chain.size

    @property
    def depth(self) -> float:
        """The most jumps that any state is away from the start."""
        return self._graph.depth

    @property
    def in_degrees(self) -> Indices:
        return self._graph.in_degrees

    @property
    def most_arcs_at_moving_state(self) -> int:
        """The most arcs into, or out of, a state that is not absorbing."""
        return self._graph.most_arcs

    @property
    def vector_rounding(self) -> float:
        """What a step adds to a vector, by its size. An absorbing state's many inflows are small beside that."""
        return EPSILON * (1 + math.sqrt(self._graph.most_arcs) / 2)

    @property
    def transposed(self) -> SlicedEllpack:
        return self._graph.transposed

    @cached_property
    def _graph(self) -> _GraphFacts:
        return _GraphFacts(self.chain)

    def select(self, wanted: Mask) -> TransientProblem:
        """The same with some of the means, and only their rewards."""
        if wanted.all():
            return self
        used, rows = np.unique(self.rows[wanted], return_inverse=True)
        part = replace(
            self,
            rewards=self.rewards[used],
            rows=rows,
            times=self.times[wanted],
            averaged=self.averaged[wanted],
            owners=self.owners[wanted],
        )
        vars(part)["_graph"] = self._graph
        return part

    def total(self, parts: Floats) -> Floats:
        """For each mean, the sum of `parts` over the answer that it belongs to."""
        return np.asarray(np.bincount(self.owners, parts)[self.owners], dtype=np.float64)

    def allowed(self, values: Floats) -> Floats:
        """For each mean, the error allowed in the answer that it belongs to."""
        return np.maximum(self.tolerance * self.total(values), 8 * UNDERFLOW)

    def met(self, solution: TransientSolution) -> Mask:
        return self.total(solution.errors) <= self.allowed(solution.values)

    def rate_rounding(self, values: Floats) -> Floats:
        """The change in each mean when every rate is off by one rounding.

        A mean is made of products of rates along paths, and of factors exp(-rate * time), so its condition number
        is taken as the length of the paths plus |ln mean|. This is a model, not a proof.
        """
        size = np.abs(values)
        return np.asarray(EPSILON * size * (2 + self.depth / 4 + np.abs(np.log(np.maximum(size, UNDERFLOW)))))


@dataclass(frozen=True)
class TransientSolution:
    """A problem's means with their absolute errors, which are infinite where a method found nothing."""

    values: Floats
    errors: Floats

    @staticmethod
    def unknown(problem: TransientProblem) -> TransientSolution:
        return TransientSolution(np.zeros(len(problem.times)), np.full(len(problem.times), np.inf))
