"""Looks up the names of a formula and gives its resolved expression."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from spn.compose.entries import Entries
from spn.compose.scope import Binding, Context, Part, Scope
from spn.errors import ModelError, Position, shorten, suggest
from spn.expr import tree, units
from spn.expr.evaluate import explain_fault
from spn.expr.syntax import Call, Formula, Quantity, Reference, SyntaxNode
from spn.expr.tree import Expr, apply
from spn.spec.document import spelling

Found = TypeVar("Found")
# The replica that the enclosing aggregate stands at. A lookup adds any row of a table that has no replicas.
Chosen = dict[Part, Scope]

_ARITY = {"if": 3, "mod": 2, "floor": 1, "ceil": 1, "abs": 1, "exp": 1, "ln": 1, "sqrt": 1, "throughput": 1}
_AGGREGATES = {"sum": "+", "count": "+", "any": "or", "all": "and", "min": "min", "max": "max"}
_ATLEAST = "atleast"
# A slip in a table's heading would otherwise be reported for every row.
_MOST_WARNINGS = 20
_DIMENSIONS = {1: "time", -1: "rate"}
_CONSTANTS = {"true": tree.ONE, "false": tree.ZERO, "inf": tree.INFINITY}


class _NeedsIndex(Exception):
    def __init__(self, part: Part) -> None:
        self.part = part


@dataclass(frozen=True, eq=False)
class Resolver:
    """Names are looked up in `scopes`, in order. Those of `hidden` exist, but may not be seen from here."""

    context: Context
    scopes: tuple[Scope, ...]
    hidden: tuple[Scope, ...] = ()
    # Where measures may be named: the entries of their lists.
    entries: Entries | None = None
    # An aggregate does not depend on the replica that an enclosing one stands at, so it is resolved once.
    _aggregates: dict[tuple[object, ...], Expr] = field(default_factory=dict, init=False)

    def expression(self, formula: Formula) -> Expr:
        return self._at(formula, lambda: self._resolve(formula.syntax, {}))

    def of_marking(self, formula: Formula, what: str) -> Expr:
        """An expression that the net itself reads, which therefore cannot depend on a solution."""
        expression = self.expression(formula)
        if tree.THROUGHPUT in expression.leaf_kinds:
            raise ModelError(f"{what} depends on a throughput", "Only measures may use throughput().", formula.position)
        if tree.SUBMODEL in expression.leaf_kinds:
            raise ModelError(f"{what} depends on a submodel", "Only rewards and measures may.", formula.position)
        return expression

    def constant(self, formula: Formula, what: str) -> Expr:
        """An expression of params alone."""
        expression = self.expression(formula)
        self._at(formula, lambda: _constant(expression, what))
        if self.context.varied:
            # It holds where the value is no fault.
            self.context.pin(apply("==", expression, expression))
        return expression

    def number(self, formula: Formula, what: str) -> Expr:
        return tree.without_params(self._shaping(self.constant(formula, what)))

    def whole(self, formula: Formula, what: str) -> int:
        return int(self._at(formula, lambda: _whole(self._shaping(self.expression(formula)), what)))

    def find_place(self, formula: Formula) -> str | None:
        """The place that the formula names, if it is nothing but the name of one."""
        syntax = formula.syntax
        if not isinstance(syntax, Reference):
            return None
        self.expression(formula)  # Reports an unknown name or a circle of ports.
        binding = self._binding(syntax, {})
        return binding.find_place() if binding and binding.find_place else None

    def place(self, formula: Formula) -> str:
        place = self.find_place(formula)
        if place is None:
            cure = "Name a place, a port, or a signal that is a bare place. Write several places as a list: [a, b]."
            raise ModelError(f"'{shorten(formula.text)}' is not a place", cure, formula.position)
        return place

    def impulses(self, transition: Formula, cost: Formula) -> list[tuple[str, Expr]]:
        """The transitions that a name stands for, in every replica that it leaves open, each with its cost there."""
        syntax = transition.syntax
        if not isinstance(syntax, Reference):
            cause = f"'{shorten(transition.text)}' in `impulses` is not the name of a transition"
            raise ModelError(cause, "Write it like `impulses: {repair: 400}`.", transition.position)

        def within(chosen: Chosen) -> list[tuple[str, Expr]]:
            try:
                name = self._throughput(syntax, chosen).name
            except _NeedsIndex as needed:
                return [pair for each in needed.part.instances() for pair in within({**chosen, needed.part: each})]
            return [(name, self._at(cost, lambda: self._resolve(cost.syntax, chosen)))]

        return self._at(transition, lambda: within({}))

    def _shaping(self, expression: Expr) -> Expr:
        self.context.pin(expression)
        self.context.shaping.update(tree.names(tree.PARAM, [expression]))
        return expression

    def _at(self, formula: Formula, work: Callable[[], Found]) -> Found:
        """Do the work, and point any error without a position at the formula."""
        try:
            return work()
        except _NeedsIndex as needed:
            name = needed.part.name
            cure = f"Pick one, as in {name}[1], or aggregate with sum, count, any, all, min or max."
            raise ModelError(f"part '{name}' has replicas", cure, formula.position) from None
        except ModelError as error:
            error.position = error.position or formula.position
            raise

    def _resolve(self, syntax: SyntaxNode, chosen: Chosen) -> Expr:
        if isinstance(syntax, Quantity):
            if not syntax.power:
                return tree.number(syntax.value)
            scale = (syntax.seconds / units.SECONDS[self.context.time_unit]) ** syntax.power
            return apply("*", tree.number(syntax.value), tree.number(float(scale), syntax.power, scale))
        if isinstance(syntax, Reference):
            if entry := self._entry(syntax, chosen):
                return entry
            if binding := self._binding(syntax, chosen):
                self.context.used.add(binding)
                return self.context.value(binding)
            return _CONSTANTS[str(syntax).lower()]
        if syntax.named:
            _check_call(syntax)
            if syntax.function == "throughput":
                return self._throughput(syntax.arguments[0], chosen)
            if syntax.function == _ATLEAST:
                needed, *conditions = syntax.arguments
                return apply(">=", self._holding(syntax, conditions, chosen), self._resolve(needed, chosen))
            if syntax.function in _AGGREGATES and len(syntax.arguments) == 1:
                return self._aggregate(syntax)
        return apply(syntax.function, *[self._resolve(argument, chosen) for argument in syntax.arguments])

    def _entry(self, reference: Reference, chosen: Chosen) -> Expr | None:
        """What `loss[2]` or `downtime.bands[2]` stands for; None for any other name."""
        (head, *rest), last = reference.steps, reference.steps[-1]
        if not self.entries or head.name not in self.entries.names or not (rest or head.index):
            return None
        if rest and (head.index or any(head.name in scope.parts for scope in self.scopes)):
            return None
        index = None if last.index is None else self._index(last.index, last.name, chosen)
        return self.entries.entry(head.name, ".".join(step.name for step in rest) or None, index)

    def _index(self, syntax: SyntaxNode, name: str, chosen: Chosen) -> int:
        return int(_whole(self._shaping(self._resolve(syntax, chosen)), f"the index of '{name}'"))

    def _holding(self, call: Call, conditions: list[SyntaxNode], chosen: Chosen) -> Expr:
        """How many conditions hold. As with `min` and `max`, a single one runs over the replicas that it names."""
        if len(conditions) == 1:
            return self._aggregate(call)
        return apply("+", *[tree.truth(self._resolve(condition, chosen)) for condition in conditions])

    def _aggregate(self, call: Call) -> Expr:
        key = (call, *self.context.pending[-1:])
        if key not in self._aggregates:
            self._aggregates[key] = self._over_replicas(call.function, call.arguments[-1])
        return self._aggregates[key]

    def _over_replicas(self, function: str, body: SyntaxNode) -> Expr:
        single_rows: Chosen = {}
        try:
            terms = [self._resolve(body, single_rows)]
        except _NeedsIndex as needed:
            part = needed.part
        else:
            if single_rows or function == _ATLEAST:
                return _combined(function, terms)
            cure = f"Write it like {function}(node.up), for a part `node` that has a `count`."
            raise ModelError(f"{function}(...) names no replicated part to run over", cure)
        try:
            terms = [self._resolve(body, {part: replica}) for replica in part.instances()]
        except _NeedsIndex as needed:
            cause = f"{function}(...) names two replicated parts, '{part.name}' and '{needed.part.name}'"
            raise ModelError(
                cause, "Aggregate the inner one in its own block's `define`, or give it an index."
            ) from None
        if not terms and function in ("min", "max"):
            # Left unfolded, so that `if(n > 0, min(...), 0)` is no error.
            return apply("holds", tree.ZERO, about=f"{function}(...) runs over no replicas\nGive '{part.name}' one.")
        return _combined(function, terms)

    def _throughput(self, argument: SyntaxNode, chosen: Chosen) -> Expr:
        if not isinstance(argument, Reference):
            raise ModelError("throughput(...) takes the name of a transition", "Write it like throughput(repair).")
        scopes, name = self._owners(argument, chosen), argument.steps[-1].name
        for scope in scopes:
            if name in scope.transitions:
                return tree.leaf(tree.THROUGHPUT, scope.transitions[name])
        raise self._unknown(argument, "transition", name, [key for scope in scopes for key in scope.transitions])

    def _binding(self, reference: Reference, chosen: Chosen) -> Binding | None:
        """What the name stands for; None for a constant of the language."""
        scopes, name = self._owners(reference, chosen), reference.steps[-1].name
        found = [scope.bindings[name] for scope in scopes if name in scope.bindings]
        # In `down: down > 0` the second `down` is that of the layer below.
        if found[1:] and [found[0]] == self.context.pending[-1:]:
            return found[1]
        if found:
            return found[0]
        if str(reference).lower() in _CONSTANTS:
            return None
        for scope in scopes:
            if name in scope.parts:
                raise ModelError(f"'{name}' is a part, not a value", f"Name something in it, as in {name}.up.")
            if name in scope.transitions:
                raise ModelError(f"'{name}' is a transition", f"A measure can use throughput({name}).")
        known = [key for scope in scopes for key in _names_in(scope, name)]
        if reference.steps[1:] and scopes[0].name not in ("", reference.steps[-2].name):
            cause = f"unknown name '{shorten(name)}' in '{reference}', for the row '{scopes[0].name}'"
            raise ModelError(cause, suggest(name, known))
        raise self._unknown(reference, "name", name, known)

    def _owners(self, reference: Reference, chosen: Chosen) -> tuple[Scope, ...]:
        """The scopes in which the last step of the path is to be looked up."""
        scopes = self.scopes
        if reference.steps[-1].index is not None:
            raise ModelError(f"'{reference}' ends in an index", "Only parts have replicas; write it like node[1].up.")
        for step in reference.steps[:-1]:
            part = next((scope.parts[step.name] for scope in scopes if step.name in scope.parts), None)
            if part is None:
                raise self._unknown(reference, "part", step.name, [spelling(key) for s in scopes for key in s.parts])
            self.context.entered.add(part)
            if step.index is not None:
                scopes = (_replica(part, self._index(step.index, step.name, chosen)),)
            elif part.replicated and part not in chosen:
                raise _NeedsIndex(part)
            else:
                scopes = (chosen[part] if part.replicated else part.instances()[0],)
                if part.is_row:
                    chosen[part] = scopes[0]
        return scopes

    def _unknown(self, reference: Reference, kind: str, name: str, known: list[str]) -> ModelError:
        head = reference.steps[0].name
        if name == head and any(head in {**s.bindings, **s.parts, **s.transitions} for s in self.hidden):
            cause = f"a service layer sees only modes and signals, and '{reference}' is neither"
            return ModelError(cause, "Export it under `signals` in the failure-mode layer.")
        if kind == "name" and str(reference) in units.UNIT_OF:
            return ModelError(f"unknown name '{name}'", f"A unit follows a number: `2 {name}`, or `1e-3 per {name}`.")
        if kind == "name" and str(reference).lower() in ("yes", "no", "on", "off"):
            return ModelError(f"unknown name '{name}'", "Write `true` or `false`.")
        # Without backticks, `fan-tray.up` is a difference.
        for whole in (key for scope in self.scopes for key in scope.parts if key.startswith(f"{reference}-")):
            return ModelError(f"unknown name '{name}'", f"Write `{whole}` with its backticks.")
        within = f" in '{reference}'" if len(reference.steps) > 1 else ""
        return ModelError(f"unknown {kind} '{shorten(name)}'{within}", suggest(name, known, f"{kind}s"))


def _combined(function: str, terms: list[Expr]) -> Expr:
    if function in ("count", _ATLEAST):
        return apply("+", *map(tree.truth, terms))
    return apply(_AGGREGATES[function], *terms)


def _names_in(scope: Scope, wanted: str) -> Iterator[str]:
    yield from scope.bindings
    # A name that lacks only its part's prefix is the likeliest slip.
    for name, part in scope.parts.items():
        if not part.replicated and wanted in part.instances()[0].bindings:
            yield f"{name}.{wanted}"


def _check_call(call: Call) -> None:
    name, count = call.function, len(call.arguments)
    if name == _ATLEAST:
        if count < 2:
            cure = "Write it like atleast(2, a, b, c), or atleast(2, node.up) for a part with replicas."
            raise ModelError("atleast(...) takes a number and then conditions", cure)
        return
    if name not in _ARITY and name not in _AGGREGATES:
        cure = "Did you mean 'ln'?" if name == "log" else suggest(name, [*_ARITY, *_AGGREGATES, _ATLEAST], "functions")
        raise ModelError(f"unknown function '{shorten(name)}'", cure)
    wanted = count if name in ("min", "max") else _ARITY.get(name, 1)
    if count != wanted:
        cure = "Write if(condition, a, b)." if name == "if" else "Check its brackets and commas."
        raise ModelError(f"{name}(...) takes {wanted} argument{'s' if wanted > 1 else ''}, not {count}", cure)


def _replica(part: Part, index: int) -> Scope:
    if not part.replicated and not part.is_row:
        raise ModelError(f"part '{part.name}' has no replicas", "Drop the index, or give the part a `count`.")
    replicas = part.instances()
    if not 1 <= index <= len(replicas):
        raise ModelError(f"there is no {part.name}[{index}]", f"Replicas count from 1; it has {len(replicas)}.")
    return replicas[index - 1]


def _constant(expression: Expr, what: str) -> Expr:
    expression = tree.without_params(expression)
    if expression.leaf_kinds:
        kind = min(expression.leaf_kinds)
        culprit = tree.names(kind, [expression])[0]
        cause = f"{what} must be a constant, but depends on {'place' if kind == tree.TOKENS else kind} '{culprit}'"
        raise ModelError(cause, "What depends on the marking belongs in `define` or `inputs`.")
    if not expression.is_number:
        cause, cure = explain_fault(expression, lambda _: math.nan)
        raise ModelError(cause if what in cause else f"{cause} in {what}", cure.partition(";")[0])
    return expression


def _whole(expression: Expr, what: str) -> float:
    return _constant(apply("whole", expression, about=what), what).value


def warn_of_dimension(
    context: Context, expression: Expr, wanted: str, what: str, position: Position, terms: Iterable[Binding] = ()
) -> None:
    """`rate: 8 h` converts like any other number, but is nearly always a slip. The slip may lie in one of `terms`."""
    found = _DIMENSIONS.get(expression.dimension, wanted)
    if found != wanted:
        kinds = {term.name.rpartition(".")[2]: _DIMENSIONS.get(context.value(term).dimension) for term in terms}
        because = "".join(f"; '{name}' is given as a {kind}" for name, kind in kinds.items() if kind)
        warning = f"{position}: {what} should be a {wanted}, but has the unit of a {found}{because}"
        if len(context.warnings) < _MOST_WARNINGS and warning not in context.warnings:
            context.warnings.append(warning)
