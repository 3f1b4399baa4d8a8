"""Kernels for the products of a vector with rewards, and with a generator."""

from __future__ import annotations

import numpy as np

from spn.arrays import Floats
from spn.jit import kernel
from spn.solvers.common.csr import Rows

_BLOCK = 128


@kernel
def probe(probes: Rows, vector: Floats, out: Floats) -> None:
    """out = probes @ vector, summed in blocks so that the rounding hardly grows with the length."""
    starts, columns, values = probes
    for row in range(len(out)):
        total = 0.0
        stop = np.int64(starts[row + 1])
        for first in range(np.int64(starts[row]), stop, _BLOCK):
            block = 0.0
            for entry in range(np.uint32(first), np.uint32(first + _BLOCK if first + _BLOCK < stop else stop)):
                block += values[entry] * vector[columns[entry]]
            total += block
        out[row] = total


@kernel
def add_flows(rates: Rows, vector: Floats, high: Floats, low: Floats) -> None:
    """Add vector @ Q to the unevaluated sum high + low, leaving `high` rounded to the sum.

    Each flow is rounded once, and that same number is taken from one state and given to the other by Knuth's
    two-sum. No probability is made or lost: the result is exact for rates that are off by one rounding.
    """
    starts, columns, values = rates
    for state in range(len(vector)):
        own, own_error = high[state], low[state]
        for entry in range(starts[state], starts[state + 1]):
            flow = vector[state] * values[entry]
            target = columns[entry]
            total = high[target] + flow
            added = total - high[target]
            low[target] += (high[target] - (total - added)) + (flow - added)
            high[target] = total
            total = own - flow
            added = total - own
            own_error += (own - (total - added)) - (flow + added)
            own = total
        high[state], low[state] = own, own_error
    for state in range(len(vector)):
        total = high[state] + low[state]
        low[state] -= total - high[state]
        high[state] = total
