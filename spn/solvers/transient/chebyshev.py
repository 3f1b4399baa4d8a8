"""Uniformization in a Chebyshev basis (Tal-Ezer and Kosloff 1984), damped as far as the chain needs.

It takes about 8 sqrt(N) products for N jumps where the generator's eigenvalues are nearly real, and keeps no basis.

Let y_0 be the initial distribution, and P y_k = u_k y_(k+1) + (1 - u_k) y_(k-1), with u_0 = 1. Then P^j y_0 is the mean
of y_k after j steps of a random walk that goes up from k with probability u_k. With u = 1 that is uniformization. With
u = 1/2 the y_k are Chebyshev's polynomials, and the walk gets no farther than some sqrt(j). Complex eigenvalues make
those y_k grow, so the walk is given just the drift 2u - 1 that keeps them small. If the series is cut at K, the error
is at most the chance that the walk has come to K, times the sum of |y_K|.
"""

from __future__ import annotations

import math

import numpy as np

from spn import progress
from spn.arrays import Floats
from spn.jit import kernel
from spn.solvers.common import costs
from spn.solvers.common.poisson import support
from spn.solvers.common.uniformize import RATE_MARGIN
from spn.solvers.transient import uniformization
from spn.solvers.transient.problem import TransientProblem, TransientSolution
from spn.solvers.transient.series import PoissonSeries
from spn.solvers.transient.stepping import SCALE, forward_stepper

UNSIGNED_INDICES = True

# The products between two changes of the drift. It rises while the sum of |y_k| grows beyond `_LARGE`, and else falls.
_STEPS, _LARGE, _LEAST_DRIFT = 4, 6.0, 0.02
# Rounding is not relative to a mean, so the method is not tried where it would fail on a mean of this size.
_SMALL_MEAN = 1e-3
# The arguments of the Laplace transform of the time to come to K, among which the best Chernoff bound is taken.
_ARGUMENTS = np.geomspace(1e-6, 1e3, 120)


def seconds(problem: TransientProblem) -> float:
    """For a chain that needs no drift. Another shows itself within some dozens of products."""
    steps = uniformization.expected_steps(problem)
    if problem.vector_rounding * steps > _SMALL_MEAN * problem.tolerance:
        return math.inf
    mixing = costs.ENTRY_SECONDS * steps * (1 + problem.rewards.shape[0]) + 3 * costs.PYTHON_STEP_SECONDS
    return costs.POLYNOMIAL_START_SECONDS + _products(problem) * (uniformization.step_seconds(problem) + mixing)


def _products(problem: TransientProblem) -> float:
    steps = uniformization.expected_steps(problem)
    return min(steps, costs.CHEBYSHEV_PRODUCTS_PER_ROOT * math.sqrt(steps))


def solve(problem: TransientProblem, most_seconds: float) -> TransientSolution:
    """Gives up as soon as the drift forecasts more than `most_seconds`, or a mean looks too small for the rounding."""
    rate = RATE_MARGIN * problem.fastest
    stepper, vector, jumps = forward_stepper(problem, rate), problem.chain.initial.copy(), rate * problem.horizon
    most_products = most_seconds / seconds(problem) * _products(problem)
    means: list[Floats] = []
    walk, norms, drift, expected = _Walk(rate * problem.times), [1.0], _LEAST_DRIFT, 0.0
    # The chance of coming to K that is worth a look at the answers.
    wanted = problem.tolerance
    while True:
        up = (1 + drift) / 2 if means else 1.0
        means.append(terms := np.empty((_STEPS, problem.rewards.shape[0])))
        stepper.advance(vector, terms, up)
        walk.extend(up)
        norms.append(float(np.abs(vector).sum()))
        if norms[-1] > max(_LARGE, norms[-2]):
            drift = min(drift + 0.02 + 0.3 * math.log(norms[-1] / norms[-2]), 1.0)
        elif norms[-1] < _LARGE:
            drift = max(0.93 * drift, _LEAST_DRIFT)
        expected += (drift * jumps + 6 * math.sqrt(jumps) - expected) / min(len(means), 8)
        done = _STEPS * len(means)
        progress.report("Chebyshev series", min(done / expected, 1.0))
        if (cut := walk.chances() * norms[-1]).max() <= wanted:
            found = _mixed(problem, rate, walk, np.vstack(means), norms)
            room = problem.allowed(found.values) - problem.total(found.errors)
            found = TransientSolution(found.values, found.errors + cut)
            if np.all(problem.met(found) | (room <= 0)):
                return found
            wanted = min(float(room[room > 0].min()) / 4, wanted / 2)
        rounding = problem.vector_rounding * jumps * (norms[-1] - 1)
        is_too_small = np.any(problem.allowed(10 * np.abs(terms).max(axis=0)[problem.rows]) < rounding)
        # The first products, on a narrow distribution, often need more drift than the later ones.
        is_slow = done > 4 * math.sqrt(jumps) and expected - done > most_products
        if is_slow or (is_too_small and done > expected / 2) or not norms[-1] < 1e8:
            return TransientSolution.unknown(problem)


