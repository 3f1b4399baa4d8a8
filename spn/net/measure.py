"""A measure with its names looked up and its numbers computed."""

from __future__ import annotations

from dataclasses import dataclass, field

from spn.errors import Position
from spn.expr.tree import Expr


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
