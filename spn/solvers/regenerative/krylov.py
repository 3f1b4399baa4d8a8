"""The starts of the spells by GMRES, where the iteration on the rates swings, as it does in a long heavy tail."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array, diags_array

from spn.arrays import Floats
from spn.solvers.regenerative.phase import Phase
from spn.solvers.regenerative.process import Process
from spn.solvers.regenerative.spells import Spells

_MOST_ROUNDS, _MOST_PASSES, _TRIAL_PASSES = 40, 150, 40
# What one round may gain, and the share of an entry's scale below which its new value is not trusted.
_GAIN, _NOISE = 1e-10, 1e-7
_SMALLEST = 1e-240
# Relative defects: one that rounding may leave, and the largest that is of any use.
_ROUNDING, _USELESS = 3e-15, 1e-9


def solved_starts(
    process: Process, phase: Phase, spells: Spells, guess: Floats, wanted: float
) -> tuple[Floats, float] | None:
    """Solve s = s P + initial, or s = s P in closed classes. Gives s and an allowance for its relative error, or None.

    Each round scales every unknown by its value so far, so that rare states get as many digits as common ones. In
    a heavy tail, one spell from the guess finds those scales. Elsewhere they have a floor, which sinks by seven
    digits a round. The rounds end at the `wanted` relative defect, or when rounding stops them.
    """
    equation = _Equation(process, phase, spells)
    return equation.solved(guess, wanted, 0.0) or equation.solved(guess, wanted, float(guess.max()))


class _Equation:
    def __init__(self, process: Process, phase: Phase, spells: Spells) -> None:
        self._phase, self._spells, self._preconditioned = phase, spells, _preconditioner(process, phase, spells)
        self._initial = process.initial * phase.states * (not phase.is_closed)

    def solved(self, starts: Floats, wanted: float, floor: float) -> tuple[Floats, float] | None:
        entries, last = self._spells.entries, math.inf
        passes = _MOST_PASSES if floor else _TRIAL_PASSES
        for number in range(_MOST_ROUNDS):
            sizes = np.maximum(np.maximum(starts, self._initial + np.abs(self._next(starts))), _SMALLEST)
            scale = np.maximum(sizes, floor)
            residual = self._initial / scale - self._defect(starts, scale)
            worst = float(np.abs(residual).max()) if floor <= sizes[entries].min() else math.inf
            # The first round is always played, or a finer grade could repeat the error of its guess.
            if number and (worst <= wanted or last / 4 < worst <= _USELESS):
                return starts, 10 * worst + 4 * _ROUNDING * float(entries.sum())
            correction = self._correction(residual, scale, wanted, passes)
            if correction is None:
                break
            starts, last, floor = starts + correction, worst, floor * _NOISE
            if worst > _NOISE:
                starts = self._initial + np.abs(self._next(np.where(starts > _NOISE * scale, starts, 0.0)))
            if not starts.any():
                break
        return None

    def _next(self, starts: Floats) -> Floats:
        return self._spells.renewals(*self._spells.totals(starts))

    def _defect(self, starts: Floats, scale: Floats) -> Floats:
        defect, classes = starts - self._next(starts), self._phase.labels + 1
        if self._phase.is_closed:
            # What the quadrature makes or loses of a class's probability, no solution can balance.
            totals = np.bincount(classes, scale * self._spells.entries).clip(_SMALLEST)
            defect -= (np.bincount(classes, defect) / totals)[classes] * scale
        return np.asarray(defect / scale * self._spells.entries)

    def _correction(self, residual: Floats, scale: Floats, wanted: float, passes: int) -> Floats | None:
        from scipy.sparse.linalg import LinearOperator, gmres

        def applied(sources: Floats) -> Floats:
            return self._defect(self._preconditioned(sources * scale), scale)

        operator = LinearOperator((len(scale),) * 2, applied, dtype=np.float64)
        enough = max(wanted / 10, _ROUNDING * math.sqrt(len(scale)))
        with np.errstate(all="ignore"):
            found = gmres(operator, residual, rtol=_GAIN, atol=enough, restart=passes, maxiter=1)[0]
            left = np.linalg.norm(residual - applied(found))
        is_solved = left <= max(_NOISE / 10 * float(np.linalg.norm(residual)), _USELESS)
        return self._preconditioned(found * scale) if is_solved else None


def _preconditioner(process: Process, phase: Phase, spells: Spells) -> Callable[[Floats], Floats]:
    """Solves the same problem with exponential delays of the same means, which has the same drift."""
    from scipy.sparse.linalg import splu

    states, exits = np.flatnonzero(phase.states), process.outline.exit_rates.copy()
    if phase.is_closed:
        # A leak from the commonest state of each class makes the generator regular.
        times = phase.weights(process.outline.rates, process.initial, phase.states, 1e-6)[0]
        ranked = states[np.argsort(-times[states])]
        pins = ranked[np.unique(phase.labels[ranked], return_index=True)[1]]
        exits[pins] = np.where(exits[pins] > 0, 2 * exits[pins], 1.0)
    system = csc_array((diags_array(exits) - process.outline.rates).tocsr()[states][:, states].T)
    factors = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)

    def preconditioned(sources: Floats) -> Floats:
        spent = np.zeros(process.size)
        spent[states] = factors.solve(sources[states])
        return sources * spells.entries + spells.renewals(spent, spent[process.slot_states] * process.nominal_rates)

    return preconditioned
