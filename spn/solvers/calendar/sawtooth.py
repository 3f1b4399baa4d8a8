"""A mean as a function of time, with its jumps: its peak, the time that it spends above a level, and its graph."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import chebyshev

from spn.arrays import Floats
from spn.errors import AccuracyError
from spn.solvers.common.quadrature import Integrand

_DEGREE = 14
_NODES = np.cos(np.pi * (np.arange(_DEGREE + 1) + 0.5) / (_DEGREE + 1))[::-1]
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T
_GRID = -np.cos(np.linspace(0, np.pi, 49))
# Interpolation magnifies the errors at the nodes by at most this factor (the Lebesgue constant).
_LEBESGUE = 3.0
_MOST_ROUNDS, _MOST_SPLITS = 30, 20_000
_DRAWN_PANELS, _DRAWN_COLUMNS = 400, 300


class Sawtooth:
    """Chebyshev interpolation between the edges, which include every jump. No edge is a node, so each has two limits.

    A panel is halved until its last coefficients, which estimate its error, are within the tolerance of its size.
    """

    def __init__(self, mean: Integrand, edges: Floats, tolerance: float) -> None:
        lefts, rights, kept = edges[:-1], edges[1:], list[Floats]()
        for _ in range(_MOST_ROUNDS):
            times = (lefts + rights)[:, np.newaxis] / 2 + np.outer(rights - lefts, _NODES) / 2
            values, errors, sizes = np.reshape(mean(times.ravel()), (3, *times.shape))
            series, noise = values @ _FIT, _LEBESGUE * errors.max(axis=1)
            noise += 2 * np.spacing(rights) * np.ptp(values, axis=1) / (rights - lefts)
            tails = 2 * np.abs(series[:, -2:]).sum(axis=1)
            # Where the mean starts from 0 as a high power, no panel is ever accurate beside its own size.
            floor = 1e-6 * max([sizes.max(), *(each[:, 3].max(initial=0.0) for each in kept)])
            is_done = tails <= np.maximum(tolerance * np.maximum(sizes.max(axis=1), floor), 4 * noise)
            kept.append(np.column_stack([lefts, rights, tails + noise, sizes.max(axis=1), series])[is_done])
            middles = (lefts + rights)[~is_done] / 2
            lefts, rights = np.append(lefts[~is_done], middles), np.append(middles, rights[~is_done])
            if not 0 < len(lefts) <= len(edges) + _MOST_SPLITS:
                break
        if len(lefts):
            raise AccuracyError("the mean's course over time does not settle", "Give a wider --tolerance.")
        panels = np.vstack(kept)
        panels = panels[np.argsort(panels[:, 0])]
        self._lefts, self._rights, self._errors, sizes = panels[:, :4].T
        self._series, self.size = panels[:, 4:], float(sizes.max())
        self._on_grid = self._series @ chebyshev.chebvander(_GRID, _DEGREE).T

    def peak(self) -> tuple[float, float, float]:
        """The least upper bound, its error, and the first time at which the mean comes within that error of it."""
        tops, places = self._on_grid.max(axis=1), _GRID[self._on_grid.argmax(axis=1)]
        is_near = tops >= tops.max() - 0.01 * self.size
        inner = np.flatnonzero(is_near & (np.abs(places) < 1))
        if len(inner):
            at = self._on_grid[inner].argmax(axis=1)
            places[inner] = _root(
                np.asarray(chebyshev.chebder(self._series[inner], axis=1), np.float64), _GRID[at - 1], _GRID[at + 1]
            )
            tops[inner] = np.maximum(tops[inner], chebyshev.chebval(places[inner], self._series[inner].T, tensor=False))
        top, error = float(tops.max()), float(self._errors[is_near].max())
        first = int(np.argmax(tops >= top - error))
        return top, error, float(self._times(places[:, np.newaxis])[first, 0])

    def share_above(self, level: float) -> tuple[float, float]:
        """The share of the time for which the mean is above the level, and its error."""
        most, least = (self._share_above(level + sign * self._errors) for sign in (-1, 1))
        return (most + least) / 2, abs(most - least) / 2 + 1e-15

    def graph(self) -> tuple[Floats, Floats]:
        """Times and values to join by lines. A jump has two points at one time."""
        if len(self._lefts) <= _DRAWN_PANELS:
            length = self._rights[-1] - self._lefts[0]
            counts = np.ceil(_DRAWN_COLUMNS / 3 * (self._rights - self._lefts) / length).astype(int) + 1
            places = [np.linspace(-1, 1, count) for count in counts]
            spans = [np.linspace(*ends) for ends in zip(self._lefts, self._rights, counts, strict=True)]
            return np.concatenate(spans), np.concatenate(list(map(chebyshev.chebval, places, self._series)))
        # Too many teeth to tell apart: the least and the greatest value in each column.
        times, values = self._times(_GRID).ravel(), self._on_grid.ravel()
        firsts = np.unique(np.searchsorted(times, np.linspace(times[0], times[-1], _DRAWN_COLUMNS, endpoint=False)))
        extremes = np.column_stack([np.maximum.reduceat(values, firsts), np.minimum.reduceat(values, firsts)])
        return np.repeat(times[firsts], 2), extremes.ravel()

    def _times(self, places: Floats) -> Floats:
        return np.asarray(
            self._lefts[:, np.newaxis] * (1 - places) / 2 + self._rights[:, np.newaxis] * (1 + places) / 2
        )

    def _share_above(self, levels: Floats) -> float:
        is_above = self._on_grid > levels[:, np.newaxis]
        lengths = np.diff(_GRID) * (is_above[:, :-1] & is_above[:, 1:])
        panels, cells = np.nonzero(is_above[:, :-1] != is_above[:, 1:])
        series = self._series[panels]
        series[:, 0] -= levels[panels]
        roots = _root(series, _GRID[cells], _GRID[cells + 1])
        lengths[panels, cells] = np.where(is_above[panels, cells], roots - _GRID[cells], _GRID[cells + 1] - roots)
        widths = self._rights - self._lefts
        return float(lengths.sum(axis=1) @ widths / (2 * widths.sum()))


def _root(series: Floats, lows: Floats, highs: Floats) -> Floats:
    """For each row's polynomial, where it changes sign between its two ends, by bisection."""
    starts_above = chebyshev.chebval(lows, series.T, tensor=False) > 0
    for _ in range(52 if len(series) else 0):
        middles = (lows + highs) / 2
        is_before = (chebyshev.chebval(middles, series.T, tensor=False) > 0) == starts_above
        lows, highs = np.where(is_before, middles, lows), np.where(is_before, highs, middles)
    return np.asarray((lows + highs) / 2)
