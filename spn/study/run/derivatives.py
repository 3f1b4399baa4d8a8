"""Exact derivatives of measures by params, through rates, weights and rewards."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from spn.arrays import Floats
from spn.compose.composition import Composition
from spn.compose.measures import in_order
from spn.errors import AccuracyError, LimitError, ModelError
from spn.explore.parametric import GraphMismatch, ParametricGraph
from spn.explore.rewards import Rewards
from spn.explore.space import StateSpace
from spn.expr import tree
from spn.expr.derivative import SymbolicDerivatives
from spn.expr.tree import ONE, ZERO, Expr, apply
from spn.measures.algorithms import algorithms_of
from spn.measures.analysis import Analysis
from spn.measures.gradients import Change, Gradients
from spn.measures.refinement import Refiner
from spn.measures.remainders import spans_of
from spn.measures.result import Result, flat, from_estimates, undefined
from spn.measures.truncation_error import UNKNOWN, Terms, TruncationError, TruncationErrors, through_value
from spn.measures.value import combine
from spn.net.clocks import with_clocks
from spn.net.dont_care import is_reduced, without_dont_cares
from spn.net.ending import absorbing
from spn.net.measure import Measure
from spn.net.net import Net, Transition
from spn.net.stepwise import nonzero
from spn.solvers.gradient.direction import Discontinuous
from spn.study.options import Options
from spn.study.run.exploring import counted_in, lumping_for

# Marks the name of a derivative among the leaves of an expression.
_PRIME = "′"
_GRAPHS_KEPT = 3


class NoDerivative(ModelError):
    """The param changes which markings there are, or sits on a threshold."""

    role = "shapes the net"


class _SetsTime(NoDerivative):
    role = "sets the time"


class InMeasure(NoDerivative):
    role = "sets a threshold or a submodel of the measure"


class OnThreshold(Exception):
    """Holds what the param shapes, and the error to raise for that."""


@dataclass(frozen=True)
class _Derivation:
    """What a derivative was put together from: the results, primed ones too, and the slopes of what they read."""

    steps: Sequence[Measure]
    known: Mapping[str, Result]
    slopes: Mapping[Expr, Expr]
    # The param's own size, and the size of the measure over that, by which a derivative near 0 is judged.
    param_size: float
    scale: Floats


# The derivative of a measure that reads the marking, from the measure, the slopes of what it reads (its subject
# first), its own result, and the tolerance.
MeasureSlope = Callable[[Measure, Sequence[Expr], Result, float], Result]


class ChainRule(ABC):
    """The derivatives of the named measures, whose `results` are given, from those of the measures below them."""

    def __init__(
        self,
        composition: Composition,
        names: Sequence[str],
        results: Mapping[Measure, Result],
        refiner: Refiner,
        options: Options,
    ) -> None:
        self._symbolic = symbolic = composition.symbolic(in_parts=True)
        self._results, self._refiner, self._options = results, refiner, options
        self._known = symbolic.all_measures
        self._measures = in_order(self._known, names)
        # A measure that is no derivative is to be ranked by every param.
        asked = {self._known[name].by for name in names} - {""}
        self._params = len(asked or symbolic.symbols.keys() - symbolic.shaping)
        self._of_measures = SymbolicDerivatives(read for measure in self._measures for read in measure.reads)
        self._rules: dict[tuple[str, str], _Derivation] = {}

    @abstractmethod
    def _delays(self) -> Iterable[str]:
        """The general delays that the measures depend on."""

    @abstractmethod
    def _along(self, param: str, unit: float) -> tuple[Callable[[Transition], Expr], MeasureSlope]:
        """What gives the slope of a transition's intensity, and what gives that of a measure."""

    def shapes(self, param: str) -> bool:
        return param in self._symbolic.shaping

    def steps(self, name: str) -> list[Measure]:
        """The measures that the chain rule goes through, the named one last. Raises if one has no derivative."""
        *sources, target = in_order(self._known, [name])
        steps = [*sources, replace(target, kind="value") if target.by else target]
        for measure in steps:
            is_on_chain = not measure.is_derived and not measure.traits.needs_modules
            if not (algorithms_of(measure).derivative if is_on_chain else measure.is_arithmetic):
                cause = f"'{measure.name}' is a `{measure.kind}`, which has no derivative here"
                raise ModelError(cause, "Sweep the param instead.", target.position)
        for delay in self._delays():
            raise LimitError(f"derivatives do not pass the delay of '{delay.partition(':')[0]}'", "Sweep the param.")
        return steps

    def by(self, name: str, param: str) -> Result:
        """The error is within the tolerance of the derivative or of the elasticity."""
        steps = self.steps(name)
        position = steps[-1].position
        if self.shapes(param):
            raise NoDerivative(f"'{param}' shapes the net, so there is no derivative by it", "Sweep it.", position)
        if any(param in series.params for measure in steps for series in measure.series.values()):
            raise _SetsTime(f"'{param}' sets the time of the measure", "Ask for a list of times.", position)
        results = {measure.name: result for measure, result in self._results.items()}
        for measure in steps:
            result = results.get(measure.name)
            if result and (result.value is None or np.isinf(flat(result.value)).any()):
                return undefined(f"'{measure.name}' has no finite value")
        try:
            return self._by(steps, param, results)
        except OnThreshold as threshold:
            where, kind = threshold.args
            cause = (
                f"'{param}' shapes {where}, through a threshold, an arc or a submodel, so there is no derivative by it"
            )
            raise kind(cause, "Sweep it.", position) from None
        except Discontinuous:
            return undefined(f"the measure jumps as soon as '{param}' opens a transition whose rate is now 0")
        except GraphMismatch:
            return undefined(f"a change of '{param}' switches an immediate transition on")

    def scale(self, name: str, param: str) -> Floats:
        """What the tolerance of a derivative that has been found is relative to, if it is itself smaller."""
        return self._rules[name, param].scale

    def _by(self, steps: Sequence[Measure], param: str, results: Mapping[str, Result]) -> Result:
        size = abs(tree.without_params(self._symbolic.symbols[param]).value)
        unit = size or 1.0
        of_intensity, of_measure = self._along(param, unit)

        def leaf_slope(leaf: Expr) -> Expr:
            transition = self._symbolic.net.transition_named.get(leaf.name)
            is_timed = leaf.operation == tree.THROUGHPUT and transition and not transition.immediate
            return (
                of_intensity(transition) if transition and is_timed else tree.leaf(leaf.operation, leaf.name + _PRIME)
            )

        reads = self._of_measures.by(param, leaf_slope)
        target = steps[-1]
        plain = replace(target, name=target.name + _PRIME, subject=self._of_measures.values[target.subject])
        own = results.get(target.name) or self._refiner.refined(plain, combine(plain, results, math.inf))
        tolerance = self._options.tolerance
        for inner in (max(tolerance / 1000, min(tolerance, 1e-12)), 2e-14):
            known = dict(results)
            result = self._chain_rule(steps, known, of_measure, reads, inner)
            if result.value is None:
                return result
            base = np.abs(flat(own.value if own.value is not None else 0.0)) / unit
            if np.all(np.array(flat(result.error)) <= tolerance * np.maximum(np.abs(flat(result.value)), base)):
                self._rules[target.name, param] = _Derivation(steps, known, reads, size, base)
                return replace(result, note="")
            self._refiner.refine(plain, tolerance)
        cause = f"digits cancel in the derivative by '{param}', and its error stays above the tolerance"
        raise AccuracyError(cause, "Give a wider --tolerance.", target.position)

    def _chain_rule(
        self,
        steps: Sequence[Measure],
        known: dict[str, Result],
        of_measure: MeasureSlope,
        slopes: Mapping[Expr, Expr],
        tolerance: float,
    ) -> Result:
        methods = []
        for symbolic in steps:
            values = self._of_measures.values
            expressions = {key: values[read] for key, read in symbolic.expressions.items()}
            measure = replace(symbolic, subject=values[symbolic.subject], expressions=expressions)
            if measure.is_arithmetic:
                slope = replace(measure, subject=slopes[symbolic.subject])
                result = self._refiner.combined(slope, known, combine(slope, known, math.inf))
            else:
                result = of_measure(measure, [slopes[read] for read in symbolic.reads], known[measure.name], tolerance)
                methods += result.method.split(", ")
            known[measure.name + _PRIME] = result
        return replace(result, method=", ".join(dict.fromkeys(methods)) or result.method)


