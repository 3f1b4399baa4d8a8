"""Each kind of measure, in terms of what a chain or a system of modules can give."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from spn.arrays import Floats
from spn.errors import LimitError
from spn.expr import tree
from spn.expr.cancellation import ERROR
from spn.expr.tree import Expr
from spn.measures.batch.chain import DrawnChain
from spn.measures.batch.expressions import Params, evaluated
from spn.measures.batch.modules import DrawnModules
from spn.net.measure import Measure
from spn.solvers.batch.chains import Figures
from spn.solvers.common.chain import EPSILON


def solve_measure(measure: Measure, source: DrawnChain | DrawnModules) -> tuple[list[Figures], list[Figures]]:
    """The numbers of its `value`, and those of all its cells."""
    traits = measure.traits
    if traits.statistic == "distribution" and traits.variable == "accumulated":
        return source.distribution(measure)
    if traits.statistic == "cut sets" and isinstance(source, DrawnModules):
        return (found := [source.cut_sets(measure)]), found
    if traits.statistic != "mean":
        raise LimitError("it is no mean")
    if traits.variable == "stay":
        share, by_share = source.mean(measure.subject, math.inf)
        entries, by_entries = source.frequency(measure.subject)
        stay = np.where(entries > by_entries, share / entries, math.nan)
        found = [Figures(stay, (by_share + stay * by_entries) / (entries - by_entries) + EPSILON * stay)]
    elif traits.variable == "entries" and traits.is_long_run:
        found = [source.frequency(measure.subject)]
    elif traits.variable == "instantaneous" and not measure.goal:
        found = [source.mean(measure.subject, time) for time in measure.given("at") or [math.inf]]
    else:
        found = source.over_time(measure)
    return found, found


def combine(measure: Measure, known: Mapping[str, list[Figures]], params: Params) -> list[Figures]:
    """A `value`, from those of the measures that it reads."""
    if not measure.is_arithmetic or not known.keys() >= set(tree.names(tree.MEASURE, measure.reads)):
        raise LimitError("it rests on what the general solvers give")

    def as_result(node: Expr) -> Expr | None:
        """The error bound takes a submodel's measure, unlike other leaves, to have an error and either sign."""
        return tree.leaf(tree.SUBMODEL, node.name) if node.operation == tree.MEASURE else None

    def read(leaf: Expr) -> Floats:
        is_error = leaf.operation == ERROR
        return np.array([each[is_error] for each in known[leaf.arguments[0].name if is_error else leaf.name]])

    ((values, errors),) = evaluated([tree.substitute(measure.subject, as_result)], params, read)
    values, errors, _ = np.broadcast_arrays(values, errors + 4 * EPSILON * np.abs(values), next(iter(params.values())))
    return list(map(Figures, values, errors))
