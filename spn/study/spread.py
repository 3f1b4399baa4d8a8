"""What an uncertainty analysis gives."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import Any

from spn.measures.result import Cell, Result, jsonable
from spn.study.solution import Solution
from spn.tabular import Record

PROBABILITIES = (0.05, 0.5, 0.95)
# Those of the plot of a distribution function.
GRID = tuple(step / 100 for step in range(1, 100))
# The note of a measure that a limit on the time has left out.
TOO_SLOW = "its draws would take too long"


@dataclass(frozen=True)
class Indices:
    """The share of a figure's variance that a param causes by itself, and together with others."""

    first_order: float
    first_order_error: float
    total: float
    total_error: float


@dataclass(frozen=True)
class Figure:
    """One number of a measure, over the draws. `cell` says which, and holds its mean. `curve` is at `GRID`."""

    cell: Cell
    quantiles: list[float]
    quantiles_error: list[float]
    curve: list[float]
    # The largest total first. Empty for a figure that does not vary.
    indices: dict[str, Indices]

    def to_dict(self) -> dict[str, Any]:
        cell = {key: value for key, value in vars(self.cell).items() if value is not None and key != "is_derived"}
        indices = {param: asdict(each) for param, each in self.indices.items()}
        return {**cell, "quantiles": self.quantiles, "quantiles_error": self.quantiles_error, "indices": indices}

    def records(self) -> list[Record]:
        where = {key: getattr(self.cell, key) for key in ("quantity", "at", "level", "over", "probability", "stay")}
        rows = [("mean", None, self.cell.value, self.cell.error)]
        for p, value, error in zip(PROBABILITIES, self.quantiles, self.quantiles_error, strict=True):
            rows.append((f"percentile {100 * p:g}", None, value, error))
        indices = [
            row
            for param, each in self.indices.items()
            for row in (
                ("first-order index", param, each.first_order, each.first_order_error),
                ("total index", param, each.total, each.total_error),
            )
        ]
        return [where | dict(zip(("statistic", "of", "value", "error"), row, strict=True)) for row in [*rows, *indices]]


@dataclass(frozen=True)
class Spread(Result):
    """`value` is the mean over the draws, in the measure's shape, and `quantiles` has three for each of its entries.

    `figures` has every number of the measure, such as `above` or a band.
    """

    figures: list[Figure] = field(default_factory=list, kw_only=True)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"figures": jsonable([figure.to_dict() for figure in self.figures])}

    def records(self) -> list[Record]:
        how = {"error_kind": self.error_kind, "method": self.method}
        return [record | how for figure in self.figures for record in figure.records()] or super().records()


@dataclass(frozen=True)
class Uncertainty(Solution):
    """Each of the `measures` is a `Spread`. `params` are the model's own, and `states` is the most of any draw."""

    seed: int
    # Those that the means rest on, and all that were solved.
    draws: int
    solved: int
    # For each uncertain param: its `law` as text, and its `quantiles`.
    uncertain: dict[str, dict[str, Any]]
    # For each target, the chance that it is met.
    targets: dict[str, Result]
    # For each draw on which the model has failed: its `params` and the `failure`.
    failed_draws: list[dict[str, Any]]

    def figures(self, name: str) -> list[Figure]:
        result = self.measures.get(name)
        return result.figures if isinstance(result, Spread) else []

    def to_dict(self) -> dict[str, Any]:
        return {
            **super().to_dict(),
            "sampling": {"seed": self.seed, "draws": self.draws, "solved": self.solved},
            "uncertain": jsonable(self.uncertain),
            "targets": {target: chance.to_dict() for target, chance in self.targets.items()},
            "failed_draws": jsonable(self.failed_draws),
            "failure": self.failure or None,
        }

    def records(self) -> list[Record]:
        chances: list[Record] = [
            {"service": self.service, "measure": target, **record, "statistic": "chance"}
            for target, chance in self.targets.items()
            for record in chance.records()
        ]
        return super().records() + chances
