"""Uniformization with steady-state detection on the backward iteration: the method that results call "settling".

It stops on a proved bracket once the chain has forgotten its start (Sericola 1999, here extended to absorbing chains).
Its error does not grow with the time that is skipped, as that of `forward_detection` does, so it serves any horizon.
But it iterates a vector for each reward, and waits for the rarest state to converge.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import csr_array

from spn import progress
from spn.arrays import Floats
from spn.solvers.common import costs
from spn.solvers.common.chain import EPSILON
from spn.solvers.common.poisson import support
from spn.solvers.common.sliced_ellpack import SlicedEllpack
from spn.solvers.transient.problem import UNDERFLOW, TransientProblem, TransientSolution
from spn.solvers.transient.stepping import SCALE, Stepper
from spn.solvers.transient.uniformization import step_rounding, step_seconds

# Wider than the usual margin, so that the self-loops damp a periodic chain.
_MARGIN = 1.1
_ENTRIES_PER_CALL = 1e8
# The rows of the iterated vectors. One for each reward follows, then one for each reward's gain by absorption.
_SURVIVAL, _ABSORPTION, _REWARDS = 0, 1, 2


def seconds(problem: TransientProblem) -> float:
    """A guess, as the time to forget the start is not known beforehand."""
    return costs.SETTLING_START_SECONDS + costs.SETTLING_STEPS * _step_seconds(problem)


def solve(problem: TransientProblem, most_seconds: float) -> TransientSolution:
    """Iterate backward on the states that are not absorbing, with P = I + Q / rate restricted to them.

    Let s = P^k 1 be the chance to survive k jumps. If a s <= P^k f <= b s holds for some f and k, it holds for all
    later k, since P >= 0. Taking for f the chance of absorption at the next jump, the reward, and the reward
    gained by absorption brackets the decay of s and the reward per survivor for ever after. The brackets close where
    the chain has one stationary or quasi-stationary distribution; the rest of the sum is then geometric.
    """
    chain, count = problem.chain, problem.rewards.shape[0]
    rate = _MARGIN * problem.fastest
    moving = chain.exit_rates > 0
    inner = np.flatnonzero(moving)
    leaving = chain.rates[inner]
    start = csr_array(chain.initial[np.newaxis, inner])
    stepper = Stepper(SlicedEllpack.of(leaving[:, inner]), chain.exit_rates[inner], rate, start)
    leaving.data /= rate
    rewards = problem.rewards.toarray()
    final_rewards = rewards * ~moving
    gains = np.asarray(leaving @ final_rewards.T).T
    vectors = np.vstack([np.ones(len(inner)), np.asarray(leaving @ ~moving), rewards[:, inner], gains])
    vectors = np.ascontiguousarray(SCALE * vectors)
    absorbed, earned = final_rewards @ chain.initial * SCALE, np.zeros(count)
    jumps = rate * problem.times
    last = np.array([support(mean)[0] for mean in jumps], dtype=np.float64)
    most = min(most_seconds / _step_seconds(problem), problem.tolerance / EPSILON, float(last.max()))
    best, done = TransientSolution.unknown(problem), 0
    rounding = EPSILON * step_rounding(problem)
    while done + (steps := 2 * math.ceil(min(8 + done / 8, _ENTRIES_PER_CALL / problem.entries / 2, 1e5))) <= most:
        terms = np.zeros((len(vectors), steps, 1))
        for vector, row in zip(vectors, terms, strict=True):
            progress.report("Waiting for the chain to settle")
            if vector.any():
                stepper.advance(vector, row)
        held, gained = terms[_REWARDS : _REWARDS + count, :, 0], terms[_REWARDS + count :, :, 0]
        earned += held.sum(axis=1) + steps * absorbed + gained @ np.arange(steps - 1.0, -1, -1)
        absorbed += gained.sum(axis=1)
        done += steps
        alive = vectors[_SURVIVAL] > 0
        ratios = vectors[:, alive] / vectors[_SURVIVAL, alive] if alive.any() else np.zeros((len(vectors), 1))
        low, high = ratios.min(axis=1) * (1 - done * rounding), ratios.max(axis=1) * (1 + done * rounding)
        survivors, rows, ahead = vectors[_SURVIVAL] @ chain.initial[inner], problem.rows, np.maximum(jumps - done, done)
        ends = []
        for hazard, bound in ((high[_ABSORPTION], low), (low[_ABSORPTION], high)):
            now, once, twice = _geometric_sums(min(hazard, 1 / _MARGIN), np.maximum(jumps, 2 * done), done)
            reward, gain = survivors * bound[_REWARDS + rows], survivors * bound[_REWARDS + count + rows]
            at_end = reward * now + absorbed[rows] + gain * ahead * once
            average = earned[rows] / ahead + reward * once + absorbed[rows] + gain * ahead * twice
            ends.append(np.where(problem.averaged, average * (ahead / np.maximum(jumps, done)), at_end) / SCALE)
        values = (ends[0] + ends[1]) / 2
        errors = np.abs(ends[1] - ends[0]) / 2 + done * rounding * values + 2 * problem.rate_rounding(values)
        # The sums hold where the number of jumps is sure to exceed those made, even among the survivors.
        valid = (2 * done <= last) & (done <= (1 - high[_ABSORPTION]) * last / 2)
        better = valid & (errors < best.errors)
        best = TransientSolution(
            np.where(better, values, best.values), np.where(better, errors + UNDERFLOW, best.errors)
        )
        if np.all(problem.met(best) | (2 * done > last)):
            break
    return best


def _step_seconds(problem: TransientProblem) -> float:
    vectors = (1 + problem.rewards.shape[0]) * (1 if problem.chain.exit_rates.all() else 2)
    return float(vectors * step_seconds(problem))


def _geometric_sums(hazard: float, jumps: Floats, done: int) -> tuple[Floats, Floats, Floats]:
    """The mean of (1 - hazard)^m, of its sum over 0..m-1 divided by M, and of the sum of those sums divided by M^2.

    Here m + done is Poisson with mean `jumps`, and M = jumps - done. The first mean is exp(-y), with
    y = hazard * jumps + done * ln(1 - hazard).
    """
    ahead = jumps - done
    powers = np.arange(2.0, 20)
    # -(ln(1 - hazard) + hazard) / hazard^2, and below (exp(-y) - 1 + y) / y^2, each by series where it would cancel.
    excess = np.sum(hazard ** (powers - 2) / powers) if hazard < 0.1 else -(math.log1p(-hazard) + hazard) / hazard**2
    share = 1 - done * hazard * excess / ahead
    exponent = np.maximum(hazard * ahead * share, 1e-300)
    first = -np.expm1(-exponent) / exponent
    series = np.polyval([1 / math.factorial(k) for k in range(20, 1, -1)], -np.minimum(exponent, 1))
    second = np.where(exponent < 1, series, (1 - first) / exponent)
    return np.exp(-exponent), first * share, second * share**2 + done * excess / ahead / ahead
