"""A sweep as one table, with a row for each point."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

from spn.measures.result import Cell, Result, cells, flat, truncation_cells
from spn.report import numbers
from spn.report.accuracy import in_full, truncation_text
from spn.report.terminal import TextRow, printable, table
from spn.report.text import label_of, methods_of, worst_error
from spn.study.solution import Solution

_SYMBOLS = {"at": "t", "levels": "y", "edges": "edge ", "n": "n"}


def table_of(runs: Sequence[Solution]) -> str:
    results = in_columns(runs)
    figures = [
        {label_of(name, cell): _figure(cell) for name, each in row.items() for cell in cells(in_full(each))}
        for row in results
    ]
    labels = list(dict.fromkeys(label for row in figures for label in row))
    several = len({run.service for run in runs}) > 1
    rows = [(["service"] if several else []) + [*runs[0].point, *labels, "relative error"]]
    for run, row, shown in zip(runs, results, figures, strict=True):
        point = ([run.service or ""] if several else []) + [f"{value:.12g}" for value in run.point.values()]
        error = relative_error(row.values()) if row else ("failed" if run.failure else "")
        rows.append([*point, *(shown.get(label, "-") for label in labels), error])
    orders = sorted({run.truncation for run in runs if run.truncation is not None})
    cut = f", truncated at order {' or '.join(map(str, orders))}" if orders else ""
    count = f"{len(runs):,} run{'s' if len(runs) > 1 else ''}"
    apart = f" in {most:,} independent modules" if (most := max(run.modules or 0 for run in runs)) else ""
    heading = f"{runs[0].name}\n{count} of up to {max(run.states for run in runs):,} states{apart}{cut}"
    methods = methods_of(result for row in results for result in row.values())
    parts = [f"{printable(heading)}; times in {runs[0].time_unit}", table(rows), *_ranges(rows, results, len(labels))]
    return "\n\n".join([*parts, f"Method: {methods or 'none'}\n"])


def in_columns(runs: Sequence[Solution]) -> list[dict[str, Result]]:
    """Each run's results, with a name for each time or level that moves with the point, so that it keeps one column."""
    rows = [dict(run.measures or run.service_table) for run in runs]
    for name, (field, symbol) in product(dict.fromkeys(name for row in rows for name in row), _SYMBOLS.items()):
        for service in {run.service for run in runs}:
            own = [
                (run.point, row)
                for run, row in zip(runs, rows, strict=True)
                if run.service == service and name in row and getattr(row[name], field) is not None
            ]
            columns = list(zip(*(flat(getattr(row[name], field)) for _, row in own), strict=False))
            names: Any = [
                _name_of(column, [point for point, _ in own], symbol + (str(index) if len(columns) > 1 else ""))
                for index, column in enumerate(columns, 1)
            ]
            for _, row in own:
                row[name] = replace(row[name], **{field: names})
    return rows


def _name_of(column: Sequence[float], points: Sequence[Mapping[str, float]], symbol: str) -> Any:
    if len(set(column)) == 1:
        return column[0]
    return next((param for param in points[0] if [point[param] for point in points] == list(column)), symbol)


def _figure(cell: Cell) -> str:
    return numbers.figure(cell.value, cell.error, 6)


def relative_error(results: Iterable[Result]) -> str:
    each_number = [
        replace(result, value=cell.value, error=cell.error or 0.0)
        for result in map(in_full, results)
        for cell in cells(result)
    ]
    return " ".join(worst_error(each_number))


def _ranges(rows: Sequence[TextRow], results: Sequence[Mapping[str, Result]], columns: int) -> Iterator[str]:
    """A second table, of proved bounds and of what the last order of a truncation changes."""
    found = [
        {label: text for name, result in row.items() for label, text in _range_cells(name, result)} for row in results
    ]
    if labels := list(dict.fromkeys(label for row in found for label in row)):
        body = [labels, *([row.get(label, "-") for label in labels] for row in found)]
        lines = table([*start[: -columns - 1], *rest] for start, rest in zip(rows, body, strict=True))
        yield f"Proved bounds, or else the change from the truncation order below\n{lines}"


def _range_cells(name: str, result: Result) -> Iterator[tuple[str, str]]:
    shown = ("change",) if result.lower is None else ("lower", "upper")
    texts: dict[str, list[str]] = {}
    for cell in truncation_cells(result):
        if cell.quantity in shown and cell.value is not None:
            texts.setdefault(label_of(name, cell), []).append(truncation_text(result, cell))
    return ((label, " to ".join(ends)) for label, ends in texts.items())
