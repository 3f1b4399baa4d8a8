"""Finite state projection (Munsky and Khammash 2006), which results show as "+dropping".

States too rare to matter are replaced by one sink, whose probability bounds the error. It suits dependability models,
which keep their mass on the few states with few failures.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.sparse import block_diag, csr_array

from spn import progress
from spn.arrays import Floats, Mask
from spn.memory import available_bytes
from spn.solvers.common import costs
from spn.solvers.common.forward_sweeps import pass_on
from spn.solvers.common.graph import reachable
from spn.solvers.common.methods import GaveUp
from spn.solvers.transient.problem import TransientProblem
from spn.solvers.transient.reduction import merged

_STEPS = 8
# A longer step makes the solve hard, and seldom shows anything new.
_MOST_JUMPS = 1e12
_FEWEST_SWEEPS = 8
# Sweeps go on while doubling their number adds more than this share to the states that matter.
_STILL_GROWING = 0.05


def rough_occupations(problem: TransientProblem, seconds: float, is_forced: bool) -> Iterator[Floats]:
    """For each try at a projection, roughly the share of the time up to the horizon that is spent in each state.

    The whole chain is forecast to take `seconds`. Sweeps cost far less than incomplete factors, but do not see past a
    fast cycle, or the end of a slow drift.
    """
    occupation, has_settled = _by_sweeps(problem, costs.DROPPING_SWEEP_SHARE * seconds)
    factors_repay = is_forced or 3 * costs.DROPPING_FACTOR_ENTRY_SECONDS * problem.entries < seconds
    if has_settled or not factors_repay:
        yield occupation
    if factors_repay and (better := _by_factors(problem, seconds)) is not None:
        yield (occupation := better)
    yield occupation


def _by_sweeps(problem: TransientProblem, most_seconds: float) -> tuple[Floats, bool]:
    """The time up to an exponential deadline, as far as some sweeps book it, and whether more would show little new."""
    chain, rows = problem.chain, problem.rows
    exit_rates, waiting, times = chain.exit_rates + 1 / problem.horizon, chain.initial.copy(), np.zeros(chain.size)
    matter, done, negligible = 0, 0, 0.0
    while True:
        progress.report("Looking for rare states")
        passed = pass_on(chain.rates, exit_rates, waiting, times, negligible)
        most_seconds -= costs.ENTRY_SECONDS * (chain.size + 2 * problem.entries * passed / chain.size)
        most_seconds -= costs.PYTHON_STEP_SECONDS
        done += 1
        if done & (done - 1) and most_seconds > 0:
            continue
        occupation = times / times.sum()
        loss = 1e-3 * float(problem.allowed(np.asarray(problem.rewards @ occupation)[rows]).min())
        # Paths too long for the sweeps to follow are made up for by scaling to the horizon, and so is this.
        negligible = 1e-3 * loss / chain.size * times.sum() / problem.horizon
        before, matter = matter, int(np.count_nonzero(~_rare(occupation * exit_rates * problem.horizon, loss)))
        has_settled = done >= _FEWEST_SWEEPS and matter <= (1 + _STILL_GROWING) * before
        if (is_spread := matter > costs.DROPPING_MOST_KEPT * chain.size) or has_settled or most_seconds <= 0:
            return occupation, has_settled or is_spread


def _rare(entries: Floats, loss: float) -> Mask:
    """The states with the fewest entries, by powers of two, that have at most `loss` between them."""
    exponents = entries.view(np.int64) >> 52
    return exponents < np.searchsorted(np.cumsum(np.bincount(exponents, entries)), loss, "right")


def _by_factors(problem: TransientProblem, most_seconds: float) -> Floats | None:
    from spn.solvers.linalg.resolvent import Resolvent

    if 500 * problem.chain.size + 100 * problem.entries > available_bytes():
        return None
    occupation = np.empty(problem.chain.size)
    step = min(problem.horizon / _STEPS, _MOST_JUMPS / problem.fastest)
    try:
        with np.errstate(all="ignore"):
            resolvent = Resolvent(problem.chain, step, most_seconds)
        occupation[resolvent.order] = resolvent.rough_sum(problem.chain.initial[resolvent.order], _STEPS)
    except (GaveUp, np.linalg.LinAlgError):
        return None
    return occupation


def without_rare_states(problem: TransientProblem, occupation: Floats, loss: float) -> TransientProblem | None:
    """Send to a sink the states that are entered about `loss` times in all; None if that saves little.

    The result has twice the means: the problem's own, then the same of the sink's indicator. As rewards lie in
    [0, 1], each true mean lies between the first and the sum of the two. So a poor choice of states shows in the
    error and can do no harm.
    """
    chain = problem.chain
    rare = _rare(np.abs(chain.initial + problem.horizon * (occupation @ chain.rates)), loss)
    if np.mean(~rare) > costs.DROPPING_MOST_KEPT or not chain.initial[~rare].any():
        return None
    rare |= ~reachable(chain.rates, chain.initial > 0, rare)
    return TransientProblem(
        merged(chain, rare, np.zeros(np.count_nonzero(rare), dtype=np.int64)),
        csr_array(block_diag([problem.rewards[:, np.flatnonzero(~rare)], csr_array(np.ones((1, 1)))])),
        np.append(problem.rows, np.full(len(problem.rows), problem.rewards.shape[0])),
        np.tile(problem.times, 2),
        np.tile(problem.averaged, 2),
        np.tile(problem.owners, 2),
        problem.tolerance / 2,
        problem.certify,
    )
