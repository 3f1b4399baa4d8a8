"""YAML for people to read: of a document as it stands, or of a flat net with its measures."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import asdict
from typing import Any

import yaml

from spn.expr import tree
from spn.expr.tree import Expr
from spn.formats import terms
from spn.formats.draft import Draft, infinity, listing, plain, transition_keys
from spn.formats.layout import arcs_of
from spn.formats.notation import COMPARISONS, Notation
from spn.formats.terms import Level, Term
from spn.formats.writing import Export, FlatModel
from spn.laws.parameters import Syntax
from spn.laws.schedule import Schedule
from spn.net.measure import QUANTILE, Measure
from spn.net.net import Delay, Net, Transition
from spn.spec import document
from spn.spec.document import spelling

_WIDTH = 10_000
# A longer subexpression becomes a definition: if it is used twice, and in any case.
_LONGEST_REPEATED, _LONGEST = 40, 150


def text_of(root: document.Node, comments: Iterable[str]) -> str:
    """Each entry of a section takes one line."""
    resolver = yaml.resolver.Resolver()

    def scalar(text: str) -> yaml.Node:
        # With the tag that YAML would guess, the text needs no quotes.
        return yaml.ScalarNode(resolver.resolve(yaml.ScalarNode, text, (True, False)), text)  # type: ignore[no-untyped-call]

    def convert(node: document.Node, depth: int) -> yaml.Node:
        if isinstance(node, document.Scalar):
            return scalar(node.text)
        if isinstance(node, document.Sequence):
            items = [convert(item, depth + 1) for item in node.items]
            return yaml.SequenceNode(resolver.DEFAULT_SEQUENCE_TAG, items, flow_style=True)
        pairs = [(scalar(key), convert(value, depth + 1)) for key, value in node.values.items()]
        return yaml.MappingNode(resolver.DEFAULT_MAPPING_TAG, pairs, flow_style=depth > 1)

    heading = "".join(f"# {' '.join(map(plain, comment.split('`')))}\n" for comment in comments)
    return heading + str(yaml.serialize(convert(root, 0), allow_unicode=True, width=_WIDTH))


def write(model: FlatModel) -> Export:
    title, net, truncation, measures = model.title, model.net, model.truncation, {**model.asked, **model.entries}
    draft, kept = Draft(title, net.places[0].position), _expressible(measures.values())
    draft.header |= {"time_unit": net.time_unit} | ({} if truncation is None else {"truncation": str(truncation)})
    notation = _OwnNotation(net, kept.values(), draft)
    for place in net.places:
        if not place.hidden:
            draft.add("places", place.name, str(place.tokens), place.position)
    for transition in net.transitions:
        draft.add("transitions", transition.name, _transition(transition, notation), transition.position)
    for measure in kept.values():
        draft.add("measures", measure.name, _measure(measure, notation), measure.position)
    dropped = [f"'{name}'" for name in measures if name not in kept]
    warnings = [f"{listing(dropped)}: left out, since a flat net has no params or submodels"] if dropped else []
    return Export(text_of(draft.document(), ["Written by spn, with parts and layers flattened."]), warnings)


def _expressible(measures: Collection[Measure]) -> dict[str, Measure]:
    kept = {each.name: each for each in measures if not each.by}
    while lost := [name for name, each in kept.items() if _needs_more(each, kept)]:
        kept = {name: each for name, each in kept.items() if name not in lost}
    return kept


def _needs_more(measure: Measure, kept: Collection[str]) -> bool:
    is_missing = any(name not in kept for name in tree.names(tree.MEASURE, measure.reads))
    return is_missing or bool(tree.names(tree.SUBMODEL, measure.reads))


class _OwnNotation(Notation):
    target = "YAML"

    def __init__(self, net: Net, measures: Collection[Measure], draft: Draft) -> None:
        super().__init__({place.name: spelling(place.name) for place in net.places})
        self._draft, self._taken = draft, {*self.names, *(measure.name for measure in measures)}
        self._quantiles = {measure.name for measure in measures if QUANTILE in measure.flags}
        reads = [read for measure in measures for read in measure.reads]
        for each in net.transitions:
            reads += [each.guard, each.speed, *(arc.multiplicity for _, arc in arcs_of(each))]
        self._uses = Counter([*reads, *(argument for node in tree.walk(reads) for argument in node.arguments)])

    def text(self, expression: Expr) -> str:
        return self.term(expression, "an expression", self._draft.position).text

    def digits(self, value: float) -> str:
        return self.text(tree.number(value))

    def keep(self, node: Expr, term: Term) -> Term:
        if node.is_number and math.isinf(node.value):
            return terms.negative(Term(infinity(self._taken))) if node.value < 0 else Term(infinity(self._taken))
        if node.operation == tree.MEASURE and node.name in self._quantiles:
            return Term(f"{term.text}.quantiles")
        longest = _LONGEST_REPEATED if self._uses[node] > 1 else _LONGEST
        if len(term.text) <= longest or not node.arguments or tree.MEASURE in node.leaf_kinds:
            return term
        name = f"term_{len(self._taken) - len(self.names) + 1}"
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        self._draft.add("define", name, term.text, self._draft.position)
        return Term(name, term.type)

    def special(self, node: Expr, operands: list[Term]) -> Term:
        operation = node.operation
        if operation in tree.LEAF_KINDS:
            return Term(f"throughput({spelling(node.name)})" if operation == tree.THROUGHPUT else spelling(node.name))
        if operation in ("and", "or"):
            if not operands[1:] and operands[0].type != "bool":
                return terms.infix(operands[0], "!=", Term("0"))
            return terms.joined(operation, Level.AND if operation == "and" else Level.OR, operands)
        if operation == "not":
            return Term(f"not {operands[0].at(Level.NOT)}", "bool", Level.NOT)
        if operation == "^":
            return Term(" ^ ".join(operand.at(Level.ATOM) for operand in operands), "real", Level.POWER)
        if operation in (*COMPARISONS, "/"):
            return terms.infix(operands[0], operation, operands[1])
        return terms.call(operation, "real", *operands)


def _transition(transition: Transition, notation: _OwnNotation) -> dict[str, Any]:
    arcs: dict[str, dict[str, str]] = {}
    for kind, arc in arcs_of(transition):
        arcs.setdefault(kind, {})[arc.place] = notation.text(arc.multiplicity)
    if transition.delay:
        keys = _delay(transition.delay, notation)
    elif transition.schedule:
        keys = _schedule(transition.schedule, notation)
    else:
        keys = {"weight" if transition.immediate else "rate": notation.text(transition.speed)}
    if transition.priority is not None and transition.priority != 1:
        keys["priority"] = notation.digits(transition.priority)
    for key, expression in (("servers", transition.servers), ("guard", transition.guard)):
        if expression is not tree.ONE:
            keys[key] = notation.text(expression)
    return transition_keys(arcs, keys | ({"failure": "true"} if transition.failure else {}))


def _schedule(schedule: Schedule, notation: _OwnNotation) -> dict[str, Any]:
    times = [notation.digits(float(time)) for time in schedule.times]
    keys: dict[str, Any] = {"every": notation.digits(float(schedule.period))} if schedule.period else {"at": times}
    if schedule.period and schedule.period != schedule.times[0]:
        keys["first"] = times[0]
    return keys if schedule.priority == 1 else keys | {"priority": notation.digits(schedule.priority)}


def _delay(delay: Delay, notation: _OwnNotation) -> dict[str, Any]:
    law = delay.law
    values = {key: notation.digits(value) for key, value in asdict(law).items()}
    written = {
        Syntax.VALUE: {law.name: next(iter(values.values()))},
        Syntax.LIST: {law.name: list(values.values())},
        Syntax.MAPPING: {law.name: values},
        Syntax.UNNAMED: values,
    }
    return {"delay": written[law.syntax], **({"memory": "restart"} if delay.restarts else {})}


def _measure(measure: Measure, notation: _OwnNotation) -> dict[str, Any]:
    reads = {measure.kind: measure.subject, **measure.expressions}
    keys: dict[str, Any] = {key: notation.text(expression) for key, expression in reads.items()}
    if measure.impulses:
        keys["impulses"] = {spelling(name): notation.text(cost) for name, cost in measure.impulses.items()}
    for key, series in measure.series.items():
        values = [notation.digits(value) for value in series.values]
        keys[key] = values if series.is_list else values[0]
    for flag in sorted(measure.flags - {QUANTILE}):
        keys |= {flag: "true"} if flag in measure.traits.keys.all else {"method": flag}
    return keys
