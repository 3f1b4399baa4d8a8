"""Where an expression lies in every reachable marking, known without exploring them."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from spn.expr import tree
from spn.expr.intervals import ANYTHING, Interval, enclose
from spn.expr.tree import Expr
from spn.net.net import Net

# How far a linear program's optimum may fall short of the integer that it stands for.
_SLACK = 1e-4


class Ranges:
    def __init__(self, net: Net) -> None:
        self._net = net
        self._most: dict[str, float] = {}

    def of(self, expression: Expr) -> Interval:
        """An end is infinite where no bound is known."""
        rough = enclose(expression, lambda leaf: (0.0, math.inf) if leaf.operation != tree.SUBMODEL else ANYTHING)
        return rough if all(map(math.isfinite, rough)) else enclose(expression, self._leaf_range)

    def _leaf_range(self, leaf: Expr) -> Interval:
        if leaf.operation == tree.SUBMODEL:
            return ANYTHING
        if leaf.operation == tree.TOKENS:
            if leaf.name not in self._most:
                self._most[leaf.name] = self._most_tokens(self._net.place_index[leaf.name])
            return 0.0, self._most[leaf.name]
        transition = self._net.transition_named[leaf.name]
        return 0.0, math.inf if transition.immediate else self.of(transition.intensity)[1]

    @cached_property
    def _incidence(self) -> tuple[list[tuple[int, int, float]], set[int]]:
        """The constant changes as (place, transition, tokens), and the places that change by varying amounts."""
        changes = [
            (self._net.place_index[place], column, change)
            for column, transition in enumerate(self._net.transitions)
            for place, change in transition.changes.items()
        ]
        varying = {place for place, _, change in changes if not change.is_number}
        return [(place, column, change.value) for place, column, change in changes if place not in varying], varying

    def _most_tokens(self, place: int) -> float:
        """The most that the state equation allows: marking = initial + incidence @ firings, neither negative."""
        from scipy.optimize import linprog
        from scipy.sparse import coo_array

        entries, varying = self._incidence
        initial = np.array([each.tokens for each in self._net.places], dtype=float)
        if place in varying or not entries:
            return math.inf if place in varying else float(initial[place])
        rows, columns, tokens = zip(*entries, strict=True)
        loss: Any = -coo_array((tokens, (rows, columns)), shape=(len(initial), len(self._net.transitions))).tocsr()
        best = linprog(loss[[place]].toarray()[0], A_ub=loss, b_ub=initial)
        if best.status != 0 or best.fun is None:
            return math.inf
        return float(math.floor((initial[place] - best.fun) * (1 + 1e-7) + _SLACK))
