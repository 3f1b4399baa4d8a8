"""The limiting distribution of any finite chain, and long-run means under it."""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np
from scipy.sparse import csr_array

from spn.arrays import Floats
from spn.solvers.common import costs
from spn.solvers.common.chain import GRAPH_ANALYSIS, Estimate, MarkovChain
from spn.solvers.common.classes import Classes, classify
from spn.solvers.common.extended import Extended
from spn.solvers.steady_state.bounds.certified import ProvedClass, ProvedLimit, by_sign, proof_if_due
from spn.solvers.steady_state.renewal import class_distributions, sojourn_times
from spn.solvers.steady_state.weights import SUM_ROUNDING, Weights, join_methods, weighted_sum


class LongRun:
    """The steady state of any finite chain from its initial distribution, solved once for any number of rewards.

    The limit of state i in closed class C is P(the chain enters C) times the stationary probability of i in C.
    With `certify`, the error of a mean is a proved bound.
    """

    def __init__(self, chain: MarkovChain, tolerance: float, certify: bool = False) -> None:
        self._chain = chain
        self._tolerance = tolerance
        self._certify = certify
        # The vector of a packed chain would need it unpacked.
        self._brackets_left = costs.BRACKETS_PER_VECTOR if isinstance(chain.arcs, csr_array) else math.inf
        self._brackets: ProvedClass | None = None
        self._solution: Weights | None = None

    def mean(self, reward: Floats) -> Estimate:
        """The long-run mean of `reward`, to the tolerance times the mean of |reward|."""
        earned, classes = np.asarray(reward, np.float64), self._classes
        if len(classes.starts) > 1 or len(classes.recurrent) < len(earned):
            earned = earned[classes.recurrent]
        if earned.min() == earned.max():
            return Estimate(float(earned[0]), 0.0, "bound", GRAPH_ANALYSIS)

        def prove() -> Estimate:
            return by_sign(partial(self._proved.mean, tolerance=self._tolerance), earned)

        proved = proof_if_due(prove, partial(self._bracketed, earned), self._certify)
        return proved or weighted_sum(self._solve, earned, self._tolerance)

    def distribution(self) -> Floats:
        """The limiting probability of each state."""
        return self.distribution_with_error()[0]

    def distribution_with_error(self) -> tuple[Floats, float]:
        """The same, with the relative error of its entries."""
        solution = self._solve(full_range=False)
        # An entry too small to be told from what underflow lost is worth a second solve only well inside the range.
        if solution.slack > 1e-250:
            solution = self._solve(full_range=True)
        limit = np.zeros(self._chain.size)
        limit[self._classes.recurrent] = solution.weights.floats()
        return limit, solution.relative

    @cached_property
    def _classes(self) -> Classes:
        return classify(self._chain)

    @cached_property
    def _proved(self) -> ProvedLimit:
        return ProvedLimit(self._chain, self._classes)

    def _bracketed(self, earned: Floats) -> Estimate | None:
        """A Poisson bracket for the first few rewards of one large closed class; None leaves it to the vector."""
        if len(self._classes.starts) > 1 or len(earned) < costs.LARGE_CHAIN or not self._brackets_left:
            return None
        self._brackets_left -= 1
        self._brackets = self._brackets or ProvedClass(self._classes.arcs_among_recurrent(self._chain), quick=True)
        return self._brackets.mean(earned, self._tolerance)

    def _solve(self, full_range: bool) -> Weights:
        self._brackets_left, self._brackets = 0, None
        if self._solution is None or (full_range and self._solution.slack):
            self._solution = self._limit(full_range)
        return self._solution

    def _limit(self, full_range: bool) -> Weights:
        classes, sizes = self._classes, self._classes.sizes
        share = (self._tolerance - SUM_ROUNDING) / (1 if len(sizes) == 1 or sizes.max() == 1 else 2)
        within = class_distributions(self._chain.rates, classes.recurrent, sizes, share, full_range)
        if len(sizes) == 1:
            return within
        entry = self._entry_probabilities(share, full_range)
        return Weights(
            within.weights * entry.weights[np.repeat(np.arange(len(sizes)), sizes)],
            within.relative + entry.relative,
            join_methods((entry.method, within.method)),
            within.slack + entry.slack,
        )

    def _entry_probabilities(self, tolerance: float, full_range: bool) -> Weights:
        """For each closed class, its initial mass plus the sum of sojourn time times rate over the arcs into it."""
        chain, classes = self._chain, self._classes
        initial = Extended.of(chain.initial[classes.recurrent]).sums(classes.starts)
        if not classes.transient.any():
            return Weights(initial, 0.0, GRAPH_ANALYSIS)
        times = sojourn_times(chain, classes.transient, tolerance, full_range)
        arcs = chain.rates[np.flatnonzero(classes.transient)][:, classes.recurrent].tocsc()
        firsts = arcs.indptr[classes.starts]
        flows = times.weights[arcs.indices] * Extended.of(arcs.data)
        terms = Extended(
            np.insert(flows.mantissa, firsts, initial.mantissa), np.insert(flows.exponent, firsts, initial.exponent)
        )
        slack = times.slack and times.slack * float(arcs.data.sum())
        return Weights(terms.sums(firsts + np.arange(len(firsts))), times.relative, times.method, slack)
