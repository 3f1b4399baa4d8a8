"""An early proof that a net is unbounded: Karp and Miller's test, where guards and priorities leave it sound."""

from __future__ import annotations

from functools import cache

import numpy as np

from spn.arrays import Ints
from spn.explore.replay import Replay
from spn.expr import tree
from spn.net.net import Net, Place, Transition
from spn.net.symmetry import Lumping


def pumped_place(net: Net, lumping: Lumping, trail: Ints) -> Place | None:
    """A place that grows for ever, if the trail shows one. Its rows are tangible markings, each leading to the next.

    If a later marking has all the tokens of an earlier one, and more only in places that neither the timed firings
    between them nor any immediate transition tests, then those firings can be repeated at will. Other timed
    transitions do not matter, since none can stop another.
    """
    orbits = dict(zip(net.place_index, lumping.orbits(len(net.places), "places"), strict=True))
    tests = {t: {orbits[place] for place in _tested_by(t)} for t in net.transitions}
    always = {orbits[place] for place in tree.names(tree.TOKENS, [invariant.check for invariant in net.invariants])}
    always.update(orbits[place.name] for place in net.places if place.hidden)
    always.update(*(tests[t] for t in net.transitions if t.immediate))
    # Spares the search for the firings where every transition that fills a place also tests it.
    free = {orbits[arc.place] for t in net.transitions for arc in t.outputs if orbits[arc.place] not in tests[t]}
    orbit_of, replay = np.array(list(orbits.values())), Replay(net, lumping)
    by_any = set().union(*tests.values())

    @cache
    def tested_in(step: int) -> set[int]:
        start, goal = tuple(trail[step].tolist()), replay.canonical(trail[step + 1].tolist())
        ways = (firings for marking, firings in replay.reach(start, True) if replay.canonical(marking) == goal)
        return next((tests[firings[0]] for firings in ways), by_any)

    for first in range(len(trail)):
        for last, gain in enumerate(trail[first + 1 :] - trail[first], first + 1):
            if gain.min() < 0 or not gain.any():
                continue
            gained = set(orbit_of[gain > 0].tolist())
            if gained <= free - always and all(gained.isdisjoint(tested_in(step)) for step in range(first, last)):
                return net.places[int(gain.argmax())]
    return None


def _tested_by(t: Transition) -> set[str]:
    """An input arc of a timed transition is no test: more tokens never stop it."""
    reads = [t.guard, t.speed, t.servers, *(arc.multiplicity for arc in (*t.inputs, *t.outputs, *t.inhibitors))]
    return {
        *tree.names(tree.TOKENS, reads),
        *(arc.place for arc in (*t.inhibitors, *(t.inputs if t.immediate else ()))),
    }
