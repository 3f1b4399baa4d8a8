"""The grammar of expressions: text to a tree whose names are not yet looked up."""

from __future__ import annotations

import io
import math
import re
import sys
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import lark
from lark import Lark, Token, Transformer, UnexpectedCharacters, UnexpectedToken, v_args

from spn import disk_cache
from spn.errors import ModelError, Position, shorten
from spn.expr import units

MAX_LENGTH = 100_000
MAX_DEPTH = 200
NAME = re.compile(r"[^\W\d]\w*")
# Other tools allow names such as `Place 1`, which are written here between backticks.
QUOTED_NAME = re.compile(r"`[^`\n]+`")
KEYWORDS = ("and", "or", "not", "true", "false")

_GRAMMAR = rf"""
?either: both ("or" both)*
?both: negation ("and" negation)*
?negation: "not" negation -> negate | comparison
?comparison: sum (RELATION sum)*
?sum: product (SIGN product)*
?product: signed | product SCALE signed
?signed: SIGN signed | power
?power: atom | atom POWER signed
?atom: number | reference | call | "(" either ")"
number: NUMBER [NAME [NAME]]
call: NAME "(" either ("," either)* ")"
reference: step ("." step)*
step: (NAME | QUOTED_NAME) ["[" either "]"]

RELATION: "<=" | ">=" | "==" | "!=" | "<" | ">"
SIGN: "+" | "-"
POWER.2: "^" | "**"
SCALE: "*" | "/"
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?/
NAME: /{NAME.pattern}/
QUOTED_NAME: /{QUOTED_NAME.pattern}/
%ignore /\s+/
"""


@dataclass(frozen=True, eq=False)
class Quantity:
    """A number; with a unit of `seconds`, a time (power 1) or a rate (power -1)."""

    value: float
    seconds: Fraction = Fraction(1)
    power: int = 0
    depth: int = 1


@dataclass(frozen=True, eq=False)
class PathStep:
    name: str
    index: SyntaxNode | None


@dataclass(frozen=True, eq=False)
class Reference:
    """A name, or a path such as `node[2].cpu.up`."""

    steps: tuple[PathStep, ...]
    depth: int

    def __str__(self) -> str:
        return ".".join(step.name for step in self.steps)


@dataclass(frozen=True, eq=False)
class Call:
    """An operator, or with `named` a function as the user spelt it."""

    function: str
    arguments: tuple[SyntaxNode, ...]
    depth: int
    named: bool = False


SyntaxNode = Quantity | Reference | Call


@dataclass(frozen=True, eq=False)
class Formula:
    """An expression as it stands in a file."""

    text: str
    syntax: SyntaxNode
    position: Position


def parse(text: str, position: Position) -> Formula:
    if len(text) > MAX_LENGTH:
        raise ModelError(f"an expression is longer than {MAX_LENGTH:,} characters", "Split it with `define`.", position)
    try:
        return Formula(text, _parse(text), position)
    except ModelError as error:
        raise ModelError(f"in '{shorten(text)}': {error.cause}", error.cure, position) from None


@lru_cache(maxsize=4096)
def _parse(text: str) -> SyntaxNode:
    try:
        tree: Any = _parser().parse(as_typed(text))
    except UnexpectedCharacters as error:
        raise ModelError(f"'{error.char}' has no meaning here", _cure(text, error.char)) from None
    except UnexpectedToken as error:
        if error.token.type == "$END":
            raise ModelError("the expression ends too early", _cure(text, "")) from None
        raise ModelError(f"'{shorten(error.token)}' was not expected", _cure(text, str(error.token))) from None
    assert isinstance(tree, SyntaxNode)
    return tree


_TYPESET = str.maketrans({**dict.fromkeys("−–—‐‑‒", "-"), "×": "*", "∗": "*", "≤": "<=", "≥": ">=", "≠": "!="})


def as_typed(text: str) -> str:
    """Text pasted from a typeset page, as it would be typed. Quoted names keep their dashes."""
    pieces = re.split(f"({QUOTED_NAME.pattern})", unicodedata.normalize("NFC", text))
    pieces[::2] = map(_typed, pieces[::2])
    return "".join(pieces)


def _typed(text: str) -> str:
    if re.search(r"(?<![\w.])10[−–][0-9]", text):
        cause = "this may be a power of ten whose exponent has dropped to the line"
        raise ModelError(cause, "Write 1e-6 for the power, or 10 - 6 for the difference.")
    return text.translate(_TYPESET)


_CURES = {
    "#": "A place's name alone is its token count: write `up`, not `#up`.",
    "=": "Compare with `==`.",
    "&": "Write `and`.",
    "|": "Write `or`.",
    "!": "Write `not`.",
    "%": "Write a fraction (0.99, not 99%), or `mod(a, b)` for a remainder.",
    "?": "Write `if(condition, a, b)`.",
    "·": "Write `*` for a product, or `.` for a decimal point.",
    **dict.fromkeys("“”„‘’", "Write straight quotes."),
    "⁻": "Write a power of ten as 1e-6.",
    "not": "Put `not ...` in brackets.",
}


