"""A document as a tree of text with positions, and typed ways to read it.

Scalars stay text, so YAML never gets to retype `on`, `no` or `010`.
"""

from __future__ import annotations

import math
import re
import unicodedata
from collections import abc
from collections.abc import Collection
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from os import PathLike

from spn.errors import ModelError, Position, shorten, suggest
from spn.expr.syntax import KEYWORDS, NAME, QUOTED_NAME, Formula, parse

MAX_NESTING = 64
MAX_NODES = 1_000_000
# How YAML spells an empty value.
NULLS = ("~", "null", "Null", "NULL")
COMMENT_CURE = "`#` starts a YAML comment. A place's name alone is its token count: write `up`, not `#up`."


@dataclass(frozen=True, eq=False)
class Scalar:
    text: str
    position: Position
    # Something like `#up` follows on the line, which YAML took for a comment.
    before_hash: bool = False


@dataclass(frozen=True, eq=False)
class Sequence:
    items: list[Node]
    position: Position


@dataclass(frozen=True, eq=False)
class Mapping:
    values: dict[str, Node]
    key_positions: dict[str, Position]
    position: Position


Node = Scalar | Sequence | Mapping


def from_python(data: object, label: str) -> Node:
    """The document for nested dicts, lists, strings and numbers. Its positions are paths of keys."""
    count = 0

    def convert(value: object, path: tuple[str, ...]) -> Node:
        nonlocal count
        count += 1
        if len(path) > MAX_NESTING or count > MAX_NODES:
            cause = f"the data is nested more than {MAX_NESTING} deep or has more than {MAX_NODES:,} entries"
            raise ModelError(cause, "Use blocks and replicas for what repeats.", Position(label))
        position = Position(f"{label}[{'.'.join(path)}]" if path else label)
        if isinstance(value, abc.Mapping):
            values = {str(key): convert(item, (*path, str(key))) for key, item in value.items()}
            return Mapping(values, {key: item.position for key, item in values.items()}, position)
        # NumPy would turn a span of nanoseconds into a bare count.
        if hasattr(value, "tolist") and getattr(getattr(value, "dtype", None), "kind", "") not in ("m", "M"):
            value = value.tolist()
        if isinstance(value, list | tuple | range):
            return Sequence([convert(item, (*path, str(index))) for index, item in enumerate(value)], position)
        if isinstance(value, bool):
            return Scalar(str(value).lower(), position)
        if value is None or isinstance(value, str | PathLike):
            return Scalar("" if value is None else str(value), position)
        if isinstance(value, Real | Decimal) and hasattr(value, "as_integer_ratio"):
            return Scalar(_digits(value, position), position)
        raise ModelError(f"a {type(value).__name__} cannot stand in a model", "Use text or a number.", position)

    return convert(data, ())


def _digits(number: Real | Decimal, position: Position) -> str:
    try:
        rounded = float(number)
    except (OverflowError, ValueError):
        rounded = math.nan
    if math.isnan(rounded):
        raise ModelError("the number is NaN or out of range", "Give a number below 1e308 in size.", position)
    return str(number)


def is_empty(node: Node) -> bool:
    return isinstance(node, Scalar) and not node.text.strip()


def mapping(node: Node | None, what: str, keys: Collection[str] | None = None) -> Mapping:
    """The node as a mapping, of the given keys only. An absent or empty node is an empty mapping."""
    if node is None or is_empty(node):
        return Mapping({}, {}, node.position if node else Position(""))
    if not isinstance(node, Mapping):
        raise ModelError(
            f"{what} must be a mapping", "Write `key: value`, with a space after the colon.", node.position
        )
    for key, position in node.key_positions.items():
        if keys is not None and key not in keys:
            raise ModelError(f"unknown key '{shorten(key)}' in {what}", suggest(key, keys, "keys"), position)
    return node


def named(node: Node | None, what: str) -> list[tuple[str, Node, Position]]:
    """The entries of a mapping whose keys become names in expressions."""
    found = mapping(node, f"`{what}`")
    entries: dict[str, tuple[str, Node, Position]] = {}
    for key, at in found.key_positions.items():
        if (name := identifier(key, at)) in entries:
            raise ModelError(f"'{shorten(name)}' is given twice, in two spellings", "Remove or rename one.", at)
        entries[name] = (name, found.values[key], at)
    return list(entries.values())


def identifier(name: str, position: Position) -> str:
    name = unicodedata.normalize("NFC", name)
    if QUOTED_NAME.fullmatch(name) and name.isprintable():
        return name[1:-1]
    if name in KEYWORDS or name in NULLS:
        raise ModelError(f"'{name}' is a word of the language", "Choose another name.", position)
    if not NAME.fullmatch(name):
        cure = "A name holds letters, digits and `_`, and does not start with a digit. Put any other in backticks."
        raise ModelError(f"'{shorten(name)}' is not a valid name", cure, position)
    return name


def unquoted(name: str) -> str:
    """A name that refers to a key, and may do without its backticks."""
    name = unicodedata.normalize("NFC", name)
    return name[1:-1] if QUOTED_NAME.fullmatch(name) else name


def spelling(name: str) -> str:
    """The name as a key or an expression has to spell it."""
    return name if NAME.fullmatch(name) and name not in (*KEYWORDS, *NULLS) else f"`{name}`"


def items(node: Node | None) -> list[Node]:
    """The items of a list; a single value counts as a list of one."""
    if node is None or (isinstance(node, Scalar) and is_empty(node) and not node.before_hash):
        return []
    return node.items if isinstance(node, Sequence) else [node]


def text(node: Node, what: str) -> str:
    if not isinstance(node, Scalar):
        cure = "Write one value. Put text that starts with [ or {, or holds a colon, in quotes."
        raise ModelError(f"{what} must be a single value", cure, node.position)
    return node.text.strip()


def flag(node: Node | None, what: str, default: bool) -> bool:
    if node is None:
        return default
    word = text(node, what).lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise ModelError(f"{what} is '{shorten(word)}'", "Write true or false.", node.position)
    return word in ("true", "yes", "on", "1")


def formula(node: Node, what: str) -> Formula:
    written = text(node, what)
    assert isinstance(node, Scalar)
    try:
        if not written:
            raise ModelError(f"{what} has no value", "Write a number or an expression.", node.position)
        return parse(re.sub(r"(?i)^([+-]?)\.inf$", r"\1inf", written), node.position)
    except ModelError as error:
        if node.before_hash:
            raise ModelError(error.cause, COMMENT_CURE, node.position) from None
        raise