class Differentiator(ChainRule):
    """On one chain. The measures share one graph and its adjoints."""

    def __init__(
        self,
        composition: Composition,
        names: Sequence[str],
        analysis: Analysis,
        results: Mapping[Measure, Result],
        refiner: Refiner,
        options: Options,
        ending: Expr,
    ) -> None:
        """`ending` is the condition past which the chain of the `analysis` was not explored."""
        super().__init__(composition, names, results, refiner, options)
        self._analysis, rewards = analysis, partial(Rewards, submodels=analysis.rewards.submodels)
        nets = composition.net, self._symbolic.net
        self._net = NetSlopes(*nets, self._measures, rewards, analysis.space.truncation, options, self._params, ending)

    def truncation_error(self, name: str, param: str, sources: Terms, errors: TruncationErrors) -> TruncationError:
        """An estimate, for a derivative that has been found. `sources` has the measures among its `steps`.

        What the cut costs a mean is a sum of products, each of about twice as many rates as the order: those of the
        way out and those of the way back. So it changes with the param at most that many times as fast as they do.
        """
        rule = self._rules[name, param]
        if not rule.param_size:
            return UNKNOWN
        of_net = self._net.slopes.by(param)
        speeds = {(of_net[t.speed], self._net.slopes.values[t.speed]) for t in self._net.symbolic.transitions}
        fastest = max(1 / rule.param_size, *(_relative_slope(errors, *speed) for speed in speeds))
        terms = dict(sources)
        for step in rule.steps:
            slope = rule.slopes[step.subject]
            if step.is_arithmetic:
                error = through_value(slope, terms)
            else:
                error = sources[step.name][1]
                growth = 2 * (2 + (self._analysis.space.truncation or 0)) * fastest
                if slope is not ZERO and tree.THROUGHPUT not in slope.leaf_kinds:
                    growth += _relative_slope(errors, slope, self._of_measures.values[step.subject])
                error = replace(error, value=np.multiply(error.value, growth)) if growth < math.inf else UNKNOWN
            if step is not rule.steps[-1]:
                terms[step.name + _PRIME] = spans_of(rule.known[step.name + _PRIME]), error
        return replace(error, proved=False, is_total=False)

    def _delays(self) -> Iterable[str]:
        return general_delays(self._net.net)

    def _along(self, param: str, unit: float) -> tuple[Callable[[Transition], Expr], MeasureSlope]:
        slopes, gradients, change = self._net.along(param, unit)

        def of_measure(measure: Measure, reads: Sequence[Expr], base: Result, tolerance: float) -> Result:
            if any(np.isnan(change.rewards.unchecked(slope)).any() for slope in reads):
                raise OnThreshold(f"'{measure.name}'", InMeasure)
            return from_estimates(measure, gradients.slope(measure, reads[0], change, base, tolerance))

        return lambda transition: slopes[self._net.symbolic.transition_named[transition.name].intensity], of_measure


