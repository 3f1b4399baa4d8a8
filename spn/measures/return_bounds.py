"""Proved bounds on untimed measures under truncation, from a proof that the net comes back from past the cut.

Take the kept chain in which every cut arc leads straight to one state, home. The untruncated process is that chain with
a detour put in at each such jump, and a drift function bounds the mean length of the detours. By the renewal-reward
theorem, a long-run mean then lies between what detours of no length give and what the longest give, at the least or the
greatest reward (Muntz, de Souza e Silva and Goyal, 1989). All solves here have proved errors: by one `cycle`
where that is quick, and otherwise by the certified solvers.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from spn.arrays import Floats, Mask
from spn.errors import AccuracyError
from spn.expr.intervals import Interval
from spn.expr.tree import TOKENS, ZERO, Expr, number
from spn.measures.analysis import Analysis
from spn.net.net import Net
from spn.net.ranges import Ranges
from spn.solvers.common.chain import EPSILON, Estimate, MarkovChain
from spn.solvers.common.graph import reachable, reaching
from spn.solvers.steady_state import LongRun, reach_probability, reward_until
from spn.solvers.steady_state.bounds.cycle import Cycle, cycle_from

if TYPE_CHECKING:
    from spn.net.drift import DriftFunction, DriftSearch, Marking, NoProof

# The width of a bound is wanted to two digits.
_ROUGHLY = 0.01
# No solve is asked for more digits than this, unless the tolerance does.
_FINEST = 1e-11
# How many of the likeliest states give the first weights, besides one for each place; and how many may be exceptions.
_SAMPLES, _NEAR_HOME = 30, 2000


class Unproved(Exception):
    """Holds what blocks the proof."""


@dataclass
class DriftProof:
    """The search for one home, and what it has found for the time and for the firings."""

    search: DriftSearch
    found: dict[bool, DriftFunction | NoProof] = field(default_factory=dict)


# By goal and home. They hold for the net, and so serve every truncation of it.
DriftProofs = dict[tuple[Expr, "Marking"], DriftProof]


class ReturnBounds:
    """For the long run, or until a `goal` that holds in the states `stops`. Every method may raise `Unproved`."""

    def __init__(self, analysis: Analysis, proofs: DriftProofs, goal: Expr = ZERO, stops: Mask | None = None) -> None:
        self._analysis, self._space, self._proofs = analysis, analysis.space, proofs
        self._goal = ZERO if goal.leaf_kinds - {TOKENS} else goal
        self._stops = np.zeros(analysis.chain.size, dtype=np.bool_) if stops is None else stops
        self._chain = analysis.chain if stops is None else analysis.chain.stopped(stops)
        self._cut_rates = analysis.space.cut_rates * ~self._stops
        self._long_runs: dict[float, LongRun] = {}

    @cached_property
    def occupancy(self) -> Floats:
        return occupancy(self._chain, self._cut_rates)

    @cached_property
    def _near_home(self) -> dict[Marking, tuple[int, Marking]]:
        """The likeliest states with their markings, by canonical form. Home is the first."""
        states = np.argsort(-self.occupancy, kind="stable")[:_NEAR_HOME]
        markings = map(tuple, self._space.layout.unpack(self._space.keys[states]).tolist())
        return {self._space.lumping.canonical(each): (int(at), each) for at, each in zip(states, markings, strict=True)}

    @cached_property
    def _home(self) -> Mask:
        return np.asarray(np.arange(self._chain.size) == next(iter(self._near_home.values()))[0])

    @cached_property
    def _proof(self) -> DriftProof:
        # Imported here, because SciPy's optimizers would slow the start of every other run.
        from spn.net.drift import DriftSearch, NoProof

        near = self._near_home
        markings, home = [marking for _, marking in near.values()], next(iter(near))
        general = self._proofs.get((ZERO, home))
        if general and not isinstance(general.found.get(False), NoProof | None):
            return general
        proof = self._proofs.get((self._goal, home))
        failure = proof and proof.found.get(False)
        # A marking that has blocked the proof may be made an exception, now that it is explored.
        if not proof or (isinstance(failure, NoProof) and failure.marking in near and failure.is_unexplored):
            net, lumping = _exponential(self._space.net), self._space.lumping
            samples = markings[: _SAMPLES + len(net.places)]
            proof = DriftProof(DriftSearch(net, lumping, markings[0], samples, frozenset(near), self._goal))
            self._proofs[self._goal, home] = proof
        return proof

    def _search(self, counts_firings: bool) -> DriftFunction | NoProof:
        from spn.net.drift import NoProof

        found = self._proof.found
        if counts_firings not in found:
            try:
                found[counts_firings] = self._proof.search.prove(counts_firings)
            except NoProof as failure:
                found[counts_firings] = failure
        return found[counts_firings]

    def _function(self, counts_firings: bool) -> DriftFunction:
        net = self._space.net
        if net.clocked or net.restarting_clocks or net.watched_clocks:
            raise Unproved("the net has a calendar or a general delay")
        if isinstance(function := self._search(counts_firings), Exception):
            raise Unproved(function.cause)
        return function

    def blocked_at(self) -> Marking | None:
        """A marking with no drift back, if the search meets one. General delays count as exponential here."""
        failure = self._search(counts_firings=False)
        return failure.marking if isinstance(failure, Exception) else None

    def _stakes(self, counts_firings: bool) -> Floats:
        """For each state, the most mean time, or firings, to home from it and from the ends of its cut arcs."""
        function = self._function(counts_firings)
        stakes = self._analysis.rewards.unchecked(function.expression) + function.step
        others = function.exceptions[1:]
        if not all(each in self._near_home for each in others):
            raise Unproved("the drift function leads to a marking that is not explored")
        if not others:
            return stakes
        # The longest way home from an exception is at most the sum of them all. Each may meet the cut again.
        start = np.bincount([self._near_home[each][0] for each in others], minlength=self._chain.size) / len(others)
        chain = MarkovChain(self._chain.rates, start).with_sink(self._cut_rates)
        ends, sink = np.append(self._home | self._stops, True), np.arange(chain.size) == chain.size - 1
        costs = self._cut_rates * stakes + (self._chain.exit_rates + self._cut_rates if counts_firings else 1.0)
        first_legs = len(others) * _at_most(reward_until(chain, ends, np.append(costs, 0.0), _ROUGHLY, certify=True))
        again = len(others) * _at_most(reach_probability(chain, sink, ends & ~sink, _ROUGHLY, certify=True))
        if not (first_legs < math.inf and again < 0.99):
            home = self._space.describe(int(self._home.argmax()))
            raise Unproved(f"the kept markings may not lead back to {home}")
        return stakes + first_legs / (1 - again)

    @cached_property
    def _times_at_stake(self) -> Floats:
        return self._stakes(counts_firings=False)

    @cached_property
    def _cycle(self) -> Cycle | None:
        """One cycle serves all rewards. What still waits in it goes on a detour, as what is cut does."""
        return cycle_from(self._chain, self._cut_rates, int(self._home.argmax()))

    def _per_cycle(self, cycle: Cycle, stakes: Floats) -> float:
        return float((cycle.times * self._cut_rates + cycle.waiting) @ stakes) * (1 + cycle.rounding)

    def _per_time(self, stakes: Floats) -> float:
        """At most this much is spent on detours, for each unit of time in the kept states."""
        if cycle := self._cycle:
            return self._per_cycle(cycle, stakes) / float(cycle.times.sum()) * (1 + cycle.rounding)
        return _at_most(self._long_run(self._cut_rates * stakes, _ROUGHLY))

    @cached_property
    def _restarted(self) -> MarkovChain:
        return self._chain.restarted(self._cut_rates, self._home.astype(float))

    def _long_run(self, reward: Floats, tolerance: float) -> Estimate:
        if tolerance not in self._long_runs:
            from_home = MarkovChain(self._restarted.rates, self._home.astype(float))
            self._long_runs = {tolerance: LongRun(from_home, tolerance, certify=True)}
        return self._long_runs[tolerance].mean(reward)

    def _solved(self, solve: Callable[[float], Estimate], width: float) -> Interval:
        """To a tenth of the relative width that the bounds will have anyway, if that can be proved."""
        usual = min(self._analysis.tolerance / 8, _ROUGHLY)
        wanted = max(min(width / 10, _ROUGHLY), min(_FINEST, usual))
        try:
            found = solve(wanted)
        except AccuracyError:
            if wanted >= usual:
                raise
            found = solve(usual)
        return found.value - found.error, found.value + found.error

    def _kept_mean(self, reward: Floats, width: float) -> Interval:
        """Of a reward that is not negative. `width` is absolute."""
        if cycle := self._cycle:
            mean = float(cycle.times @ reward / cycle.times.sum())
            return mean * (1 - 2 * cycle.rounding), mean * (1 + 2 * cycle.rounding)
        size = float(self.occupancy @ reward)
        low, high = self._solved(lambda tolerance: self._long_run(reward, tolerance), width / size if size else 1.0)
        return max(low, 0.0), high

    @cached_property
    def _away(self) -> float:
        return self._per_time(self._times_at_stake)

    @cached_property
    def _entries_away(self) -> float:
        """Into any set. Two entries need a firing between them that leaves it."""
        times, fastest = self._times_at_stake, self._proof.search.fastest()
        try:
            firings = self._stakes(counts_firings=True)
        except Unproved:
            if fastest == math.inf:
                raise
            firings = times * fastest
        return self._per_time(1 + firings / 2)

    def _range(self, reward: Expr) -> Interval:
        self._function(counts_firings=False)
        span = Ranges(self._space.net, self._proof.search.most_tokens()).of(reward)
        if not all(map(math.isfinite, span)):
            raise Unproved("no bound on the reward is known past the cut")
        return span

    def mean(self, reward: Expr, values: Floats) -> Interval:
        """The long-run mean, measured from the nearer end of the reward's range, to keep the digits of a 0.999."""
        least, most = self._range(reward)
        rough = float(self.occupancy @ values)
        end, sign = (least, 1.0) if rough - least <= most - rough else (most, -1.0)
        lost = (most - least) * self._away
        low, high = self._kept_mean(np.maximum(sign * (values - end), 0.0), lost)
        ends = [end + sign * each / (1 + self._away) for each in (low, high + lost)]
        low, high = _outward(min(ends), max(ends), abs(end))
        return max(low, least), min(high, most)

    def frequency(self, entries: Floats) -> Interval:
        """Of a set that is entered at these rates by kept arcs."""
        low, high = self._kept_mean(entries, self._entries_away)
        return _outward(low / (1 + self._away), high + self._entries_away)

    def mean_stay(self, inside: Mask, entries: Floats) -> Interval:
        low, high = self._kept_mean(inside.astype(float), self._away)
        fewest, most = self._kept_mean(entries, self._entries_away)
        if not fewest:
            raise Unproved("the set is not entered again and again within the kept markings")
        return _outward(low / (most + self._entries_away), (high + self._away) / fewest)

    def until_goal(self, reward: Expr, values: Floats) -> Interval:
        """The mean reward. At the least a detour meets the goal at once; at the most it runs its length and misses."""
        chain = self._chain
        if not self._cut_rates[reachable(chain.rates, chain.initial > 0)].any():
            return _outward(*self._solved(lambda each: reward_until(chain, self._stops, values, each, True), 0.0))
        least, most = self._range(reward)
        if least < 0:
            raise Unproved("the reward may be negative")
        stakes, into_goal = most * self._times_at_stake, self._chain.rates @ self._stops.astype(float)
        if chain.initial[self._home].sum() == 1 and (cycle := self._cycle) and (won := float(cycle.times @ into_goal)):
            earned, lost = float(cycle.times @ values), self._per_cycle(cycle, np.ones(chain.size))
            low, high = earned / (won + lost), (earned + self._per_cycle(cycle, stakes)) / won
            return low * (1 - 3 * cycle.rounding), high * (1 + 3 * cycle.rounding)
        leaking, ends = self._chain.with_sink(self._cut_rates), np.append(self._stops, True)
        with_detours, arrivals = values + self._cut_rates * stakes, float(self.occupancy @ into_goal)
        width = float(self.occupancy @ self._cut_rates) / arrivals if arrivals else 1.0
        low, _ = self._solved(lambda each: reward_until(leaking, ends, np.append(values, 0.0), each, True), width)
        _, high = self._solved(lambda each: reward_until(self._restarted, self._stops, with_detours, each, True), width)
        if not high < math.inf:
            raise Unproved("the kept markings may not lead to the goal")
        return _outward(max(low, 0.0), high)


