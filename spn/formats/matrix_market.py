"""A chain as Matrix Market files, and tables with a row for each of its states."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any

_ROWS_AT_ONCE = 10_000


def matrix(values: Any, comment: str) -> bytes:
    """A sparse matrix in coordinate form, or a dense one as an array. All digits are kept."""
    from scipy.io import mmwrite

    stream = io.BytesIO()
    mmwrite(stream, values, comment=f" {comment}", field="real", precision=17, symmetry="general")
    return stream.getvalue()


def table(headings: Iterable[str], columns: Sequence[Any], size: int) -> bytes:
    """States count from 1, as in Matrix Market. A heading that a spreadsheet would run gets an apostrophe."""
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(["state", *(f"'{name}" if name.lstrip().startswith(tuple("=+-@")) else name for name in headings)])
    for start in range(0, size, _ROWS_AT_ONCE):
        end = min(start + _ROWS_AT_ONCE, size)
        writer.writerows(zip(range(start + 1, end + 1), *(each[start:end].tolist() for each in columns), strict=True))
    return stream.getvalue().encode()
