"""A sweep as one table, with a row for each point."""

from __future__ import annotations

from collections.abc import Sequence

from spn.measures.result import cells
from spn.report import numbers
from spn.report.terminal import printable, table
from spn.report.text import label_of, methods_of, worst_error
from spn.study.solution import Solution


def table_of(runs: Sequence[Solution]) -> str:
    results = [run.measures or run.service_table for run in runs]
    figures = [
        {
            label_of(name, cell): numbers.figure(cell.value, cell.error, 6)
            for name, each in row.items()
            for cell in cells(each)
        }
        for row in results
    ]
    labels = list(dict.fromkeys(label for row in figures for label in row))
    several = len({run.service for run in runs}) > 1
    rows = [["service"] * several + [*runs[0].point, *labels, "relative error"]]
    for run, row, shown in zip(runs, results, figures, strict=True):
        point = [run.service or ""] * several + [f"{value:.12g}" for value in run.point.values()]
        error = " ".join(worst_error(row.values())) if row else "failed"
        rows.append([*point, *(shown.get(label, "-") for label in labels), error])
    orders = sorted({run.truncation for run in runs if run.truncation is not None})
    cut = f", truncated at order {' or '.join(map(str, orders))}" if orders else ""
    heading = f"{runs[0].name}\n{len(runs):,} runs of up to {max(run.states for run in runs):,} states{cut}"
    methods = methods_of(result for row in results for result in row.values())
    return f"{printable(heading)}; times in {runs[0].time_unit}\n\n{table(rows)}\n\nMethod: {methods or 'none'}\n"
