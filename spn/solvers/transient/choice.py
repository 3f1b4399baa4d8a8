"""The choice among the transient methods: by forecast cost, with the next taking over what one leaves undone."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spn.errors import AccuracyError, LimitError
from spn.solvers.common import costs
from spn.solvers.common.chain import ErrorKind, Estimate
from spn.solvers.common.methods import TRANSIENT, MethodChoice, log
from spn.solvers.transient import (
    backward_detection,
    chebyshev,
    krylov,
    polynomial_krylov,
    projection,
    squaring,
    uniformization,
)
from spn.solvers.transient.problem import UNDERFLOW, TransientProblem, TransientSolution
from spn.solvers.transient.reduction import with_final_states_lumped

# What the name of a method gains when it runs on a finite state projection.
_PROJECTED = "+dropping"


@dataclass(frozen=True)
class TransientMethod:
    """`seconds` forecasts the cost, and `earliest` is the least share of the horizon that one call serves.

    A method with `patience` may never converge. It is given that many times its forecast, but no more than
    `stake` times the cost of a method that is sure to end, and then gives up. One that `always_ends` may only
    turn out slow, and gives up only where another method is left.
    """

    name: str
    kind: ErrorKind
    seconds: Callable[[TransientProblem], float]
    solve: Callable[[TransientProblem, float], TransientSolution]
    earliest: float
    patience: float = math.inf
    stake: float = 1.0
    always_ends: bool = False


METHODS = (
    TransientMethod("squaring", "bound", squaring.seconds, lambda problem, _: squaring.solve(problem), 1e-20),
    TransientMethod(
        "uniformization", "bound", uniformization.seconds, lambda problem, _: uniformization.solve(problem), 0
    ),
    TransientMethod("chebyshev", "bound", chebyshev.seconds, chebyshev.solve, 0, patience=3, stake=2, always_ends=True),
    TransientMethod(
        "polynomial krylov",
        "bound",
        polynomial_krylov.seconds,
        polynomial_krylov.solve,
        0,
        patience=3,
        stake=3,
        always_ends=True,
    ),
    TransientMethod("krylov", "estimate", krylov.seconds, krylov.solve, krylov.EARLIEST, patience=100),
    TransientMethod(
        "settling", "bound", backward_detection.seconds, backward_detection.solve, 0, patience=10, stake=0.25
    ),
)


def solve(problem: TransientProblem) -> list[Estimate]:
    """The problem's means, each within the tolerance. The parts of one answer come from one method."""
    if problem.fastest * problem.horizon > 1e290:
        raise LimitError(
            f"The time {problem.horizon:.3g} times the fastest rate, {problem.fastest:.3g}, is too large a number.",
            "Ask for an earlier time, or for the long run with 'steady'.",
        )
    problem = with_final_states_lumped(problem)
    size, jumps = problem.chain.size, problem.fastest * problem.horizon
    choice = MethodChoice(TRANSIENT, f"{size:,} states up to time {problem.horizon:.6g}, about {jumps:.2g} jumps")
    seconds = _ranked(problem, METHODS)[0][0]
    if choice.forced:
        projects = any(name.endswith(_PROJECTED) for name in choice.forced)
    else:
        projects = seconds > costs.DROPPING_WORTH_SECONDS
    found = _by_projection(problem, max(seconds, costs.DROPPING_WORTH_SECONDS), choice) if projects else {}
    left = np.array([index not in found for index in range(len(problem.times))])
    if left.any():
        found.update(zip(np.flatnonzero(left).tolist(), _by_cheapest(problem.select(left), choice), strict=True))
    return [found[index] for index in range(len(problem.times))]


def _by_cheapest(problem: TransientProblem, choice: MethodChoice, suffix: str = "") -> list[Estimate]:
    """Give the latest open time to the cheapest method that has not failed on it, with the times that come along."""
    methods = [replace(each, name=each.name + suffix) for each in METHODS if choice.allows(each.name + suffix)]
    for method in methods:
        if problem.certify and method.kind != "bound":
            choice.rule_out(method.name, "it only estimates its error, and --certify asks for a proof")
    found: dict[int, Estimate] = {}
    pending = np.ones(len(problem.times), dtype=np.bool_)
    # By horizon, the relative error that each method has reached there.
    failures: dict[float, dict[str, float]] = {}
    while pending.any():
        rest = problem.select(pending)
        failed = failures.setdefault(rest.horizon, {})
        ranked = _ranked(rest, [method for method in methods if method.name not in failed])
        choice.forecast({method.name: cost for cost, method in ranked})
        if not ranked or ranked[0][0] > costs.MOST_TRANSIENT_SECONDS:
            for _, method in ranked:
                choice.rule_out(method.name, "it would take hours, or more memory than is free")
            raise choice.refusal(_refusal(rest, failed))
        seconds, method = ranked[0]
        sure = [method.stake * cost for cost, other in ranked[1:] if math.isinf(other.patience)]
        served = pending & (problem.times >= method.earliest * rest.horizon)
        part = problem.select(served)
        choice.start(method.name)
        patience = math.inf if method.always_ends and len(ranked) == 1 else method.patience
        solution = method.solve(part, min(patience * seconds, costs.MOST_TRANSIENT_SECONDS, *sure))
        met = part.met(solution)
        for index, value, error in zip(
            np.flatnonzero(served)[met], solution.values[met], solution.errors[met], strict=True
        ):
            found[int(index)] = Estimate(float(value), float(error), method.kind, method.name)
            pending[index] = False
        with np.errstate(over="ignore"):
            relative = part.total(solution.errors) / np.maximum(part.total(solution.values), UNDERFLOW)
        failed[method.name] = float(relative[part.times == rest.horizon].max())
        if met.all():
            choice.accept(method.name)
        else:
            choice.hand_over(method.name, _shortfall(float(relative[~met].max()), float(part.times[~met].max())))
    return [found[index] for index in range(len(problem.times))]


