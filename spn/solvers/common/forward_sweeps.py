"""Gauss-Seidel sweeps that pass probability on: a state books the time that what waits there stays, and hands it over.

Nothing is subtracted, so even the least time has its digits. A sweep follows a path while it leads to later states.
"""

from __future__ import annotations

from spn.arrays import Floats
from spn.jit import kernel
from spn.solvers.common.chain import Rates
from spn.solvers.common.csr import RowBlock, row_blocks

UNSIGNED_INDICES = True


def pass_on(rates: Rates, exit_rates: Floats, waiting: Floats, times: Floats, negligible: float = 0.0) -> int:
    """One sweep, which adds to `times` and gives the number of states that have passed something on.

    What is `negligible` goes on waiting. Whatever an exit rate has beyond the sum of its row is lost, and so is what
    comes to a state with the exit rate 0.
    """
    return sum(_pass_on(block(), exit_rates, waiting, times, negligible) for block in row_blocks(rates))


@kernel
def _pass_on(rows: RowBlock, exit_rates: Floats, waiting: Floats, times: Floats, negligible: float) -> int:
    count = 0
    for row in range(len(rows.pointers) - 1):
        state = rows.first + row
        if waiting[state] > negligible:
            if exit_rates[state] > 0:
                time = waiting[state] / exit_rates[state]
                times[state] += time
                for arc in range(rows.pointers[row], rows.pointers[row + 1]):
                    waiting[rows.targets[arc]] += time * rows.rates[arc]
            waiting[state] = 0.0
            count += 1
    return count
