"""Elimination of a small chain in NumPy alone, so that nothing is compiled."""

from __future__ import annotations

import numpy as np

from spn.solvers.longrun.graph import Rates
from spn.solvers.longrun.solution import Solution
from spn.solvers.longrun.wide import Wide


def eliminate_dense(rates: Rates) -> Solution | None:
    """The algorithm of Grassmann, Taksar and Heyman, or None where a number leaves the range of a double.

    Removing state k adds q_ik q_kj / s_k to q_ij, where s_k is the sum of k's rates to the states that remain.
    Then x_k is the sum of x_i q_ik / s_k over those states. The rounding error is left to the caller.
    """
    matrix = rates.toarray()
    weights = np.ones(len(matrix))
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
    return Solution(Wide.of(weights), 0.0, "gth")
