"""For the modeller: how each figure was found and how well, what was left out, and which files were read."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from spn.measures.result import Result, truncation_cells
from spn.report import numbers
from spn.report.accuracy import UNKNOWN
from spn.report.html.figures import TITLES, where_of
from spn.report.html.markup import Content, Markup, note, table, tag
from spn.report.html.results import is_unsolved, not_ranked
from spn.report.sweeps import relative_error
from spn.report.text import methods_of
from spn.study.analyses.report_data import ReportData
from spn.study.solution import Solution

_KINDS = {"bound": "proved", "estimate": "estimated", "truncated": "truncated", "confidence": "at 99% confidence"}


def accuracy_table(data: ReportData) -> Iterator[Markup]:
    """A row covers all service layers. A figure that cannot be told from 0 has no relative error."""
    runs, ranked = data.solutions, data.rankings
    names = dict.fromkeys(name for run in runs for name in run.measures)
    groups: list[tuple[str, list[Result]]] = [
        ("Service", [each for run in runs for each in run.service_table.values()]),
        *((name, [run.measures[name] for run in runs if name in run.measures]) for name in names),
        ("Sweep", [each for run in data.sweep for each in (run.measures or run.service_table).values()]),
        (
            "Down time",
            [each for run in data.explanations for each in (*run.by_transition.values(), *run.by_reason.values())],
        ),
        (
            "Components",
            [
                each
                for run in ranked
                for row in run.components.values()
                for each in row.values()
                if abs(each.value) > each.error
            ],
        ),
        (
            "Sensitivity",
            [
                d
                for run in data.sensitivities
                for each in run.influences
                if (d := each.derivative) and abs(d.value) > d.error
            ],
        ),
    ]
    rows: list[list[Content]] = []
    for title, results in groups:
        if solved := [each for each in results if each.value is not None]:
            error, kind = relative_error(solved).split()
            rows.append([title, methods_of(solved), f"{error}, {_KINDS[kind]}"])
    if rows:
        yield table(["Figures", "Method", "Relative error"], rows, [2])
        yield note(
            "Each error is the largest among those figures, before they were rounded for this page. A proved error "
            "holds up to the rounding of floating point."
            + f" It is {UNKNOWN} where nothing bounds the effect of a truncation."
            * any(UNKNOWN in row[2] for row in rows)
        )
    if counts := sorted({run.draws for run in data.uncertainties if run.draws}):
        draws = " or ".join(f"{count:,}" for count in counts)
        yield tag("p", f"The 90% intervals come from {draws} draws of the uncertain parameters, by quasi-Monte Carlo.")


def left_out(data: ReportData) -> Iterator[Markup]:
    texts = [
        f"{name if rows is run.measures else TITLES.get(name, name)}{where_of(run)}: {result.note}"
        for run in data.solutions
        for rows in (run.service_table, run.measures)
        for name, result in rows.items()
        if is_unsolved(result)
    ]
    notes: dict[str, list[str]] = {}
    for run in data.rankings:
        for text in run.notes:
            notes.setdefault(text[0].upper() + text[1:], []).append(run.service or "")
    texts += [
        text if len(whose) == len(data.solutions) else f"{', '.join(whose)}: {text}" for text, whose in notes.items()
    ]
    if texts := [*texts, *data.omissions, *not_ranked(data.sensitivities)]:
        yield tag("h3", "Left out")
        yield tag("ul", (tag("li", without_folders(text, data).rstrip(".") + ".") for text in texts), kind="note")


def without_folders(message: str, data: ReportData) -> str:
    for path in sorted(data.file_names, key=len, reverse=True):
        message = message.replace(path, data.file_names[path])
    return message


def chain_table(runs: Sequence[Solution]) -> Iterator[Markup]:
    is_decomposed = any(run.modules for run in runs)
    rows = [
        ["States", *(f"{run.states:,}" for run in runs)],
        *([["Independent modules, solved apart", *(f"{run.modules or 1:,}" for run in runs)]] if is_decomposed else []),
        ["Arcs", *(f"{run.arcs:,}" for run in runs)],
        ["Replicas lumped, which is exact", *(", ".join(run.lumped) or "none" for run in runs)],
        ["Truncation", *map(_truncation, runs)],
    ]
    yield table(["Chain", *(run.service or "" for run in runs)], rows, range(1, len(runs) + 1))
    if any(run.truncation is not None for run in runs):
        yield note(
            "Truncation at order k leaves out the states that lie more than k failures from the start. The interval "
            "beside a figure is proved to hold the value without truncation. A figure with ≈ is that of the truncated "
            "model, and may be off by any amount."
        )


def _truncation(run: Solution) -> str:
    if run.truncation is None:
        return "none"
    signs = (cell for each in (*run.service_table.values(), *run.measures.values()) for cell in truncation_cells(each))
    hits = next((cell.value for cell in signs if cell.quantity == "cut_frequency"), None)
    return f"order {run.truncation}" + (f"; hit {numbers.times_a_year(hits, run.time_unit)}" if hits else "")


def input_table(data: ReportData) -> Iterator[Markup]:
    if data.inputs:
        yield tag("h3", "Input files")
        yield table(["File", "SHA-256 begins"], ([name, tag("code", digest[:12])] for name, digest in data.inputs), [1])
    if data.settings:
        yield note(
            f"Set apart from the files: {'; '.join(f'{name} = {text}' for name, text in data.settings.items())}."
        )
