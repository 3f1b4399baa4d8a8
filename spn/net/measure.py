"""A measure with its names looked up and its numbers computed."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from spn.errors import Position
from spn.expr.tree import Expr

LONG_RUN = ("steady", "frequency", "mean_stay")


@dataclass(frozen=True)
class Series:
    """The values of a key that takes one number or a list. The result has the same shape."""

    values: tuple[float, ...]
    is_list: bool
    # Where params are kept as symbols, those that the values rest on.
    params: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class Measure:
    name: str
    kind: str
    subject: Expr
    position: Position
    expressions: dict[str, Expr] = field(default_factory=dict)
    series: dict[str, Series] = field(default_factory=dict)
    flags: frozenset[str] = frozenset()
    # The param of a derivative.
    by: str = ""

    @property
    def reads(self) -> list[Expr]:
        return [self.subject, *self.expressions.values()]

    def given(self, key: str) -> tuple[float, ...]:
        """The values of a series; none if it was left out."""
        return self.series[key].values if key in self.series else ()

    def as_given(self, key: str) -> Any:
        """The same as they were written: a list, one number, or None."""
        if key not in self.series:
            return None
        return list(self.given(key)) if self.series[key].is_list else self.given(key)[0]
