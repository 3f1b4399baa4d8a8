"""The series of uniformization (Jensen 1953), summed as its terms come in."""

from __future__ import annotations

import math

import numpy as np

from spn.arrays import Floats, Mask
from spn.solvers.common.chain import EPSILON
from spn.solvers.common.poisson import Poisson
from spn.solvers.transient.problem import UNDERFLOW, TransientProblem
from spn.solvers.transient.stepping import SCALE

# The two sums that are kept for each time and reward.
_AT_END, _AVERAGED = 0, 1


class PoissonSeries:
    """The sum over k of P(N = k) a_k, or for an average P(N > k) a_k / (rate * time), with a_k = initial P^k r.

    N is Poisson with mean rate * time. As 0 <= a_k <= 1, the terms after k add at most P(N > k), which is the mean's
    entry in `tails`. A mean is pending until that is below the rounding of its answer.
    """

    def __init__(self, problem: TransientProblem, rate: float) -> None:
        self._problem, self.done = problem, 0
        times, self._which = np.unique(problem.times, return_inverse=True)
        self._means = rate * problem.times
        self._counts = {index: Poisson(rate * time) for index, time in enumerate(times)}
        self._sums = np.zeros((2, len(times), problem.rewards.shape[0]))
        self._tails, self._steps = np.ones(len(times)), np.zeros(len(times))
        self.values: Floats = np.zeros(len(problem.times))

    @property
    def pending(self) -> Mask:
        return np.isin(self._which, list(self._counts))

    @property
    def is_complete(self) -> bool:
        return not self._counts

    @property
    def tails(self) -> Floats:
        return self._tails[self._which]

    @property
    def steps(self) -> Floats:
        """The number of terms that count for each mean."""
        return self._steps[self._which]

    @property
    def shares_to_come(self) -> Floats:
        """For each mean, at least this share of the weights belongs to terms that have not come in."""
        return np.maximum(1 - self.done / np.maximum(self._means, 1), 0) * np.where(self._problem.averaged, 1, 0.5)

    def add(self, terms: Floats) -> None:
        """Take in the next a_k times `SCALE`, with a row for each k and a column for each reward."""
        problem, sums, jumps = self._problem, self._sums, np.arange(self.done, self.done + len(terms))
        self.done += len(terms)
        # Along a contiguous axis NumPy sums in pairs, which keeps the rounding from growing with the length.
        by_reward = np.ascontiguousarray(terms.T)
        total = by_reward.sum(axis=1)
        for index, count in self._counts.items():
            if self.done <= count.first:
                sums[_AVERAGED, index] += total / count.mean
            else:
                sums[_AT_END, index] += (by_reward * count.weight(jumps)).sum(axis=1)
                sums[_AVERAGED, index] += (by_reward * _shares_of_time(count, jumps[0], self.done)).sum(axis=1)
                self._tails[index] = count.above(self.done - 1)
            self._steps[index] = min(self.done, count.stop)
        self.values = sums[np.where(problem.averaged, _AVERAGED, _AT_END), self._which, problem.rows] / SCALE
        unfinished = set(self._which[self.tails > EPSILON * problem.total(np.abs(self.values)) + UNDERFLOW].tolist())
        self._counts = {index: count for index, count in self._counts.items() if index in unfinished}

    def errors(self, roundings: Floats) -> Floats:
        """What truncation leaves out, and the rounding where the steps have added so many roundings to each mean."""
        problem, sizes = self._problem, np.abs(self.values)
        rounding = EPSILON * (roundings + math.sqrt(problem.chain.size) / 4) * sizes
        return self.tails + rounding + 2 * problem.rate_rounding(sizes) + UNDERFLOW


def _shares_of_time(count: Poisson, first: int, stop: int) -> Floats:
    """P(N > k) / mean: the share of the time that is spent between jump k and the next."""
    if count.mean >= 1:
        return count.above(np.arange(first, stop)) / count.mean
    # The same as the sum of P(N = j) / (j + 1) over j >= k, which does not underflow before the share does.
    jumps = np.arange(first, max(stop, count.stop))
    return np.cumsum((count.weight(jumps) / (jumps + 1))[::-1])[::-1][: stop - first]
