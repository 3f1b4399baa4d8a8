"""The starts of the spells by GMRES, where the iteration on the rates swings, as it does in a long heavy tail."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_array, diags_array

from spn.arrays import Floats
from spn.errors import AccuracyError
from spn.solvers.regenerative.phase import Phase
from spn.solvers.regenerative.process import Process
from spn.solvers.regenerative.spells import Spells

_MOST_PASSES = 150


def solved_starts(process: Process, phase: Phase, spells: Spells, residual: float) -> Floats:
    """Solve s = s P + initial, or s = s P in closed classes, to this residual relative to the largest entries.

    The preconditioner is the same problem with exponential delays of the same means, which has the same drift.
    """
    from scipy.sparse.linalg import LinearOperator, gmres, splu

    size, states, nominal = process.size, np.flatnonzero(phase.states), process.nominal_rates
    times = phase.weights(process.outline.rates, process.initial, phase.states, 1e-6)[0]
    exits = process.outline.exit_rates.copy()
    if phase.is_closed:
        # A leak from the commonest state of each class makes the generator regular.
        ranked = states[np.argsort(-times[states])]
        pins = ranked[np.unique(phase.labels[ranked], return_index=True)[1]]
        exits[pins] = np.where(exits[pins] > 0, 2 * exits[pins], 1.0)
    factors = splu(csc_array((diags_array(exits) - process.outline.rates).tocsr()[states][:, states].T))

    def preconditioned(sources: Floats) -> Floats:
        spent = np.zeros(size)
        spent[states] = factors.solve(sources[states])
        return sources + spells.renewals(spent, spent[process.slot_states] * nominal)

    def defect(starts: Floats) -> Floats:
        return starts - spells.renewals(*spells.totals(starts))

    initial = process.initial * phase.states * (not phase.is_closed)
    guess = initial + spells.renewals(times, times[process.slot_states] * nominal)
    operator = LinearOperator((size, size), lambda sources: defect(preconditioned(sources)), dtype=np.float64)
    enough = residual * float(np.linalg.norm(guess))
    found = gmres(operator, initial - defect(guess), rtol=0, atol=enough, restart=_MOST_PASSES, maxiter=1)[0]
    starts = np.abs(guess + preconditioned(found))
    if np.abs(initial - defect(starts)).max() > 100 * residual * starts.max():
        cause = f"the iteration over the general delays of {len(states):,} states did not settle"
        raise AccuracyError(cause, "Make the model smaller, use an Erlang delay, or use `spn simulate`.")
    return starts
