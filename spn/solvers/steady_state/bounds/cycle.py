"""Mean sojourn times in one regenerative cycle, from below, by Gauss-Seidel sweeps that pass probability on.

What still waits at the end is known exactly. In a highly reliable system most cycles are short, and a few dozen sweeps
leave next to nothing.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spn import progress
from spn.arrays import Floats
from spn.solvers.common.chain import EPSILON, MarkovChain
from spn.solvers.common.forward_sweeps import pass_on

_MOST_SWEEPS, _SWEEPS_AT_ONCE = 400, 4
# The sweeps end once what waits is this share of what has leaked.
_LEFT_OVER = 1e-3


class Cycle(NamedTuple):
    """The time booked in each state, the probability that still waits there, and the relative rounding of both."""

    times: Floats
    waiting: Floats
    rounding: float


def cycle_from(chain: MarkovChain, leaks: Floats, home: int) -> Cycle | None:
    """From `home` until the chain is back, leaks, or is absorbed. None if the sweeps take too long."""
    rates, exit_rates = chain.rates, chain.exit_rates + leaks
    times, waiting = np.zeros(chain.size), np.zeros(chain.size)
    if not exit_rates[home]:
        return None
    first = slice(*rates.indptr[home : home + 2])
    times[home] = 1 / exit_rates[home]
    waiting[rates.indices[first]] = rates.data[first] * times[home]
    # What comes back home ends there.
    exit_rates[home] = 0.0
    for sweeps in range(_SWEEPS_AT_ONCE, _MOST_SWEEPS, _SWEEPS_AT_ONCE):
        progress.report("Following one cycle")
        for _ in range(_SWEEPS_AT_ONCE):
            pass_on(rates, exit_rates, waiting, times)
        waiting[home] = 0.0
        leaked = times @ leaks
        # With so little, what underflows might count.
        if leaked > 1e-200 and waiting.sum() <= _LEFT_OVER * leaked:
            return Cycle(times, waiting, EPSILON * sweeps * (64 + np.sqrt(chain.size)))
    return None
