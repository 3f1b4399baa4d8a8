"""The points of a sweep."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

from spn.compose.composition import Composition, compose
from spn.errors import ModelError, Position
from spn.expr.syntax import Formula, Quantity
from spn.spec.declarations import Axis, Study
from spn.study.options import Options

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

    def compose(self) -> Composition:
        swept = {
            name: Formula(repr(value), Quantity(value), Position(f"the sweep of '{name}'"))
            for name, value in self.values.items()
        }
        return compose(self.study, {**self.settings, **swept})


def grid(axes: Mapping[str, Axis], base: Composition) -> list[dict[str, float]]:
    """Every combination of the axes' values. The last param changes fastest."""
    values = {name: _values(name, axis, base) for name, axis in axes.items()}
    _check_count(math.prod(map(len, values.values())), next(iter(axes.values())))
    return [dict(zip(values, point, strict=True)) for point in product(*values.values())]


def _values(name: str, axis: Axis, base: Composition) -> list[float]:
    what, position = f"the sweep of '{name}'", axis.formulas[0].position
    values = [base.resolver.number(formula, what).value for formula in axis.formulas]
    if not axis.is_range:
        return values
    low, high = values
    if not math.isfinite(high - low) or (axis.logarithmic and min(values) <= 0):
        raise ModelError(
            f"{what} runs from {low:g} to {high:g}", "Give finite ends, above 0 for a log range.", position
        )
    if axis.points is None and not (low.is_integer() and high.is_integer()):
        raise ModelError(f"{what} does not say how many points it has", "Add them, as in 0.1..0.5:5.", position)
    count = axis.points or int(abs(high - low)) + 1
    _check_count(count, axis)
    shares = [step / (count - 1) for step in range(1, count - 1)]
    inner = [low ** (1 - at) * high**at if axis.logarithmic else low * (1 - at) + high * at for at in shares]
    # Twelve digits give 0.3 and 1e-05, where rounding would give their neighbours.
    return [low, *(float(f"{value:.12g}") for value in inner), high][:count]


def _check_count(count: int, axis: Axis) -> None:
    if count > MAX_POINTS:
        cause = f"the sweep has {count:,} points, above the limit of {MAX_POINTS:,}"
        raise ModelError(cause, "Take fewer, or split it.", axis.formulas[0].position)
