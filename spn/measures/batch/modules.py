"""Means and frequencies over independent modules: one pass through the diagram's circuit for all draws."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache

import numpy as np

from spn.arrays import Floats
from spn.errors import LimitError
from spn.expr import tree
from spn.expr.tree import Expr
from spn.measures.batch.chain import DrawnChain, flow, mean_at
from spn.measures.modular.chains import LONG_RUN, Atoms, StateClasses, Wanted
from spn.measures.modular.components import Failures
from spn.measures.modular.quantities import ModularMean
from spn.measures.modular.system import System
from spn.net.measure import Measure
from spn.solvers.batch.chains import Figures
from spn.solvers.common.chain import EPSILON


class DrawnModules:
    """`system` is at the symbols' own values. `chains` are of the modules that read a symbol, by their numbers."""

    def __init__(self, system: System, chains: Mapping[int, DrawnChain], count: int) -> None:
        self._system, self._chains = system, chains
        self._fits = np.all([np.ones(count), *(chain.fits for chain in chains.values())], axis=0)
        self._inputs = cache(self._solve)

    def mean(self, reward: Expr, time: float) -> Figures:
        return self._at(self._system.mean(_plain(reward)), time)

    def frequency(self, condition: Expr) -> Figures:
        return self._at(self._system.frequency(_plain(condition)), math.inf)

    def over_time(self, measure: Measure) -> list[Figures]:
        """Only the chance of a goal that never ceases to hold."""
        is_instant = measure.is_reach and not measure.expressions
        if not (is_instant and self._system.frequency(_plain(measure.subject), rising=False).is_never_positive()):
            raise LimitError("it does not factor")
        return [self.mean(measure.subject, time) for time in measure.given("at") or [math.inf]]

    def distribution(self, measure: Measure) -> tuple[list[Figures], list[Figures]]:
        raise LimitError("it does not factor")

    def cut_sets(self, measure: Measure) -> Figures:
        """Their number, which the speeds do not change."""
        _plain(measure.subject)
        found = Failures(self._system, measure).result()
        return Figures(*np.where(self._fits, np.array([[found.value], [found.error]], dtype=float), math.nan))

    def _at(self, quantity: ModularMean, time: float) -> Figures:
        own = quantity.inputs(LONG_RUN if math.isinf(time) else np.array([time]), self._system.setup.tolerance)
        inputs = np.repeat(own, len(self._fits), axis=2)
        for module, written, chain, atoms, wanted, rows in quantity.requests:
            if module in self._chains:
                inputs[:, rows] = self._inputs(module, written, chain.classes(atoms), wanted, time)
        values, errors = quantity.circuit.evaluate(quantity.outputs, *np.nan_to_num(inputs))
        is_known = self._fits & np.isfinite(inputs).all(axis=(0, 1))
        error = errors.sum(axis=0) + values[2] + EPSILON * values[1]
        return Figures(values[0] - values[1], np.where(is_known, error, math.nan))

    def _solve(self, module: int, atoms: Atoms, classes: StateClasses, wanted: Wanted, time: float) -> Floats:
        drawn = self._chains[module]
        labels, chains = drawn.labels(atoms, classes.table.real), drawn.chains
        if classes.table.imag.any():
            raise LimitError("its rewards lose their digits")
        if wanted == "flows":
            rewards = [flow(chains, labels == out, labels == to) for out, to in zip(*classes.moves, strict=True)]
        else:
            worths = np.eye(len(classes)) if wanted == "shares" else classes.table.real.T
            rewards = [(worth[labels, np.newaxis], chains) for worth in worths]
        found = [mean_at(*reward, time) for reward in rewards]
        return np.reshape(found, (len(found), 2, len(self._fits))).transpose(1, 0, 2)


def _plain(expression: Expr) -> Expr:
    if expression.leaf_kinds - {tree.TOKENS}:
        raise LimitError("the diagram would depend on the params")
    return expression
