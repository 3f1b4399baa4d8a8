"""Results as tables, for `print`, notebooks and pandas."""

from __future__ import annotations

from abc import ABC, abstractmethod
from html import escape
from importlib.util import find_spec
from typing import TYPE_CHECKING

from spn.errors import ModelError

if TYPE_CHECKING:
    import pandas

Record = dict[str, object]
_MOST_ROWS = 200


class Tabular(ABC):
    @abstractmethod
    def records(self) -> list[Record]:
        """A row for each number."""

    def _remarks(self) -> list[str]:
        """What a reader of the numbers must be told."""
        return []

    def to_frame(self) -> pandas.DataFrame:
        """The records as a pandas frame, with the warnings in `attrs["warnings"]`."""
        if not find_spec("pandas"):
            raise ModelError("a frame needs pandas, which is not installed", "Install it with: pip install pandas")
        import pandas

        frame = pandas.DataFrame(self.records())
        frame.attrs["warnings"] = self._remarks()
        return frame

    def _shown(self) -> tuple[list[str], list[list[str]], list[str]]:
        """The columns that hold something, the first rows as text, and the remarks."""
        records = self.records()
        columns = [key for key in _keys(records) if any(record.get(key) not in (None, "") for record in records)]
        rows = [[_text(key, record.get(key)) for key in columns] for record in records[:_MOST_ROWS]]
        more = [f"and {len(records) - _MOST_ROWS:,} more rows"] * (len(records) > _MOST_ROWS)
        return columns, rows, more + self._remarks()

    def __str__(self) -> str:
        columns, rows, remarks = self._shown()
        widths = [max(map(len, column)) for column in zip(columns, *rows, strict=True)]
        return "\n".join([*("   ".join(map(str.ljust, row, widths)).rstrip() for row in (columns, *rows)), *remarks])

    def _repr_html_(self) -> str:
        columns, rows, remarks = self._shown()
        head = "".join(f"<th>{escape(key)}</th>" for key in columns)
        body = "".join(f"<tr>{''.join(f'<td>{escape(text)}</td>' for text in row)}</tr>" for row in rows)
        notes = "".join(f"<p>{escape(remark)}</p>" for remark in remarks)
        # The classes keep a notebook from reading dollar signs in a name as a formula.
        table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}{notes}</div>'


def _keys(records: list[Record]) -> list[str]:
    return list(dict.fromkeys(key for record in records for key in record))


def _text(key: str, entry: object) -> str:
    if isinstance(entry, float):
        return f"{entry:.2g}" if key == "error" else str(entry).removesuffix(".0")
    return "" if entry is None else str(entry)
