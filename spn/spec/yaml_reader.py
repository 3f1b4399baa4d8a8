"""YAML text to a document, within limits, with advice on the slips that YAML invites."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from spn.errors import ModelError, Position, shorten
from spn.expr.syntax import NAME
from spn.spec.decoding import decoded_file
from spn.spec.document import COMMENT_CURE, MAX_NESTING, MAX_NODES, NULLS, Mapping, Node, Scalar, Sequence, is_empty

_HASH_NAME = re.compile(r"\s#[^\W\d]")
_PLAIN_TAGS = {None, *(f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "bool", "map", "seq"))}


def read_file(path: Path, label: str) -> Node:
    return read_text(decoded_file(path, label), label)


def read_text(text: str, label: str) -> Node:
    # A word processor turns the dash of a list item into a longer one.
    text = re.sub(r"(?m)^( *)[–—−](?= )", r"\1-", text)
    reader = _Reader(text, label)
    try:
        return reader.document()
    except yaml.MarkedYAMLError as error:
        raise reader.explain(error) from None
    except yaml.YAMLError:
        control = re.search("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f\ufffe\uffff]", text)
        position = Position(label, text.count("\n", 0, control.start() if control else 0) + 1)
        raise ModelError("the file holds a control character", "Save it as plain UTF-8 text.", position) from None


class _Reader:
    """Builds the tree from the parser's events, so that the limits act before any work is wasted."""

    def __init__(self, text: str, label: str) -> None:
        self.label = label
        self.lines = re.split("\r\n|[\n\r\x85\u2028\u2029]", text)
        self.events: Iterator[Any] = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self.anchors: dict[str, tuple[Node, int]] = {}
        self.nodes = 0

    def document(self) -> Node:
        next(self.events)
        if isinstance(next(self.events), yaml.StreamEndEvent):
            raise ModelError(
                "the file is empty", "`spn new DIR` writes a study to start from.", Position(self.label, 1)
            )
        root = self._node(next(self.events), 0)
        next(self.events)
        for event in self.events:
            if isinstance(event, yaml.NodeEvent) and getattr(event, "value", True):
                raise ModelError("a second YAML document starts here", "Keep one model in a file.", self._at(event))
        return root

    def _at(self, event: Any) -> Position:
        return Position(self.label, event.start_mark.line + 1)

    def _node(self, event: Any, depth: int) -> Node:
        position, before = self._at(event), self.nodes
        if depth > MAX_NESTING:
            raise ModelError(f"YAML is nested more than {MAX_NESTING} deep", "Move blocks to files.", position)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                cure = "Define the anchor first, and not around its alias. An expression cannot start with `*`."
                raise ModelError(f"the alias *{event.anchor} has no anchor", cure, position)
            node, size = self.anchors[event.anchor]
            self._count(size, position)
            return node
        self._count(1, position)
        if event.tag not in _PLAIN_TAGS:
            cause = f"'{shorten(event.tag)}' is a YAML tag, which has no meaning here"
            raise ModelError(cause, "Remove it. To negate a condition, write `not`.", position)
        if isinstance(event, yaml.ScalarEvent):
            node = Scalar(event.value, position, self._before_hash(event))
        elif isinstance(event, yaml.SequenceStartEvent):
            node = Sequence([self._node(item, depth + 1) for item in self._children()], position)
        else:
            node = self._mapping(position, depth, bool(event.flow_style))
        if event.anchor:
            self.anchors[event.anchor] = (node, self.nodes - before)
        return node

    def _count(self, size: int, position: Position) -> None:
        self.nodes += size
        if self.nodes > MAX_NODES:
            cause = f"the file has more than {MAX_NODES:,} entries, counting what its aliases repeat"
            raise ModelError(cause, "Use blocks and replicas for what repeats.", position)

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            yield event

    def _before_hash(self, event: Any) -> bool:
        end = event.end_mark
        return end.line < len(self.lines) and bool(_HASH_NAME.match(self.lines[end.line], end.column))

    def _mapping(self, position: Position, depth: int, in_braces: bool) -> Mapping:
        found = Mapping({}, {}, position)
        for event in self._children():
            key, value = self._node(event, depth + 1), self._node(next(self.events), depth + 1)
            if not isinstance(key, Scalar):
                raise ModelError("a key must be a name", "Put a key that holds [ or { in quotes.", key.position)
            if in_braces and is_empty(value):
                _refuse_stray_key(key, found)
            if key.text in found.values:
                cause = (
                    f"the key '{shorten(key.text)}' is given twice, first on line {found.key_positions[key.text].line}"
                )
                raise ModelError(cause, "Remove or rename one.", key.position)
            if isinstance(value, Scalar) and value.text in NULLS:
                value = Scalar("", value.position)
            found.values[key.text], found.key_positions[key.text] = value, key.position
        return _merged(found) if "<<" in found.values else found

    def explain(self, error: yaml.MarkedYAMLError) -> ModelError:
        marks = [mark for mark in (error.problem_mark, error.context_mark) if mark]
        numbers = [min(mark.line, len(self.lines) - 1) for mark in marks] or [0]
        if "flow" in (error.context or "") or "quoted" in (error.context or ""):
            numbers.reverse()  # A bracket left open is noticed far from where it was opened.
        cause = f"not valid YAML: {error.problem} {error.context or ''}".strip()
        for pattern, cure in _SLIPS:
            for number in numbers:
                if re.search(pattern, self.lines[number][:_SEARCHED_COLUMNS]):
                    return ModelError(cause, cure, Position(self.label, number + 1))
        cure = "Check the indentation, the colons, and that brackets and quotes are closed."
        return ModelError(cause, cure, Position(self.label, numbers[0] + 1))


