"""Means and distributions of rewards on a batch of chains. Each is an elimination of all states.

What is left of the start's arcs is the reward earned, or the chance of each way out. With a leak at the complex rate s
that is a Laplace transform, which Euler's summation inverts (Abate and Whitt 1995; in two dimensions, Choudhury,
Lucantoni and Whitt 1994). The error of an inversion is estimated by the change from one with fewer terms. Both would
miss an oscillation that is faster than their last term, so each chain gets as many terms as rule that out.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from spn.arrays import Complexes, Floats, Ints, Mask
from spn.errors import LimitError
from spn.solvers.batch.elimination import KEPT, REMOVED, REWARD, planned
from spn.solvers.common.chain import EPSILON, MarkovChain
from spn.solvers.common.classes import classify
from spn.solvers.common.graph import reachable
from spn.solvers.steady_state import may_miss

# The factors by which the terms of successive inversions grow.
_EFFORTS = 1.0, 1.25, 1.6, 2.3, 3.3
# The terms that a first inversion may have. It follows this angle of an oscillation with each.
_TERMS, _ANGLE = (12, 16, 22, 32, 48, 72, 108, 160, 240, 360), 0.6 * math.pi
_MOST_JUMPS, _MOST_GROWTH = 128, 3
_MOST_CLASSES = 8
_CLEARANCE = 16
# Smaller numbers may have lost digits to underflow.
_TINY = 1e-250
# The factors of the two leaks at each point, and the points' weights.
_Rule = tuple[Complexes, Complexes, Complexes]


class Figures(NamedTuple):
    """One for each chain. NaN stands for a figure that only the general solvers can give."""

    values: Floats
    errors: Floats


def is_accurate(sizes: Floats, errors: Floats, accuracy: float) -> Mask:
    """The figures below the batch's 5th percentile need no smaller errors than that has."""
    usable = np.isfinite(sizes) & (errors <= sizes / 2)
    floor = np.quantile(sizes[usable], 0.05) if usable.any() else 0.0
    return np.asarray(np.isfinite(errors) & (errors <= accuracy * np.maximum(sizes, floor)))


