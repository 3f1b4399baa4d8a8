"""Proved long-run means: for any vector h, the mean of r lies between the least and the greatest entry of r + Qh.

That is because the stationary vector π has πQ = 0 (Odoni 1969). The bracket closes where h, the bias, solves the
Poisson equation r + Qh = g, whose gain g is the mean. The residual r + Qh is itself a reward with the same mean, and
can be bracketed in its turn, which reaches the digits that one h in doubles cannot hold.

Likewise, the ratio of the means of r and of a positive p lies within the range of (r + Qh) / p. In this file such a p
is called `per`, and an empty one stands for ones.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from spn.arrays import Floats, Indices
from spn.jit import kernel
from spn.solvers.common.chain import EPSILON, Arcs, Estimate
from spn.solvers.common.csr import RowBlock, row_blocks
from spn.solvers.common.threads import each_on_both_cores

UNSIGNED_INDICES = True

_MOST_STAGES = 8
_MOST_NESTING = 4
# More than underflow can take from one entry of the residual.
_UNDERFLOW = 1e-298
_NOTHING = np.zeros(0)
# How far the divisor of a ratio may be from its mean, once it has been evened out.
_UNEVENNESS = 0.3


class BiasSolver(Protocol):
    """A solver of the Poisson equation, which need not be trusted. It numbers the states as `order` does, if given.

    `approach` yields ever better (h, g, the expected range of the residual), aiming at a range of goal(g).
    """

    method: str
    arcs: Arcs
    order: Indices | None

    def approach(
        self, reward: Floats, per: Floats, goal: Callable[[float], float]
    ) -> Iterator[tuple[Floats, float, float]]: ...


def bracket(solver: BiasSolver, reward: Floats, tolerance: float, per: Floats | None = None) -> Estimate | None:
    """The mean of `reward` on the solver's irreducible chain, or its ratio to that of `per`, proved to `tolerance`.

    None if the bracket stays wide.
    """

    def ordered(values: Floats) -> Floats:
        return np.require(values if solver.order is None else values[solver.order], np.float64, ["C", "W"])

    with np.errstate(all="ignore"):
        if per is None:
            found = _enclose(solver, ordered(reward), _NOTHING, lambda mean: 0.99 * tolerance * abs(mean))
        else:
            found = _enclose_ratio(solver, ordered(reward), ordered(per), tolerance)
    return found and Estimate(*found, "bound", solver.method)


def _enclose_ratio(solver: BiasSolver, reward: Floats, per: Floats, tolerance: float) -> tuple[float, float] | None:
    """`per` may be 0 in most states. A rough bracket replaces it by a positive `per` + Qh, which has the same mean."""
    rough = _narrow(solver, per, _NOTHING, lambda mean: _UNEVENNESS * mean, keeps_residual=True)
    if rough is None:
        return None
    even, roundings = rough.residual, rough.roundings
    even += rough.gain
    roundings += EPSILON * (abs(rough.gain) + even)
    changed = _mean_at_most(solver, roundings, even, tolerance / 8, _MOST_NESTING) if even.min() > 0 else math.inf
    del rough, roundings
    if not changed <= tolerance / 8:
        return None
    found = _enclose(solver, reward, even, lambda mean: 0.8 * tolerance * abs(mean))
    return found and (found[0], (found[1] + (abs(found[0]) + found[1]) * changed / (1 - changed)) * (1 + 8 * EPSILON))


def _enclose(
    solver: BiasSolver, reward: Floats, per: Floats, allowed: Callable[[float], float], nesting: int = _MOST_NESTING
) -> tuple[float, float] | None:
    """The mean and an error of at most allowed(mean)."""
    found = _narrow(solver, reward, per, allowed, keeps_residual=False)
    if found is None:
        return None
    room = allowed(found.mean) - found.error
    lost = _mean_at_most(solver, found.roundings, per, room, nesting) if len(found.roundings) else 0.0
    return (found.mean, (found.error + lost) * (1 + 16 * EPSILON)) if lost <= room else None


def _mean_at_most(solver: BiasSolver, roundings: Floats, per: Floats, room: float, nesting: int) -> float:
    """A bound, within `room` if it can be. The rounding is largest in rare states, where it counts for little."""
    greatest = float((roundings / per if len(per) else roundings).max())
    if greatest > room and nesting and (found := _enclose(solver, roundings, per, lambda _: room / 4, nesting - 1)):
        return sum(found)
    return greatest


class _Narrowed(NamedTuple):
    """The true mean is `mean` give or take `error`, and `gain` plus the mean of `residual`.

    Both hold give or take the mean of `roundings`.
    """

    mean: float
    error: float
    gain: float
    residual: Floats
    roundings: Floats


def _narrow(
    solver: BiasSolver, reward: Floats, per: Floats, allowed: Callable[[float], float], keeps_residual: bool
) -> _Narrowed | None:
    """Each stage brackets the residual that the one before has left."""
    gains: list[float] = []
    roundings, width = _NOTHING, math.inf
    for _ in range(_MOST_STAGES):
        stage = _Stage(solver.arcs, reward, per, gains, allowed)
        for bias, gain, expected in solver.approach(reward, per, stage.goal):
            if stage.is_final(bias, gain, expected):
                break
        else:
            return None
        if not stage.is_narrow and not stage.error < width / 16:
            return None
        if keeps_residual or not stage.is_narrow:
            residual, rounding = np.empty(len(reward)), np.empty(len(reward))
            _residual_range(solver.arcs, reward, per, bias, gain, residual, rounding)
            reward, roundings, width = residual, roundings + rounding if gains else rounding, stage.error
            gains = [*gains, gain]
        if stage.is_narrow:
            return _Narrowed(stage.mean, stage.error, math.fsum(gains), reward, roundings)
    return None


class _Stage:
    """Checks the solver's iterates for one reward, and tells it how narrow a sampled residual is worth a check."""

    def __init__(
        self, arcs: Arcs, reward: Floats, per: Floats, gains: list[float], allowed: Callable[[float], float]
    ) -> None:
        self._equation, self._gains, self._allowed = (arcs, reward, per), gains, allowed
        # The rest is for the rounding of the earlier stages.
        self._share = 0.5 if gains else 1.0
        # The sample misses the extremes.
        self._optimism = 2.5
        self.mean, self.error = 0.0, math.inf

    @property
    def is_narrow(self) -> bool:
        return self.error <= self._share * self._allowed(self.mean)

    def goal(self, gain: float) -> float:
        return 2 * self._share * self._allowed(sum(self._gains) + gain) / self._optimism

    def is_final(self, bias: Floats, gain: float, expected: float) -> bool:
        """Whether the bracket is narrow enough, or as narrow as this stage can make it."""
        low, high = _residual_range(*self._equation, bias, gain, _NOTHING, _NOTHING)
        if not math.isfinite(high - low):
            self.error = math.inf
            return True
        earlier, self.mean = self.error, math.fsum([*self._gains, gain, low / 2, high / 2])
        self.error = (high - low) / 2 + EPSILON * abs(self.mean)
        at_rounding = not 0 < expected <= self.goal(gain)
        if expected:
            self._optimism = max(self._optimism, 1.2 * (high - low) / expected)
        return self.is_narrow or (at_rounding and self.error > 0.97 * earlier)


