"""JSON and CSV, for other programs."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Iterable, Sequence

from spn.measures.result import cells, truncation_cells
from spn.study.solution import Run, Solution

JSON_FORMAT = 1
_COLUMNS: tuple[str, ...] = (
    "service",
    "measure",
    "quantity",
    "at",
    "level",
    "value",
    "error",
    "error_kind",
    "method",
    "table",
)
# The lower edge of a band, whose upper edge is `level`, the probability of a quantile, and the number of a stay.
_COLUMNS += ("over", "probability", "stay")


def to_json(runs: Sequence[Run]) -> str:
    return (
        json.dumps({"format": JSON_FORMAT, "runs": [run.to_dict() for run in runs]}, indent=1, allow_nan=False) + "\n"
    )


def to_csv(runs: Sequence[Solution]) -> str:
    return csv_text(tidy_rows(runs))


def tidy_rows(runs: Sequence[Solution]) -> list[list[object]]:
    """A heading, then one row for each number, or for a point of a sweep that gave none."""
    swept = [f"param {name}" if name in (*_COLUMNS, "failure") else name for name in runs[0].point]
    rows: list[list[object]] = [[_COLUMNS[0], *swept, *_COLUMNS[1:], *["failure"] * bool(swept)]]
    for run in runs:
        start, end = [run.service, *run.point.values()], [run.failure or None] * bool(swept)
        if not run.measures and not run.service_table:
            rows.append([*start, *[None] * (len(_COLUMNS) - 1), *end])
        for table, results in (("measures", run.measures), ("service_table", run.service_table)):
            for name, result in results.items():
                for cell in (*cells(result), *truncation_cells(result)):
                    figures = cell.at, cell.level, cell.value, cell.error, result.error_kind, result.method
                    more = cell.over, cell.probability, cell.stay
                    rows.append([*start, name, cell.quantity, *figures, table, *more, *end])
    return rows


def csv_text(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    inert = ([_inert(entry) if isinstance(entry, str) else entry for entry in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows(inert)
    return text.getvalue()


def _inert(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    text = " ".join(text.splitlines())
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
