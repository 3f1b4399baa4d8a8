"""The reward accumulated until a goal is reached.

Measure time in reward: a state with reward r > 0 has its rates divided by r, and one without reward takes no time.
Then Y <= y if, by time y, that chain is in a state from which nothing more can be earned.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from spn.arrays import Floats, Mask
from spn.errors import AccuracyError, LimitError, ModelError
from spn.solvers.chain import EPSILON, Estimate, MarkovChain
from spn.solvers.distribution.censoring import without
from spn.solvers.distribution.ladder import without_residues
from spn.solvers.distribution.law import LEAST_ERROR, RANGE_METHOD, Tails, resting_on
from spn.solvers.distribution.quantiles import TINY, Outline, Target, search
from spn.solvers.distribution.rewards import reachable_part
from spn.solvers.graph import origins, reaching
from spn.solvers.longrun import reach_probability, reward_until
from spn.solvers.transient import Question, transient_means
from spn.solvers.transient.reduction import merged

# The mean only tells the search for a quantile where to start.
_MEAN_TOLERANCE = 1e-4


def before_goal(chain: MarkovChain, reward: Floats, goal: Mask) -> tuple[MarkovChain, Floats]:
    """The chain that stops, and earns no more, at the goal."""
    chain, reward = reachable_part(chain.stopped(goal), np.where(goal, 0.0, reward))
    return chain, without_residues(reward)


class RewardUntil:
    """Y is the integral of a reward of one sign until the goal first holds; infinite if the earning never ends."""

    def __init__(self, chain: MarkovChain, reward: Floats, goal: Mask) -> None:
        chain, reward = before_goal(chain, reward, goal)
        if reward.min() < 0 < reward.max():
            raise ModelError(
                f"With `until`, a distribution needs a reward of one sign, and this one runs from {reward.min():g} "
                f"to {reward.max():g}.",
                "Ask for the gains and the losses apart, as max(R, 0) and min(R, 0), or use `at`. "
                "`cumulative` and `variance` take both signs.",
            )
        self._is_negative = bool(reward.min() < 0)
        ended = ~reaching(chain.rates, reward != 0)
        reward = np.abs(reward[~ended])
        # The last state stands for all in which the earning has ended, even if there are none.
        groups = np.zeros(int(ended.sum()) + 1, dtype=np.int64)
        chain = merged(chain.with_sink(np.zeros(chain.size)), np.append(ended, True), groups)
        chain = without(chain, np.append(reward == 0, False))
        with np.errstate(over="ignore"):
            chain.rates.data /= reward[reward > 0][origins(chain.rates)]
        if not ((chain.rates.data > 0) & (chain.rates.data < 1e300)).all():
            raise LimitError("A rate divided by its state's reward is beyond floating point.", "Rescale the reward.")
        self._chain, self._ended = chain, np.arange(chain.size) == chain.size - 1
        # A model, not a proof: the roundings of the removals add up like a random walk.
        self._rate_error = EPSILON * (2 + 4 * math.sqrt(np.count_nonzero(reward == 0)))

    def tails(self, levels: Sequence[float], tolerance: float) -> list[Tails]:
        """P(Y <= y) and P(Y > y) at each level, within `tolerance` times the smaller."""
        if not self._is_negative:
            return self._size_tails(levels, tolerance, 0.0)
        # The only finite atom is at 0, so elsewhere P(Y <= y) = P(|Y| > -y).
        mirrored = self._size_tails([-level if level < 0 else -1.0 for level in levels], tolerance, 0.0)
        return [replace(tails, below=tails.above, above=tails.below) for tails in mirrored]

    def quantiles(self, probabilities: Sequence[float], tolerance: float) -> list[Estimate]:
        if not self._is_negative:
            return self._size_quantiles([Target(p, 1 - p) for p in probabilities], tolerance)
        mirrored = self._size_quantiles([Target(1 - p, p) for p in probabilities], tolerance)
        return [replace(estimate, value=0.0 - estimate.value) for estimate in mirrored]

    @cached_property
    def _endless(self) -> Mask:
        return ~reaching(self._chain.rates, self._ended)

    def _size_tails(self, levels: Sequence[float], tolerance: float, enough: float) -> list[Tails]:
        """The tails of |Y|. The upper one is found by itself only where the complement is not good enough."""
        initial = self._chain.initial
        if not initial[:-1].any() or not initial[~self._endless].any():
            return [Tails.certain(level >= (math.inf if initial[:-1].any() else 0)) for level in levels]
        inside = sorted({level for level in levels if 0 <= level < math.inf})
        found = self._one_tail(inside, False, tolerance)
        loose = [level for level, tails in found.items() if tails.error > max(tolerance * tails.above, enough)]
        try:
            found.update(self._one_tail(loose, True, tolerance))
        except AccuracyError:
            # A tail that has decayed by hundreds of orders may be out of reach; the tolerance then counts as absolute.
            if max(found[level].error for level in loose) > tolerance:
                raise
        return [found.get(level) or Tails.certain(level > 0) for level in levels]

    def _one_tail(self, levels: list[float], above: bool, tolerance: float) -> dict[float, Tails]:
        reward = (self._ended != above).astype(np.float64)
        means = transient_means(self._chain, [Question(reward, level, False) for level in levels], tolerance / 2)
        return {level: self._as_tails(mean, above) for level, mean in zip(levels, means, strict=True)}

    def _as_tails(self, tail: Estimate, above: bool) -> Tails:
        value = min(max(tail.value, 0.0), 1.0)
        error = tail.error + self._rate_error * value * (2 - math.log(max(value, LEAST_ERROR)))
        return Tails(*((1 - value, value) if above else (value, 1 - value)), error, tail.kind, tail.method)

    def _size_quantiles(self, targets: list[Target], tolerance: float) -> list[Estimate]:
        chain, endless = self._chain, self._endless
        if not chain.initial[:-1].any() or not chain.initial[~endless].any():
            return [Estimate(math.inf if chain.initial[:-1].any() else 0.0, 0.0, "bound", RANGE_METHOD)] * len(targets)
        found: dict[Target, Estimate] = {}
        for target in targets if endless.any() else []:
            above = target.above < target.below
            limit = reach_probability(chain, endless if above else self._ended, None, tolerance)
            side = target.side(self._as_tails(limit, above))
            if target.below and side <= 0:
                # In a tie, rounding cannot tell an infinite quantile from a finite one.
                found[target] = resting_on([limit], math.inf, 0.0 if side else math.inf)
        rest = [target for target in targets if target not in found]
        mean = reward_until(chain, self._ended | endless, np.ones(chain.size), _MEAN_TOLERANCE).value
        outline = Outline(0.0, math.inf, {0.0: -TINY}, True, mean / float(chain.initial[:-1].sum()))
        found.update(zip(rest, search(self._size_tails, outline, rest, tolerance), strict=True))
        return [found[target] for target in targets]
