"""State graphs for the points of a sweep, explored once for all points that differ only in speeds and rewards."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from spn.compose.template import Template
from spn.errors import SpnError
from spn.explore.explorer import Explorer
from spn.explore.parametric import GraphMismatch, ParametricGraph
from spn.explore.space import StateSpace
from spn.net.net import Net
from spn.net.stepwise import nonzero
from spn.net.symmetry import Lumping

_KEPT = 8
# A graph also holds the vanishing markings and those just beyond the cut. A larger one costs more than it saves.
_MOST_MARKINGS = 3_000_000


class GraphCache:
    def __init__(self) -> None:
        self._graphs: dict[tuple[object, ...], ParametricGraph | None] = {}
        self.diagrams: dict[object, Any] = {}
        self.modules: dict[object, Any] = {}
        self.templates: dict[bytes, Template] = {}

    def space(self, net: Net, lumping: Lumping, counted: list[str], order: int | None, limit: int | None) -> StateSpace:
        """Anything unusual, such as a negative rate, is left to the explorer, which has the words for it."""
        if not (net.general or net.scheduled or net.restarting_clocks) and lumping.sparing(net, counted) == lumping:
            # A speed of 0 changes `live`, so such a point gets a graph of its own.
            live = [nonzero(transition.speed_when_enabled) for transition in net.transitions]
            key = (_structure(net), *live, lumping, *counted, order, limit)
            if key not in self._graphs:
                if len(self._graphs) == _KEPT:
                    del self._graphs[next(iter(self._graphs))]
                self._graphs[key] = None
                with suppress(SpnError):
                    self._graphs[key] = ParametricGraph(
                        net, live, lumping, counted, order, min(limit or 2**30, _MOST_MARKINGS)
                    )
            if graph := self._graphs[key]:
                with suppress(GraphMismatch):
                    return graph.space(net)
        return Explorer(net, lumping, counted, limit).explore(order)


def _structure(net: Net) -> tuple[object, ...]:
    arcs = [(t.name, t.enabled, *t.changes.items(), t.priority, t.failure) for t in net.transitions]
    return net.places, net.invariants, *arcs
