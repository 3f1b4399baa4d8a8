"""The Poisson equation by sparse LU, for chains that mix too slowly for sweeps. `bracket` checks the result."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse import diags_array
from scipy.sparse.linalg import splu

from spn import memory, progress
from spn.arrays import Floats, Indices
from spn.solvers.common import costs
from spn.solvers.common.chain import Arcs, Rates
from spn.solvers.common.csr import times
from spn.solvers.common.threads import interruptibly
from spn.solvers.linalg.symbolic import plan_within

# Both triangles with their indices, and room for SuperLU to grow its arrays.
_BYTES_PER_ENTRY = 50


class LuBiasSolver:
    """With u the reward and t the time until the last state is reached, h = u - g t.

    The gain g is the reward of one cycle through that state over the cycle's time.
    """

    method = "poisson bracket, sparse lu"

    def __init__(self, rates: Rates, order: Indices) -> None:
        self.order: Indices | None = order
        rates = rates[order][:, order]
        self.arcs: Arcs = rates
        matrix = (diags_array(times(rates, np.ones(len(order)))) - rates).tocsc()[:-1, :-1]
        progress.report("Factorizing the Poisson equation")
        self._factors = interruptibly(lambda: splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0.0))
        self._from_last = rates[[len(order) - 1]]

    def approach(
        self, reward: Floats, per: Floats, goal: Callable[[float], float]
    ) -> Iterator[tuple[Floats, float, float]]:
        per = per if len(per) else np.ones(len(reward))
        earned, spent = self._until_last(reward), self._until_last(per)
        gain = float((reward[-1] + times(self._from_last, earned)[0]) / (per[-1] + times(self._from_last, spent)[0]))
        # No later iterate would be better, and the same one again tells the checker so.
        yield from [(earned - gain * spent, gain, 0.0)] * 2

    def _until_last(self, reward: Floats) -> Floats:
        return np.append(self._factors.solve(reward[:-1]), 0.0)


def plan_lu(rates: Rates) -> LuBiasSolver | None:
    """None where the factors take too much time or memory, or rounding makes the matrix singular."""
    plan = plan_within(rates, costs.MOST_LU_WORK)
    if plan is None or _BYTES_PER_ENTRY * (plan.entries + rates.nnz) > memory.available_bytes():
        return None
    try:
        return LuBiasSolver(rates, np.argsort(plan.position).astype(np.int32))
    except RuntimeError:
        return None