@dataclass(frozen=True, eq=False)
class ChainBatch:
    """Arrays have a column for each chain. A reward has a row for each state, and may have one column for all chains.

    `rounding` is the relative error of a mean of a positive reward, and `accuracy` what an inversion is to reach.
    The methods raise `LimitError` where they do not apply.
    """

    sources: Ints
    targets: Ints
    rates: Floats
    initial: Floats
    rounding: Floats
    accuracy: float
    # The relative error of the reward that will be given.
    loss: Floats | float = 0.0

    def stopped(self, absorbing: Mask) -> ChainBatch:
        kept = ~absorbing[self.sources]
        return replace(self, sources=self.sources[kept], targets=self.targets[kept], rates=self.rates[kept])

    def onward(self, worth: Floats) -> Floats:
        """For each state, the sum of its rates times the worth of where they lead."""
        return np.asarray(self._by_source @ (self.rates * worth[self.targets]))

    def limit(self, reward: Floats) -> Figures:
        """The long-run mean: in a closed class, the mean reward of a cycle through one state over its mean time."""
        classes = classify(self._first)
        if np.count_nonzero(classes.sizes > 1) > _MOST_CLASSES:
            raise LimitError("there are too many closed classes")
        low, high = reward[classes.recurrent].min(axis=0), reward[classes.recurrent].max(axis=0)
        is_home = np.isin(np.arange(len(reward)), classes.recurrent[classes.starts])
        worth = np.stack([reward - low, high - reward]) * np.ones_like(self.initial)
        for home in classes.recurrent[classes.starts[classes.sizes > 1]]:
            start = np.zeros_like(self.initial)
            start[home] = 1
            cycle = replace(self, initial=start)._earned(is_home, np.abs(worth))
            worth[:, home] = np.nan_to_num(cycle / cycle.sum(axis=0), nan=0.0) * (high - low) + 0 * cycle
        worth *= is_home[:, np.newaxis]
        ends = worth.sum(axis=1)
        if len(classes.starts) > 1:
            later = replace(self, initial=self.initial * ~is_home[:, np.newaxis])
            ends = (self.initial * worth).sum(axis=1) + later._earned(is_home, np.stack(list(map(self.onward, worth))))
        return self._between(low, high, ends, np.zeros_like(ends))

    def until(self, goal: Mask, reward: Floats) -> Figures:
        """The mean reward that is earned before the goal."""
        if may_miss(self._first, goal) is not None:
            if not (reward[~goal] > 0).all():
                raise LimitError("the goal may be missed")
            return Figures(np.full_like(self.rounding, math.inf), 0 * (self.rounding + self.loss))
        before = replace(self, initial=self.initial * ~goal[:, np.newaxis])
        gains, losses = before._earned(goal, np.maximum([reward, -reward], 0) * np.ones_like(self.initial))
        return Figures(gains - losses, (self.rounding + self.loss) * (gains + losses))

    def at_time(self, reward: Floats, time: float, averaged: bool) -> Figures:
        """The mean at the time, or its average until then."""
        low, high, parts = self._parts(reward)
        if not time:
            return self._between(low, high, (high - low) * (parts * self.initial).sum(axis=1), np.zeros((2, 1)))

        def rule(effort: float, terms: Floats) -> _Rule:
            points, weights = _euler(effort * terms[0], 18 * effort**0.3)
            return points, points, weights / points if averaged else weights

        accuracy = self.accuracy / 100
        terms = self._terms(np.full_like(self.initial, 1 / time), np.zeros_like(self.initial), 22, accuracy)
        shares, errors = self._inverted(parts / time, rule, terms[np.newaxis], accuracy)
        return self._between(low, high, (high - low) * shares, (high - low) * errors)

    def tails(self, reward: Floats, time: float, level: float) -> tuple[Figures, Figures]:
        """P(Y <= level) and P(Y > level), for the reward Y that is accumulated by the time.

        Y passes the level in time just if the gain over the least reward reaches its share before the loss against the
        greatest reaches its own. In the transform by both shares, that is a race between two leaks.
        """
        low, high, parts = self._parts(reward)
        budgets = np.stack([level - low * time, high * time - level]) / (high - low)
        leaks = parts / np.where(budgets > 0, budgets, math.nan)[:, np.newaxis]
        # A third reward puts a jump or a kink where its two leaks are equal, near which the series misjudges itself.
        leaks[..., (_CLEARANCE * leaks.min(axis=0) > leaks.max(axis=0)).any(axis=0)] = math.nan
        if np.isnan(leaks[..., 0]).any():
            raise LimitError("the level lies at or near what one reward would earn")
        # The smaller tail falls with one budget and grows with the other, and each way has its own needs.
        way = 1 if np.median(self.at_time(reward, time, True).values) * time < level else -1

        def rule(effort: float, terms: Floats) -> _Rule:
            half, weights = _euler(effort * terms[0], 10.5 * effort**0.5)
            falling = np.append(half, half[1:].conj())
            by_falling = np.concatenate([weights[:1], weights[1:] / 2, weights[1:].conj() / 2])
            growing, by_growing = _euler(effort * terms[1], 15 * effort**0.3)
            first, second = (each.ravel() for each in np.meshgrid(falling, growing)[::way])
            return first, second, np.outer(by_growing, by_falling).ravel()

        falls, grows = leaks[::way]
        terms = [self._terms(falls, grows, 22, self.accuracy), self._terms(grows, falls, 12, self.accuracy)]
        shares, errors = self._inverted(leaks, rule, np.stack(terms), self.accuracy)
        ends = np.zeros(1), np.ones(1)
        return self._between(*ends, shares[::-1], errors[::-1]), self._between(*ends, shares, errors)

    @cached_property
    def _first(self) -> MarkovChain:
        size = len(self.initial)
        arcs = self.sources.astype(np.int32), self.targets.astype(np.int32)
        return MarkovChain(csr_array((self.rates[:, 0], arcs), shape=(size, size)), self.initial[:, 0])

    @cached_property
    def _by_source(self) -> csr_array[np.float64, tuple[int, int]]:
        arcs = len(self.sources)
        return csr_array((np.ones(arcs), (self.sources, np.arange(arcs))), shape=(len(self.initial), arcs))

    def _terms(self, leak: Floats, other: Floats, fewest: int, accuracy: float) -> Floats:
        """For each chain, how many terms follow all oscillations that have not died out when `leak` has summed to 1.

        A mode that decays by exp(-d) while it turns by an angle w has w <= d n / pi on n states (Dmitriev and Dynkin
        1946). Nor is there one if the product of q / |q + leak (i w - d)| over the exit rates q along a path falls in
        the mean, from every state: the stays are then too uneven to keep time. The `other` leak ends paths as well.
        """
        decay, exits = -math.log(accuracy / 10), self.onward(np.ones_like(leak))
        terms, most = np.full(leak.shape[1], math.nan), decay * np.count_nonzero(leak, axis=0) / math.pi
        for count in (each for each in _TERMS if each >= fewest):
            terms[np.isnan(terms) & (most <= _ANGLE * count)] = count
            left = np.flatnonzero(np.isnan(terms) & np.isfinite(leak + other).all(axis=0))
            sizes = np.hypot((exits + other - decay * leak)[:, left], _ANGLE * count * leak[:, left])
            steps, products = self.rates[:, left] / sizes[self.sources], np.ones_like(sizes)
            for _ in range(_MOST_JUMPS if len(left) else 0):
                products = np.asarray(self._by_source @ (steps * products[self.targets]))
                largest = products.max(axis=0)
                terms[left[largest < 1]] = count
                if not (is_open := (largest >= 1) & (largest < _MOST_GROWTH)).any():
                    break
                if not is_open.all():
                    left, steps, products = left[is_open], steps[:, is_open], products[:, is_open]
        return terms

    def _parts(self, reward: Floats) -> tuple[Floats, Floats, Floats]:
        """The least and the greatest reward, and the shares of their difference that lie below and above each."""
        low, high = reward.min(axis=0), reward.max(axis=0)
        parts = np.where(low == high, 0.5, np.stack([reward - low, high - reward]) / (high - low))
        return low, high, parts * np.ones_like(self.initial)

    def _between(self, low: Floats, high: Floats, distances: Floats, errors: Floats) -> Figures:
        """From its distances to two ends, of which the smaller has more digits."""
        is_low = distances[0] <= distances[1]
        distance, error = np.where(is_low, distances[0], distances[1]), np.where(is_low, errors[0], errors[1])
        values = np.where(is_low, low + distance, high - distance) + 0 * distances.sum(axis=0)
        size = np.abs(values) + 2 * np.maximum(-low, 0)
        return Figures(np.clip(values, low, high), error + self.rounding * abs(distance) + (self.loss + EPSILON) * size)

    def _earned(self, ends: Mask, rewards: Floats) -> Floats:
        """The means of two rewards until an arc leads into one of the `ends`."""
        earned = self._eliminated(ends, rewards, REWARD, (np.ones(1, np.complex128),) * 3)[0]
        return np.where((earned == 0) | ((earned > _TINY) & (earned < math.inf)), earned, math.nan)

    def _inverted(
        self, leaks: Floats, rule: Callable[[float, Floats], _Rule], terms: Floats, accuracy: float
    ) -> tuple[Floats, Floats]:
        """Two functions that add up to 1, with their errors. The `terms` are raised until the smaller is accurate."""
        values, errors = np.full((2, 2, leaks.shape[2]), math.nan)
        is_usable = np.isfinite(leaks).all(axis=(0, 1)) & np.isfinite(terms).all(axis=0)
        for own in np.unique(terms[:, is_usable].T, axis=0):
            left = is_usable & (own == terms.T).all(axis=1)
            with suppress(LimitError):
                for effort in (each for each in _EFFORTS if left.any()):
                    some = replace(self, rates=self.rates[:, left], initial=self.initial[:, left])
                    nowhere = np.zeros(len(self.initial), np.bool_)
                    found, sizes = some._eliminated(nowhere, leaks[..., left], KEPT, rule(effort, own))
                    values[:, left], errors[:, left] = found, 2 * np.abs(found - values[:, left]) + 2 * EPSILON * sizes
                    of_smaller = np.where(values[0] <= values[1], errors[0], errors[1])
                    left &= ~is_accurate(np.abs(values).min(axis=0), of_smaller, accuracy)
            values[:, left] = math.nan
        # Two series may agree by chance, so no error is taken to be below what was asked for.
        return values, np.maximum(errors, accuracy * np.abs(values))

    def _eliminated(self, ends: Mask, columns: Floats, role: int, rule: _Rule) -> Floats:
        """What `Elimination` gives for the start's arcs to two more nodes, which the states have `columns` into."""
        size, starts = len(self.initial), np.flatnonzero(self.initial.any(axis=1))
        start, end, goals = size, size + 1, size + 2
        inside = reachable(self._first.stopped(ends & ~(self.initial[:, 0] > 0)).rates, self.initial[:, 0] > 0)
        inside &= ~ends | (self.initial[:, 0] > 0)
        arcs, (which, states) = inside[self.sources], np.nonzero(columns.any(axis=2) & inside)
        onward = np.where(ends[self.targets], end, self.targets)
        sources = np.concatenate([self.sources[arcs], np.full(len(starts), start), states])
        plan = planned(
            sources,
            np.concatenate([onward[arcs], starts, goals + which]),
            np.append(np.where(inside, REMOVED, KEPT), [KEPT, KEPT, role, role]),
        )
        rates = np.concatenate([self.rates[arcs], self.initial[starts], columns[which, states]])
        kinds = np.append(np.zeros(len(sources) - len(states), np.int64), 1 + which)
        found, is_goal = np.zeros((2, 2, rates.shape[1])), plan.targets >= goals
        factors = np.column_stack([np.ones_like(rule[0]), *rule[:2]])
        found[:, plan.targets[is_goal] - goals] = plan(rates, kinds, factors, rule[2])[:, is_goal]
        return found


def _euler(terms: float, damping: float) -> tuple[Complexes, Complexes]:
    """Points and weights: f(1) is the real part of the weighted sum of s F(s), but for exp(-damping) f(3) and so on."""
    count = round(terms)
    averaged, ranks = count // 2, np.arange(count)
    chances = [math.comb(averaged, rank) / 2**averaged for rank in range(averaged + 1)]
    shares = np.concatenate([[0.5], np.ones(count - averaged - 2), np.cumsum(chances)[::-1]])
    points = damping / 2 + 1j * math.pi * ranks
    return points, math.exp(damping / 2) * (-1.0) ** ranks * shares / points
