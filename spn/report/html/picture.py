"""The system as boxes within boxes. They are HTML, so they need no layout program and fit any width."""

from __future__ import annotations

import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate

from spn.errors import shorten
from spn.expr import tree
from spn.net.net import Arc, Net
from spn.net.symmetry import without_indices
from spn.report.html.markup import Content, Markup, note, tag
from spn.spec import library
from spn.spec.declarations import Block
from spn.spec.fault_tree import HOUSE, FaultTree
from spn.study.analyses.report_data import ReportData

# About a page of paper.
_MOST_BOXES, _MOST_OPEN, _MOST_INSIDE, _DEEPEST, _MOST_FLOWS = 80, 14, 36, 5, 16
_MOST_ALIKE, _MARKED_SHARE = 6, 0.1
_GATES = {
    "and": "all of these",
    "or": "any of these",
    "not": "not this",
    "nand": "not all of these",
    "nor": "none of these",
    "xor": "an odd number of these",
    "iff": "both or neither",
    "imply": "the first implies the second",
    "atleast": "at least {min} of these",
    "cardinality": "{min} to {max} of these",
    "pand": "all of these, in this order",
    "por": "the first before the others",
    "spare": "the first, and its spares",
    "fdep": "the first fails the others",
    "seq": "these fail only in this order",
    "mutex": "at most one of these can fail",
}


@dataclass
class _Box:
    """`contents` makes the boxes inside it, of which `inside` are drawn."""

    name: str
    detail: str = ""
    count: int = 1
    is_marked: bool = False
    contents: Callable[[], list[_Box]] = list
    inside: list[_Box] = field(default_factory=list)
    left_out: int = 0


def picture(data: ReportData) -> Iterator[Content]:
    architecture, (marked, reason) = data.studies[0].architecture, _marked(data)
    # A param that is set for one replica does not speak for the others.
    are_alike = not any("[" in name for name in data.settings)
    pairs = zip(data.compositions, data.symbols, strict=True)
    layers = [_Parts(each.net, params if are_alike else {}, marked) for each, params in pairs]
    roots, legend = [], "A box holds the parts that it is made of, and × gives their number."
    if architecture.fault_tree:
        roots = _fault_tree(architecture.fault_tree, marked)
        legend = "Each outer box is an event that those inside it bring about."
    elif parts := layers[0].of(architecture):
        roots = [_Box(architecture.name, contents=partial(list, parts))]
    else:
        yield _flat_net(data.compositions[0].net, architecture)
    # Users who bring the same parts share a box.
    users: dict[tuple[object, ...], tuple[list[_Box], list[str]]] = {}
    for study, layer in zip(data.studies, layers, strict=True):
        if study.service and (own := layer.of(study.service.block, is_service=True)):
            looks = tuple((box.name, box.detail, box.count) for box in own)
            users.setdefault(looks, (own, []))[1].append(study.service.block.name)
    roots += [
        _Box("Operation", f"for {', '.join(names)}", contents=partial(list, own)) for own, names in users.values()
    ]
    if roots:
        top = _Box("", contents=partial(list, roots))
        is_any_marked = any(box.is_marked for box in _unfold(top))
        yield tag("div", _inside(top), kind="picture")
        yield note(legend, f" Orange: {reason}." * is_any_marked)


def _marked(data: ReportData) -> tuple[set[str], str]:
    """The parts that matter most, and in what sense."""
    runs = [run for run in data.rankings if run.total.value]
    whose = " for some user" * (len(data.solutions) > 1)
    if runs and all(run.by_block for run in runs):
        names = {name for run in runs for name, each in run.by_block.items() if run.share(each)[0] >= _MARKED_SHARE}
        return names, f"where outages begin that make up at least a tenth of the down time{whose}"
    rows = (pair for run in runs for pair in run.components.items())
    names = {without_indices(name) for name, row in rows if row["criticality"].value >= _MARKED_SHARE}
    return names, f"a criticality of at least 10%{whose}"


class _Parts:
    """The parts that have a place or a transition in the net, which tells how many there are of each."""

    def __init__(self, net: Net, params: Mapping[str, float], marked: set[str]) -> None:
        names = [*(place.name for place in net.places), *(transition.name for transition in net.transitions)]
        paths = {path for name in names for path in accumulate(name.split(".")[:-1], "{}.{}".format)}
        self._instances, self._params, self._marked = Counter(map(without_indices, paths)), params, marked

    def of(self, block: Block, outer: str = "", is_service: bool = False, differ: bool = False) -> list[_Box]:
        """`differ` says that the replicas of an outer part need not have the same params."""
        boxes = []
        for name, part in block.parts.items():
            path = f"{outer}.{name}" if outer else name
            # A service layer's part has a prefix where the architecture has its name too.
            path = f"service:{path}" if is_service and self._instances[f"service:{path}"] else path
            if total := self._instances[path]:
                count, rest = divmod(total, self._instances[outer] or 1)
                varies = differ or bool(part.index)
                kind = "" if part.block.name in (name, "component") or part.is_row else part.block.name
                detail = f"{total:,} in all" if rest else kind if varies else self._units(part.block, path) or kind
                contents = partial(self.of, part.block, path, differ=varies)
                boxes.append(_Box(name, detail, 1 if rest else count, path in self._marked, contents))
        return [*_merged(boxes), *(_Box(name, "submodel") for name in block.submodels)]

    def _units(self, block: Block, path: str) -> str:
        """Throughout the library, `n` is the number of a group's units, and `k` the number that it needs."""
        n, k = (self._params.get(f"{path}.{name}") for name in "nk")
        if n is None or not library.holds(block.position.file):
            return ""
        return f"{block.name}, {n:g} unit{'s' * (n != 1)}" if k is None else f"works with {k:g} of {n:g}"


