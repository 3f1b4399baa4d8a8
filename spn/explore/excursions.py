"""Random walks past the cut of a truncated state space, to see how long the way back takes.

A walk leaves by a cut arc. For a random number of steps it picks its arcs without regard to their rates, mostly
failures (balanced failure biasing: Shahabuddin, 1994), so that it gets to markings that are far too unlikely to be
explored. It then follows the true rates until it is back among the kept states. A walk proves nothing, but it finds
the dead markings and the slow ways back that lie many failures away. Some walks start in suspect markings instead, such
as one in which a proof of the way back has failed.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from spn import progress
from spn.arrays import Floats, Ints, Mask, Words
from spn.errors import ModelError
from spn.explore.explorer import Explorer, Successors
from spn.explore.space import StateSpace

NEVER_BACK = -1
_WALKS_OF_A_KIND, _WALKS_OF_A_SUSPECT, _MOST_STEPS = 64, 8, 8192
# The kinds of walk: the chance that a biased step is a failure, and not just any arc; the most biased steps; and the
# decades over which the walk's own liking for each transition is spread. A walk with strong likings repeats a few
# firings, and so passes the others that would end it.
_KINDS = ((1.0, 1024, 0), (1.0, 1024, 40), (0.7, 128, 0), (0.2, 64, 0))
_WALKS = _WALKS_OF_A_KIND * len(_KINDS)
# Transitions that a walk has fired this often are slowed together, by half every so many steps, so that it can leave
# a fast cycle (accelerated superbasin Monte Carlo: Chatterjee and Voter, 2010). That errs towards longer times.
_FAST_CYCLE = 128
# The walks are given up once the markings of this many steps lead only to one another.
_CLOSURE_STEPS = 32
# An arc is slow below this share of the highest rate in its marking.
_SLOW = 0.1
# A walk that never came back has run away if a place then holds so many more tokens than in any kept state.
_RUNAWAY = 50
# The walks are given up if all have run away within so many steps at the true rates.
_RUNAWAY_STEPS = 256


@dataclass(frozen=True, eq=False)
class Excursions:
    """A visit is one walk in one marking past the cut. Those of a walk are together, in the order of time."""

    # The markings that were visited, with no chain. A counted throughput is given as the marking's exit rate.
    markings: StateSpace
    exit_rates: Floats
    # For each visit: its walk, its row of `markings`, its mean holding time, and whether the walk is still biased.
    walks: Ints
    visited: Ints
    holding_times: Floats
    biased: Mask
    # For each walk, the kept state that it came back to, or NEVER_BACK.
    landings: Ints
    # How many states were kept.
    states: int

    def longest(self, stop: Mask | None = None) -> tuple[float, int]:
        """The most time and the most firings that a walk took to come back, or to meet a marking of `stop`.

        The time is infinite if a walk did neither.
        """
        if self.stranded(stop) is not None:
            return np.inf, _MOST_STEPS
        stopped = np.zeros(len(self.walks), dtype=np.bool_) if stop is None else stop[self.visited]
        stops_so_far = np.cumsum(stopped)
        before_stop = stops_so_far == (stops_so_far - stopped)[np.searchsorted(self.walks, self.walks)]
        on_way_back = before_stop & ~self.biased
        times = np.bincount(self.walks[on_way_back], self.holding_times[on_way_back], minlength=1)
        time = max(times.max(), self.holding_times[before_stop].max(initial=0.0))
        return float(time), int(np.bincount(self.walks[on_way_back], minlength=1).max()) + 1

    def stranded(self, stop: Mask | None = None) -> int | None:
        """The last marking of a walk that neither came back nor met `stop`, if there is such a walk."""
        lost = self.landings == NEVER_BACK
        if stop is not None:
            lost[self.walks[stop[self.visited]]] = False
        return int(self.visited[self.walks == lost.argmax()][-1]) if lost.any() else None

    def runaway_place(self, space: StateSpace) -> str:
        """A place that went on filling in a walk which never came back, or else nothing."""
        is_last = np.diff(self.walks, append=-1) != 0
        ends = self.markings.keys[self.visited[is_last & (self.landings[self.walks] == NEVER_BACK)]]
        for at, most in enumerate(self.markings.layout.unpack(ends).max(axis=0, initial=0)):
            if most >= _RUNAWAY and most >= space.layout.tokens(space.keys, at).max() + _RUNAWAY:
                return space.net.places[at].name
        return ""


def walk_past_cut(space: StateSpace, suspects: Sequence[Sequence[int]] = ()) -> Excursions:
    """The excursions from a space that is cut, and from the tangible markings `suspects`. They are always the same."""
    if suspects:
        # A marking that leads to a fault of the model is taken to be unreachable.
        with suppress(ModelError):
            return _walked(space, suspects)
    return _walked(space, ())


def _walked(space: StateSpace, suspects: Sequence[Sequence[int]]) -> Excursions:
    explorer = Explorer(space.net, space.lumping, [], None)
    explorer.resume(space)
    for marking in suspects:
        explorer.make_room(marking)
    while (excursions := _Walks(explorer, space, suspects).run()) is None:
        # Each widening starts the walks again, so a place that has outgrown a few bits gets room for all steps at once.
        widths = zip(explorer.layout.widths, space.layout.widths, strict=True)
        explorer.make_room([_MOST_STEPS if now > max(before, 3) else 0 for now, before in widths])
    return excursions


class _Walks:
    def __init__(self, explorer: Explorer, space: StateSpace, suspects: Sequence[Sequence[int]]) -> None:
        self._explorer, self._space, self._random = explorer, space, np.random.default_rng(0)
        self._order = np.argsort(_items(explorer.keys))
        self._sorted = _items(explorer.keys)[self._order]
        transitions = space.net.transitions
        self._is_failure = np.array([each.failure for each in transitions])
        self._is_marked = bool(self._is_failure.any())
        means = [each.delay.law.mean if each.delay else 1.0 for each in transitions]
        # The explorer gives a general delay the rate 1.
        self._speeds = 1 / np.maximum(means, 1e-100)
        keys = np.array([explorer.layout.pack(each) for each in suspects], np.uint64).reshape(-1, explorer.layout.words)
        keys = keys[self._kept_states(keys) == NEVER_BACK]
        cut = self._random.choice(np.flatnonzero(space.cut_rates), _WALKS)
        self._starts = np.concatenate([explorer.keys[cut], np.repeat(keys, _WALKS_OF_A_SUSPECT, axis=0)])
        kinds = [(*kind, _WALKS_OF_A_KIND) for kind in _KINDS] + [(*_KINDS[2], _WALKS_OF_A_SUSPECT)] * len(keys)
        bias, _, decades, counts = zip(*kinds, strict=True)
        self._biased_steps = np.concatenate([np.geomspace(1, most, count) for _, most, _, count in kinds])
        self._biased_steps[_WALKS::2] = 0
        self._bias, shape = np.repeat(bias, counts), (len(self._starts), len(transitions))
        self._likings = 0.1 ** (np.repeat(decades, counts)[:, np.newaxis] * self._random.random(shape))
        self._fired = np.zeros(shape, dtype=np.int32)
        self._earlier = self._starts.copy()

    def run(self) -> Excursions | None:
        """None if the layout of the keys has changed on the way."""
        if not self._is_marked:
            if (first := self._explorer.successors(self._explorer.keys[:1])) is None:
                return None
            self._is_failure[first.transitions] = True
        keys, walks, landings = self._starts, np.arange(len(self._starts)), np.full(len(self._starts), NEVER_BACK)
        visits, sources, targets = [], [], []
        for step in range(_MOST_STEPS):
            progress.report("Looking past the cut")
            if (arcs := self._explorer.successors(keys)) is None:
                return None
            owners, rates = walks[arcs.origins], arcs.rates * self._speeds[arcs.transitions]
            is_fast = self._fired[owners, arcs.transitions] >= _FAST_CYCLE
            slowed = np.where(is_fast, rates * 0.5 ** (step // _FAST_CYCLE), rates)
            chosen = self._choose(arcs, self._weights(arcs, walks, slowed, step))
            totals = (np.bincount(arcs.origins, each, len(walks)) for each in (rates, slowed))
            visit = (walks, keys, *totals, step < self._biased_steps[walks])
            visits.append(visit if step else tuple(each[_WALKS:] for each in visit))
            sources.append(_items(keys))
            targets.append(_items(arcs.targets))
            walks, keys = owners[chosen], arcs.targets[chosen]
            self._fired[walks, arcs.transitions[chosen]] += step >= self._biased_steps[walks]
            landings[walks] = landed = self._kept_states(keys)
            keys, walks = keys[landed == NEVER_BACK], walks[landed == NEVER_BACK]
            if not len(walks) or (step % _RUNAWAY_STEPS == 0 and self._have_run_away(walks, keys, step)):
                break
            if len(sources) == _CLOSURE_STEPS:
                # The first step starts from kept states, to which a way back would lead too.
                if step >= _CLOSURE_STEPS and np.isin(np.concatenate(targets), np.concatenate(sources)).all():
                    break
                sources, targets = [], []
        return self._gathered(landings, *map(np.concatenate, zip(*visits, strict=True)))

    def _have_run_away(self, walks: Ints, keys: Words, step: int) -> bool:
        """Whether each has gained many tokens since the last call, and hardly lost any."""
        unpack, earlier = self._explorer.layout.unpack, self._earlier[walks]
        self._earlier[walks] = keys
        if step - _RUNAWAY_STEPS < self._biased_steps[walks].max():
            return False
        gains = unpack(keys) - unpack(earlier)
        return bool(gains.max(axis=1).min() > 0 and gains.sum(axis=1).mean() > _RUNAWAY / 2 and gains.min() > -8)

    def _failures(self, arcs: Successors, sources: int) -> Mask:
        """In a net with no `failure` marks: the transitions of the first marking, and each marking's slow arcs."""
        is_failure: Mask = self._is_failure[arcs.transitions]
        if self._is_marked:
            return is_failure
        rates, fastest = arcs.rates * self._speeds[arcs.transitions], np.zeros(sources)
        np.maximum.at(fastest, arcs.origins, rates)
        return is_failure | (rates < _SLOW * fastest[arcs.origins])

    def _weights(self, arcs: Successors, walks: Ints, rates: Floats, step: int) -> Floats:
        if step >= self._biased_steps[walks].max():
            return rates
        is_failure = self._failures(arcs, len(walks))
        can_fail = np.bincount(arcs.origins, is_failure, len(walks)) > 0
        # A walk that takes nothing but failures has got as far as it can.
        self._biased_steps[walks[~can_fail & (self._bias[walks] == 1)]] = 0
        is_biased = (step < self._biased_steps[walks])[arcs.origins]
        must_fail = can_fail & (self._random.random(len(walks)) < self._bias[walks])
        stays_out = self._kept_states(arcs.targets) == NEVER_BACK
        # An arc that is not wanted is still taken where there is no other.
        wishes = np.where(stays_out, 1.0, 1e-200) * np.where(is_failure | ~must_fail[arcs.origins], 1.0, 1e-50)
        return np.where(is_biased, wishes * self._likings[walks[arcs.origins], arcs.transitions], rates)

    def _choose(self, arcs: Successors, weights: Floats) -> Ints:
        """For each source that has arcs, the winner of a race of exponential clocks."""
        with np.errstate(divide="ignore", over="ignore"):
            times = self._random.standard_exponential(len(weights)) / weights
        first, winners = np.full(len(self._starts), np.inf), np.full(len(self._starts), -1)
        np.minimum.at(first, arcs.origins, times)
        won = np.flatnonzero(times == first[arcs.origins])
        winners[arcs.origins[won]] = won
        return winners[winners >= 0]

    def _kept_states(self, keys: Words) -> Ints:
        wanted = _items(keys)
        at = np.minimum(np.searchsorted(self._sorted, wanted), len(self._sorted) - 1)
        return np.where(self._sorted[at] == wanted, self._order[at], NEVER_BACK)

    def _gathered(
        self, landings: Ints, walks: Ints, keys: Words, rates: Floats, slowed: Floats, biased: Mask
    ) -> Excursions:
        _, firsts, visited = np.unique(_items(keys), return_index=True, return_inverse=True)
        tallies = np.outer(rates[firsts], np.arange(1 + len(self._space.counted)) > 0)
        markings = replace(self._space, layout=self._explorer.layout, keys=keys[firsts], tallies=csc_array(tallies))
        order = np.argsort(walks, kind="stable")
        with np.errstate(divide="ignore", over="ignore"):
            times = 1 / slowed[order]
        visits = walks[order], visited[order], times, biased[order]
        return Excursions(markings, rates[firsts], *visits, landings, self._space.chain.size)


def _items(keys: Words) -> NDArray[Any]:
    """One sortable item for each key. Integers sort several times as fast as bytes."""
    return np.ascontiguousarray(keys).view(f"V{8 * keys.shape[1]}" if keys.shape[1] > 1 else np.uint64).ravel()
