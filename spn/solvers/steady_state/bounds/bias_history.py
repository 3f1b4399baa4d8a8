"""The iterates of the Poisson equation's sweeps, kept compactly for Anderson acceleration."""

from __future__ import annotations

import numpy as np

from spn.arrays import Floats
from spn.jit import kernel
from spn.solvers.common.anderson import ResidualHistory
from spn.solvers.common.costs import TWO_THREAD_STATES
from spn.solvers.common.threads import on_both_cores
from spn.solvers.steady_state.bounds.sweeps import UNRECORDED, Move, Singles

# The iterates kept: fewer beyond so many states, where they would take more memory than the chain can spare.
_DEPTH, _LEAN_DEPTH, _MANY_STATES = 9, 4, 50_000_000
_BLOCK = 1024


def _depth(size: int) -> int:
    return _DEPTH if size < _MANY_STATES else _LEAN_DEPTH


def history_bytes(size: int) -> int:
    return 4 * _depth(size) * size


class BiasHistory:
    """The differences of the last iterates, which `ResidualHistory` combines by their residuals on a sample of states.

    They are kept in single precision, since their rounding shrinks with them, and the sweep kernel records them as it
    goes. So every sweep adds to the history at little cost, though only every few are followed by an extrapolation.
    """

    def __init__(self, size: int, sampled: int) -> None:
        depth = _depth(size)
        self._residuals = ResidualHistory(sampled, depth, regularization=1e-10)
        self._moves = np.zeros((depth, size), np.float32)
        self._scales, self._gain_changes = np.ones(depth), np.zeros(depth)
        self._parts = [(0, size // 2), (size // 2, size)] if size > TWO_THREAD_STATES else [(0, size)]
        self._gain = 0.0
        # Where the next sweep records its changes.
        self.move = UNRECORDED

    def restart(self) -> None:
        self._residuals.restart()
        self.move = UNRECORDED

    def add(self, gain: float, residual: Floats) -> None:
        """Take in the iterate that a sweep has left. The residual is divided by the exit rates, as a move is."""
        slot = self._residuals.add(residual)
        if slot is not None:
            self._gain_changes[slot], self._scales[slot] = gain - self._gain, self.move.scale
        self._gain = gain
        self.move = Move(self._moves[self._residuals.next_slot], 1 / (float(np.abs(residual).max()) or 1.0), False)

    def extrapolate(self, bias: Floats) -> float:
        """Overwrite `bias` with the combination of iterates whose sampled residual is least, and give its gain."""
        used = self._residuals.length
        if not used:
            return self._gain
        coefficients = self._residuals.coefficients()
        factors = (coefficients * (self.move.scale / self._scales[:used])).astype(np.float32)
        arguments = bias, self._moves, factors, self._residuals.next_slot, 1 / self.move.scale
        on_both_cores(lambda part: _add_moves(*arguments, *part), self._parts)
        self.move = self.move._replace(adds=True)
        return self._gain + float(coefficients @ self._gain_changes[:used])


@kernel
def _add_moves(bias: Floats, moves: Singles, factors: Singles, slot: int, unit: float, first: int, stop: int) -> None:
    """Put the weighted sum of the moves in `slot` and add it to `bias`, a block that fits the cache at a time."""
    own = factors[slot] if slot < len(factors) else np.float32(0)
    for start in range(first, stop, _BLOCK):
        end = min(start + _BLOCK, stop)
        now, jump = bias[start:end], moves[slot, start:end]
        for state in range(len(now)):
            jump[state] *= own
        for row in range(len(factors)):
            if row != slot:
                factor, move = factors[row], moves[row, start:end]
                for state in range(len(now)):
                    jump[state] += factor * move[state]
        for state in range(len(now)):
            now[state] += unit * jump[state]
