"""What a derivative is taken along."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from spn.arrays import Floats


@dataclass(frozen=True, eq=False)
class Direction:
    """The derivatives of the off-diagonal rates, of the initial vector and of the reward."""

    rates: csr_array[np.float64, tuple[int, int]]
    initial: Floats
    reward: Floats


class Discontinuous(Exception):
    """The mean jumps as soon as a rate that is now 0 is not."""
