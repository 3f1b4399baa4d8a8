"""An early proof that a net is unbounded: Karp and Miller's test, where guards and priorities leave it sound."""

from __future__ import annotations

import numpy as np

from spn.arrays import Ints
from spn.expr import tree
from spn.net.net import Net, Place


def pumped_place(net: Net, trail: Ints) -> Place | None:
    """A place that grows for ever, if the trail shows one. Its rows are tangible markings, each leading to the next.

    If a later marking has all the tokens of an earlier one, and more only in places that nothing tests, then the
    firings between them can be repeated at will. An input arc of a timed transition is no test: more never stops it.
    """
    reads = [invariant.check for invariant in net.invariants]
    tested = {place.name for place in net.places if place.hidden}
    for t in net.transitions:
        reads += [t.guard, t.speed, t.servers, *(arc.multiplicity for arc in (*t.inputs, *t.outputs, *t.inhibitors))]
        tested.update(arc.place for arc in (*t.inhibitors, *(t.inputs if t.immediate else ())))
    tested.update(tree.names(tree.TOKENS, reads))
    is_tested = np.array([place.name in tested for place in net.places])
    for first in range(len(trail)):
        for gain in trail[first + 1 :] - trail[first]:
            if gain.min() >= 0 and gain.any() and not gain[is_tested].any():
                return net.places[int(gain.argmax())]
    return None
