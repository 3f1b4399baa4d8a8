"""One pass of Nabli and Sericola's recursion: one tail at any number of levels, with a forecast of its cost."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spn import progress
from spn.arrays import Floats
from spn.jit import expecting
from spn.solvers.common import costs
from spn.solvers.common.chain import EPSILON
from spn.solvers.common.poisson import Poisson, support
from spn.solvers.common.uniformize import uniformized
from spn.solvers.distribution import band, recursion
from spn.solvers.distribution.reward_classes import LevelPosition
from spn.solvers.distribution.truncation import TruncationRegion
from spn.solvers.distribution.uniformized import UniformizedModel

_WORK_PER_CALL = 300_000_000
# The share of the loss that goes to each of the four Poisson tails; the region takes the rest.
_POISSON_SHARE = 1 / 8


@dataclass(frozen=True, eq=False)
class RecursionPass:
    """tail(j, u, v) = sum over k and l of Poisson(λ[j+1] u; k) Poisson(λ[j] v; l) initial · f(j, k, l).

    Here u and v are the high and the low time of a position in interval j, and the cell f(j, k, l) is a vector over the
    states. Cells and weights that are left out count as 0, so up to rounding the result is low by at most `loss`.
    """

    model: UniformizedModel
    positions: Sequence[LevelPosition]
    loss: float

    @cached_property
    def seconds(self) -> float:
        """A rough forecast of the running time."""
        if not self._band_width:
            return self.seconds_for_cells
        start = float(np.minimum(self._region.rows, self._band_width).sum())
        cells = self.steps * math.ceil(self._band_width / band.LANES) * band.LANES
        work = cells * (self._cell_work + costs.BAND_CELL_WORK)
        return self._general_seconds(start * self._band_width / 2, start) + work / costs.BAND_WORK_PER_SECOND

    @property
    def bytes(self) -> float:
        chain = self.model.chain
        rows = (2 * chain.size + 1) * float(self._region.widths.sum())
        weights = sum(stop - first for pair in self._supports for first, stop in pair)
        arcs = chain.rates.nnz + recursion.ARCS_AT_ONCE * chain.size
        strips = chain.size * (self._band_width + 2 * band.LANES + band.ROWS_AT_ONCE) if self._band_width else 0
        return 8 * (rows + strips + 2 * weights + 4 * arcs)

    @cached_property
    def steps(self) -> float:
        """About how many rows there are: the paper's N."""
        return float(self._region.rows[[position.interval for position in self.positions]].max())

    @cached_property
    def rounding(self) -> float:
        """The relative rounding error of a tail.

        Nothing cancels, so each move of the walk adds a few roundings. They are added up in full, because a stay
        probability near 1 is rounded the same way at every step. The Poisson weights add a few per unit of ln p.
        """
        degree = int(np.diff(self.model.chain.rates.indptr).max())
        starts = int(np.count_nonzero(self.model.chain.initial))
        moves = self.steps + self._moves_within_rows()
        return EPSILON / 2 * ((5 + degree) * moves + starts + 8 * math.log(1 / self.loss))

    def run(self, above: bool) -> Floats:
        """P(Y > y) at each position, or else P(Y <= y)."""
        problem, weights = self._problem(above), self._weights()
        rows = self._first_rows(problem)
        with expecting(self.seconds):
            while not recursion.advance(problem, weights, rows, self._band_width or sys.maxsize, _WORK_PER_CALL):
                self._report(int(rows.cursor[recursion.ROW]))
        if 0 < self._band_width == rows.cursor[recursion.ROW]:
            for step in band.finish(
                problem, weights, rows, top=self._region.is_narrow_in_l(self.positions[0].interval)
            ):
                self._report(step)
        return np.minimum(rows.tails, 1.0)

    def cells(self, final: Floats) -> Iterator[tuple[int, int, int, Floats]]:
        """The cells of E[final(X_t); Y <= y]: the row, the interval, the first k, and the cells by state and k.

        Over the range of Y that is the mean of `final`, which is uniformized at the top class's rate. So that rate must
        be at least every exit rate.
        """
        model, problem, weights = self.model, self._problem(False), self._weights()
        rows, size = self._first_rows(problem), model.chain.size
        step = uniformized(model.chain.rates * model.horizon, problem.exit_rates, float(model.events[-1]))
        problem.beyond[:] = final
        for row in range(int((weights.windows[:, recursion.K_STOP] + weights.windows[:, recursion.L_STOP]).max())):
            self._report(row + 1)
            while not recursion.advance(problem, weights, rows, row + 1, _WORK_PER_CALL):
                self._report(row + 1)
            if rows.cursor[recursion.ROW] == row:
                return
            values = rows.values[row % 2].reshape(size, -1)
            for interval in range(rows.cursor[recursion.LOWEST], rows.cursor[recursion.HIGHEST]):
                first, stop, start = (
                    rows.first[row % 2, interval],
                    rows.stop[row % 2, interval],
                    problem.offsets[interval],
                )
                yield row, interval, int(first), values[:, start : start + stop - first]
            if rows.cursor[recursion.HIGHEST] == len(problem.cuts):
                problem.beyond[:] = np.asarray(step @ problem.beyond)

    @property
    def seconds_for_cells(self) -> float:
        return self._general_seconds(self._region.cells, float(self._region.rows.sum()))

    def _first_rows(self, problem: recursion.RecursionInput) -> recursion.RecursionRows:
        intervals, stride = len(problem.cuts), int(problem.offsets[-1])
        return recursion.RecursionRows(
            cursor=np.array([0, 0, 0, intervals], dtype=np.int64),
            first=np.zeros((2, intervals), dtype=np.int64),
            stop=np.zeros((2, intervals), dtype=np.int64),
            values=np.empty((2, self.model.chain.size * stride)),
            from_start=np.empty(stride),
            tails=np.zeros(len(self.positions)),
        )

    def _report(self, step: int) -> None:
        progress.report(f"Distribution of reward: step {step:,}", min(step / self.steps, 1.0))

    @cached_property
    def _band_width(self) -> int:
        """The paper's C + 1, if all positions lie in one end interval and its band is long. Otherwise 0."""
        region, interval = self._region, self.positions[0].interval
        end = len(region.cuts) - 1 if region.is_narrow_in_l(interval) else 0
        width = int(region.widths[interval])
        is_band = all(position.interval == end for position in self.positions) and self.steps > 3 * width
        is_long = self.seconds_for_cells > costs.BAND_WORTH_SECONDS
        return width if is_band and is_long else 0

    @property
    def _cell_work(self) -> int:
        return int(self.model.chain.rates.nnz + recursion.CELL_WORK * self.model.chain.size)

    def _general_seconds(self, cells: float, rows: float) -> float:
        terms = sum((high[1] - high[0]) * (low[1] - low[0]) for high, low in self._supports)
        weighing = recursion.CELL_WORK * terms + recursion.VISIT_WORK * len(self.positions) * self.steps
        return ((cells + recursion.VISIT_WORK * rows) * self._cell_work + weighing) / costs.RECURSION_WORK_PER_SECOND

    @cached_property
    def _region(self) -> TruncationRegion:
        return TruncationRegion.around(self.model, self.positions, self.loss * (1 - 4 * _POISSON_SHARE))

    @cached_property
    def _means(self) -> list[tuple[float, float]]:
        """The expected k and l of each position."""
        events, horizon = self.model.events.tolist(), self.model.horizon
        return [
            (events[at.interval + 1] * (at.high_time / horizon), events[at.interval] * (at.low_time / horizon))
            for at in self.positions
        ]

    @cached_property
    def _supports(self) -> list[list[tuple[int, int]]]:
        surprise = -math.log(self.loss * _POISSON_SHARE)
        return [[support(mean, surprise) for mean in pair] for pair in self._means]

    def _moves_within_rows(self) -> float:
        """How often the walk can be expected to move along a row, were it always in the worst state for that."""
        rewards, events, region = self.model.classes.rewards, self.model.events, self._region
        gaps, over, under = np.diff(rewards), rewards[-1] - rewards[1:], rewards[:-1] - rewards[0]
        # In each row it stops with probability 1 - carry at every cell.
        carry = np.maximum(
            over / (over + gaps) * events[:-1] / events[1:], under / (under + gaps) * events[1:] / events[:-1]
        )
        per_row = np.minimum(carry / np.maximum(1 - carry, EPSILON), region.widths)
        rows = np.minimum(region.rows, self.steps)
        # Once an end interval is the only one left, the walk crosses its band one way only.
        if (longest := int(rows.argmax())) in (0, len(rows) - 1):
            rows[longest] = np.delete(rows, longest).max(initial=0)
        # The moves also come at a limited rate, in the time that each interval's cells stand for.
        with np.errstate(over="ignore"):
            by_time = np.maximum(over / gaps * events[:-1], under / gaps * events[1:]) * region.times(events)
        moves = min(np.minimum(per_row * rows, by_time).sum(), per_row.max() * rows.max())
        return float(moves + region.widths[longest])

    def _problem(self, above: bool) -> recursion.RecursionInput:
        model, rates = self.model, self.model.chain.rates
        degrees = np.diff(rates.indptr)
        padded = degrees + -degrees % recursion.ARCS_AT_ONCE
        arc_starts = np.append(0, np.cumsum(padded, dtype=np.int64))
        slots = np.arange(rates.nnz) + np.repeat(arc_starts[:-1] - rates.indptr[:-1], degrees)
        targets = np.repeat(np.arange(model.chain.size, dtype=np.int32), padded)
        arc_rates = np.zeros(len(targets))
        targets[slots], arc_rates[slots] = rates.indices, rates.data * model.horizon
        return recursion.RecursionInput(
            arc_starts=arc_starts,
            arc_stops=arc_starts[:-1] + degrees,
            targets=targets,
            rates=arc_rates,
            exit_rates=model.chain.exit_rates * model.horizon,
            initial=np.array(model.chain.initial, dtype=np.float64),
            class_of=model.classes.class_of,
            rewards=model.classes.rewards,
            events=model.events,
            cuts=self._region.cuts,
            offsets=np.append(0, np.cumsum(self._region.widths.astype(np.int64))),
            under_all=float(above),
            over_all=float(not above),
            beyond=np.ones(model.chain.size),
        )

    def _weights(self) -> recursion.PoissonWeights:
        windows, tables, start = [], [], 0
        for position, means, supports in zip(self.positions, self._means, self._supports, strict=True):
            window = [position.interval]
            for mean, (first, stop) in zip(means, supports, strict=True):
                window += [first, stop, start]
                tables.append(Poisson(mean).weight(np.arange(first, stop)))
                start += stop - first
            windows.append(window)
        return recursion.PoissonWeights(np.array(windows, dtype=np.int64), np.concatenate(tables))
