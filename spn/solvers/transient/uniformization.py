"""Uniformization (Jensen 1953): one pass over the jumps for all times and rewards.

It applies to any chain, and costs the arcs times the fastest rate times the horizon.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from spn import progress
from spn.arrays import Floats
from spn.solvers.common import costs
from spn.solvers.common.chain import EPSILON
from spn.solvers.common.csr import rows_of
from spn.solvers.common.poisson import support
from spn.solvers.common.uniformize import RATE_MARGIN
from spn.solvers.linalg.products import add_flows, probe
from spn.solvers.transient.forward_detection import GeometricTail
from spn.solvers.transient.problem import TransientProblem, TransientSolution
from spn.solvers.transient.series import PoissonSeries
from spn.solvers.transient.stepping import SCALE, forward_stepper

_ENTRIES_PER_CALL = 1e8
# The steps before the first test for a steady state, and the ratio from one test to the next.
_FIRST_TEST = 200
_TESTS_APART = 1.05


def seconds(problem: TransientProblem) -> float:
    step = step_seconds(problem)
    if _needs_compensation(problem):
        step = (
            costs.COMPENSATED_ENTRY_SECONDS * (problem.entries + problem.rewards.nnz) + costs.COMPENSATED_STEP_SECONDS
        )
    return costs.UNIFORMIZATION_START_SECONDS + expected_steps(problem) * step


def step_seconds(problem: TransientProblem) -> float:
    work = costs.PACKED_ENTRY_SECONDS * (problem.entries + problem.rewards.nnz)
    if problem.chain.rates.nnz >= costs.TWO_THREAD_ARCS:
        return work / 2 + costs.TWO_THREAD_STEP_SECONDS
    return work + costs.KERNEL_STEP_SECONDS


def solve(problem: TransientProblem) -> TransientSolution:
    """The `PoissonSeries` of the terms initial P^k r, where P = I + Q / rate.

    Once the distribution keeps its shape, the remaining terms follow from a `GeometricTail`.
    """
    chain, rate = problem.chain, RATE_MARGIN * problem.fastest
    compensated = _needs_compensation(problem)
    vector = chain.initial * SCALE
    if compensated:
        advance = _compensated_steps(problem, rate, vector)
    else:
        advance = partial(forward_stepper(problem, rate).advance, vector)
    series, reward_count, expected = PoissonSeries(problem, rate), problem.rewards.shape[0], expected_steps(problem)
    most = min(_ENTRIES_PER_CALL / (problem.entries + problem.rewards.nnz), 2e6 / reward_count, 16384)
    tail, detected_at = None, 0
    next_test = _FIRST_TEST if may_detect(problem) else math.inf
    while not series.is_complete:
        done = series.done
        progress.report("Uniformization", min(done / expected, 1.0))
        terms = np.empty((2 * math.ceil(min(most, max(expected - done, 8 + done / 32)) / 2), reward_count))
        if tail:
            terms = tail.terms(np.arange(len(terms), dtype=np.float64) + (done - detected_at))
        else:
            advance(terms)
        series.add(terms)
        if not tail and next_test <= series.done < expected - _FIRST_TEST:
            next_test = series.done * _TESTS_APART
            if tail := _detect(problem, rate, vector, series):
                detected_at, most = series.done, min(2e6 / reward_count, 16384)
    errors = series.errors(np.sqrt(series.steps) if compensated else series.steps * step_rounding(problem))
    relative, absolute = tail.errors(np.maximum(series.steps - detected_at, 0)) if tail else (0.0, 0.0)
    return TransientSolution(series.values, errors + relative * series.values + absolute / SCALE)


def may_detect(problem: TransientProblem) -> bool:
    """Whether rounding lets the distribution keep its shape as closely as the many steps to come require."""
    noise = EPSILON * (16 + 8 * math.sqrt(problem.in_degrees[problem.chain.exit_rates > 0].max(initial=0)))
    return noise * expected_steps(problem) < problem.tolerance and not _needs_compensation(problem)


def _detect(problem: TransientProblem, rate: float, vector: Floats, series: PoissonSeries) -> GeometricTail | None:
    """Steady-state detection: the remaining steps in closed form, if that costs at most half the tolerance."""
    ahead = np.where(
        series.pending, [max(support(rate * time)[1] - float(series.done), 0.0) for time in problem.times], 0.0
    )
    tail = GeometricTail.of(problem, rate, vector, problem.tolerance / 4 / max(float(ahead.max()), 1.0))
    distinct, which = np.unique(np.append(0.0, ahead), return_inverse=True)
    terms = tail.terms(distinct)
    least = np.minimum(terms[0, problem.rows], terms[which[1:], problem.rows]) / SCALE
    lost = problem.total(tail.errors(ahead)[1] / SCALE)
    return tail if np.all(4 * lost <= problem.allowed(series.values + least * series.shares_to_come)) else None


def step_rounding(problem: TransientProblem) -> float:
    """The roundings that one step adds to an entry. They repeat from step to step, so they do not average out."""
    return 1 + math.sqrt(max(problem.most_arcs_at_moving_state, problem.in_degrees.max())) / 2


def expected_steps(problem: TransientProblem) -> float:
    mean = RATE_MARGIN * problem.fastest * problem.horizon
    return float(support(min(mean, 1e300), 40.0)[1])


def _needs_compensation(problem: TransientProblem) -> bool:
    return 2 * EPSILON * step_rounding(problem) * (expected_steps(problem) + 500) > problem.tolerance


def _compensated_steps(problem: TransientProblem, rate: float, high: Floats) -> Callable[[Floats], None]:
    """Steps that conserve probability exactly, so that rounding does not grow with their number."""
    rates, probes = rows_of(problem.chain.rates, rate), rows_of(problem.rewards)
    low = np.zeros(problem.chain.size)

    def advance(terms: Floats) -> None:
        for row in terms:
            probe(probes, high, row)
            add_flows(rates, high.copy(), high, low)

    return advance
