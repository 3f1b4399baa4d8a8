"""Solves the points of a sweep. One that fails is reported in its place, and the others are kept."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from spn import progress
from spn.errors import SpnError
from spn.study.journal import Journal
from spn.study.points import Point
from spn.study.reuse import Spaces
from spn.study.solution import Solution
from spn.study.solving import solve


def sweep(points: Sequence[Point], journal: Journal | None = None) -> list[Solution]:
    done = dict(journal.done) if journal else {}
    for index, solution in solve_points([pair for pair in enumerate(points) if pair[0] not in done], len(points)):
        done[index] = solution
        if journal:
            journal.add(index, solution)
    return [done[index] for index in range(len(points))]


def solve_points(points: Iterable[tuple[int, Point]], count: int) -> Iterator[tuple[int, Solution]]:
    spaces = Spaces()
    for index, point in points:
        with progress.within(f"Point {index + 1} of {count}"):
            solution = solve_point(point, spaces)
        yield index, solution


def solve_point(point: Point, spaces: Spaces) -> Solution:
    study = point.study
    failures: Sequence[SpnError]
    try:
        composition = point.compose()
        # The service table is left out where there are measures: it would cost as much as they do, at every point.
        solution, failures = solve(
            composition, point.measures or list(composition.measures) or None, point.options, spaces
        )
    except SpnError as error:
        service = study.service.block.name if study.service else None
        solution = Solution(study.top.name, service, dict(point.values), point.time_unit, 0, 0, None, [], [], {}, {})
        failures = [error]
    return replace(solution.failed(failures), point=point.values)
