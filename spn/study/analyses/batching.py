"""Solves many draws at once, from a model that is composed and explored once. What it leaves is solved draw by draw."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cache, cached_property, partial

import numpy as np

from spn.arrays import Floats
from spn.errors import LimitError, SpnError
from spn.expr import tree
from spn.measures.batch.chain import MOST_MARKINGS, DrawnChain, SymbolicGraph
from spn.measures.batch.expressions import Params, unchanged
from spn.measures.batch.measures import combine, solve_measure
from spn.measures.batch.modules import DrawnModules
from spn.measures.modular.system import System
from spn.net.ending import absorbing
from spn.net.measure import Measure
from spn.net.modules import find_modules, read_by, subnet
from spn.net.symmetry import Lumping
from spn.solvers.batch.chains import Figures, is_accurate
from spn.study.run.decomposition import system_of
from spn.study.run.exploring import asked_truncation, counted_in, fixed_order, lumping_for
from spn.study.run.problem import Problem
from spn.study.run.submodels import SubmodelSolver
from spn.study.sweep.points import Point

_SPEEDS_AT_ONCE = 2**22
# A band or a `value` may be a difference, whose relative error may be this many times that of its terms.
_MOST_LOSS = 5


class Batches:
    """For draws around the point, to a relative `accuracy`. Raises `SpnError` if the model is not of a kind for it."""

    def __init__(self, point: Point, accuracy: float) -> None:
        self._point, self._accuracy, options = point, accuracy, point.options
        self._template, own = point.template(), point.compose()
        if options.method or asked_truncation(own, options) == "auto":
            raise LimitError("the methods or the truncation are chosen for each draw")
        self._own, self._symbolic = (
            Problem(each, point.measures, options, SubmodelSolver(each, options))
            for each in (own, self._template.symbolic)
        )
        self._order, self._limit = fixed_order(own, options), options.max_states or MOST_MARKINGS
        self.warnings: tuple[str, ...] = ()
        measures = self._symbolic.measures
        read = {name for each in measures for name in tree.names(tree.MEASURE, each.reads)}
        subtracts_tails = any(each.given("bands") or (each.given("levels") and each.name in read) for each in measures)
        self._chain_accuracy = accuracy / _MOST_LOSS if subtracts_tails else accuracy

    def __call__(self, draws: Floats) -> dict[str, Floats]:
        """For some measures the values and the errors, by cell and by row of `draws`. An error of NaN means unsolved.

        A first column is added, for the point itself.
        """
        firings = len(self._graph.firings.values) if self._graph else 0
        parts = [self._solve(each) for each in np.array_split(draws, 1 + len(draws) * firings // _SPEEDS_AT_ONCE)]
        names = [name for name in parts[0] if all(name in part for part in parts)]
        return {name: np.dstack([parts[0][name][..., :1], *(part[name][..., 1:] for part in parts)]) for name in names}

    @np.errstate(all="ignore")
    def _solve(self, draws: Floats) -> dict[str, Floats]:
        columns = np.vstack([list(self._point.values.values()), draws]).T
        params = dict(zip(self._point.values, columns, strict=True))
        fits = unchanged(list(self._template.pinned), params) & (np.sign(columns) == np.sign(columns[:, :1])).all(
            axis=0
        )
        sources = cache(partial(self._chain, params)), cache(partial(self._modules, params))
        known: dict[str, list[Figures]] = {}
        found: dict[str, Floats] = {}

        def solved(measure: Measure) -> tuple[list[Figures], list[Figures]]:
            if measure.is_derived:
                return (combined := combine(measure, known, params)), combined
            for source in filter(None, (make() for make in sources)):
                with suppress(SpnError):
                    return solve_measure(measure, source)
            raise LimitError("neither one chain nor the modules give it")

        for measure in self._symbolic.measures if fits[1:].any() else ():
            with suppress(LimitError):
                known[measure.name], cells = solved(measure)
                values, errors = found[measure.name] = np.array(cells).transpose(1, 0, 2)
                for own, error in zip(np.where(fits, values, math.nan), errors, strict=True):
                    error[~is_accurate(np.abs(own), error, _MOST_LOSS * self._accuracy)] = math.nan
        return found

    def _chain(self, params: Params) -> DrawnChain | None:
        with suppress(SpnError):
            return DrawnChain(self._graph, params, self._chain_accuracy) if self._graph else None
        return None

    def _modules(self, params: Params) -> DrawnModules | None:
        with suppress(SpnError):
            if self._system:
                system, graphs = self._system
                # The modules' errors add up.
                accuracy = self._accuracy / (1 + len(graphs))
                chains = {number: DrawnChain(graph, params, accuracy) for number, graph in graphs.items()}
                return DrawnModules(system, chains, len(next(iter(params.values()))))
        return None

    @cached_property
    def _graph(self) -> SymbolicGraph | None:
        symbolic, measures = self._symbolic, self._symbolic.measures
        net, own = (absorbing(each.composition.net, symbolic.ending) for each in (symbolic, self._own))
        with suppress(SpnError):
            counted, lumping = counted_in(net, measures), lumping_for(symbolic.net, measures, symbolic.options)
            graph = SymbolicGraph(net, own, lumping.sparing(net, counted), counted, self._order, self._limit)
            self.warnings = lumping.obstacles
            return graph
        return None

    @cached_property
    def _system(self) -> tuple[System, dict[int, SymbolicGraph]] | None:
        """With the graphs of the modules that read a drawn param."""
        net, own = self._symbolic.composition.net, self._own.composition.net
        conditions = [*(each.check for each in net.invariants), *self._symbolic.composition.working.values()]
        if not self._point.options.decompose or self._order is not None or net.scheduled:
            return None
        if any(tree.PARAM in each.leaf_kinds for each in conditions) or len(parts := find_modules(net)) < 2:
            return None
        with suppress(SpnError):
            return system_of(self._own, parts), {
                number: SymbolicGraph(subnet(net, part), subnet(own, part), Lumping(), [], None, self._limit)
                for number, part in enumerate(parts)
                if any(
                    tree.PARAM in read.leaf_kinds for at in part.transitions for read in read_by(net.transitions[at])
                )
            }
        return None
