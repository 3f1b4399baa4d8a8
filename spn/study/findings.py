"""What a sensitivity analysis and an explanation give."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from spn.measures.result import Result, jsonable
from spn.study.solution import Run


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
class Sensitivity(Run):
    """`influences` has the largest elasticity first."""

    measure: str
    result: Result
    influences: list[Influence]

    def to_dict(self) -> dict[str, Any]:
        influences = [influence.to_dict() for influence in self.influences]
        return {**super().to_dict(), "measure": self.measure, "result": self.result.to_dict(), "influences": influences}


@dataclass(frozen=True)
class Explanation(Run):
    """The long-run probability of a condition, split three ways. Each split adds up to `total`, largest first."""

    condition: str
    total: Result
    by_mode: dict[str, Result]
    by_block: dict[str, Result]
    by_transition: dict[str, Result]

    def to_dict(self) -> dict[str, Any]:
        splits = {
            key: {name: result.to_dict() for name, result in getattr(self, key).items()}
            for key in ("by_mode", "by_block", "by_transition")
        }
        return {**super().to_dict(), "condition": self.condition, "total": self.total.to_dict(), **splits}
