"""JSON and CSV, for other programs."""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Sequence

from spn.measures.result import cells, truncation_cells
from spn.study.solution import Run, Solution

JSON_FORMAT = 1
_COLUMNS = ("service", "measure", "quantity", "at", "level", "value", "error", "error_kind", "method", "table")
# The lower edge of a band, whose upper edge is `level`, and the probability of a quantile.
_COLUMNS_OF_DISTRIBUTIONS = ("over", "probability")


def to_json(runs: Sequence[Run]) -> str:
    return (
        json.dumps({"format": JSON_FORMAT, "runs": [run.to_dict() for run in runs]}, indent=1, allow_nan=False) + "\n"
    )


def to_csv(runs: Sequence[Solution]) -> str:
    """One row for each number."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_COLUMNS + _COLUMNS_OF_DISTRIBUTIONS)
    for run in runs:
        for table, results in (("measures", run.measures), ("service_table", run.service_table)):
            for name, result in results.items():
                for cell in (*cells(result), *truncation_cells(result)):
                    labels = _inert(run.service or ""), _inert(name), cell.quantity
                    figures = cell.at, cell.level, cell.value, cell.error
                    writer.writerow(
                        [*labels, *figures, result.error_kind, result.method, table, cell.over, cell.probability]
                    )
    return text.getvalue()


def _inert(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    text = " ".join(text.splitlines())
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