# The patterns take quadratic time on a line full of brackets.
_SEARCHED_COLUMNS = 1000
_SLIPS = (
    (r"^ *```", "Remove the lines of backticks, which belong to the page that this was copied from."),
    (r"^ *\t", "Indent with spaces: YAML forbids a tab there."),
    (r"[{\[][^}\]]*" + _HASH_NAME.pattern, COMMENT_CURE),
    (r"(?:[{\[,]|: )[^'\"{\[,:]*\w\[", "Inside {...} or [...], put a name such as 'node[1].up' in quotes."),
)


def _refuse_stray_key(key: Scalar, found: Mapping) -> None:
    """Inside braces a comma ends the value, and what follows it becomes a key without one."""
    previous_key, previous = next(reversed(found.values.items()), ("", None))
    before = previous.text if isinstance(previous, Scalar) else ""
    if before.count("(") > before.count(")"):
        cause = f"the comma after '{shorten(before)}' ends the value, because it stands inside {{...}}"
        raise ModelError(cause, 'Put the expression in quotes: "min(a, b)".', key.position)
    if before[-1:].isdigit() and key.text[:1].isdigit():
        cause = f"'{shorten(before)},{shorten(key.text)}' is read as two entries"
        raise ModelError(cause, "Write a decimal point, not a decimal comma, and a list as [1, 2].", key.position)
    if before and NAME.fullmatch(key.text) and previous_key in ("in", "out", "inhibit", "modes", "ports"):
        cause = f"the comma after '{shorten(before)}' ends `{previous_key}`, which leaves '{key.text}' without a value"
        raise ModelError(cause, "Write a list as [a, b].", key.position)
    if ":" in key.text:
        raise ModelError(f"'{shorten(key.text)}' is read as one word", "Put a space after the colon.", key.position)


def _merged(own: Mapping) -> Mapping:
    """The mapping with the entries that its `<<` key brings in, in their place: order matters to modes."""
    result = Mapping({}, {}, own.position)
    for key, value in own.values.items():
        if key != "<<":
            result.values[key], result.key_positions[key] = value, own.key_positions[key]
            continue
        for source in value.items if isinstance(value, Sequence) else [value]:
            if not isinstance(source, Mapping):
                raise ModelError("`<<` merges mappings only", "Give it the alias of a mapping.", own.key_positions[key])
            for name, item in source.values.items():
                result.values.setdefault(name, item)
                result.key_positions.setdefault(name, source.key_positions[name])
    return result
