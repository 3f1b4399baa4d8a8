"""Exact derivatives of measures by params, through rates, weights and rewards."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from spn.compose.composition import Composition
from spn.compose.measures import in_order
from spn.errors import AccuracyError, LimitError, ModelError
from spn.explore.rewards import Rewards
from spn.explore.skeleton import Misfit, Skeleton
from spn.expr import tree
from spn.expr.derivative import Slopes
from spn.expr.tree import ZERO, Expr, apply
from spn.measures.analysis import Analysis
from spn.measures.result import Result, flat, from_estimates, undefined
from spn.measures.slopes import DIFFERENTIABLE, Change, Gradients
from spn.measures.value import combine
from spn.net.clocks import with_clocks
from spn.net.stepwise import nonzero
from spn.solvers.gradient.direction import Discontinuous
from spn.study.exploring import counted_in, lumping_for
from spn.study.options import Options

# Marks the name of a derivative among the leaves of an expression.
_PRIME = "′"


class ShapesTheNet(ModelError):
    """The param changes which markings there are, or sits on a threshold."""


class Differentiator:
    """The derivatives of one expression of measures, which `analysis` has solved."""

    def __init__(self, composition: Composition, name: str, analysis: Analysis, options: Options) -> None:
        self._symbolic = symbolic = composition.symbolic(in_parts=True)
        self._net, self._symbolic_net = with_clocks(composition.net), with_clocks(symbolic.net)
        self._analysis, self._options = analysis, options
        self._results = {measure.name: result for measure, result in analysis.results.items()}
        *sources, self._target = in_order({**symbolic.service_table, **symbolic.measures}, [name])
        self._measures = [
            *sources,
            replace(self._target, kind="value") if self._target.kind == "derivative" else self._target,
        ]
        for measure in self._measures:
            if measure.kind not in (*DIFFERENTIABLE, "value"):
                cause = f"'{measure.name}' is a `{measure.kind}`, which has no derivative here"
                raise ModelError(cause, "Only means have one; sweep the param instead.", self._target.position)
        for name in (*(t.name for t in self._net.general), *self._net.restarting_clocks):
            raise LimitError(f"derivatives do not pass the delay of '{name.partition(':')[0]}'", "Sweep the param.")
        transitions = self._symbolic_net.transitions
        self._of_net = Slopes(
            read for t in transitions for read in (t.intensity, t.enabled, t.speed_when_enabled, *t.changes.values())
        )
        self._of_measures = Slopes(read for measure in self._measures for read in measure.reads)
        self._counted = counted_in(self._net, self._measures)

    def shapes(self, param: str) -> bool:
        return param in self._symbolic.shaping

    def by(self, param: str, value: float) -> Result:
        """`value` is that of the param. The error is within the tolerance of the derivative or of the elasticity."""
        position = self._target.position
        if self.shapes(param):
            raise ShapesTheNet(f"'{param}' shapes the net, so there is no derivative by it", "Sweep it.", position)
        if any(param in series.params for measure in self._measures for series in measure.series.values()):
            raise ShapesTheNet(f"'{param}' sets the time of the measure", "Ask for a list of times.", position)
        for measure in self._measures:
            result = self._results.get(measure.name)
            if result and (result.value is None or np.isinf(flat(result.value)).any()):
                return undefined(f"'{measure.name}' has no finite value")
        try:
            return self._by(param, value)
        except Discontinuous:
            return undefined(f"the measure jumps as soon as '{param}' opens a transition whose rate is now 0")
        except Misfit:
            return undefined(f"a change of '{param}' switches an immediate transition on")

    def _by(self, param: str, value: float) -> Result:
        slopes = self._of_net.by(param)
        speeds = [slopes[transition.speed_when_enabled] for transition in self._symbolic_net.transitions]
        skeleton, gradients = self._base
        if self._opens_transitions(param, slopes):
            skeleton, gradients = self._explore(speeds)
            self._opens_transitions(param, slopes, skeleton)

        def leaf_slope(leaf: Expr) -> Expr:
            transition = self._symbolic_net.transition_named.get(leaf.name)
            is_timed = leaf.operation == tree.THROUGHPUT and transition and not transition.immediate
            return (
                slopes[transition.intensity]
                if transition and is_timed
                else tree.leaf(leaf.operation, leaf.name + _PRIME)
            )

        reads = self._of_measures.by(param, leaf_slope)
        change = gradients.change(skeleton.tangents(self._net, speeds), _PRIME)
        tolerance = self._options.tolerance
        for inner in dict.fromkeys([max(tolerance / 1000, min(tolerance, 1e-12)), 2e-14]):
            result = self._chain_rule(param, gradients, change, reads, inner)
            if result.value is None:
                return result
            base = np.abs(flat(self._own_value.value)) / (abs(value) or 1.0)
            if np.all(np.array(flat(result.error)) <= tolerance * np.maximum(np.abs(flat(result.value)), base)):
                return replace(result, note="")
        cause = f"digits cancel in the derivative by '{param}', and its error stays above the tolerance"
        raise AccuracyError(cause, "Give a wider --tolerance.", self._target.position)

    def _chain_rule(
        self, param: str, gradients: Gradients, change: Change, slopes: Mapping[Expr, Expr], tolerance: float
    ) -> Result:
        known, methods = dict(self._results), []
        for symbolic in self._measures:
            values = self._of_measures.values
            expressions = {key: values[read] for key, read in symbolic.expressions.items()}
            measure = replace(symbolic, subject=values[symbolic.subject], expressions=expressions)
            if measure.kind == "value":
                result = combine(replace(measure, subject=slopes[symbolic.subject]), known, tolerance)
            else:
                if any(np.isnan(change.rewards.unchecked(slopes[read])).any() for read in symbolic.reads):
                    raise self._threshold(param, f"'{measure.name}'")
                estimates = gradients.slope(measure, slopes[symbolic.subject], change, known[measure.name], tolerance)
                result = from_estimates(measure, estimates)
                methods += result.method.split(", ")
            known[measure.name + _PRIME] = result
        return replace(result, method=", ".join(dict.fromkeys(methods)) or result.method)

    @cached_property
    def _own_value(self) -> Result:
        if self._target.kind != "derivative":
            return self._results[self._target.name]
        return combine(
            replace(self._target, subject=self._of_measures.values[self._target.subject]), self._results, 1.0
        )

    @cached_property
    def _base(self) -> tuple[Skeleton, Gradients]:
        return self._explore([ZERO] * len(self._net.transitions))

    def _explore(self, slopes: list[Expr]) -> tuple[Skeleton, Gradients]:
        """The graph also holds the firings whose speed is 0 now, but grows with the param."""
        net, space = self._net, self._analysis.space
        live = [
            apply("or", nonzero(t.speed_when_enabled), nonzero(s)) for t, s in zip(net.transitions, slopes, strict=True)
        ]
        lumping = lumping_for(self._symbolic_net, self._measures, self._options).sparing(net, self._counted)
        skeleton = Skeleton(net, live, lumping, self._counted, space.truncation, self._options.max_states)
        return skeleton, Gradients(Rewards(skeleton.space(net), self._analysis.rewards.submodels))

    def _opens_transitions(self, param: str, slopes: Mapping[Expr, Expr], skeleton: Skeleton | None = None) -> bool:
        """Whether a speed of 0 moves with the param. Raises where the param moves a guard or an arc."""
        opens, values = False, self._of_net.values
        for t in self._symbolic_net.transitions:
            speed = t.speed_when_enabled
            moved = [apply("*", apply("abs", slopes[speed]), apply("not", values[speed]))] * (slopes[speed] is not ZERO)
            moved += [slopes[change] for change in t.changes.values() if slopes[change] is not ZERO]
            sign = apply("+", slopes[t.enabled], apply("if", values[t.enabled], apply("+", *moved), ZERO))
            if moved or slopes[t.enabled] is not ZERO:
                signs = (skeleton or self._base[0]).evaluate(sign, t.immediate)
                if np.isnan(signs).any():
                    raise self._threshold(param, f"transition '{t.name}'")
                opens |= bool(signs.any())
        return opens

    def _threshold(self, param: str, where: str) -> ShapesTheNet:
        cause = f"'{param}' shapes {where}, through a threshold, an arc or a submodel, so there is no derivative by it"
        return ShapesTheNet(cause, "Sweep it.", self._target.position)
