"""HTML in which every string is text, unless it was made here."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from html import escape, unescape

from spn.report.terminal import printable


class Markup(str):
    """HTML that is safe to put into a page."""


Content = str | Iterable["Content"]
_VOID = ("meta", "img")
_INLINE = ("td", "th", "a", "b", "i", "code", "small", "span", "time")
_MOST_NARROW = 3
_POWER = re.compile(r"×10\^(−?\d+)")


def tag(name: str, /, *content: Content, **attributes: str) -> Markup:
    """`kind` stands for the attribute `class`."""
    named = {"class" if key == "kind" else key.replace("_", "-"): value for key, value in attributes.items() if value}
    start = name + "".join(f' {key}="{escape(printable(value))}"' for key, value in named.items())
    end = "" if name in _VOID else f"{_joined(content, name != 'title')}</{name}>"
    return Markup(f"<{start}>{end}" + ("\n" if name not in _INLINE else ""))


def table(
    head: Sequence[Content], rows: Iterable[Sequence[Content]], figures: Iterable[int] = (), kind: str = ""
) -> Markup:
    """The first cell of a row is its heading, and a row of one cell heads those below. `figures` are set to the right.

    On a narrow screen a wide table has a block for each row, so there each cell carries its column's title.
    """
    right, is_wide = set(figures), len(head) > _MOST_NARROW
    titles = [" ".join(unescape(re.sub("<[^>]*>", " ", _joined(each))).split()) * is_wide for each in head]

    def line(cells: Sequence[Content], is_head: bool = False) -> Markup:
        if len(cells) < len(head):
            return tag("tr", tag("th", cells, colspan=str(len(head))), kind="opening")
        return tag(
            "tr",
            (
                tag("td" if at and not is_head else "th", cell, kind="figure" * (at in right), data_title=titles[at])
                for at, cell in enumerate(cells)
            ),
        )

    body = tag("table", tag("thead", line(head, True)), tag("tbody", map(line, rows)))
    return tag("div", body, kind=" ".join(filter(None, ["table", kind, "wide" * is_wide])))


def folded(
    head: Sequence[Content], rows: Sequence[Sequence[Content]], figures: Sequence[int], most: int, kind: str = ""
) -> Content:
    """A table whose rows past the first few open on a click."""
    if len(rows) <= most + 2:
        return table(head, rows, figures, kind) if rows else ""
    rest = tag("details", tag("summary", f"{len(rows) - most:,} more"), table(head, rows[most:], figures, kind))
    return [table(head, rows[:most], figures, kind), rest]


def meter(share: float, text: str) -> Markup:
    """A bar for a share from -1 to 1, with its figure."""
    bar = tag("span", style=f"width:{min(abs(share), 1):.1%}", kind="falls" * (share < 0))
    return tag("span", tag("span", bar, kind="bar"), tag("b", text), kind="meter")


def note(*content: Content) -> Markup:
    return tag("p", *content, kind="note")


def _joined(content: Content, with_powers: bool = False) -> str:
    if isinstance(content, Markup):
        return content
    if not isinstance(content, str):
        return "".join(_joined(each, with_powers) for each in content)
    text = escape(printable(content))
    # Unicode's raised digits are too small to tell a 5 from a 6.
    return _POWER.sub(r"×10<sup>\1</sup>", text) if with_powers else text
