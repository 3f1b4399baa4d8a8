"""The names of one block or layer, each computed when it is first needed, so that their order is free."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from spn.errors import ModelError, Position
from spn.expr.tree import PARAM, Expr, walk, without_params
from spn.laws.schedule import Schedule
from spn.spec.declarations import GroupSpec, SubmodelSpec

MAX_CHAIN = 1000


@dataclass(eq=False)
class Binding:
    """A name and how to compute it. `find_place` is set where the name may stand for a place that carries arcs."""

    name: str
    kind: str
    position: Position
    compute: Callable[[], Expr]
    find_place: Callable[[], str | None] | None = None
    result: Expr | None = None


@dataclass(eq=False)
class Part:
    name: str
    replicated: bool
    # Replicas are made on demand, because their count may depend on names declared anywhere.
    instances: Callable[[], Sequence[Scope]]
    # A row of a table. If its count is 1 it has no replicas, but may still be written as if it had one.
    is_row: bool = False


@dataclass(eq=False)
class Scope:
    bindings: dict[str, Binding] = field(default_factory=dict)
    parts: dict[str, Part] = field(default_factory=dict)
    transitions: dict[str, str] = field(default_factory=dict)
    # The part's own name, where the scope is that of a part.
    name: str = ""

    def add(self, name: str, binding: Binding) -> None:
        if self.bindings.setdefault(name, binding) is not binding:
            cause = f"'{name}' is declared twice, as {self.bindings[name].kind} and as {binding.kind}"
            raise ModelError(cause, "Rename one.", binding.position)


@dataclass(frozen=True)
class SubmodelMeasure:
    spec: SubmodelSpec
    measure: str


@dataclass(eq=False)
class Context:
    """What all scopes of one model share."""

    time_unit: str
    # How deep in the parts params keep their names in expressions: 0 for the layers' own, -1 for none.
    symbolic_depth: float
    symbols: dict[str, Expr] = field(default_factory=dict)
    # The symbols that have gone into a count, an initial marking or a priority.
    shaping: set[str] = field(default_factory=set)
    # For a `Template`: the keys of the settings that stay symbols, the expressions in them whose values have been
    # relied on, and the params that a run reports.
    varied: frozenset[str] = frozenset()
    pinned: dict[Expr, None] = field(default_factory=dict)
    params: dict[str, Expr] = field(default_factory=dict)
    # What is added to params, by the names of their symbols.
    shifts: Mapping[str, float] = field(default_factory=dict)
    # The distinct schedules so far, with which later ones keep in step.
    schedules: dict[Schedule, None] = field(default_factory=dict)
    # The symbols of library blocks that could select a case, and do not.
    dormant: set[str] = field(default_factory=set)
    submodels: dict[str, SubmodelMeasure] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    used: set[Binding] = field(default_factory=set)
    # The parts that some path has led into.
    entered: set[Part] = field(default_factory=set)
    # The groups of rows, each with the part that it is in each use of its block.
    groups: dict[GroupSpec, list[Part]] = field(default_factory=dict)
    pending: list[Binding] = field(default_factory=list)
    size: int = 0

    def pin(self, expression: Expr) -> Expr:
        """For a `Template`, the expression at the present values of its constant parts, which must then keep them."""
        if not (self.varied and PARAM in expression.leaf_kinds):
            return expression
        nodes = walk([expression], lambda node: PARAM not in node.leaf_kinds or node.leaf_kinds == {PARAM})
        self.pinned |= dict.fromkeys(node for node in nodes if node.leaf_kinds == {PARAM})
        return without_params(expression)

    def fixed(self, expression: Expr) -> Expr:
        """The expression with the params at their values, for a use that cannot keep them as symbols."""
        return without_params(self.pin(expression))

    def value(self, binding: Binding) -> Expr:
        if binding.result is None:
            if binding in self.pending:
                circle = [link.name for link in self.pending[self.pending.index(binding) :]]
                cause = f"'{binding.name}' is defined by itself: {' -> '.join([*circle, binding.name])}"
                raise ModelError(cause, "Break the circle.", binding.position)
            if len(self.pending) >= MAX_CHAIN:
                cause = f"'{self.pending[0].name}' rests on a chain of more than {MAX_CHAIN:,} definitions"
                raise ModelError(cause, "Use an aggregate such as `sum` in its place.", self.pending[0].position)
            self.pending.append(binding)
            try:
                binding.result = binding.compute()
            finally:
                self.pending.pop()
        return binding.result
