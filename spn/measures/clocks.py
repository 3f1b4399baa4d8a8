"""What the firings of a state space do to the clocks of its general delays, which are numbered as in `net.general`."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from spn.arrays import Floats, Ints, Mask
from spn.errors import LimitError
from spn.explore.explorer import Explorer
from spn.explore.kernels.expand import CUT
from spn.explore.space import StateSpace
from spn.expr import tree
from spn.net.net import Transition

EXPONENTIAL = -1
# Speeds at which a transition's firings make up all of a count of immediate firings, or none of it.
HUGE_SPEED, TINY_SPEED = 2.0**600, 2.0**-600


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


def immediate_firings(space: StateSpace, groups: Sequence[Sequence[Transition]]) -> tuple[Floats, list[Floats]]:
    """By state and counted transition: its rate after exponential firings, and its count after a firing of each group.

    The groups hold all transitions that have a clock, and no two of one group are enabled together. The explorer's
    tallies add all of these. They are told apart by exploring again with speeds at the ends of floating point.
    """
    slow = {each: TINY_SPEED for group in groups for each in group}
    plain = _throughputs(space, slow)
    counts = [(_throughputs(space, slow | dict.fromkeys(group, HUGE_SPEED)) - plain) / HUGE_SPEED for group in groups]
    return np.where(plain > 2 * TINY_SPEED * sum(counts), plain, 0.0), counts


def _throughputs(space: StateSpace, speeds: Mapping[Transition, float]) -> Floats:
    """By state, the rate of each counted immediate transition, if these transitions had these rates."""
    transitions = (
        replace(each, speed=tree.number(speeds[each])) if each in speeds else each for each in space.net.transitions
    )
    net = replace(space.net, transitions=tuple(transitions))
    again = Explorer(net, space.lumping, space.counted, None).explore(space.truncation)
    if again.chain.size != space.chain.size:
        cause = "an immediate transition after one with a clock has a chance too small to be counted"
        raise LimitError(cause, "Use `spn simulate`.")
    return np.asarray(again.tallies[:, CUT + 1 :].toarray())
