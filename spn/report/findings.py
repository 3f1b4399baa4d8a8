"""Sensitivities and explanations as text."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping, Sequence

from spn.measures.result import Result
from spn.report import components, numbers
from spn.report.accuracy import error_text
from spn.report.data import csv_text
from spn.report.terminal import TextRow, printable, table
from spn.report.text import cut_set_table, heading, methods_of, worst_error
from spn.study.findings import Explanation, Influence, Sensitivity


def sensitivities(runs: Sequence[Sensitivity]) -> str:
    return "\n".join(map(_sensitivity, runs))


def _sensitivity(run: Sensitivity) -> str:
    value = f"{run.measure} = {numbers.figure(run.result.value, run.result.error)}"
    rows = [["Param", "value", "elasticity", "derivative", "error", "method"], *map(_influence, run.influences)]
    legend = "An elasticity of 0.5 means that 1% more of the param gives 0.5% more of the measure."
    return f"{heading([run])}\n\n{printable(value)}\n\n{table(rows)}\n\n{legend}\n"


def _influence(influence: Influence) -> TextRow:
    derivative = influence.derivative
    start = [influence.param, f"{influence.value:.6g}"]
    if derivative is None:
        return [*start, "" if influence.elasticity is None else "0", "", "", influence.note]
    # A derivative within its error of 0 has no sign to show.
    elasticity = "0" if abs(derivative.value) <= derivative.error else f"{influence.elasticity or 0:+.4g}"
    shown = (
        numbers.figure(derivative.value, derivative.error, 6),
        error_text(derivative, derivative.error),
        derivative.method,
    )
    return [*start, "" if influence.elasticity is None else elasticity, *shown]


def sensitivities_csv(runs: Sequence[Sensitivity]) -> str:
    rows: list[list[object]] = [
        ["service", "measure", "param", "value", "elasticity", "derivative", "error", "method", "note"]
    ]
    for run in runs:
        for each in run.influences:
            derivative = each.derivative
            figures = (derivative.value, derivative.error, derivative.method) if derivative else (None, None, None)
            rows.append([run.service, run.measure, each.param, each.value, each.elasticity, *figures, each.note])
    return csv_text(rows)


def explanations(runs: Sequence[Explanation]) -> str:
    return "\n".join(map(_explanation, runs))


def _explanation(run: Explanation) -> str:
    def rows(shares: Mapping[str, Result], indent: str = "  ") -> list[TextRow]:
        return [
            [
                indent + name,
                numbers.figure(r.value, r.error, 6),
                numbers.per_year(r.value, r.error) if run.at is None else "",
                numbers.share(*run.share(r)),
            ]
            for name, r in shares.items()
        ]

    head = ["", "probability", "per year" if run.at is None else "", "share"]
    lines = [head, *rows({run.condition + ("" if run.at is None else f" {components.when(run)}"): run.total}, "")]
    if run.by_block:
        lines += [[""], ["By the event that began it"]]
    for block, share in run.by_block.items():
        own = {
            name.rpartition(".")[2]: each
            for name, each in run.by_transition.items()
            if name.rpartition(".")[0] == block
        }
        lines += rows({block: share}) + rows(own, "    ")
    if run.by_reason:
        lines += [[""], ["By what keeps the service down"], *rows(run.by_reason)]
    elif run.by_mode:
        lines += [[""], ["By failure mode"], *rows(run.by_mode)]
    results = [run.total, *(run.by_reason or run.by_mode).values(), *run.by_transition.values()]
    accuracy = f"Relative error {' '.join(worst_error(results))}; method: {methods_of(results)}"
    notes = [printable("\n".join(f"Note: {note}" for note in run.notes))] if run.notes else []
    return "\n\n".join([heading([run]), table(lines), accuracy, *_ranking(run), *notes]) + "\n"


def _ranking(run: Explanation) -> Iterator[str]:
    if run.components:
        headings = components.titles(run).values()
        rows = [
            [name, *(components.figures(row).get(each, "") for each in headings), components.error_of(row)]
            for name, row in components.in_rows(run.components).items()
        ]
        yield table([["Component", *headings, "error"], *rows])
        yield f"{components.method_of(run)}\n{textwrap.fill(components.legend([run]), 110)}"
    if run.cut_sets and components.cut_sets(run):
        yield f"{components.cut_set_title(run)}\n{cut_set_table(run.cut_sets)}"


def explanations_csv(runs: Sequence[Explanation]) -> str:
    columns = ["split", "name", "value", "error", "error_kind", "method"]
    rows = ([run.service, run.at, *map(record.get, columns)] for run in runs for record in run.records())
    return csv_text([["service", "at", *columns], *rows])
