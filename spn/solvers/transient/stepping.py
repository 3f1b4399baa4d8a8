"""Products of a vector with the uniformized matrix P = I + Q / rate, with the means of some rewards before each."""

from __future__ import annotations

from functools import partial

import numpy as np

from spn.arrays import Floats
from spn.jit import kernel
from spn.solvers.common.csr import Matrix, Rows, rows_of
from spn.solvers.common.sliced_ellpack import LANES, SlicedEllpack, Slices, column_of, fetch_ahead, rate_of
from spn.solvers.common.threads import on_both_cores
from spn.solvers.linalg.products import probe
from spn.solvers.transient.problem import TransientProblem

UNSIGNED_INDICES = True

# Iterated vectors start at this scale, so what they flush to keep clear of slow subnormals is far below any float.
SCALE = 2.0**500
_FLUSHED = 2.0**-800


class Stepper:
    """`matrix` holds the rates for products with a column vector, and their transpose for those with a distribution.

    A large matrix is multiplied in two threads, each for its own half of the states.
    """

    def __init__(self, matrix: SlicedEllpack, exit_rates: Floats, rate: float, probes: Matrix) -> None:
        self._diagonal, self._spare = (rate - exit_rates) / rate, np.zeros(matrix.size)
        self._halves = [
            [(block._replace(table=block.table / rate), _columns(probes, block)) for block in half]
            for half in matrix.halves
        ]
        # The states of each thread.
        self.shares = [slice(half[0].first, half[-1].stop) for half in matrix.halves]

    def advance(self, vector: Floats, terms: Floats, up: float = 1.0) -> None:
        """Fill each row of `terms` with probes @ vector, and multiply `vector` by the matrix after each.

        With `up` below 1, the next vector is instead (that product - (1 - up) * the vector before this one) / up.
        """
        assert len(terms) % 2 == 0, "the vector and the spare change places at each step"
        spare = self._spare
        if len(self._halves) == len(self._halves[0]) == 1:
            _steps(*self._halves[0][0], self._diagonal, vector, spare, up, terms)
            return
        for row in terms:
            row[:] = sum(on_both_cores(partial(self._step, vector, spare, up, len(row)), self._halves))
            vector, spare = spare, vector

    def _step(self, vector: Floats, product: Floats, up: float, count: int, half: list[tuple[Slices, Rows]]) -> Floats:
        terms = np.empty((len(half), 1, count))
        for part, own in zip(half, terms, strict=True):
            _steps(*part, self._diagonal, vector, product, up, own)
        return np.asarray(terms.sum(axis=(0, 1)))


def forward_stepper(problem: TransientProblem, rate: float) -> Stepper:
    return Stepper(problem.transposed, problem.chain.exit_rates, rate, problem.rewards)


def _columns(probes: Matrix, block: Slices) -> Rows:
    if block.stop - block.first == probes.shape[1]:
        return rows_of(probes)
    rows = rows_of(probes[:, block.first : block.stop])
    return rows._replace(columns=rows.columns + np.uint32(block.first))


@kernel
def _steps(
    block: Slices, probes: Rows, diagonal: Floats, vector: Floats, spare: Floats, up: float, terms: Floats
) -> None:
    """The diagonal's term comes last, so that an absorbing state's many small inflows are not rounded to its size."""
    ahead, back = 1 / up, (1 - up) / up
    for step in range(terms.shape[0]):
        probe(probes, vector, terms[step])
        for index in range(len(block.starts) - 1):
            sum0 = sum1 = sum2 = sum3 = 0.0
            for arc in range(block.starts[index], block.starts[index + 1], LANES):
                fetch_ahead(block, arc, 1, vector)
                sum0 += rate_of(block, arc) * vector[column_of(block, arc)]
                sum1 += rate_of(block, arc + 1) * vector[column_of(block, arc + 1)]
                sum2 += rate_of(block, arc + 2) * vector[column_of(block, arc + 2)]
                sum3 += rate_of(block, arc + 3) * vector[column_of(block, arc + 3)]
            sums = sum0, sum1, sum2, sum3
            for lane in range(LANES):
                state = block.first + LANES * index + lane
                if state < block.stop:
                    total = ahead * (sums[lane] + diagonal[state] * vector[state]) - back * spare[state]
                    spare[state] = total if abs(total) > _FLUSHED else 0.0
        vector, spare = spare, vector
