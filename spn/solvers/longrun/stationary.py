"""The stationary vector of an irreducible chain."""

from __future__ import annotations

from dataclasses import replace

from spn.solvers.chain import EPSILON
from spn.solvers.longrun.dense import eliminate_dense
from spn.solvers.longrun.graph import Rates
from spn.solvers.longrun.solution import Solution
from spn.solvers.longrun.wide import Wide


def stationary(rates: Rates, tolerance: float, full_range: bool) -> Solution:
    size = rates.shape[0]
    solution = eliminate_dense(rates) if size <= 1000 else None
    if solution is None:
        from spn.solvers.longrun.plan import plan_elimination
        from spn.solvers.longrun.sparse import METHOD, eliminate_wide

        plan = plan_elimination(rates.indptr, rates.indices, 0, 1e13)
        assert plan is not None
        solution = Solution(eliminate_wide(plan, Wide.of(rates.data)), 0.0, METHOD)
    return replace(solution, relative=2 * EPSILON * (size + 4))
