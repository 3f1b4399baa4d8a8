"""The measures on one state space, with what is known of its truncation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from spn import progress
from spn.compose.measures import in_order
from spn.errors import LimitError
from spn.explore.rewards import Rewards
from spn.measures import solve_measure
from spn.measures.analysis import Analysis
from spn.measures.result import Result, flat, undefined
from spn.measures.truncation import Cut
from spn.net.measure import Measure


class Answers:
    """`measures` lists each after those that it rests on. `failures` says why some have no value."""

    def __init__(self, rewards: Rewards, measures: Sequence[Measure], tolerance: float) -> None:
        self.space = rewards.space
        self.failures: list[LimitError] = []
        self._analysis = analysis = Analysis(rewards, measures, tolerance)
        self._cut = Cut(analysis)
        for measure in measures:
            progress.report(f"Solving {measure.name}")
            try:
                solve_measure(measure, analysis)
            except LimitError as error:
                cause = f"measure '{measure.name}': {error.cause}"
                self.failures.append(type(error)(cause, error.cure, measure.position))
                analysis.results[measure] = undefined(f"not solved: {error.cause}")

    @cached_property
    def results(self) -> dict[Measure, Result]:
        results = dict(self._bounded)
        for measure in self._unproved:
            below = self._below._analysis.results[measure] if self._below else None
            with suppress(LimitError):
                results[measure] = self._cut.estimated(measure, results[measure], below)
        return results

    def unsettled(self, measures: Sequence[Measure], cautious: bool) -> list[str]:
        """The measures that a higher order might move by more than the tolerance."""
        return [measure.name for measure in measures if self.space.is_cut and not self._is_settled(measure, cautious)]

    @cached_property
    def _bounded(self) -> dict[Measure, Result]:
        results = dict(self._analysis.results)
        for measure, result in results.items():
            if self.space.is_cut and result.value is not None:
                progress.report(f"Bounding {measure.name}")
                try:
                    results[measure] = self._cut.bounded(measure, result)
                except LimitError as error:
                    note = f"no bounds on the untruncated value: {error.cause}"
                    results[measure] = replace(result, note=result.note or note)
        return results

    @cached_property
    def _unproved(self) -> list[Measure]:
        """Bounds on an untimed `reach` hold, but are too wide to be the only guide where repairs go on for ever."""
        return [
            measure
            for measure, result in self._bounded.items()
            if self.space.is_cut and result.value is not None and (result.lower is None or "at" not in measure.series)
        ]

    @cached_property
    def _below(self) -> Answers | None:
        space, analysis = self.space.order_below(), self._analysis
        if space is None:
            return None
        needed = in_order({each.name: each for each in analysis.measures}, [each.name for each in self._unproved])
        measures = list(dict.fromkeys([*needed, *self._unproved]))
        return Answers(replace(analysis.rewards, space=space), measures, analysis.tolerance)

    def _is_settled(self, measure: Measure, cautious: bool) -> bool:
        result, tolerance = self.results[measure], self._analysis.tolerance
        if result.value is None:
            return not cautious
        values = np.abs(flat(result.value))
        if result.lower is not None:
            # A distribution is asked for its smaller tail, down to the absolute error that it is solved to.
            allowed = (
                tolerance * values
                if result.above is None
                else np.maximum(tolerance * np.minimum(values, flat(result.above)), 1e-12)
            )
            if np.all(
                np.subtract(flat(result.upper), flat(result.lower)) <= allowed + 2 * np.array(flat(result.error))
            ):
                return True
        if self._below is None or not result.truncation or result.truncation["change"] is None:
            return False
        if np.any(np.abs(flat(result.truncation["change"])) > tolerance * values + 2 * np.array(flat(result.error))):
            return False
        if cautious and any(map(math.isinf, values)):
            return False
        return not cautious or self._cut.risk(measure, result, self._below._cut) <= tolerance
