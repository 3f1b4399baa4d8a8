"""Expressions evaluated over all states."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol

import numpy as np

from spn.arrays import Floats
from spn.errors import ModelError, Position
from spn.explore.space import StateSpace
from spn.expr import tree
from spn.expr.evaluate import evaluate, explain_fault
from spn.expr.tree import Expr

# Values held at once while an expression is evaluated over a slice of the states.
_VALUES_AT_ONCE = 2_000_000
# An expression is tabulated over the tokens that it reads where that takes this many times fewer evaluations.
_STATES_PER_CASE = 8
# So many evaluations cost no more than finding out what the expression reads.
_CHEAP_CASES = 1000
# Values of expected expressions that are held until they are asked for.
_VALUES_KEPT = 8_000_000
_LOOKUPS_AT_ONCE = 32_768


class Submodels(Protocol):
    def value(self, label: str, binding: tuple[float, ...]) -> tuple[float, float]: ...

    def explain(self, label: str, binding: tuple[float, ...]) -> str: ...


@dataclass(frozen=True)
class Rewards:
    space: StateSpace
    submodels: Submodels | None = None
    # The submodel's measure that is moved to the end of its error bar.
    nudged: Expr | None = None
    # What will be asked for, in that order. Evaluated together, these pay once for what they share, such as the modes.
    expected: tuple[Expr, ...] = ()
    _batch: dict[Expr, Floats] = field(init=False, default_factory=dict, repr=False)

    def expecting(self, expressions: Iterable[Expr]) -> Rewards:
        plain = (each for each in expressions if each.leaf_kinds <= {tree.TOKENS, tree.THROUGHPUT})
        return replace(self, expected=tuple(dict.fromkeys(plain)))

    def evaluate(self, expression: Expr, what: str, position: Position) -> Floats:
        """The expression's value in every state. `what` and `position` serve the message if it has none."""
        checked = tree.apply("finite", expression, about=what)
        values = self.unchecked(expression)
        if not np.isfinite(values).all():
            state = int(np.isfinite(values).argmin())
            explain = self.submodels.explain if self.submodels else None
            cause, cure = explain_fault(checked, lambda leaf: self._read(slice(state, state + 1), leaf)[0], explain)
            raise ModelError(f"{cause}\n  in the marking {self.space.describe(state)}", cure, position)
        return values

    def unchecked(self, expression: Expr) -> Floats:
        """The expression's value in every state, NaN where it has none."""
        size = len(self.space.keys)
        places = self._places_read(expression) if size > _CHEAP_CASES * _STATES_PER_CASE else []
        if places and 2 ** sum(self.space.layout.widths[place] for place in places) <= size / _STATES_PER_CASE:
            return self._tabulated(expression, places)
        if expression not in self.expected or 2 * size > _VALUES_KEPT:
            return self._evaluate(expression, slice(0, size))
        if expression not in self._batch:
            batch = self.expected[self.expected.index(expression) :][: _VALUES_KEPT // size]
            self._batch.clear()
            self._batch.update(zip(batch, self._evaluate_together(batch, slice(0, size)), strict=True))
        return self._batch[expression].copy()

    def _tabulated(self, expression: Expr, places: list[int]) -> Floats:
        space = self.space
        cases = space.layout.combinations(places)
        table = Rewards(replace(space, keys=cases))._evaluate(expression, slice(0, len(cases)))
        values = np.empty(len(space.keys))
        for first in range(0, len(values), _LOOKUPS_AT_ONCE):
            some = slice(first, first + _LOOKUPS_AT_ONCE)
            table.take(space.layout.combination_of(space.keys[some], places), out=values[some], mode="clip")
        return values

    def uncertainty(self, expression: Expr) -> Floats:
        """How far the errors of the submodels' measures move the expression in each state, to first order."""
        states = slice(0, len(self.space.keys))
        values = self._evaluate(expression, states)
        leaves = [node for node in tree.walk([expression]) if node.operation == tree.SUBMODEL]
        shifts = (replace(self, nudged=leaf)._evaluate(expression, states) - values for leaf in leaves)
        return sum((np.nan_to_num(abs(shift)) for shift in shifts), np.zeros_like(values))

    def _places_read(self, expression: Expr) -> list[int]:
        """The places whose tokens decide the expression; none if something else does too."""
        net, watched = self.space.net, tree.names(tree.THROUGHPUT, [expression])
        if tree.SUBMODEL in expression.leaf_kinds or any(name in self.space.counted for name in watched):
            return []
        reads = [expression, *(net.transition_named[name].intensity for name in watched)]
        return [net.place_index[name] for name in tree.names(tree.TOKENS, reads)]

    def _evaluate(self, expression: Expr, states: slice) -> Floats:
        return self._evaluate_together([expression], states)[0]

    def _evaluate_together(self, expressions: Sequence[Expr], states: slice) -> list[Floats]:
        nodes, size = tree.walk(expressions), states.stop - states.start
        columns = [np.empty(size) for _ in expressions]
        step = max(1024, _VALUES_AT_ONCE // len(nodes))
        for first in range(0, size, step):
            some = slice(states.start + first, min(states.start + first + step, states.stop))
            values = evaluate(nodes, partial(self._read, some))
            for column, expression in zip(columns, expressions, strict=True):
                column[first : first + step] = values[expression]
        return columns

    def _read(self, states: slice, leaf: Expr) -> Floats:
        space = self.space
        if leaf.operation == tree.TOKENS:
            return space.layout.tokens(space.keys[states], space.net.place_index[leaf.name]).astype(np.float64)
        if leaf.operation == tree.SUBMODEL:
            return self._read_submodel(states, leaf)
        if leaf.name in space.counted:
            return space.throughput(leaf.name, states)
        return self._evaluate(space.net.transition_named[leaf.name].intensity, states)

    def _read_submodel(self, states: slice, leaf: Expr) -> Floats:
        assert self.submodels
        # The first column gives a submodel without bindings something to tell the states by.
        columns = [self._evaluate(argument, states) for argument in (tree.ZERO, *leaf.arguments)]
        bindings, which = np.unique(np.transpose(columns), axis=0, return_inverse=True)
        values, errors = np.transpose([self.submodels.value(leaf.name, tuple(row[1:])) for row in bindings.tolist()])
        return np.asarray(values + errors if leaf is self.nudged else values, dtype=np.float64)[which.ravel()]
