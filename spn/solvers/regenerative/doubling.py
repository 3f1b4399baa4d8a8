"""The integrals of exp(Q t) over a race, by squaring. Nothing is subtracted."""

from __future__ import annotations

import math

import numpy as np

from spn import progress
from spn.arrays import Floats
from spn.solvers.regenerative.patterns import Pattern
from spn.solvers.regenerative.race import Race, gauss

# With at most one jump expected, more than this many have a chance below 1e-260.
_MOST_JUMPS = 150
_UNDERFLOW = 1e-290
_POWERS_AT_ONCE = 10


def products(race: Race, fastest: float) -> int:
    """Roughly how many products of matrices the integrals take."""
    levels = sum(_depth(end - start, fastest) + 1 for start, end in race.pieces)
    return 2 * levels if race.is_fixed else 18 * levels + 100 * len(race.smooth)


def seconds(race: Race, fastest: float, pattern: Pattern) -> float:
    return products(race, fastest) * (pattern.seconds + 1e-8 * pattern.entries) + _MOST_JUMPS * 1e-8 * pattern.entries


def integrals(race: Race, pattern: Pattern, rate: float, order: int) -> Floats:
    """For each outcome of the race, the entries of the integral of the outcome times exp(rate (jump - I) t).

    The pattern's jump matrix is stochastic. The matrices at Gauss's nodes in a cell are the squares of those in a
    cell of half the width, and neighbouring cells join as left + exp(Q width) right. So the work grows with the
    logarithm of the stiffness and of the length of the tail.
    """
    ladder = _Ladder(pattern, rate)
    if race.is_fixed:
        return ladder.fixed(race)
    total, before = ladder.piece(race, race.pieces[0], order)
    for piece in race.pieces[1:]:
        part, across = ladder.piece(race, piece, order)
        total += pattern.product(before, part)
        before = pattern.product(before, across)
    return np.asarray(total + np.outer(race.atoms, before))


def _depth(length: float, rate: float) -> int:
    return max(0, math.ceil(math.log2(length) + math.log2(rate)))


class _Ladder:
    def __init__(self, pattern: Pattern, rate: float) -> None:
        self._pattern, self._rate = pattern, rate

    def fixed(self, race: Race) -> Floats:
        depth = _depth(race.deadline, self._rate)
        width = math.ldexp(race.deadline, -depth)
        chances = self._poisson(np.array([width]))[0]
        more = np.append(np.cumsum(chances[:0:-1])[::-1], 0.0)
        across, spent = self._series(np.array([chances, more / self._rate]))
        for level in range(depth):
            progress.report("Integrating over a general delay", level / depth)
            spent += self._pattern.product(across, spent)
            across = self._squared(across)
        total = np.outer(race.atoms, across)
        total[0] = spent
        return np.asarray(total)

    def piece(self, race: Race, piece: tuple[float, float], order: int) -> tuple[Floats, Floats]:
        """The integrals over one piece, as if the chain began at its start, and exp(Q t) across it."""
        nodes, length = gauss(order)[0], piece[1] - piece[0]
        panels, base = race.panels(piece, self._rate, order), _depth(length, self._rate)
        short: dict[int, Floats] = {}
        for panel in panels:
            if panel.depth >= base:
                cell, within = divmod(panel.index, 1 << (panel.depth - base))
                chances = self._poisson((within + nodes) * math.ldexp(length, -panel.depth))
                short[cell] = short.get(cell, 0.0) + panel.weights @ chances
        chances = self._poisson(np.append(nodes, 1.0) * math.ldexp(length, -base))
        steps, sums = np.split(self._series(np.vstack([chances, *short.values()])), [order + 1])
        cells = dict(zip(short, np.split(sums, len(short)), strict=True))
        has_settled = False
        for depth in range(base - 1, -1, -1):
            progress.report("Integrating over a general delay", 1 - depth / base)
            halves, cells = cells, {}
            for cell in {half // 2 for half in halves}:
                cells[cell] = halves[2 * cell] + self._pattern.product(steps[-1], halves[2 * cell + 1])
            if not has_settled:
                earliest = steps[0].copy()
                for step in steps:
                    step[:] = self._squared(step)
                has_settled = bool(np.all(np.abs(steps[-1] - earliest) <= 2e-15 * earliest))
            for panel in panels:
                if panel.depth == depth:
                    cells[panel.index] = panel.weights @ steps[:-1]
        return cells[0], steps[-1]

    def _poisson(self, times: Floats) -> Floats:
        means = self._rate * times[:, np.newaxis]
        return np.cumprod(np.hstack([np.exp(-means), means / np.arange(1, _MOST_JUMPS)]), axis=1)

    def _squared(self, chances: Floats) -> Floats:
        """Rows are scaled back to sum 1, or the rounding of a diagonal entry would double and swamp the slow rates."""
        square = self._pattern.stochastic(self._pattern.product(chances, chances))
        square[square < _UNDERFLOW] = 0
        return square

    def _series(self, weights: Floats) -> Floats:
        """For each row of weights, the sum of weight k times jump^k. It ends when no entry gains any more."""
        power = (self._pattern.rows == self._pattern.columns).astype(np.float64)
        total, powers = np.zeros((len(weights), len(power))), np.empty((_POWERS_AT_ONCE, len(power)))
        for some in np.split(weights, _MOST_JUMPS // _POWERS_AT_ONCE, axis=1):
            progress.report("Integrating over a general delay")
            for row in powers:
                row[:], power = power, self._pattern.after_jump(power)
            gain = some @ powers
            total += gain
            if np.all(gain <= 1e-18 * total):
                break
        total[total < _UNDERFLOW] = 0
        return total