def occupancy(chain: MarkovChain, cut_rates: Floats, horizon: float = math.inf) -> Floats:
    """The rough share of time in each state from which the cut can be met.

    The chain starts anew at the cut, where it can no longer get there, and after a random time whose mean is `horizon`.
    """
    is_over = ~reaching(chain.rates, cut_rates > 0)
    going_on = chain.stopped(is_over) if is_over.any() else chain
    is_plain = horizon == math.inf and chain.initial.max() == 1
    if is_plain and (cycle := cycle_from(going_on, cut_rates, int(chain.initial.argmax()))):
        return np.asarray(cycle.times / cycle.times.sum())
    leaks = cut_rates + is_over * (chain.exit_rates.max() or 1.0) + 1 / horizon
    return LongRun(going_on.restarted(leaks, chain.initial), _ROUGHLY).distribution() * ~is_over


def _exponential(net: Net) -> Net:
    """With exponential delays of the same means."""
    rated = {t: number(1 / max(t.delay.law.mean, 1e-100)) for t in net.transitions if t.delay}
    transitions = (replace(t, delay=None, speed=rated[t]) if t in rated else t for t in net.transitions)
    return replace(net, transitions=tuple(transitions)) if rated else net


def _at_most(estimate: Estimate) -> float:
    return estimate.value + estimate.error


def _outward(low: float, high: float, origin: float = 0.0) -> Interval:
    return low - 4 * EPSILON * (abs(low) + origin), high + 4 * EPSILON * (abs(high) + origin)