def _merged(boxes: Sequence[_Box]) -> list[_Box]:
    """Many boxes with nothing inside, whose names differ in numbers alone, become one."""
    groups: dict[object, list[_Box]] = {}
    for at, box in enumerate(boxes):
        is_plain = not box.is_marked and box.count == 1 and not box.contents()
        groups.setdefault((re.sub(r"\d+", "", box.name), box.detail) if is_plain else at, []).append(box)
    shared = {
        id(box): _Box(f"{group[0].name} … {group[-1].name}", box.detail, len(group)) if box is group[0] else None
        for group in groups.values()
        if len(group) > _MOST_ALIKE
        for box in group
    }
    return [found for box in boxes if (found := shared.get(id(box), box))]


def _fault_tree(fault_tree: FaultTree, marked: set[str]) -> list[_Box]:
    opened: set[str] = set()

    def box(name: str) -> _Box:
        if event := fault_tree.events.get(name):
            return _Box(
                name, event.label or "a switch" * (event.law == HOUSE), is_marked=without_indices(name) in marked
            )
        gate = fault_tree.gates[name]
        rule = _GATES.get(gate.kind, gate.kind).format_map(gate.arguments)
        if name in opened:
            return _Box(name, "as drawn elsewhere")
        opened.add(name)
        inputs: list[_Box] = []

        def contents() -> list[_Box]:
            # Only where the order means nothing may like events be taken together.
            inputs[:] = inputs or map(box, gate.inputs)
            return _merged(inputs) if gate.kind in ("and", "or", "atleast") and is_flat else inputs

        is_flat = all(each in fault_tree.events for each in gate.inputs)
        return _Box("" if gate.is_nested else name, ": ".join(filter(None, [gate.label, rule])), contents=contents)

    used = {name for gate in fault_tree.gates.values() for name in gate.inputs}
    return list(map(box, dict.fromkeys([*fault_tree.tops, *(name for name in fault_tree.gates if name not in used)])))


def _unfold(top: _Box) -> list[_Box]:
    """Fill the boxes level by level while there is room, the marked ones first. Returns all that are drawn."""
    drawn: list[_Box] = []
    waiting, opened = deque([(top, 0)]), 0
    while waiting:
        box, depth = waiting.popleft()
        contents, room = box.contents(), min(_MOST_INSIDE, _MOST_BOXES - len(drawn))
        room *= depth < _DEEPEST and opened <= _MOST_OPEN
        opened += bool(room and contents)
        kept = sorted(range(len(contents)), key=lambda at: not contents[at].is_marked)[:room]
        box.inside = [contents[at] for at in sorted(kept)]
        box.left_out = sum(each.count for each in contents) - sum(each.count for each in box.inside)
        drawn += box.inside
        waiting += [(each, depth + 1) for each in box.inside]
    return drawn


def _drawn(box: _Box) -> Markup:
    looks = ["box", *["group"] * bool(box.inside), *["many"] * (box.count > 1), *["marked"] * box.is_marked]
    detail = box.detail if box.inside or not box.left_out else f"{box.left_out:,} inside"
    count = tag("span", f" ×{box.count:,}", kind="count") if box.count > 1 else ""
    label = tag("div", tag("b", shorten(box.name, 60), count), " ", tag("small", shorten(detail)), kind="label")
    return tag("div", label, _inside(box) if box.inside else "", kind=" ".join(looks))


def _inside(box: _Box) -> Markup:
    rest = tag("small", f"and {box.left_out:,} more") if box.left_out else ""
    return tag("div", map(_drawn, box.inside), rest, kind="boxes")


def _flat_net(net: Net, block: Block) -> Iterator[Content]:
    """A net without parts: what each event takes and gives, or where there are too many, its places."""
    tokens = {place.name: place.tokens for place in net.places if place.name in block.names}

    def place(name: str) -> _Box:
        return _Box(name, f"{tokens[name]:,} at the start" if tokens[name] else "")

    def places(arcs: Iterable[Arc]) -> Markup:
        names = [arc.place for arc in arcs if arc.place in tokens and arc.multiplicity is not tree.ZERO]
        return _inside(_Box("", inside=list(map(place, names[:_MOST_ALIKE])), left_out=len(names[_MOST_ALIKE:])))

    events = [each for each in net.transitions if each.name in block.transitions]
    if 0 < len(events) <= _MOST_FLOWS:
        rows = ([places(each.inputs), tag("div", each.name, kind="arrow"), places(each.outputs)] for each in events)
        yield tag("div", rows, kind="picture flows")
        yield note("A box counts things in one state, and an arrow is an event that takes some and gives others.")
    else:
        boxes = _merged([place(name) for name in sorted(tokens, key=lambda name: not tokens[name])])
        _unfold(top := _Box("", contents=partial(list, boxes)))
        yield tag("div", _inside(top), kind="picture")
        yield note(
            f"The model has no parts. These are its {len(tokens):,} places, which {len(events):,} events change."
        )
