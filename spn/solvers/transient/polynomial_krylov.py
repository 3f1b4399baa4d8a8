"""Uniformization whose terms are extrapolated by restarted Arnoldi (Saad 1992), within a proved error.

It suits large chains that are mildly stiff. It takes products with the uniformized matrix P alone: never more than
uniformization, and no more once the fast modes have died out.

Let B be a few steps of P, and x the present distribution. Arnoldi's process gives vectors V and a small matrix H with
B V = V H + h v e_m', so B^j x is V H^j e_1 but for the residuals h (H^l e_1)_m v, l < j, carried on by powers of P.
The inner product divides by the weights w = x + f / n, on n states. Let a residual have the length δ, and let the
reward lie in [0, 1]. By the Cauchy-Schwarz inequality it changes a term k steps later by at most δ sqrt(w P^k r),
which is at most δ sqrt(f + the greatest term still to come). A cycle goes as far as the sum of those δ allows.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from spn import progress
from spn.arrays import Floats, Mask
from spn.jit import kernel
from spn.memory import available_bytes
from spn.solvers.common import costs
from spn.solvers.common.poisson import support
from spn.solvers.common.threads import on_both_cores
from spn.solvers.common.uniformize import RATE_MARGIN
from spn.solvers.transient import uniformization
from spn.solvers.transient.problem import TransientProblem, TransientSolution
from spn.solvers.transient.series import PoissonSeries
from spn.solvers.transient.stepping import SCALE, Stepper, forward_stepper

UNSIGNED_INDICES = True

# The vectors of a cycle, and the steps of P in B. Fewer steps save products, and cost more in orthogonalization.
_VECTORS, _STRIDE = 18, 10
# A cycle with fewer steps for each product than this is followed by plain steps: so many, or this share of those made.
_POOR_PACE, _PLAIN_STEPS, _PLAIN_SHARE = 1.1, 60, 0.25
# Where Gram-Schmidt leaves less than this share of a vector, it is repeated (Daniel, Gragg, Kaufman and Stewart 1976).
_CANCELLED = 0.05
# The terms of all rewards that one cycle may extrapolate.
_MOST_TERMS = 3_000_000
# The share of the tolerance for a cycle's rounding if it goes to the horizon, and for the residuals of all cycles.
_ROUNDING_SHARE, _RESIDUAL_SHARE = 1 / 2, 1 / 4
# Of what the earlier ones have left, the k-th cycle may spend 1 / (k + this).
_EXPECTED_CYCLES = 8
# Below this, the weights and the lengths could leave the range of floats.
_LEAST_MEAN = 1e-100


def seconds(problem: TransientProblem) -> float:
    """A guess, as the number of slow modes is not known beforehand."""
    steps = uniformization.expected_steps(problem)
    memory = 8 * (_VECTORS + 8) * problem.chain.size + 10 * problem.entries
    if problem.vector_rounding * steps > problem.tolerance / 8 or (memory > 1e7 and memory > available_bytes()):
        return math.inf
    products = min(steps, costs.POLYNOMIAL_PRODUCTS_PER_ROOT * math.sqrt(steps))
    return costs.POLYNOMIAL_START_SECONDS + products * _product_seconds(problem)


def solve(problem: TransientProblem, most_seconds: float) -> TransientSolution:
    """A first run has to guess how large the means will be. If it has guessed too much, a second one knows."""
    stepper = forward_stepper(problem, RATE_MARGIN * problem.fastest)
    most_products = most_seconds / _product_seconds(problem)
    first = _Run(problem, stepper, None).solve(most_products)
    if problem.met(first).all() or not np.isfinite(first.errors).all():
        return first
    return _Run(problem, stepper, np.maximum(first.values, 1e-3 * first.errors)).solve(most_products)


def _product_seconds(problem: TransientProblem) -> float:
    arnoldi = _VECTORS * costs.BASIS_ENTRY_SECONDS * problem.chain.size + 4 * costs.PYTHON_STEP_SECONDS
    return uniformization.step_seconds(problem) + arnoldi / _STRIDE


@dataclass
class _Cycle:
    """The sum of a cycle's δ, its f, the means that it touches, and each reward's greatest term since it began.

    `relative` is the rounding of the part along x, which changes every term by that share of the greatest at most.
    """

    residual: float
    relative: float
    floor: float
    pending: Mask
    peaks: Floats


class _Run:
    """One pass to the horizon, for means of about the sizes `known`, if given."""

    def __init__(self, problem: TransientProblem, stepper: Stepper, known: Floats | None) -> None:
        self.problem, self.stepper, self.known = problem, stepper, known
        self.series = PoissonSeries(problem, rate := RATE_MARGIN * problem.fastest)
        self.last = support(rate * problem.horizon, 60.0)[1]
        self.vector = problem.chain.initial * SCALE
        self.latest = np.zeros(problem.rewards.shape[0])
        self.cycles: list[_Cycle] = []
        self.basis = np.empty((_VECTORS + 1, problem.chain.size))
        self.products, self.unspent, self.rounding = 0, _RESIDUAL_SHARE, _STRIDE * problem.vector_rounding

    def solve(self, most_products: float) -> TransientSolution:
        """Gives up if the rest would take over `most_products` at its present pace, once that has had time to rise."""
        problem, series, pace = self.problem, self.series, 0.0
        while not series.is_complete:
            if pace < _POOR_PACE:
                self._plain_steps(max(_PLAIN_STEPS, min(int(_PLAIN_SHARE * series.done), self.last - series.done)))
            progress.report("Uniformization with Krylov steps", min(series.done / self.last, 1.0))
            pace = self._cycle()
            if self.products > most_products / 8 and self.last - series.done > max(pace, 1) * most_products:
                return TransientSolution.unknown(problem)
        errors = series.errors(series.steps * uniformization.step_rounding(problem))
        # The peaks have errors of their own, which add about the sum of all δ to their roots.
        total = 2 * sum(cycle.residual for cycle in self.cycles)
        for cycle in self.cycles:
            peaks = cycle.peaks[problem.rows]
            errors += cycle.pending * (cycle.residual * (np.sqrt(peaks + cycle.floor) + total) + cycle.relative * peaks)
        return TransientSolution(np.maximum(series.values, 0), errors)

    def _plain_steps(self, count: int) -> None:
        for _ in range(count // _PLAIN_STEPS):
            progress.report("Uniformization with Krylov steps", min(self.series.done / self.last, 1.0))
            terms = np.empty((_PLAIN_STEPS, len(self.latest)))
            self.stepper.advance(self.vector, terms)
            self.products += len(terms)
            self._add(terms)

    def _add(self, terms: Floats) -> None:
        self.series.add(terms)
        self.latest, peaks = np.maximum(terms[-1], 0) / SCALE, terms.max(axis=0) / SCALE
        for cycle in self.cycles:
            np.maximum(cycle.peaks, peaks, out=cycle.peaks)

    def _allowances(self, pending: Mask) -> tuple[float, float, float]:
        """The least answer; the sum of δ that would take up the whole tolerance of some answer; and one stride's."""
        problem, series, latest = self.problem, self.series, self.latest[self.problem.rows]
        parts = np.abs(series.values) + latest * series.shares_to_come if self.known is None else self.known
        sizes = problem.total(parts)[pending]
        if (floor := float(sizes.min())) < _LEAST_MEAN:
            return 0.0, 0.0, 0.0
        whole = problem.tolerance * float(
            (sizes / problem.total(np.sqrt(np.maximum(latest, parts) + floor))[pending]).min()
        )
        per_stride = _ROUNDING_SHARE * whole * _STRIDE / self.last
        if self.known is None:
            # A mean that is still too small for the rounding may be growing, as the square of the time, say.
            per_stride = max(per_stride, min(per_stride * self.last / series.done, 2 * self.rounding))
        return floor, whole, per_stride

    def _cycle(self) -> float:
        """Go on by one Krylov space, if any mean is pending and none is still 0. Gives the steps for each product."""
        pending, left = self.series.pending, self.last - self.series.done
        floor, whole, per_stride = self._allowances(pending) if pending.any() else (0.0, 0.0, 0.0)
        if not floor or left < _PLAIN_STEPS:
            return 0.0
        share = self.unspent / (len(self.cycles) + _EXPECTED_CYCLES)
        most_strides = min(-(-left // _STRIDE), max(_MOST_TERMS // _STRIDE // len(self.latest), _VECTORS))
        path = np.zeros((1 + most_strides, _VECTORS))
        arnoldi = _Arnoldi(self.stepper, self.basis, self.vector / SCALE, floor, len(self.latest))
        path[0, 0], reached = arnoldi.length, 0
        for size in range(1, _VECTORS + 1):
            is_exhausted = not arnoldi.extend(size)
            self.products += _STRIDE
            strides, residual = _extrapolate(arnoldi.hessenberg, size, path, self.rounding, share * whole, per_stride)
            # Where it is rounding that ends the path, more vectors do not help.
            if is_exhausted or strides == most_strides or (strides <= reached and strides < size - 1):
                break
            reached = strides
        if not strides:
            return 0.0
        self.unspent -= min(max(residual - strides * per_stride, 0) / whole, share)
        relative = self.rounding * float(np.abs(path[: strides + 1, 0]).sum()) / arnoldi.length
        self.cycles.append(_Cycle(residual, relative, floor, pending, self.latest.copy()))
        terms = path[:strides, :size] @ arnoldi.terms[:size].reshape(size, -1)
        self._add(SCALE * terms.reshape(strides * _STRIDE, -1))
        # No probability is negative, so this brings each entry nearer.
        self.vector = np.maximum((SCALE * path[strides, :size]) @ self.basis[:size], 0)
        return strides / size


class _Arnoldi:
    """The process for B, from `start`. `terms` holds, for each vector, its means of the rewards at each step of B.

    The proof of the error takes each vector to have the length 1, and not the vectors to be orthogonal.
    """

    def __init__(self, stepper: Stepper, basis: Floats, start: Floats, floor: float, rewards: int) -> None:
        self._stepper, self._basis, self._inverse_weights = stepper, basis, 1 / (start + floor / len(start))
        self.hessenberg, self.terms = np.zeros((_VECTORS + 1, _VECTORS)), np.empty((_VECTORS, _STRIDE, rewards))
        self.length = math.sqrt(np.einsum("i,i,i", start, start, self._inverse_weights))
        np.divide(start, self.length, out=basis[0])

    def extend(self, size: int) -> bool:
        """Fill this many columns of H, and add the next vector. False if there is none."""
        self._basis[size] = self._basis[size - 1]
        self._stepper.advance(self._basis[size], self.terms[size - 1])
        column, shares = self.hessenberg[: size + 1, size - 1], self._stepper.shares
        # B is near the identity on the slow modes. Taking that off first spares most repeats.
        self._basis[size] -= self._basis[size - 1]
        for _ in range(2):
            parts = np.sum(on_both_cores(partial(self._project, size), shares), axis=0)
            column[:size] += parts
            column[size] = math.sqrt(sum(on_both_cores(partial(self._subtract, parts), shares)))
            if column[size] > _CANCELLED * np.linalg.norm(parts):
                break
        column[size - 1] += 1
        if not column[size] > _LEAST_MEAN:
            return False
        self._basis[size] *= 1 / column[size]
        return True

    def _project(self, size: int, states: slice) -> Floats:
        return self._basis[:size, states] @ (self._basis[size, states] * self._inverse_weights[states])

    def _subtract(self, parts: Floats, states: slice) -> float:
        new = self._basis[len(parts), states]
        new -= parts @ self._basis[: len(parts), states]
        return float(new @ (new * self._inverse_weights[states]))


@kernel
def _extrapolate(
    hessenberg: Floats, size: int, path: Floats, rounding: float, allowed: float, allowed_per_stride: float
) -> tuple[int, float]:
    """Fill `path` with H^j times its first row while the sum of the δ is allowed. Gives the last j, and that sum.

    A δ includes `rounding` for each unit of the coordinates but the first, and of the terms of the next ones.
    """
    total = 0.0
    for stride in range(path.shape[0] - 1):
        moved = 0.0
        for row in range(size):
            coordinate = 0.0
            for column in range(max(row - 1, 0), size):
                coordinate += hessenberg[row, column] * path[stride, column]
                moved += abs(hessenberg[row, column] * path[stride, column]) if row else 0.0
            path[stride + 1, row] = coordinate
            moved += abs(path[stride, row]) if row else 0.0
        residual = abs(hessenberg[size, size - 1] * path[stride, size - 1]) + rounding * moved / 2
        if not total + residual <= allowed + (stride + 1) * allowed_per_stride:
            return stride, total
        total += residual
    return path.shape[0] - 1, total
