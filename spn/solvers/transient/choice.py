"""Which method answers which question."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spn.errors import AccuracyError
from spn.solvers.chain import ErrorKind, Estimate
from spn.solvers.transient import squaring, uniformization
from spn.solvers.transient.problem import Problem, Solution
from spn.solvers.transient.reduction import without_idle_states


@dataclass(frozen=True)
class Method:
    name: str
    kind: ErrorKind
    seconds: Callable[[Problem], float]
    solve: Callable[[Problem], Solution]


METHODS = (
    Method("squaring", "bound", squaring.seconds, squaring.solve),
    Method("uniformization", "bound", uniformization.seconds, uniformization.solve),
)


def solve(problem: Problem) -> list[Estimate]:
    problem = without_idle_states(problem)
    for method in sorted(METHODS, key=lambda method: method.seconds(problem)):
        if method.seconds(problem) < 3600:
            found = method.solve(problem)
            if np.all(problem.met(found)):
                pairs = zip(found.values.tolist(), found.errors.tolist(), strict=True)
                return [Estimate(value, error, method.kind, method.name) for value, error in pairs]
    raise AccuracyError("No transient method reached the tolerance.", "Raise --tolerance.")
