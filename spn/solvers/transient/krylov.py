"""Shift-and-invert Arnoldi (Moret and Novati 2004; van den Eshof and Hochbruck 2006), for large stiff chains.

The distribution is projected on a Krylov space of the resolvent R = (I - h Q)^-1, so the cost does not grow with the
fastest rate. The error is estimated from runs with different h, and is not proved.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from spn import progress
from spn.arrays import Floats, Ints
from spn.memory import available_bytes
from spn.solvers.common import costs
from spn.solvers.common.graph import longest_circuit
from spn.solvers.common.methods import GaveUp
from spn.solvers.linalg import arnoldi, pade
from spn.solvers.linalg.resolvent import Resolvent
from spn.solvers.transient.problem import UNDERFLOW, TransientProblem, TransientSolution

# The earliest time, as a share of the horizon, that one shift serves.
EARLIEST = 1 / 8
# Vectors are held times _SCALE, which keeps the squares of all that matters within the floats.
_SCALE = 2.0**250
_MOST_VECTORS = 64
_FEWEST_VECTORS = 10
_FINEST = 2e-14
_SPANS_AHEAD = 16
# Probability that drifts round a cycle of k states oscillates for about k turns, which a long span would damp away.
# So a run takes one more span for every so many states on the longest cycle.
_CIRCUIT_PER_SPAN = 150


@dataclass(frozen=True)
class _RunSettings:
    """h is a span over `steps_per_span`, and a span aims at `margin` times the tolerance."""

    steps_per_span: int
    fewest_spans: int
    margin: float
    extra_doublings: int


_RUNS = (
    _RunSettings(steps_per_span=8, fewest_spans=1, margin=1e-2, extra_doublings=0),
    _RunSettings(steps_per_span=13, fewest_spans=1, margin=1e-2, extra_doublings=1),
    _RunSettings(steps_per_span=10, fewest_spans=4, margin=1e-4, extra_doublings=0),
    _RunSettings(steps_per_span=16, fewest_spans=16, margin=1e-4, extra_doublings=1),
    _RunSettings(steps_per_span=9, fewest_spans=32, margin=1e-4, extra_doublings=0),
    _RunSettings(steps_per_span=14, fewest_spans=64, margin=1e-4, extra_doublings=1),
)


def seconds(problem: TransientProblem) -> float:
    size = problem.chain.size
    if size > 10_000 and 1100 * size + 100 * problem.entries > available_bytes():
        return math.inf
    times = len(np.unique(problem.times))
    # The states at one distance from the start separate the chain, and the factors fill as they get more.
    fill = min(max(size / max(problem.depth, 1) / costs.KRYLOV_NARROW_STATES, 1), costs.KRYLOV_MOST_FILL)
    return (
        costs.KRYLOV_START_SECONDS
        + costs.KRYLOV_ENTRY_SECONDS * fill * problem.entries
        + costs.KRYLOV_TIME_SECONDS * times
    )


def solve(problem: TransientProblem, most_seconds: float) -> TransientSolution:
    """Run with other shifts, and then with shorter spans, until two runs agree; the error covers their difference."""
    best, earlier = TransientSolution.unknown(problem), None
    spans = (
        1 + min(longest_circuit(problem.chain.rates), math.sqrt(problem.fastest * problem.horizon)) // _CIRCUIT_PER_SPAN
    )
    try:
        # A projection may have spurious growing modes. What they spoil fails the tests of convergence.
        with np.errstate(all="ignore"):
            resolvent = Resolvent(problem.chain, problem.horizon / _RUNS[0].steps_per_span, most_seconds)
            for settings in _RUNS:
                found = _KrylovRun(problem, resolvent, settings).march(int(spans) * settings.fewest_spans)
                if earlier is not None:
                    gap = np.abs(found.values - earlier.values)
                    # A gap that the runs' own errors do not explain has a cause that both may share.
                    errors = found.errors + 3 * gap + 30 * np.maximum(gap - found.errors - earlier.errors, 0)
                    best = TransientSolution(found.values, errors + 4 * problem.rate_rounding(found.values) + UNDERFLOW)
                    # Where rounding alone is too large, more spans would only add to it.
                    rounded = (gap <= found.errors) & (found.errors >= earlier.errors) & (settings.fewest_spans > 1)
                    if np.all(problem.met(best) | rounded):
                        break
                earlier = found
    except (GaveUp, np.linalg.LinAlgError):
        pass
    return best


@dataclass(frozen=True)
class _SpanResult:
    """A converged span: the distribution at its end, and each mean's share of it, as values and errors."""

    vector: Floats
    shares: Floats
    errors: Floats
    relative_error: float
    easy: bool


