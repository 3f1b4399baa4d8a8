"""Solves the points of a sweep. One that fails is reported in its place, and the others are kept."""

from __future__ import annotations

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace

from spn import progress
from spn.errors import LimitError, SpnError
from spn.study.journal import Journal
from spn.study.options import Workers
from spn.study.points import Point
from spn.study.reuse import Spaces
from spn.study.solution import Solution
from spn.study.solving import solve


def sweep(points: Sequence[Point], workers: Workers, journal: Journal | None = None) -> list[Solution]:
    done = dict(journal.done) if journal else {}
    left = [pair for pair in enumerate(points) if pair[0] not in done]
    with closing(_solutions(left, len(points), workers)) as solutions:
        for index, solution in solutions:
            done[index] = solution
            if journal:
                journal.add(index, solution)
            progress.report(f"{len(done):,} of {len(points):,} points are done")
    return [done[index] for index in range(len(points))]


def _solutions(points: Sequence[tuple[int, Point]], count: int, workers: Workers) -> Generator[tuple[int, Solution]]:
    if workers.scheduler is not None:
        from spn.study.cluster import connect

        with connect(workers.scheduler) as cluster:
            yield from cluster.solve(points)
    elif workers.jobs and workers.jobs > 1:
        from spn.study.processes import solve_in_processes

        progress.report("Starting the workers")
        yield from solve_in_processes(points, workers.jobs)
    else:
        spaces = Spaces()
        for index, point in points:
            with progress.within(f"Point {index + 1} of {count}"):
                solution = solve_point(point, spaces)
            yield index, solution


def solve_point(point: Point, spaces: Spaces) -> Solution:
    failures: Sequence[SpnError]
    try:
        composition = point.compose()
        # The service table is left out where there are measures: it would cost as much as they do, at every point.
        solution, failures = solve(
            composition, point.measures or list(composition.measures) or None, point.options, spaces
        )
    except SpnError as error:
        solution, failures = point.unsolved(), [error]
    except MemoryError:
        solution, failures = point.unsolved(), [LimitError("out of memory", "Truncate the model (--truncate 2).")]
    return replace(solution.failed(failures), point=point.values)
