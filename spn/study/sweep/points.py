"""The points of a sweep."""

from __future__ import annotations

import math
import pickle
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING

from spn.compose.composition import Composition, compose, deep_recursion
from spn.compose.template import Template
from spn.errors import ModelError, Position
from spn.expr import tree
from spn.expr.syntax import Formula, Quantity
from spn.spec.declarations import Axis, Study
from spn.study.options import Options
from spn.study.solution import Solution

if TYPE_CHECKING:
    from spn.study.run.graph_cache import GraphCache

MAX_POINTS = 100_000


@dataclass(frozen=True)
class Point:
    """One run of a sweep. It holds the whole model, so a worker needs no files."""

    study: Study
    settings: Mapping[str, Formula]
    values: dict[str, float]
    measures: Sequence[str] | None
    options: Options
    time_unit: str

    def compose(self, graphs: GraphCache | None = None) -> Composition:
        """With `graphs`, from the template of an earlier point if that holds here too."""
        if graphs and all(map(math.isfinite, self.values.values())):
            # A worker gets a new copy of the study with each point.
            key = replace(self, values=dict.fromkeys(self.values, 0.0), measures=None).packed()
            template = graphs.templates.get(key)
            if template and (found := template.at(self._all_settings, self.values)):
                return found
            if not (template and template.symbolic.net.general):
                with suppress(ModelError):
                    graphs.templates = {key: (template := self.template())}
                    if found := template.at(self._all_settings, self.values):
                        return found
        return compose(self.study, self._all_settings)

    def template(self) -> Template:
        return Template(self.study, self._all_settings, frozenset(self.values))

    @property
    def _all_settings(self) -> dict[str, Formula]:
        swept = {
            name: Formula(repr(value), Quantity(value), Position(f"the sweep of '{name}'"))
            for name, value in self.values.items()
        }
        return {**self.settings, **swept}

    def unsolved(self) -> Solution:
        name, service = self.study.top.name, self.study.service.block.name if self.study.service else None
        return Solution(name, service, dict(self.values), self.time_unit, 0, 0, None, [], [], {}, {}, point=self.values)

    def packed(self) -> bytes:
        with deep_recursion(self.study.top.position):
            return pickle.dumps(self)


def grid(axes: Mapping[str, Axis], base: Composition) -> list[dict[str, float]]:
    """Every combination of the axes' values. The last param changes fastest."""
    for name, axis in axes.items():
        for formula in axis.formulas:
            for other in params_in(formula, base) & set(axes):
                cause = f"the sweep of '{name}' depends on '{other}', which is swept too"
                raise ModelError(cause, f"Tie the two with --set, as in --set '{name}=2 * {other}'.", formula.position)
    values = {name: _values(name, axis, base) for name, axis in axes.items()}
    _check_count(math.prod(map(len, values.values())), next(iter(axes.values())))
    return [dict(zip(values, point, strict=True)) for point in product(*values.values())]


def params_in(formula: Formula, base: Composition) -> set[str]:
    """The params that the formula rests on, through other params too."""
    if isinstance(formula.syntax, Quantity):
        return set()
    return set(tree.names(tree.PARAM, [base.symbolic(in_parts=True).resolver.expression(formula)]))


def ends_of(name: str, axis: Axis, base: Composition) -> tuple[float, float]:
    what = f"the range of '{name}'"
    low, high = (base.resolver.number(formula, what).value for formula in axis.formulas)
    if not math.isfinite(high - low) or (axis.logarithmic and min(low, high) <= 0):
        cure = "Give finite ends, above 0 for a log range."
        raise ModelError(f"{what} runs from {low:g} to {high:g}", cure, axis.formulas[0].position)
    _check_count(axis.points or 0, axis)
    return low, high


def _values(name: str, axis: Axis, base: Composition) -> list[float]:
    what, position = f"the sweep of '{name}'", axis.formulas[0].position
    if not axis.is_range:
        return [base.resolver.number(formula, what).value for formula in axis.formulas]
    low, high = ends_of(name, axis, base)
    # From 1 d to 3 d is three days, whatever the model's unit.
    written = [end for formula in axis.formulas if isinstance(end := formula.syntax, Quantity)]
    is_one_unit = len(written) == 2 and len({(end.seconds, end.power) for end in written if end.value}) == 1
    first, last = (end.value for end in written) if is_one_unit else (low, high)
    if not (first.is_integer() and last.is_integer()):
        first, last = low, high
    if axis.points is None and not (first.is_integer() and last.is_integer()):
        raise ModelError(f"{what} does not say how many points it has", "Add them, as in 0.1..0.5:5.", position)
    count = axis.points or int(abs(last - first)) + 1
    _check_count(count, axis)
    shares = [step / (count - 1) for step in range(1, count - 1)]
    inner = [low ** (1 - at) * high**at if axis.logarithmic else low * (1 - at) + high * at for at in shares]
    # Twelve digits give 0.3 and 1e-05, where rounding would give their neighbours.
    return [low, *(float(f"{value:.12g}") for value in inner), high][:count]


def _check_count(count: int, axis: Axis) -> None:
    if count > MAX_POINTS:
        cause = f"the sweep has {count:,} points, above the limit of {MAX_POINTS:,}"
        raise ModelError(cause, "Take fewer, or split it.", axis.formulas[0].position)