def general_delays(net: Net) -> list[str]:
    """Those of a net with its clocks that derivatives do not pass."""
    return [*(transition.name for transition in net.clocked), *net.restarting_clocks]


class NetSlopes:
    """How a param changes the chain of a net, from the same net with its params as symbols.

    The chain is lumped as far as the measures allow, truncated at `order`, and not explored past `ending`. About
    `params` params will come.
    """

    def __init__(
        self,
        net: Net,
        symbolic: Net,
        measures: Sequence[Measure],
        rewards: Callable[[StateSpace], Rewards],
        order: int | None,
        options: Options,
        params: int,
        ending: Expr = ZERO,
    ) -> None:
        self.net, self.symbolic = with_clocks(net), with_clocks(symbolic)
        self._measures, self._rewards, self._order = measures, rewards, order
        self._options, self._params, self._ending = options, params, ending
        transitions = self.symbolic.transitions
        self.slopes = SymbolicDerivatives(
            read for t in transitions for read in (t.intensity, t.enabled, t.speed_when_enabled, *t.changes.values())
        )
        self._graphs: dict[tuple[Expr, ...], tuple[Net, ParametricGraph, Gradients]] = {}

    def along(self, param: str, unit: float) -> tuple[Mapping[Expr, Expr], Gradients, Change]:
        """The slopes of the net's expressions, what finds those of measures, and the change of the chain."""
        slopes = self.slopes.by(param)
        speeds = [slopes[transition.speed_when_enabled] for transition in self.symbolic.transitions]
        net, graph, gradients = self._base
        # A reduced graph may lack the very markings in which a transition of speed 0 is enabled.
        pairs = zip(self.net.transitions, speeds, strict=True)
        may_open = is_reduced(net) and any(t.speed is ZERO and slope is not ZERO for t, slope in pairs)
        if self._opens_transitions(slopes, graph) or may_open:
            net, graph, gradients = self._opened(speeds)
            self._opens_transitions(slopes, graph)
        speeds += [ZERO] * (len(net.transitions) - len(speeds))
        return slopes, gradients, gradients.change(graph.tangents(net, speeds), unit, _PRIME)

    @cached_property
    def _base(self) -> tuple[Net, ParametricGraph, Gradients]:
        return self._explore([nonzero(t.speed_when_enabled) for t in self.net.transitions], self._params)

    def _opened(self, slopes: list[Expr]) -> tuple[Net, ParametricGraph, Gradients]:
        """The graph that also holds the firings whose speed is 0 now, but grows with the param."""
        pairs = zip(self.net.transitions, slopes, strict=True)
        live = tuple(apply("or", nonzero(t.speed_when_enabled), nonzero(slope)) for t, slope in pairs)
        if live not in self._graphs:
            if len(self._graphs) == _GRAPHS_KEPT:
                del self._graphs[next(iter(self._graphs))]
            self._graphs[live] = self._explore(live, 1)
        return self._graphs[live]

    def _explore(self, live: Sequence[Expr], params: int) -> tuple[Net, ParametricGraph, Gradients]:
        whole, options = self._reduced(live), self._options
        counted, net = counted_in(self.net, self._measures), absorbing(whole, self._ending)
        lumping = lumping_for(absorbing(self.symbolic, self._ending), self._measures, options).sparing(net, counted)
        live = [*live, *[ONE] * (len(net.transitions) - len(live))]
        graph = ParametricGraph(net, live, lumping, counted, self._order, options.max_states)
        return whole, graph, Gradients(self._rewards(graph.space(net)), params)

    def _reduced(self, live: Sequence[Expr]) -> Net:
        """The net without its don't cares, among which are none that a transition which is `live` could change."""
        pairs = list(zip(self.net.transitions, live, strict=True))
        if self._order is not None or not self._options.symmetry:
            return self.net
        opened = tuple(replace(t, speed=own) if t.speed is ZERO else t for t, own in pairs)
        reads = [read for measure in self._measures if not measure.is_derived for read in measure.reads]
        added = without_dont_cares(replace(self.net, transitions=opened), reads).transitions[len(opened) :]
        return replace(self.net, transitions=self.net.transitions + added)

    def _opens_transitions(self, slopes: Mapping[Expr, Expr], graph: ParametricGraph) -> bool:
        """Whether a speed of 0 moves with the param. Raises where the param moves a guard or an arc."""
        values, opens = self.slopes.values, False
        for immediate in (False, True):
            signs = {}
            for t in self.symbolic.transitions:
                speed = t.speed_when_enabled
                moved = [slopes[change] for change in t.changes.values() if slopes[change] is not ZERO]
                if slopes[speed] is not ZERO:
                    moved.append(apply("*", apply("abs", slopes[speed]), apply("not", values[speed])))
                moved = [each for each in moved if each is not ZERO]
                if t.immediate == immediate and (moved or slopes[t.enabled] is not ZERO):
                    where_enabled = apply("if", values[t.enabled], apply("+", *moved), ZERO)
                    signs[t.name] = apply("+", slopes[t.enabled], where_enabled)
            if not signs:
                continue
            # As one sum, the transitions share the definitions that they read.
            total = graph.evaluate(apply("+", *signs.values()), immediate)
            if np.isnan(total).any():
                name = next(name for name, sign in signs.items() if np.isnan(graph.evaluate(sign, immediate)).any())
                raise OnThreshold(f"transition '{name}'", NoDerivative)
            opens |= bool(total.any())
        return opens


def _relative_slope(errors: TruncationErrors, slope: Expr, value: Expr) -> float:
    """The most that an expression's slope is of its value, in any marking that has been seen."""
    if slope is ZERO:
        return 0.0
    slopes, values = np.abs(errors.everywhere(slope)), np.abs(errors.everywhere(value))
    with np.errstate(all="ignore"):
        return float(np.nanmax(slopes / values, initial=0.0, where=slopes > 0))
