"""The integrals of exp(Q t) over a race, for many small chains at once, by squaring. Nothing is subtracted."""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import csr_array

from spn import progress
from spn.arrays import Floats
from spn.solvers.chain import Rates
from spn.solvers.laws import Fixed
from spn.solvers.regenerative.race import Race, gauss

# With at most one jump expected, more than this many have a chance below 1e-260.
_MOST_JUMPS = 150
_UNDERFLOW = 1e-290


def seconds(race: Race, fastest: float, count: int, size: int) -> float:
    """A rough cost for `count` chains of this size."""
    levels = sum(_depth(end - start, fastest) + 1 for start, end in race.pieces)
    products = 2 * levels if _is_fixed(race) else 18 * levels + 100 * len(race.smooth)
    return count * (products * 6e-11 * size**3 + (2 if _is_fixed(race) else 20) * _MOST_JUMPS * 3e-9 * size**2)


def integrals(race: Race, jump: Rates, rate: float, size: int, order: int) -> Floats:
    """For each outcome of the race and each chain, the integral of the outcome times exp(rate (jump - I) t).

    `jump` has a stochastic block of this size for each chain. The matrices at Gauss's nodes in a cell are the
    squares of those in a cell of half the width, and neighbouring cells join as left + exp(Q width) right. So the
    work grows with the logarithm of the stiffness and of the length of the tail.
    """
    ladder = _Ladder(jump, rate, size)
    if _is_fixed(race):
        return ladder.fixed(race)
    total, before = ladder.piece(race, race.pieces[0], order)
    for piece in race.pieces[1:]:
        part, across = ladder.piece(race, piece, order)
        total += before @ part
        before = before @ across
    return np.asarray(total + np.multiply.outer(race.atoms, before))


def _is_fixed(race: Race) -> bool:
    return all(isinstance(law, Fixed) for law in race.laws)


def _depth(length: float, rate: float) -> int:
    return max(0, math.ceil(math.log2(length) + math.log2(rate)))


def _squared(matrices: Floats) -> Floats:
    """Rows are scaled back to sum 1, or the rounding of a diagonal entry would double and swamp the slow rates."""
    squares = matrices @ matrices
    squares /= squares.sum(axis=-1, keepdims=True)
    squares[squares < _UNDERFLOW] = 0
    return np.asarray(squares)


class _Ladder:
    def __init__(self, jump: Rates, rate: float, size: int) -> None:
        self._jump, self._rate, self._size = csr_array(jump), rate, size
        self._terms = min(size + 25, _MOST_JUMPS)

    def fixed(self, race: Race) -> Floats:
        depth = _depth(race.deadline, self._rate)
        width = math.ldexp(race.deadline, -depth)
        chances = self._poisson(np.array([width]))[0]
        more = np.append(np.cumsum(chances[:0:-1])[::-1], 0.0)
        across, spent = self._series(np.array([chances, more / self._rate]))
        for level in range(depth):
            progress.report("Integrating over a general delay", level / depth)
            spent += across @ spent
            across = _squared(across)
        total = np.multiply.outer(race.atoms, across)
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
        steps = self._series(self._poisson(np.append(nodes, 1.0) * math.ldexp(length, -base)))
        sums = self._series(np.vstack(list(short.values())))
        cells = dict(zip(short, np.split(sums, len(short)), strict=True))
        has_settled = False
        for depth in range(base - 1, -1, -1):
            progress.report("Integrating over a general delay", 1 - depth / base)
            halves, cells = cells, {}
            for cell in {half // 2 for half in halves}:
                cells[cell] = halves[2 * cell] + steps[-1] @ halves[2 * cell + 1]
            if not has_settled:
                earliest, steps = steps[0], _squared(steps)
                has_settled = bool(np.all(np.abs(steps[-1] - earliest) <= 2e-15 * earliest))
            for panel in panels:
                if panel.depth == depth:
                    cells[panel.index] = np.tensordot(panel.weights, steps[:-1], 1)
        return cells[0], steps[-1]

    def _poisson(self, times: Floats) -> Floats:
        means = self._rate * times[:, np.newaxis]
        return np.cumprod(np.hstack([np.exp(-means), means / np.arange(1, self._terms)]), axis=1)

    def _series(self, weights: Floats) -> Floats:
        """For each row of weights, the sum of weight k times jump^k."""
        size = self._size
        power = np.tile(np.eye(size), (self._jump.shape[0] // size, 1))
        total = np.zeros((len(weights), *power.shape))
        for column in weights.T:
            if column.max() > _UNDERFLOW:
                total += np.multiply.outer(column, power)
            power = np.asarray(self._jump @ power)
        total[total < _UNDERFLOW] = 0
        return total.reshape(len(weights), -1, size, size)