class _Walk:
    """The random walk over the indices, which steps at the jumps of a Poisson process, with the means `jumps`."""

    def __init__(self, jumps: Floats) -> None:
        self.ups: list[float] = []
        self._jumps, self._which = np.unique(jumps, return_inverse=True)
        # The Laplace transform of the time from K - 1 to K, and the logarithm of that from 0 to K.
        self._last, self._logarithm = np.zeros(len(_ARGUMENTS)), np.zeros(len(_ARGUMENTS))

    def extend(self, up: float) -> None:
        for _ in range(_STEPS):
            self.ups.append(up)
            self._last = up / (1 + _ARGUMENTS - (1 - up) * self._last)
            self._logarithm += np.log(self._last)

    def chances(self) -> Floats:
        """For each mean, a bound on the chance that the walk has come to K by its time."""
        return np.asarray(np.exp((self._logarithm + np.outer(self._jumps, _ARGUMENTS)).min(axis=1))[self._which])


def _mixed(problem: TransientProblem, rate: float, walk: _Walk, means: Floats, norms: list[float]) -> TransientSolution:
    """The answers from the rewards' means over each y_k, with all their errors but that of the cut.

    A step rounds each entry of y_k by a share of its size. On the part that has the right sign, that is a share of the
    answer. The rest has the mass sum |y_k| - 1, and counts in full.
    """
    excess = np.repeat(np.maximum(norms[:-1], norms[1:]) - 1, _STEPS)
    rows = np.pad(np.vstack([means.T, np.abs(excess)]), ((0, 0), (0, 1)))
    terms = np.empty((len(rows), support(rate * problem.horizon, 60.0)[1]))
    for row, own in zip(rows, terms, strict=True):
        _mix(np.array(walk.ups), row.copy(), np.zeros(len(row)), own)
    series = PoissonSeries(problem, rate)
    series.add(SCALE * terms[:-1].T)
    # The recurrence divides by u, and the mixing rounds as much again.
    errors = series.errors(3 * series.steps * uniformization.step_rounding(problem))
    last = np.minimum([support(rate * time, 60.0)[1] for time in problem.times], terms.shape[1]) - 1
    return TransientSolution(
        np.maximum(series.values, 0), errors + 3 * problem.vector_rounding * np.cumsum(terms[-1])[last]
    )


@kernel
def _mix(ups: Floats, values: Floats, spare: Floats, terms: Floats) -> None:
    """terms[j] is the mean of `values` at the walk's place after j steps. The last value, at K, is 0."""
    for step in range(len(terms)):
        terms[step] = values[0]
        spare[0] = values[1]
        for index in range(1, min(len(ups), len(terms) - step)):
            spare[index] = ups[index] * values[index + 1] + (1 - ups[index]) * values[index - 1]
        values, spare = spare, values