def _cure(text: str, culprit: str) -> str:
    if culprit == "," and re.search(r"\d,\d", text):
        return "Write a decimal point, not a decimal comma, and no separator between thousands."
    if re.match(r"\.?\d", culprit):
        return "An operator is missing before it. Write `1000`, `1 h + 30 min` and `3 / (2 h)`."
    if not culprit and text.count("(") > text.count(")"):
        return "Close the bracket. Inside YAML's [...] or {...}, put an expression that holds a comma in quotes."
    return _CURES.get(
        culprit, "An expression holds numbers, names, + - * / ^, comparisons, and, or, not and functions."
    )


def _deeper(*children: SyntaxNode) -> int:
    depth = 1 + max((child.depth for child in children), default=0)
    if depth > MAX_DEPTH:
        raise ModelError(f"operations are nested more than {MAX_DEPTH} deep", "Split the expression with `define`.")
    return depth


def _operation(operator: str, *arguments: SyntaxNode) -> Call:
    return Call(str(operator), arguments, _deeper(*arguments))


@v_args(inline=True)
class _Builder(Transformer[Token, SyntaxNode]):
    def either(self, *terms: SyntaxNode) -> SyntaxNode:
        return _operation("or", *terms)

    def both(self, *terms: SyntaxNode) -> SyntaxNode:
        return _operation("and", *terms)

    def negate(self, term: SyntaxNode) -> SyntaxNode:
        return _operation("not", term)

    def comparison(self, left: SyntaxNode, relation: Token, right: SyntaxNode, *more: object) -> SyntaxNode:
        if more:
            raise ModelError("comparisons cannot be chained", "Write `a < b and b < c`.")
        return _operation(relation, left, right)

    def sum(self, first: SyntaxNode, *rest: Any) -> SyntaxNode:
        return _operation("+", first, *map(self.signed, rest[::2], rest[1::2]))

    def product(self, left: SyntaxNode, operator: Token, right: SyntaxNode) -> SyntaxNode:
        return _operation(operator, left, right)

    def signed(self, sign: Token, term: SyntaxNode) -> SyntaxNode:
        return _operation("neg", term) if sign == "-" else term

    def power(self, base: SyntaxNode, _: Token, exponent: SyntaxNode) -> SyntaxNode:
        bare = exponent
        while isinstance(bare, Call) and bare.function == "neg":
            bare = bare.arguments[0]
        if isinstance(bare, Quantity) and bare.power:
            cure = "A unit belongs to the number just before it. Write `1e-6 per year`, or `10^-6 * 1 per year`."
            raise ModelError("an exponent cannot have a unit", cure)
        return _operation("^", base, exponent)

    def call(self, name: Token, *arguments: SyntaxNode) -> SyntaxNode:
        return Call(str(name), arguments, _deeper(*arguments), named=True)

    def step(self, name: Token, index: SyntaxNode | None) -> PathStep:
        return PathStep(name.strip("`"), index)

    def reference(self, *steps: PathStep) -> SyntaxNode:
        return Reference(steps, _deeper(*(step.index for step in steps if step.index)))

    def number(self, digits: Token, first: Token | None, second: Token | None) -> SyntaxNode:
        value = float(digits)
        if math.isinf(value) or (value < sys.float_info.min and re.match(r"[0.]*[1-9]", digits)):
            raise ModelError(f"{shorten(digits)} is out of range", "Numbers lie between 1e-307 and 1e308 in size.")
        if first is None:
            return Quantity(value)
        if first.upper() in ("FIT", "FITS") and second is None:
            return Quantity(value, units.FIT_SECONDS, -1)
        if second is not None and first != "per":
            raise ModelError(f"'{first} {second}' is no unit", "Write a time as `20 min` and a rate as `3 per year`.")
        word = str(second or first).lower()
        if word not in units.UNIT_OF:
            # No guess at the nearest spelling: for `5 m` that would be `ms`, 60,000 times too short.
            cure = f"The units are {', '.join(units.SECONDS)} and FIT. To multiply, write `*`."
            raise ModelError(f"'{shorten(word)}' is no unit", cure)
        return Quantity(value, units.SECONDS[units.UNIT_OF[word]], -1 if second else 1)


@cache
def _parser() -> Lark:
    """Its tables take a twentieth of a small model's time to build, so they are kept."""
    key = Path(__file__).read_bytes(), _GRAMMAR, lark.__version__, sys.implementation.cache_tag
    path = disk_cache.root() / f"grammar-{disk_cache.digest(key)}"
    if saved := disk_cache.read(path):
        return Lark.load(io.BytesIO(saved))
    # The basic lexer reads `order` as one name wherever it stands; the contextual one may split off `or`.
    parser = Lark(_GRAMMAR, start="either", parser="lalr", lexer="basic", transformer=_Builder())
    parser.save(tables := io.BytesIO())
    with suppress(OSError):
        disk_cache.write(path, tables.getvalue())
    return parser