class _KrylovRun:
    """One march from 0 to the horizon, in spans that are halved where they fail and doubled where they are easy.

    In a span the distribution x is projected on the vectors x R^k, k >= 1. The inner product weighs a state by v / w,
    w being its rough probability and v the rough reward to be expected from it. So a rare state counts as much as it
    matters to the answers, and a tiny mean keeps its digits.
    """

    def __init__(self, problem: TransientProblem, resolvent: Resolvent, settings: _RunSettings) -> None:
        self.problem, self.resolvent, self.settings = problem, resolvent, settings
        self.rewards = problem.rewards[:, resolvent.order]
        self.vector = problem.chain.initial[resolvent.order] * _SCALE
        self.values = np.zeros(len(problem.times))
        self.pending = np.ones(len(problem.times), dtype=np.bool_)
        self.basis = np.empty((_MOST_VECTORS + 1, problem.chain.size))
        # A span needs about as many vectors as the one before, so convergence is not tested much sooner.
        self.first_test = 0
        # The last two rewards to go, by step and spans, with the weights of the rewards in them.
        self.known: dict[tuple[float, int], tuple[Floats, Floats]] = {}
        self._set_span(problem.horizon)
        self.to_go = self._rewards_to_go(resolvent.rough_sum(self.vector, settings.steps_per_span), 1)

    def march(self, fewest_spans: int) -> TransientSolution:
        problem = self.problem
        longest = Fraction(1, 1 << (fewest_spans - 1).bit_length())
        done, length, rest = Fraction(0), longest, 0
        errors, drift = np.zeros(len(problem.times)), 0.0
        while self.pending.any():
            progress.report("Krylov steps", float(done))
            start, span = float(done) * problem.horizon, float(length) * problem.horizon
            self._set_span(span)
            # A time just past the end is served better from here than from the next span.
            ending = self.pending & (problem.times - start <= span * (1 + EARLIEST))
            lengths = np.where(ending, problem.times - start, span * (self.pending & problem.averaged))
            tolerance = max(problem.tolerance * self.settings.margin * max(float(length), 1 / 16), _FINEST)
            found = self._project(start, span, lengths, min(tolerance, 1e-8))
            if found is None:
                if span * problem.fastest < 1 or (done and length < done * 1e-12):
                    raise GaveUp
                length, rest, self.first_test = length / 4, 4, 0
                continue
            self.vector, self.values, drift = found.vector, self.values + found.shares, drift + found.relative_error
            errors += found.errors + np.abs(found.shares) * drift
            self.pending &= ~ending
            done, rest = done + length, rest - 1
            if found.easy and rest <= 0 and length < longest and done % (2 * length) == 0:
                length *= 2
        return TransientSolution(np.maximum(self.values, 0) / _SCALE, errors / _SCALE)

    def _set_span(self, span: float) -> None:
        if (step := span / self.settings.steps_per_span) != self.resolvent.step:
            self.resolvent.set_step(step)

    def _rewards_to_go(self, occupation: Floats, spans: int) -> Floats:
        """The rough reward to be expected in some spans from each state, every answer counting alike."""
        problem = self.problem
        sizes = np.maximum(problem.total(np.asarray(self.rewards @ occupation)[problem.rows]), _SCALE * 1e-300)
        weights = np.bincount(problem.rows, self.pending / sizes)
        shares, key = weights / weights.max(), (self.resolvent.step, spans)
        # Span after span asks for nearly the same.
        if key in self.known and np.allclose(shares, self.known[key][0], rtol=0.5, atol=0):
            return self.known[key][1]
        to_go = self.resolvent.rough_sum(self.rewards.T @ weights, spans * self.settings.steps_per_span, backward=True)
        to_go /= max(to_go.max(), UNDERFLOW)
        self.known = {**dict(list(self.known.items())[-1:]), key: (shares, to_go)}
        return to_go

    def _scale(self, start: float, span: float) -> Floats:
        """sqrt(v / w). The floor of v takes over when all that could still be earned has underflowed."""
        occupation = self.resolvent.rough_sum(self.vector, self.settings.steps_per_span)
        importance = np.full(len(occupation), 1e-24 / _SCALE)
        spans_left = (self.problem.times[self.pending] - start) / span
        ahead = {min(round(float(spans)), _SPANS_AHEAD) or 1 for spans in (spans_left.min(), spans_left.max())}
        for to_go in (self.to_go, *(self._rewards_to_go(occupation, spans) for spans in ahead)):
            importance += to_go / max(float(np.sum(to_go * occupation)), _SCALE * 1e-300)
        return np.asarray(np.sqrt(importance) / np.sqrt(occupation + 1e-280))

    def _project(self, start: float, span: float, lengths: Floats, tolerance: float) -> _SpanResult | None:
        """Add vectors until neither the end of the span nor any mean changes; None if the span is too long."""
        problem, resolvent, basis, scale = self.problem, self.resolvent, self.basis, self._scale(start, span)
        # The projection loses the digits by which the distribution shrinks.
        least_norm = min(max(1e-5, _FINEST / tolerance), 0.05)
        floor = tolerance / self.settings.steps_per_span
        first, solve_error = resolvent.apply(self.vector, scale, floor)
        norm = float(arnoldi.length(first * scale))
        basis[0] = first * scale / norm
        hessenberg = np.zeros((_MOST_VECTORS + 1, _MOST_VECTORS))
        probed = np.zeros((_MOST_VECTORS, self.rewards.shape[0]))
        cells = np.flatnonzero(lengths > 0)
        factors = np.where(problem.averaged, lengths / problem.times, 1.0)
        last_end, last_shares, change, unfit = np.zeros(_MOST_VECTORS), np.zeros(len(lengths)), 1.0, 0
        for size in range(1, _MOST_VECTORS + 1):
            vector = basis[size - 1] / scale
            probed[size - 1] = self.rewards @ vector * norm
            # The later a vector comes the less it weighs, so its solve may be less exact.
            image, error = resolvent.apply(vector, scale, min(floor / change, 1e-5))
            solve_error = max(solve_error, error * change)
            resolvent.spend(size * len(vector) + self.rewards.nnz)
            arnoldi.extend(basis, hessenberg, size, image * scale)
            exhausted = size == len(vector) or hessenberg[size, size - 1] == 0
            if (size % 2 or size < self.first_test) and not exhausted:
                continue
            end, means = self._evaluate(hessenberg[:size, :size], probed[:size], span, lengths, cells)
            shares, end_norm = means * factors, float(np.linalg.norm(end))
            moved = 0.0 if exhausted else float(np.linalg.norm(end - last_end[:size]) / end_norm)
            errors = np.abs(shares - last_shares) * (not exhausted)
            totals = problem.total(np.abs(self.values + shares)) + _SCALE * UNDERFLOW
            # An average that has hardly begun is judged by the distribution alone.
            judged = problem.times - start <= 4 * span
            change = max(moved, float((errors / totals)[judged].max(initial=0)))
            unfit = 0 if least_norm <= end_norm < np.inf else unfit + 1
            if not unfit and change <= tolerance and (exhausted or size >= _FEWEST_VECTORS):
                relative = moved + solve_error + _FINEST / 4 / min(end_norm, 1)
                self.first_test = size - 6
                easy = size <= _MOST_VECTORS / 2 and end_norm**2 > least_norm
                return _SpanResult(
                    np.maximum(arnoldi.combination(end, basis) / scale * norm, 0), shares, errors, relative, easy
                )
            if exhausted or unfit > 5:
                break
            last_end[:size], last_shares = end, shares
            change = min(max(change, tolerance), 1.0) if math.isfinite(change) else 1.0
        return None

    def _evaluate(
        self, projected: Floats, probed: Floats, span: float, lengths: Floats, cells: Ints
    ) -> tuple[Floats, Floats]:
        """The coordinates of the distribution at the end of the span, and each mean over its length."""
        problem, step = self.problem, self.resolvent.step
        doublings = pade.doublings_for(projected, span / step) + self.settings.extra_doublings
        distinct, which = np.unique(np.append(lengths[cells], span), return_inverse=True)
        self.resolvent.spend(len(distinct) * (2e5 + 20 * len(projected) ** 3))
        coordinates = np.stack([pade.evolve(projected, length / step, doublings) for length in distinct])
        means = np.zeros(len(lengths))
        kinds = np.where(problem.averaged[cells], pade.AVERAGED, pade.AT_END)
        means[cells] = (coordinates @ probed)[which[:-1], kinds, problem.rows[cells]]
        return coordinates[which[-1], pade.AT_END], means
