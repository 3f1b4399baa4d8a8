"""Sparse elimination within a budget: the choice of the root and of the arithmetic."""

from __future__ import annotations

from functools import partial

import numpy as np

from spn import memory
from spn.solvers.longrun.graph import Rates
from spn.solvers.longrun.plan import Plan, plan_elimination
from spn.solvers.longrun.rounding import with_rounding_error
from spn.solvers.longrun.solution import Solution
from spn.solvers.longrun.sparse import METHOD, eliminate_doubles, eliminate_wide
from spn.solvers.longrun.wide import Wide

# Wide numbers lose nothing to underflow, so they are the first choice up to this many multiplications.
_LITTLE_WORK = 1e8
# How many times slower than BLAS they are.
_WIDE_COST = 20
_MOST_JUMPS = 100_000
_PLAN_BYTES_PER_ARC = 60


def eliminate(rates: Rates, tolerance: float, full_range: bool, most_work: float) -> Solution | None:
    """The stationary vector, or None where it takes more than `most_work` multiplications or the memory left."""
    if _PLAN_BYTES_PER_ARC * rates.nnz > memory.available_bytes():
        return None
    plan = plan_elimination(rates.indptr, rates.indices, _likely_state(rates), most_work)
    if plan is None:
        return None
    room = 0.8 * memory.available_bytes() - 32 * rates.nnz
    solution = None
    if plan.work > _LITTLE_WORK and not full_range and 8 * plan.entries < room:
        solution = with_rounding_error(partial(eliminate_doubles, plan), rates, tolerance)
    if solution is None and plan.work * _WIDE_COST <= most_work and 12 * plan.entries < room:
        solution = with_rounding_error(partial(_in_wide_numbers, plan), rates, tolerance)
    return solution


def _in_wide_numbers(plan: Plan, rates: Rates) -> Solution:
    return Solution(eliminate_wide(plan, Wide.of(rates.data)), 0.0, METHOD)


def _likely_state(rates: Rates) -> int:
    """Where a random walk ends. A poor choice costs time and never accuracy."""
    pointers, targets, data = rates.indptr.data, rates.indices.data, rates.data.data
    state = 0
    for draw in np.random.default_rng(0).random(min(_MOST_JUMPS, rates.shape[0] // 8)).tolist():
        arc = pointers[state]
        last = min(pointers[state + 1], arc + 100) - 1
        left = draw * sum(data[arc : last + 1]) - data[arc]
        while left > 0 and arc < last:
            arc += 1
            left -= data[arc]
        state = targets[arc]
    return int(state)
