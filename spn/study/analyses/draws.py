"""Solves a model at draws of its uncertain params, at once or else as the points of a sweep, and keeps the numbers."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from spn import progress
from spn.arrays import Floats
from spn.errors import SpnError
from spn.measures.result import Cell, Result, cells
from spn.solvers.uncertainty.laws import ParamLaw
from spn.study.analyses.batching import Batches
from spn.study.analyses.sweeping import PointSolver
from spn.study.run.problem import Problem
from spn.study.run.submodels import SubmodelSolver
from spn.study.solution import Solution
from spn.study.spread import TOO_SLOW
from spn.study.sweep.points import Point

_PLACES = ("at", "level", "over", "probability", "stay")
_MOST_WARNINGS = 20
# The points of more draws than these would only take up memory.
_BATCH = 1024
# Of a limited time, this share is there from the start, and the rest comes with the draws of the smallest sample.
_ADVANCE, _FEWEST_DRAWS = 0.15, 160
# Twice the draws take more than twice the time, since they reach further into the tails.
_MOST_BEFORE_DOUBLING = 0.4


class Draws:
    """A function from normal scores to figures. `first` is the solution at the medians, which tells the figures.

    `accuracy` is the relative error that is enough for a draw. `seconds` limits the CPU time.
    """

    def __init__(
        self,
        point: Point,
        laws: Mapping[str, ParamLaw],
        solver: PointSolver,
        accuracy: float,
        seconds: float | None = None,
    ) -> None:
        self._laws, self._solver, self._seconds = laws, solver, seconds
        self._point = self._at(point, self._values(np.zeros((1, len(laws))))[0], point.measures)
        ((_, self.first),) = solver([(0, self._point)])
        self._batches: Batches | None = None
        with suppress(SpnError):
            self._batches = Batches(self._point, accuracy)
        self.cells = {name: _cells(result) for name, result in self.first.measures.items()}
        ends = np.cumsum([len(each) for each in self.cells.values()], dtype=int).tolist()
        self.columns = {
            name: range(end - len(self.cells[name]), end) for name, end in zip(self.cells, ends, strict=True)
        }
        self.solved = 1
        self.states = self.arcs = self.status = 0
        self.warnings: dict[str, None] = {}
        self.failed: list[dict[str, Any]] = []
        # The measures that a fixed order has truncated, and why a measure has lacked a value.
        self.truncated = {name for name, result in self.first.measures.items() if result.leaves_out_truncation}
        self.gaps: dict[str, str] = {}
        self._note(self.first)
        self._started, self._spent = time.process_time(), 0.0
        self._too_slow: set[str] = set()

    def has_time(self) -> bool:
        """For as many draws again."""
        return time.process_time() - self._started < _MOST_BEFORE_DOUBLING * (self._seconds or math.inf)

    def __call__(self, scores: Floats) -> tuple[Floats, Floats]:
        found = np.full((2, len(scores), sum(map(len, self.columns.values()))), math.nan)
        planned = self.solved + len(scores)
        for start in range(0, len(scores), _BATCH):
            draws, rows = self._values(scores[start : start + _BATCH]), found[:, start : start + _BATCH]
            self._report(planned)
            left = self._left_after_batch(draws, rows)
            points = [(index, self._at(self._point, draws[index], names)) for index, names in enumerate(left) if names]
            self.solved += len(draws) - len(points)
            self._report(planned)
            early: dict[int, Solution] = {}
            waiting = deque(index for index, _ in points)
            for index, solution in (self._in_time if self._seconds else self._solver)(points) if points else ():
                early[index] = solution
                # They are read in order, so that the result does not depend on which worker is first.
                while waiting and waiting[0] in early:
                    done = waiting.popleft()
                    self._read(early.pop(done), left[done], rows[:, done])
                self._report(planned)
        return found[0], found[1]

    def _in_time(self, points: Sequence[tuple[int, Point]]) -> Iterator[tuple[int, Solution]]:
        """When the draws fall behind, measures are given up: the means last, which are cheapest and matter most."""
        assert self._seconds
        for index, point in points:
            solution = None
            while not solution and (names := [name for name in point.measures or () if name not in self._too_slow]):
                earned = (1 - _ADVANCE) * self._seconds * min(1, self.solved / _FEWEST_DRAWS)
                allowed, before = earned + _ADVANCE * self._seconds - self._spent, time.process_time()
                try:
                    with progress.limited(allowed):
                        progress.report(f"{self.solved:,} draws are done")
                        ((_, solution),) = self._solver([(index, replace(point, measures=names))])
                    self._spent += time.process_time() - before
                except progress.OutOfTime:
                    self._spent = earned
                    self._too_slow.update([name for name in names if not self._rests_on_means(name)] or names)
                    self.gaps |= dict.fromkeys(self._too_slow, TOO_SLOW)
            yield index, solution or point.unsolved()

    def _rests_on_means(self, name: str) -> bool:
        composition, options = self._point.compose(), self._point.options
        measures = Problem(composition, [name], options, SubmodelSolver(composition, options)).measures
        return all(each.traits.statistic in ("mean", "arithmetic") for each in measures)

    def _report(self, planned: int) -> None:
        progress.report(f"{self.solved:,} of {planned:,} draws are done", self.solved / planned)

    def _at(self, point: Point, draw: Floats, measures: Sequence[str] | None) -> Point:
        return replace(point, values=dict(zip(self._laws, draw.tolist(), strict=True)), measures=measures)

    def _values(self, scores: Floats) -> Floats:
        return np.stack([law.values(each) for law, each in zip(self._laws.values(), scores.T, strict=True)], axis=1)

    def _left_after_batch(self, draws: Floats, rows: Floats) -> list[list[str]]:
        """Fill in what can be solved for all draws at once. Gives the measures that each draw still lacks."""
        found = self._batches(draws) if self._batches else {}
        self.warnings |= dict.fromkeys(self._batches.warnings if self._batches else ())
        left: list[list[str]] = [[] for _ in draws]
        # A measure that has no value at the medians gets no figure in any case.
        for name in (name for name, known in self.cells.items() if known):
            is_solved = np.zeros(len(draws), dtype=np.bool_)
            if name in found and _agrees(found[name][..., 0], self.cells[name]):
                figures, columns = found[name][..., 1:].transpose(0, 2, 1), self.columns[name]
                is_solved[:] = ~np.isnan(figures).any(axis=(0, 2))
                rows[:, is_solved, columns.start : columns.stop] = figures[:, is_solved]
            for index in np.flatnonzero(~is_solved):
                left[index].append(name)
        return left

    def _note(self, solution: Solution) -> None:
        self.states, self.arcs = max(self.states, solution.states), max(self.arcs, solution.arcs)
        if len(self.warnings) < _MOST_WARNINGS:
            self.warnings |= dict.fromkeys(solution.warnings)
        if solution.failure:
            self.failed.append({"params": solution.point, "failure": solution.failure})
            self.status = min(self.status or solution.status, solution.status)

    def _read(self, solution: Solution, names: Sequence[str], row: Floats) -> None:
        self._note(solution)
        self.solved += 1
        for name in names:
            known, result = self.cells[name], solution.measures.get(name)
            own = _cells(result) if result else []
            if not result or len(own) != len(known) or any(cell.value is None for cell in own):
                self.gaps.setdefault(name, f"it has no value at {described(solution.point)}")
            if result and len(own) == len(known):
                for at, cell in enumerate(own):
                    if cell.value is not None:
                        row[:, self.columns[name][at]] = cell.value, cell.error or 0
                    # A time or a level that moves with the draws has no one value to be shown.
                    moved: dict[str, Any] = {k: None for k in _PLACES if getattr(known[at], k) != getattr(cell, k)}
                    known[at] = replace(known[at], **moved) if moved else known[at]
                if result.leaves_out_truncation:
                    self.truncated.add(name)


def described(params: Mapping[str, float]) -> str:
    shown = [f"{name}={value:.12g}" for name, value in params.items()]
    return ", ".join(shown[:8]) + ", ..." * (len(shown) > 8)


def _agrees(figures: Floats, known: Sequence[Cell]) -> bool:
    """Whether a batch has, at the medians, what the general solvers have. Its errors are only estimates."""
    if figures.shape[1] != len(known):
        return False
    values, errors = np.array([(cell.value, cell.error or 0) for cell in known], dtype=float).T
    return bool(np.isclose(figures[0], values, rtol=1e-12, atol=np.nan_to_num(figures[1]) + errors).all())


def _cells(result: Result) -> list[Cell]:
    return [] if result.value is None else list(cells(result))