def _residual_range(
    arcs: Arcs, reward: Floats, per: Floats, bias: Floats, gain: float, residual: Floats, rounding: Floats
) -> tuple[float, float]:
    """Bounds on the exact entries of (r - g p + Qh) / p. The dividend and its rounding are stored, given room."""
    ends = each_on_both_cores(
        lambda block: _residuals(block(), reward, per, bias, gain, residual, rounding), row_blocks(arcs)
    )
    return min(low for low, _ in ends), max(high for _, high in ends)


@kernel
def _residuals(
    rows: RowBlock, reward: Floats, per: Floats, bias: Floats, gain: float, residual: Floats, rounding: Floats
) -> tuple[float, float]:
    """(Qh)_i is the sum of q_ij (h_j - h_i), which needs no diagonal.

    A term of a state with d arcs is rounded at most d + 3 times, by ε/2 each; (d + 4) ε covers the bound's own.
    """
    low, high = math.inf, -math.inf
    for row in range(len(rows.pointers) - 1):
        state = rows.first + row
        divisor = per[state] if len(per) else 1.0
        total = reward[state] - gain * divisor
        magnitude, own = abs(total) + (abs(gain * divisor) if len(per) else 0.0), bias[state]
        for arc in range(rows.pointers[row], rows.pointers[row + 1]):
            term = rows.rates[arc] * (bias[rows.targets[arc]] - own)
            total += term
            magnitude += abs(term)
        if not magnitude < math.inf:
            return -math.inf, math.inf
        lost = (rows.pointers[row + 1] - rows.pointers[row] + 4.0) * EPSILON * magnitude + _UNDERFLOW
        low, high = min(low, (total - lost) / divisor), max(high, (total + lost) / divisor)
        if len(residual):
            residual[state], rounding[state] = total, lost
    return low, high
