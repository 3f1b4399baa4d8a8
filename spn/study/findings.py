"""What a sensitivity analysis and an explanation give."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from spn.measures.result import FIGURES, Result, jsonable
from spn.study.solution import Run
from spn.tabular import Record, Tabular


@dataclass(frozen=True)
class Influence:
    """`elasticity` is the measure's relative change per relative change of the param. `note` says why there is none."""

    param: str
    value: float
    derivative: Result | None
    elasticity: float | None
    note: str

    @property
    def is_unsolved(self) -> bool:
        return self.note.startswith("not solved")

    def to_dict(self) -> dict[str, Any]:
        derivative = self.derivative.to_dict() if self.derivative else None
        return dict(jsonable(vars(self)), derivative=derivative)


@dataclass(frozen=True)
class Sensitivity(Run, Tabular):
    """`influences` has the largest elasticity first."""

    measure: str
    result: Result
    influences: list[Influence]

    def to_dict(self) -> dict[str, Any]:
        influences = [influence.to_dict() for influence in self.influences]
        return {**super().to_dict(), "measure": self.measure, "result": self.result.to_dict(), "influences": influences}

    def records(self) -> list[Record]:
        slope = {"derivative": "value", "error": "error", "error_kind": "error_kind", "method": "method"}
        return [
            {"measure": self.measure, "param": each.param, "value": each.value, "elasticity": each.elasticity}
            | {column: getattr(each.derivative, key, None) for column, key in slope.items()}
            | {"note": each.note}
            for each in self.influences
        ]


@dataclass(frozen=True)
class Explanation(Run, Tabular):
    """The probability of a condition, split in several ways, and the components that it rests on.

    Each split adds up to `total`, largest first. It is the long-run probability, or that `at` a time, or the average up
    to that time. `components` has the figures of each by their keys, the most critical first. `notes` say what is
    missing, and `is_ranked` is false where the ranking met a limit. Only the down time has `by_reason`: it is `by_mode`
    with the time in a class that has a `when`, such as a reboot, put down to that class and not to the mode.
    """

    condition: str
    total: Result
    by_mode: dict[str, Result]
    by_block: dict[str, Result]
    by_transition: dict[str, Result]
    by_reason: dict[str, Result] = field(default_factory=dict, kw_only=True)
    components: dict[str, dict[str, Result]] = field(default_factory=dict, kw_only=True)
    cut_sets: Result | None = field(default=None, kw_only=True)
    at: float | None = field(default=None, kw_only=True)
    is_averaged: bool = field(default=False, kw_only=True)
    notes: list[str] = field(default_factory=list, kw_only=True)
    is_ranked: bool = field(default=True, kw_only=True)

    def share(self, part: Result) -> tuple[float, float]:
        """A part of a split over the total, with its error."""
        if part is self.total or not self.total.value:
            return float(bool(self.total.value)), 0.0
        ratio = part.value / self.total.value
        return ratio, (part.error + ratio * self.total.error) / self.total.value

    def _remarks(self) -> list[str]:
        return [*super()._remarks(), *self.notes]

    def to_dict(self) -> dict[str, Any]:
        splits = {
            key: {name: result.to_dict() for name, result in getattr(self, key).items()}
            for key in ("by_mode", "by_reason", "by_block", "by_transition")
        }
        rows = self.components.items()
        return {
            **super().to_dict(),
            "condition": self.condition,
            "at": self.at,
            "averaged": self.is_averaged,
            "total": self.total.to_dict(),
            **splits,
            "components": {name: {key: each.to_dict() for key, each in row.items()} for name, row in rows},
            "cut_sets": self.cut_sets.to_dict() if self.cut_sets else None,
            "notes": self.notes,
        }

    def records(self) -> list[Record]:
        splits = {"mode": self.by_mode, "block": self.by_block, "transition": self.by_transition}
        splits |= {key: {name: row[key] for name, row in self.components.items() if key in row} for key in FIGURES}
        splits["cut set"] = (
            {
                ", ".join(each["components"]): Result(
                    each["probability"], each["error"], "estimate", self.cut_sets.method
                )
                for each in self.cut_sets.sets or ()
            }
            if self.cut_sets
            else {}
        )
        return [
            {"split": split, "name": name, **result.to_dict(), "value": result.value}
            for split, shares in {"total": {self.condition: self.total}, **splits}.items()
            for name, result in shares.items()
        ]


@dataclass(frozen=True)
class Candidate:
    """A value of a param with its absolute error, and the measure's result there."""

    value: float
    error: float
    result: Result

    def to_dict(self) -> dict[str, Any]:
        return {"value": self.value, "error": self.error, "result": self.result.to_dict()}


@dataclass(frozen=True)
class Design(Run, Tabular):
    """What a search along a param found. `value`, `error` and `result` are those of the first candidate."""

    param: str
    measure: str
    goal: str
    # Crossings from the lowest, or optima from the best. There is none after a failure.
    candidates: list[Candidate]
    ends: list[Candidate]
    method: str
    solved: int
    failure: str = field(default="", kw_only=True)
    status: int = field(default=0, kw_only=True)

    @property
    def value(self) -> float:
        return self.candidates[0].value

    @property
    def error(self) -> float:
        return self.candidates[0].error

    @property
    def result(self) -> Result:
        return self.candidates[0].result

    def records(self) -> list[Record]:
        return [
            {"param": self.param, "value": each.value, "error": each.error, "measure": self.measure}
            | {"measure_value": each.result.value, "measure_error": each.result.error}
            for each in self.candidates
        ]

    def to_dict(self) -> dict[str, Any]:
        own = {key: getattr(self, key) for key in ("param", "measure", "goal", "method", "solved")}
        answer = self.candidates[0].to_dict() if self.candidates else dict.fromkeys(("value", "error", "result"))
        lists = {key: [each.to_dict() for each in getattr(self, key)] for key in ("candidates", "ends")}
        return {
            **super().to_dict(),
            **own,
            **answer,
            "error_kind": "estimate",
            **lists,
            "failure": self.failure or None,
        }
