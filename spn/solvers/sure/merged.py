"""The sum over all paths at once, with the exact E(T).

Uniformizing the slow states at the rate q makes the slow time of every path with n jumps an Erlang variable with
the distribution function G_n. Paths with the same n and the same last state therefore merge, and a loop costs
nothing. Given the path, its fast time F is independent of its slow time, so it ends in time with probability
E[G_n(T - F)]. White bounds that by G_n(T) and by G_n(T - Δ) P(F <= Δ). Here the lower bound is G_n(T) - c_n E[F],
with c_n the steepest chord of G_n that ends at T: each path is charged its own recovery times for r and s.
"""

from __future__ import annotations

import math
from itertools import count

import numpy as np
from scipy.sparse import diags_array

from spn import progress
from spn.arrays import Floats
from spn.solvers.poisson import Poisson
from spn.solvers.sure.passage import Passage
from spn.solvers.sure.steps import Steps, Sums

_NEGLIGIBLE = 1e-13
# High factors can add up to more than 1. By this weight, loops have made the upper bound useless.
_DIVERGED = 1e6
_CHORD_SPLITS = (0.9, 0.7, 0.5, 0.3)


def merged_sums(steps: Steps, time: float) -> Sums:
    """Both sums stop once all that is still under way could add no more than 1e-13 of what has been found."""
    jumps = _Jumps(steps, time)
    lower = _lower(steps, jumps)
    return Sums(lower, *_upper(steps, jumps, float(lower.sum())))


class _Jumps:
    def __init__(self, steps: Steps, time: float) -> None:
        self.time, self.slow = time, ~steps.fast & ~steps.ends
        exits = steps.exits * self.slow
        rate = float(exits.max()) or 1 / time
        moves = steps.forward(steps.arcs.high, self.slow[steps.arcs.sources])
        self._matrix = (moves + diags_array((rate - exits) * self.slow)).tocsr()
        self._matrix.data /= rate
        self._poisson = Poisson(rate * time)

    def take(self, weights: Floats) -> Floats:
        return np.asarray(self._matrix @ weights)

    def in_time(self, jumps: int) -> float:
        """G_n(T)."""
        progress.report("Summing paths", min(jumps / (self._poisson.mean + 30), 1))
        return float(self._poisson.above(jumps - 1)) if jumps else 1.0

    def chord(self, jumps: int, in_time: float) -> float:
        """At least T (G_n(T) - G_n(T - x)) / x for all x > 0: the density bounds short chords, and G_n(T) long ones."""
        mean, mode = self._poisson.mean, jumps - 1
        if jumps == 0:
            return 1.0
        if mode >= mean:
            return mean * float(self._poisson.weight(mode))

        def density(at: float) -> float:
            return mean * math.exp((mode * math.log(at) if mode else 0) - at - math.lgamma(jumps))

        spans = [share * (mean - mode) for share in _CHORD_SPLITS]
        return min(density(mode), *(max(density(mean - span), in_time * mean / span) for span in spans))


def _lower(steps: Steps, jumps: _Jumps) -> Floats:
    """Beside the weight of the paths goes their weight times E[F]."""
    passage, ends = Passage(steps, steps.arcs.low), np.flatnonzero(steps.ends)
    lower, weights, delays = np.zeros(steps.size), steps.initial_low, np.zeros(steps.size)
    for number in count():
        in_time, negligible = jumps.in_time(number), _NEGLIGIBLE * float(lower.sum())
        if in_time * weights.sum() <= negligible:
            break
        weights, delays = passage.timed_visits(weights, delays, negligible / in_time)
        late = jumps.chord(number, in_time) * delays[ends] / jumps.time
        lower[ends] += np.maximum(in_time * weights[ends] - late, 0)
        weights, delays = jumps.take(weights), jumps.take(delays)
    return lower


def _upper(steps: Steps, jumps: _Jumps, at_least: float) -> tuple[Floats, float]:
    passage, ends = Passage(steps, steps.arcs.high), np.flatnonzero(steps.ends)
    upper, weights, pruned = np.zeros(steps.size), steps.initial_high, 0.0
    for number in count():
        in_time, negligible = jumps.in_time(number), _NEGLIGIBLE * max(at_least, float(upper.sum()))
        under_way = float(weights.sum())
        if in_time * under_way <= negligible or under_way > _DIVERGED:
            break
        weights, given_up = passage.visits(weights, negligible / in_time)
        upper[ends] += in_time * weights[ends]
        pruned += in_time * given_up
        weights = jumps.take(weights)
    return upper, pruned + in_time * under_way
