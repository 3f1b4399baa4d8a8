"""The answer to one measure."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, product
from typing import TYPE_CHECKING, Any

import numpy as np

from spn.net.measure import Measure
from spn.tabular import Record, Tabular

if TYPE_CHECKING:
    from spn.solvers.common.chain import Estimate

# One number, or lists of them in the shape that the measure was asked in: times outside, levels inside.
Numbers = Any
# Each field of a result that holds numbers, with the field of their errors.
ERROR_FIELDS = {"value": "error", "quantiles": "quantiles_error", "bands": "bands_error", "mean": "mean_error"}
# Of a component in a ranking, with their headings. The first is the probability that it has failed.
FIGURES = {
    "failed": "failed",
    "birnbaum": "Birnbaum",
    "criticality": "criticality",
    "fussell_vesely": "Fussell-Vesely",
    "raw": "RAW",
    "rrw": "RRW",
}
RATIOS = ("criticality", "raw", "rrw")
ERROR_FIELDS |= {name: f"{name}_error" for name in RATIOS}


@dataclass(frozen=True)
class Result(Tabular):
    """`error` is absolute. `error_kind` is "bound" (proved, up to rounding), "estimate" or "confidence" (at 99%).

    `value` is None where the measure is undefined; `note` gives the reason for that, or for an infinite value.
    """

    value: Numbers
    error: Numbers
    error_kind: str
    method: str
    at: Numbers = None
    levels: Numbers = None
    above: Numbers = None
    # The quantiles for these probabilities, and the probabilities of the bands that these edges mark off.
    probabilities: Numbers = field(default=None, kw_only=True)
    quantiles: Numbers = field(default=None, kw_only=True)
    quantiles_error: Numbers = field(default=None, kw_only=True)
    edges: Numbers = field(default=None, kw_only=True)
    bands: Numbers = field(default=None, kw_only=True)
    bands_error: Numbers = field(default=None, kw_only=True)
    # Of `period`: the numbers of the stays, which stand outside the levels, and the mean reward in each.
    n: Numbers = field(default=None, kw_only=True)
    mean: Numbers = field(default=None, kw_only=True)
    mean_error: Numbers = field(default=None, kw_only=True)
    # Of `importance`, whose `value` is Birnbaum's.
    criticality: Numbers = field(default=None, kw_only=True)
    criticality_error: Numbers = field(default=None, kw_only=True)
    raw: Numbers = field(default=None, kw_only=True)
    raw_error: Numbers = field(default=None, kw_only=True)
    rrw: Numbers = field(default=None, kw_only=True)
    rrw_error: Numbers = field(default=None, kw_only=True)
    # Of `cut_sets`, the likeliest first: each has its `components`, their `probability` and its `error`.
    sets: list[dict[str, Any]] | None = field(default=None, kw_only=True)
    # Of `peak`: the `times` and `values` of the mean's graph, and `peak_at`. Its `bands` are shares of time.
    curve: dict[str, Any] | None = field(default=None, kw_only=True)
    # P(Y <= y) as a formula: `text`, `latex`, `assumptions`, and `pieces`, `where` and `symbols` for a reader.
    closed_form: dict[str, Any] | None = field(default=None, kw_only=True)
    # Under truncation: proved bounds on the untruncated `value`, or else estimates of what the cut changes. Under
    # `auto`, the share of `error` that is due to the truncation is `truncation["error"]`.
    lower: Numbers = field(default=None, kw_only=True)
    upper: Numbers = field(default=None, kw_only=True)
    truncation: dict[str, Any] | None = field(default=None, kw_only=True)
    # Of `bounds`, each entry with its `at`: the shares of the death states, the main paths, and what was given up.
    death_states: list[dict[str, Any]] | None = field(default=None, kw_only=True)
    paths: list[dict[str, Any]] | None = field(default=None, kw_only=True)
    upper_only: list[dict[str, Any]] | None = field(default=None, kw_only=True)
    note: str = field(default="", kw_only=True)

    @property
    def is_derived(self) -> bool:
        return self.method == "arithmetic"

    @property
    def leaves_out_truncation(self) -> bool:
        """Whether the chain was cut at a fixed order, so that `error` says nothing of the untruncated model."""
        has_bounds = self.lower is not None and self.death_states is None and self.error_kind != "confidence"
        is_cut = self.truncation is not None or has_bounds
        return is_cut and "error" not in (self.truncation or {})

    def as_quantile(self) -> Result:
        return replace(self, value=self.quantiles, error=self.quantiles_error, lower=None, upper=None)

    def at_fixed_order(self) -> Result:
        """The result, marked as that of a truncated chain of which nothing more is known."""
        return replace(self, truncation={"kind": "estimate", "change": None})

    def to_dict(self) -> dict[str, Any]:
        """The result as it stands in the JSON output."""
        given = {key: value for key, value in vars(self).items() if key in _ALWAYS or value not in (None, "")}
        return {key: jsonable(value) for key, value in given.items()}

    def records(self) -> list[Record]:
        how = {"error_kind": self.error_kind, "method": self.method}
        where = ("quantity", "at", "level", "over", "probability", "stay", "value", "error")
        return [{key: getattr(cell, key) for key in where} | how for cell in (*cells(self), *truncation_cells(self))]

    def _remarks(self) -> list[str]:
        return [self.note] if self.note else []


_ALWAYS = ("value", "error", "error_kind", "method")


@dataclass(frozen=True)
class Cell:
    """One number of a result. A band runs from `over` to `level`; a quantile has its `probability`."""

    quantity: str
    at: float | None
    level: float | None
    value: float | None
    error: float | None
    over: float | None = None
    probability: float | None = None
    stay: int | None = None
    # A `value` that is computed from a distribution has its levels, but is no probability of them.
    is_derived: bool = False


def cells(result: Result) -> Iterator[Cell]:
    for index, (stay, at, level) in enumerate(_points(result) if flat(result.value) else []):
        for quantity in ("value", "above"):
            if quantity == "value" or getattr(result, quantity) is not None:
                value, error = (flat(numbers) for numbers in (getattr(result, quantity), result.error))
                yield Cell(
                    quantity,
                    at,
                    level,
                    value[index % len(value)],
                    error[index % len(error)],
                    stay=stay,
                    is_derived=result.is_derived,
                )
    yield from _quantile_and_band_cells(result)
    for name in RATIOS if result.criticality is not None else ():
        numbers = (flat(getattr(result, each)) for each in ("at", name, ERROR_FIELDS[name]))
        yield from (Cell(name, at, None, value, error) for at, value, error in zip(*numbers, strict=True))
    if result.mean is not None:
        for stay, mean, error in zip(flat(result.n), flat(result.mean), flat(result.mean_error), strict=True):
            yield Cell("mean", None, None, mean, error, stay=stay)


def _points(result: Result) -> Iterator[tuple[Any, Any, Any]]:
    return product(flat(result.n), flat(result.at), flat(result.levels))


def truncation_cells(result: Result) -> Iterator[Cell]:
    signs = result.truncation or {}
    for quantity, numbers in (("lower", result.lower), ("upper", result.upper), ("change", signs.get("change"))):
        if numbers is not None:
            for (stay, at, level), number in zip(_points(result), flat(numbers), strict=False):
                yield Cell(quantity, at, level, number, None, stay=stay, is_derived=result.is_derived)
    for quantity in ("cut_frequency", "cut_probability"):
        if quantity in signs:
            yield Cell(quantity, None, None, signs[quantity], None)


def _quantile_and_band_cells(result: Result) -> Iterator[Cell]:
    if result.quantiles is not None:
        asked = product(flat(result.at), flat(result.probabilities))
        for (at, p), value, error in zip(asked, flat(result.quantiles), flat(result.quantiles_error), strict=True):
            yield Cell("quantile", at, None, value, error, probability=p)
    if result.bands is not None:
        spans = product(flat(result.at), pairwise([None, *result.edges, None]))
        for (at, (over, level)), value, error in zip(spans, flat(result.bands), flat(result.bands_error), strict=True):
            yield Cell("share of time" if result.curve else "band", at, level, value, error, over=over)


def flat(numbers: Numbers) -> list[Any]:
    return list(np.ravel(np.array(numbers, dtype=object)))


def jsonable(numbers: Numbers) -> Numbers:
    if isinstance(numbers, dict):
        return {key: jsonable(number) for key, number in numbers.items()}
    if isinstance(numbers, list):
        return [jsonable(number) for number in numbers]
    return str(numbers) if isinstance(numbers, float) and math.isinf(numbers) else numbers


def shaped(measure: Measure, numbers: Sequence[float]) -> Numbers:
    """Numbers for each time and level, nested as the measure's `at` and `levels` were."""
    return np.reshape(
        np.array(numbers, dtype=float), [len(s.values) for s in measure.series.values() if s.is_list]
    ).tolist()


def from_estimates(measure: Measure, estimates: Sequence[Estimate], note: str = "") -> Result:
    return Result(
        shaped(measure, [estimate.value for estimate in estimates]),
        shaped(measure, [estimate.error for estimate in estimates]),
        "bound" if all(estimate.kind == "bound" for estimate in estimates) else "estimate",
        ", ".join(dict.fromkeys(estimate.method for estimate in estimates)),
        note=note,
        **{key: measure.as_given(key) for key in measure.series},
    )


def undefined(reason: str) -> Result:
    return Result(None, None, "estimate", "none", note=reason)
