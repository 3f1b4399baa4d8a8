"""A measure with its names looked up and its numbers computed."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from spn.errors import Position
from spn.expr.tree import ONE, THROUGHPUT, Expr, apply, leaf
from spn.net.kinds import KINDS, Kind

# The flag of a `distribution` whose value is its one quantile. It is what a `value` reads as `cost.quantiles[1]`.
QUANTILE = "quantile"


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
    # What each firing of a transition adds to the total. It is read in the last tangible marking before the firing.
    impulses: dict[str, Expr] = field(default_factory=dict)

    @property
    def traits(self) -> Kind:
        return KINDS[self.kind]

    @property
    def is_derived(self) -> bool:
        """Whether it is computed from params and other measures, and reads no marking."""
        return self.traits.subject == "measures"

    @property
    def is_arithmetic(self) -> bool:
        return self.traits.statistic == "arithmetic"

    @property
    def is_mean_reward(self) -> bool:
        """Such a measure is linear in its subject."""
        return self.traits.subject == "reward" and self.traits.statistic == "mean"

    @property
    def is_reach(self) -> bool:
        """Whether it is about the probability of meeting a goal."""
        return self.traits.subject == "goal" and self.traits.variable == "instantaneous"

    @property
    def is_averaged(self) -> bool:
        """Whether the accumulated reward is divided by the time."""
        return self.traits.variable == "averaged" or "averaged" in self.flags

    @property
    def goal(self) -> Expr | None:
        """The condition that ends the measure when it first holds."""
        return self.subject if self.traits.subject == "goal" else self.expressions.get("until")

    @property
    def reward(self) -> Expr:
        """What is read or accumulated in each marking."""
        if self.traits.subject == "goal" and self.traits.variable == "accumulated":
            return ONE
        return self.expressions.get("reward", self.subject)

    def accumulates(self, time: float) -> bool:
        """The average over no time at all is its limit, the mean at time 0."""
        return self.traits.variable == "accumulated" or (self.traits.variable == "averaged" and time > 0)

    def scale(self, time: float) -> float:
        """What the measure makes of a reward of 1 that is earned until this time."""
        return time if self.traits.variable == "accumulated" and not self.is_averaged else 1.0

    @property
    def keyed(self) -> dict[str, Expr]:
        """What it reads beside its subject. The impulses stand as their mean rate, which names their transitions."""
        rates = [apply("*", cost, leaf(THROUGHPUT, name)) for name, cost in self.impulses.items()]
        return self.expressions | ({"impulses": apply("+", *rates)} if rates else {})

    @property
    def reads(self) -> list[Expr]:
        return [self.subject, *self.keyed.values()]

    def given(self, key: str) -> tuple[float, ...]:
        """The values of a series; none if it was left out."""
        return self.series[key].values if key in self.series else ()

    def as_given(self, key: str) -> Any:
        """The same as they were written: a list, one number, or None."""
        if key not in self.series:
            return None
        return list(self.given(key)) if self.series[key].is_list else self.given(key)[0]
