"""Elimination of a small chain in NumPy alone, so that nothing is compiled."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from spn.solvers.longrun.graph import Rates
from spn.solvers.longrun.solution import Solution
from spn.solvers.longrun.wide import STEP_BITS, Wide


def eliminate_dense(rates: Rates) -> Solution | None:
    """The algorithm of Grassmann, Taksar and Heyman, or None where a number leaves the range of the hardware.

    Removing state k adds q_ik q_kj / s_k to q_ij, where s_k is the sum of k's rates to the states that remain.
    Then x_k is the sum of x_i q_ik / s_k over those states. The rounding error is left to the caller.
    """
    # Long doubles reach 1e±4932 on most machines, which spares the kernels for nearly every small chain.
    return _eliminate(rates.toarray()) or _eliminate(rates.toarray().astype(np.longdouble))


def _eliminate(matrix: NDArray[np.floating[Any]]) -> Solution | None:
    weights = np.ones(len(matrix), matrix.dtype)
    try:
        with np.errstate(all="raise"):
            for state in range(len(matrix) - 1, 0, -1):
                into, out = matrix[:state, state], matrix[state, :state]
                into /= out.sum()
                # Breadth-first numbering keeps the arcs in a band.
                top, left = int((into > 0).argmax()), int((out > 0).argmax())
                matrix[top:state, left:state] += into[top:, None] * out[left:]
            for state in range(1, len(matrix)):
                weights[state] = (weights[:state] * matrix[:state, state]).sum()
    except FloatingPointError:
        return None
    fractions, bits = np.frexp(weights)
    mantissas = np.ldexp(fractions.astype(np.float64), bits % STEP_BITS)
    return Solution(Wide.of(mantissas, bits // STEP_BITS), 0.0, "gth")
