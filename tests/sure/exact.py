"""Exact solutions, and SURE text solved through a file."""

import tempfile
from pathlib import Path

import mpmath

import spn


def death_probabilities(arcs, start, time):
    """For each state without exits, by a matrix exponential in 90 digits."""
    states = sorted({state for pair in arcs for state in pair})
    with mpmath.workdps(90):
        generator = mpmath.zeros(len(states))
        for (source, target), rate in arcs.items():
            generator[states.index(source), states.index(target)] += rate
            generator[states.index(source), states.index(source)] -= rate
        after = mpmath.expm(generator * time)
        deaths = set(states) - {source for source, _ in arcs}
        return {state: float(after[states.index(start), states.index(state)]) for state in deaths}


def runs_of(text, params=None, classic=False):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.mod")
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return spn.solve_sure(path, params, classic=classic)


def solved(text, params=None, classic=False):
    (run,) = runs_of(text, params, classic)
    return run["failure"]
