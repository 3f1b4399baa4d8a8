"""Solves one point of a sweep, in this process or in a worker."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from spn.errors import LimitError, SpnError
from spn.study.run.graph_cache import GraphCache
from spn.study.run.solving import solve
from spn.study.solution import Solution
from spn.study.sweep.points import Point


def solve_point(point: Point, graphs: GraphCache) -> Solution:
    """A fault is kept in the solution, so that the other points go on."""
    failures: Sequence[SpnError]
    try:
        composition = point.compose(graphs)
        # The service table is left out where there are measures: it would cost as much as they do, at every point.
        solution, failures = solve(
            composition, point.measures or list(composition.measures) or None, point.options, graphs
        )
    except SpnError as error:
        solution, failures = point.unsolved(), [error]
    except MemoryError:
        solution, failures = point.unsolved(), [LimitError("out of memory", "Truncate the model (--truncate 2).")]
    return replace(solution.failed(failures), point=point.values)
