"""The uniformized chain of a continuous-time one: the stochastic matrix P = I + Q / rate (Jensen 1953)."""

from __future__ import annotations

from scipy.sparse import csr_array, diags_array

from spn.arrays import Floats
from spn.solvers.common.chain import Rates
from spn.solvers.common.csr import Matrix

# A uniformization rate this many times the fastest exit rate keeps every diagonal entry clear of cancellation.
RATE_MARGIN = 1.02


def uniformized(rates: Rates, exit_rates: Floats, rate: float) -> Matrix:
    """P = I + Q / rate, for the generator with these off-diagonal rates and the diagonal -exit_rates.

    `rate` is at least the largest exit rate. Where an exit rate exceeds the sum of its row, as on a subset of a chain's
    states, P is substochastic. Transposed `rates` give the transpose of P.
    """
    matrix: Matrix = csr_array(rates + diags_array(rate - exit_rates))
    matrix.data /= rate
    return matrix
