"""The few states that hold up the sweeps of a drifting chain, which get many sweeps of their own.

A sweep carries values along all arcs to later states at once, but only one step along an arc to an earlier one. Where
few states are likely to take such an arc, as at the full end of an overloaded queue, the others need not wait for them.
"""

from __future__ import annotations

import numpy as np

from spn.arrays import Floats, Mask
from spn.jit import kernel
from spn.solvers.common.chain import Rates
from spn.solvers.common.csr import Unsigned, runs, unsigned_pattern

# A state holds the sweeps up if it goes to an earlier one with this probability.
_LIKELY = 0.02
# States this many arcs from such a one are swept with it, because the way back leads through them.
_REACH = 2
_LARGEST_SHARE = 1 / 16
_MOST_ARCS_PER_CALL = 50_000_000


class Bottleneck:
    def __init__(self, rates: Rates, states: Mask) -> None:
        self._states = np.flatnonzero(states).astype(np.uint32)
        self._rows = rates[np.flatnonzero(states)]
        self._stays = 1 / np.asarray(self._rows.sum(axis=1), np.float64)
        self._repeats = 1 + min(rates.nnz, _MOST_ARCS_PER_CALL) // self._rows.nnz

    def relax(self, reward: Floats, per: Floats, gain: float, bias: Floats) -> None:
        """Sweep these states alone, over as many arcs as one whole sweep has."""
        rows = *unsigned_pattern(self._rows), self._rows.data, self._stays
        surplus = reward[self._states] - gain * (per[self._states] if len(per) else 1.0)
        _relax(*rows, self._states, surplus, bias, self._repeats)


def find_bottleneck(rates: Rates) -> Bottleneck | None:
    """None where the states that hold the sweeps up are not few."""
    states = np.zeros(rates.shape[0], np.bool_)
    for run in runs(rates.indptr):
        _mark_turning_back(*unsigned_pattern(rates), rates.data, states, *run)
    most = _LARGEST_SHARE * len(states)
    for _ in range(_REACH):
        if not 0 < np.count_nonzero(states) <= most:
            return None
        states[rates[np.flatnonzero(states)].indices] = True
    return Bottleneck(rates, states) if np.count_nonzero(states) <= most else None


@kernel
def _mark_turning_back(
    pointers: Unsigned, targets: Unsigned, rates: Floats, marks: Mask, first: int, stop: int
) -> None:
    for state in range(first, stop):
        back, total = 0.0, 0.0
        for arc in range(pointers[state], pointers[state + 1]):
            back += rates[arc] * (targets[arc] < state)
            total += rates[arc]
        marks[state] = back >= _LIKELY * total


@kernel
def _relax(
    pointers: Unsigned,
    targets: Unsigned,
    rates: Floats,
    stays: Floats,
    states: Unsigned,
    surplus: Floats,
    bias: Floats,
    repeats: int,
) -> None:
    for _ in range(repeats):
        for row in range(len(states) - 1, -1, -1):
            total = surplus[row]
            for arc in range(pointers[row], pointers[row + 1]):
                total += rates[arc] * bias[targets[arc]]
            bias[states[row]] = total * stays[row]