def _shortfall(relative: float, time: float) -> str:
    if math.isfinite(relative):
        return f"relative errors of up to {relative:.1e} remain, the latest at time {time:.6g}"
    return f"it does not converge for time {time:.6g} within the steps that it may take"


def _ranked(problem: TransientProblem, methods: Sequence[TransientMethod]) -> list[tuple[float, TransientMethod]]:
    """Those of the methods that may answer, each after its forecast in seconds, the cheapest first."""
    forecasts = []
    for method in methods:
        if method.kind == "bound" or not problem.certify:
            served = problem.times >= method.earliest * problem.horizon
            forecasts.append((method.seconds(problem if served.all() else problem.select(served)), method))
    # Forward detection then stops about as soon, on one vector, and loses nothing if there is no steady state.
    if uniformization.may_detect(problem) and any(
        method.seconds is uniformization.seconds and cost <= costs.MOST_TRANSIENT_SECONDS for cost, method in forecasts
    ):
        forecasts = [(cost, method) for cost, method in forecasts if method.seconds is not backward_detection.seconds]
    return sorted(forecasts, key=lambda pair: pair[0])


def _by_projection(problem: TransientProblem, seconds: float, choice: MethodChoice) -> dict[int, Estimate]:
    """The means, by index, that the likely states alone give. A later try corrects the earlier one's guesses."""
    found: dict[int, Estimate] = {}
    indices, tightening = np.arange(len(problem.times)), 1.0
    reason = "finding the rare states takes too much time or memory"
    for occupation in projection.rough_occupations(problem, seconds, is_forced=bool(choice.forced)):
        sizes = np.asarray(problem.rewards @ occupation)[problem.rows]
        loss = 1e-3 * tightening * float(problem.allowed(sizes).min())
        smaller = projection.without_rare_states(problem, occupation, loss)
        if smaller is None:
            reason = "too few states are rare enough to leave out"
            break
        log.info("  finite state projection: keeps %s states", f"{smaller.chain.size - 1:,}")
        try:
            estimates = _by_cheapest(smaller, choice, _PROJECTED)
        except LimitError:
            # The choice has each method's own reason.
            return found
        values, lost = np.reshape([estimate.value for estimate in estimates], (2, -1))
        errors = np.reshape([estimate.error for estimate in estimates], (2, -1)).sum(axis=0) + lost
        met = problem.met(TransientSolution(values, errors))
        for place in np.flatnonzero(met):
            found[int(indices[place])] = replace(estimates[place], error=float(errors[place]))
        if met.all():
            return found
        tightening *= 1e-2 * float(np.minimum(problem.allowed(values) / errors, 1)[~met].min())
        problem, indices = problem.select(~met), indices[~met]
        reason = "the probability left out exceeds the tolerance"
    log.info("  finite state projection: gave up: %s", reason)
    for name in choice.forced:
        if name.endswith(_PROJECTED):
            choice.rule_out(name, reason)
    return found


def _refusal(problem: TransientProblem, failed: dict[str, float]) -> LimitError:
    subject = (
        f"The transient solution at time {problem.horizon:.6g} ({problem.chain.size:,} states, "
        f"fastest rate {problem.fastest:.3g})"
    )
    smaller = "Make the fastest transitions immediate, truncate the model, or ask for an earlier time."
    if problem.certify:
        smaller += " Without --certify, a method that only estimates its error may succeed."
    if not failed:
        return LimitError(f"{subject} would take hours, or more memory than is free.", smaller)
    closest = min(failed.values())
    cause = f"{subject} did not reach the tolerance by {', '.join(failed)}."
    if closest < 1e-3:
        return AccuracyError(f"{cause} The least relative error was {closest:.1e}.", "Raise --tolerance above that.")
    return AccuracyError(cause, smaller)
