"""What the firings of a state space do to the clocks of its general delays, which are numbered as in `net.general`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from spn.arrays import Ints, Mask
from spn.explore.space import StateSpace

EXPONENTIAL = -1


def fired_clocks(space: StateSpace) -> Ints:
    """For each of the explorer's firings, the clock that ends, or `EXPONENTIAL`."""
    assert space.firings
    numbers = {transition: clock for clock, transition in enumerate(space.net.general)}
    return np.array([numbers.get(each, EXPONENTIAL) for each in space.net.transitions])[space.firings.transitions]


def running_on(
    space: StateSpace, enabled: Iterable[Mask], sources: Ints, targets: Ints, fired: Ints, ran_on: Mask
) -> Iterator[Mask]:
    """For each clock, the firings after which it may still hold the time that it had run.

    `enabled` has each clock's states. `ran_on` is the explorer's one mark on a firing for all the watched clocks.
    """
    net, is_same = space.net, np.ones(len(sources), dtype=np.bool_)
    if any(each.delay and each.delay.restarts for each in net.general):
        for index, place in enumerate(net.places):
            if not place.hidden:
                tokens = space.layout.tokens(space.keys, index)
                is_same &= tokens[sources] == tokens[targets]
    for clock, (transition, states) in enumerate(zip(net.general, enabled, strict=True)):
        runs_on = states[sources] & states[targets] & (fired != clock)
        if transition.delay and transition.delay.restarts:
            runs_on &= is_same
        elif transition.clock in net.watched_clocks:
            runs_on &= ran_on
        yield runs_on
