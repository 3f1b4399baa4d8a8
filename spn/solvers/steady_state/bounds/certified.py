"""Long-run means and absorption with proved errors.

The rewards here are not negative, so each step keeps a relative error; `by_sign` joins two such results.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from spn.arrays import Floats, Mask
from spn.errors import AccuracyError
from spn.solvers.common import costs
from spn.solvers.common.chain import EPSILON, GRAPH_ANALYSIS, Arcs, Estimate, MarkovChain, Rates, unpacked
from spn.solvers.common.classes import Classes
from spn.solvers.common.csr import extremes, restricted, times
from spn.solvers.common.extended import Extended
from spn.solvers.common.methods import POISSON_BRACKETS, STEADY_STATE, GaveUp, MethodChoice, forced_methods
from spn.solvers.steady_state.direct.dense_gth import eliminate_dense_proved
from spn.solvers.steady_state.renewal import renewal_cycle
from spn.solvers.steady_state.weights import Weights, join_methods, refuse_overflow

if TYPE_CHECKING:
    from spn.solvers.steady_state.bounds.bracket import BiasSolver
    from spn.solvers.steady_state.bounds.ncd import NcdPartition

# Two of NumPy's pairwise sums of up to 2^31 products, and their quotient.
_SUM_ROUNDING = 64 * EPSILON
# What a step leaves of its tolerance for products of errors, and for a few roundings after it.
_SHARE = 0.98
_SMALLEST_PRODUCT = 1e-300


def proof_if_due(prove: Callable[[], Estimate], quick: Callable[[], Estimate | None], certify: bool) -> Estimate | None:
    """The proved result, or None where the stationary vector should give an estimated one.

    `prove` is for `certify` and for a forced Poisson bracket. With a free choice, `quick` may find a proof that costs
    less than the vector.
    """
    forced = set(forced_methods(STEADY_STATE))
    if certify or (forced and forced <= set(POISSON_BRACKETS)):
        return prove()
    with suppress(AccuracyError):
        if not forced:
            return quick()
        if forced & set(POISSON_BRACKETS):
            return prove()
    return None


def by_sign(evaluate: Callable[[Floats], Estimate], reward: Floats) -> Estimate:
    """A linear `evaluate` for a reward of any sign: its result for the positive part less that for the negative."""
    if reward.min() >= 0:
        return evaluate(reward)
    loss = evaluate(np.maximum(-reward, 0.0))
    if reward.max() <= 0:
        return replace(loss, value=-loss.value)
    gain = evaluate(np.maximum(reward, 0.0))
    error = gain.error + loss.error + EPSILON * (gain.value + loss.value)
    return Estimate(gain.value - loss.value, error, "bound", join_methods((gain.method, loss.method)))


class ProvedClass:
    """Proved means on an irreducible chain, by GTH elimination with counted roundings or by a Poisson bracket.

    What a method has prepared is kept for the next reward, and the method that succeeded is then tried first.
    A `quick` proof tries the iterative brackets alone, and only while they beat a solve without proof.
    """

    def __init__(self, arcs: Arcs, quick: bool = False) -> None:
        self._arcs, self._size, self._quick = arcs, arcs.shape[0], quick
        # By whether it is the dense one: the tolerance that an elimination was last tried for, and what it gave.
        self._eliminated: dict[bool, tuple[float, Weights | None]] = {}
        sweeps = {"poisson bracket": self._by_sweeps, "poisson bracket, blocks": self._by_blocks}
        gth = {"gth": partial(self._by_gth, True), "sparse gth": partial(self._by_gth, False)}
        last = {"poisson bracket, sparse lu": self._by_lu}
        self._methods: dict[str, Callable[[Floats, float, Floats | None], Estimate]]
        if quick:
            self._methods = {**sweeps}
        else:
            self._methods = {**sweeps, **gth, **last} if self._size >= costs.LARGE_CHAIN else {**gth, **sweeps, **last}

    def mean(self, reward: Floats, tolerance: float, per: Floats | None = None) -> Estimate:
        """The long-run mean of `reward`, or its ratio to that of `per`. Raises `AccuracyError` if no proof succeeds."""
        choice = MethodChoice(STEADY_STATE, f"a proved mean on {self._size:,} states with {self._arcs.nnz:,} arcs")
        for name in choice.forced:
            if name not in self._methods:
                choice.rule_out(name, "it only estimates its error")
        share = _SHARE * tolerance - 2 * _SUM_ROUNDING
        estimate = choice.first((name, partial(method, reward, share, per)) for name, method in self._methods.items())
        if estimate is None:
            cause = f"the chain of {self._size:,} states is too large or too stiff for a bound this narrow"
            raise choice.refusal(_unproved(cause))
        self._methods = {estimate.method: self._methods[estimate.method], **self._methods}
        refuse_overflow(estimate.value)
        return estimate

    def _by_gth(self, dense: bool, reward: Floats, tolerance: float, per: Floats | None) -> Estimate:
        if dense and self._size > costs.LARGEST_DENSE:
            raise GaveUp(f"it takes at most {costs.LARGEST_DENSE:,} states")
        tried_for, solution = self._eliminated.get(dense, (math.nan, None))
        if tolerance != tried_for and (solution is None or solution.relative > tolerance):
            solution = self._eliminate(dense, tolerance)
            self._eliminated[dense] = tolerance, solution
        if solution is None or solution.relative > tolerance:
            raise GaveUp("the bound on its rounding exceeds the tolerance, or its numbers do not fit")
        weights = solution.weights
        total = (weights if per is None else weights * Extended.of(per)).total()
        value = float(((weights * Extended.of(reward)).total() / total).floats()[0])
        relative = solution.relative * (1 + tolerance) + _SUM_ROUNDING
        return Estimate(value, relative * value + math.ulp(0.0), "bound", solution.method)

    def _eliminate(self, dense: bool, tolerance: float) -> Weights | None:
        if dense:
            return eliminate_dense_proved(self._rates, tolerance)
        from spn.solvers.steady_state.direct.sparse_gth import eliminate_proved

        return eliminate_proved(self._rates, tolerance)

    def _by_sweeps(self, reward: Floats, tolerance: float, per: Floats | None) -> Estimate:
        return _bracketed(lambda: self._sweeps, reward, tolerance, per)

    def _by_blocks(self, reward: Floats, tolerance: float, per: Floats | None) -> Estimate:
        try:
            return _bracketed(lambda: self._blocks, reward, tolerance, per)
        except GaveUp:
            if self._quick or tolerance <= 0 or not (self._sweeps and self._partition):
                raise
            if found := self._partition.bracket(self._sweeps, reward, tolerance, per):
                return found
            raise

    def _by_lu(self, reward: Floats, tolerance: float, per: Floats | None) -> Estimate:
        return _bracketed(lambda: self._lu, reward, tolerance, per)

    @cached_property
    def _rates(self) -> Rates:
        return unpacked(self._arcs).sorted_indices() if not isinstance(self._arcs, csr_array) else self._arcs

    @cached_property
    def _sweeps(self) -> BiasSolver | None:
        from spn.solvers.steady_state.bounds.gauss_seidel import plan_sweeps
        from spn.solvers.steady_state.bounds.multilevel import is_affordable

        is_brief = self._quick and is_affordable(self._arcs)
        return plan_sweeps(self._arcs, *(costs.QUICK_BRACKET_EFFORT if is_brief else costs.FULL_BRACKET_EFFORT))

    @cached_property
    def _blocks(self) -> BiasSolver | None:
        from spn.solvers.steady_state.bounds.multilevel import plan_blocks

        return plan_blocks(self._arcs)

    @cached_property
    def _partition(self) -> NcdPartition | None:
        from spn.solvers.steady_state.bounds.ncd import find_partition

        return find_partition(self._rates)

    @cached_property
    def _lu(self) -> BiasSolver | None:
        from spn.solvers.steady_state.bounds.sparse_lu import plan_lu

        return plan_lu(self._rates)


def _bracketed(plan: Callable[[], BiasSolver | None], reward: Floats, tolerance: float, per: Floats | None) -> Estimate:
    """The Poisson bracket of the mean of `reward`, or of its ratio to that of `per`. Raises `GaveUp`."""
    from spn.solvers.steady_state.bounds.bracket import bracket

    if tolerance <= 0:
        raise GaveUp("rounding alone exceeds the tolerance")
    if (solver := plan()) is None:
        raise GaveUp("the Poisson equation would take too much time or memory, or is singular to rounding")
    if (found := bracket(solver, reward, tolerance, per)) is None:
        raise GaveUp("the bracket stops narrowing before it is within the tolerance")
    return found


class ProvedSojourn:
    """Proved rewards until the chain first leaves `transient`, as ratios of means on its `renewal_cycle`."""

    def __init__(self, chain: MarkovChain, transient: Mask, quick: bool = False) -> None:
        cycle: Arcs
        if chain.size >= costs.LARGE_CHAIN:
            from spn.solvers.steady_state.bounds.renewal_blocks import packed_renewal_cycle

            cycle, exits = packed_renewal_cycle(chain, transient)
        else:
            cycle = renewal_cycle(chain, transient)
            exits = int(np.diff(chain.rates.indptr)[transient].sum()) + int(cycle.indptr[1]) - cycle.nnz
        self._cycle = ProvedClass(cycle, quick)
        # Each exit merged into another rounds a rate, which by the tree theorem moves a ratio of weights by ε.
        self._merging = math.expm1(EPSILON * exits)

    def earned(self, reward: Floats, tolerance: float) -> Estimate:
        """The mean integral of a reward on the transient states."""
        restart = np.zeros(len(reward) + 1)
        restart[0] = 1.0
        estimate = self._cycle.mean(np.insert(reward, 0, 0.0), _SHARE * tolerance - self._merging, per=restart)
        return _widened(estimate, self._merging)


def proved_on_leaving(
    chain: MarkovChain, transient: Mask, values: Floats, tolerance: float, quick: bool = False
) -> Estimate:
    """The mean of `values`, which are 0 on `transient`, at the state by which the chain leaves that set."""
    most_arcs, least_rate = extremes(chain.arcs)
    if values[values > 0].min() * least_rate < _SMALLEST_PRODUCT:
        raise _unproved("a rate, or its product with a long-run mean, is below 1e-300")
    rounding = EPSILON * most_arcs
    flows = times(chain.arcs, values)[transient]
    if not flows.any():
        return Estimate(0.0, 0.0, "bound", GRAPH_ANALYSIS)
    return _widened(ProvedSojourn(chain, transient, quick).earned(flows, _SHARE * tolerance - rounding), rounding)


class ProvedLimit:
    """The long-run mean of any chain: each closed class's own mean, weighted by the probability of entering it."""

    def __init__(self, chain: MarkovChain, classes: Classes) -> None:
        self._chain, self._classes = chain, classes
        if len(classes.starts) == 1:
            self._larger = [(slice(None), ProvedClass(classes.arcs_among_recurrent(chain)))]
            return
        rates = restricted(chain.rates, classes.recurrent)
        runs = (
            slice(start, start + size) for start, size in zip(classes.starts, classes.sizes, strict=True) if size > 1
        )
        self._larger = [(run, ProvedClass(rates[run, run])) for run in runs]

    def mean(self, earned: Floats, tolerance: float) -> Estimate:
        """`earned` is the reward on the recurrent states."""
        chain, classes = self._chain, self._classes
        if len(classes.starts) == 1:
            return self._larger[0][1].mean(earned, tolerance)
        share, means, relative, methods = _SHARE * tolerance / 2, earned.copy(), 0.0, []
        for run, closed in self._larger:
            if np.ptp(earned[run]):
                within = closed.mean(earned[run], share)
                if within.value < _SMALLEST_PRODUCT:
                    raise _unproved("the mean of one closed class is below 1e-300")
                means[run], relative = within.value, max(relative, within.error / within.value)
                methods.append(within.method)
        values = np.zeros(chain.size)
        values[classes.recurrent] = means
        terms = (chain.initial * values)[chain.initial > 0]
        at_once, later = math.fsum(terms), Estimate(0.0, 0.0, "bound", GRAPH_ANALYSIS)
        if classes.transient.any():
            later = proved_on_leaving(chain, classes.transient, values, share)
        value = at_once + later.value
        error = later.error + 2 * EPSILON * value + len(terms) * math.ulp(0.0)
        return _widened(Estimate(value, error, "bound", join_methods((later.method, *methods))), relative)


def _widened(estimate: Estimate, relative: float) -> Estimate:
    """The estimate of a number that is itself off by up to `relative` times itself."""
    return replace(estimate, error=(estimate.error + relative * (estimate.value + estimate.error)) * (1 + 4 * EPSILON))


def _unproved(cause: str) -> AccuracyError:
    return AccuracyError(
        f"No error bound within the tolerance could be proved: {cause}.",
        "Ask for a larger --tolerance, or leave out --certify to get an estimated error.",
    )
