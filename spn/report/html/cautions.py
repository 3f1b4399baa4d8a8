"""Warnings and failures, told twice: what they mean to the reader, and word for word to the modeller."""

from __future__ import annotations

import re
from collections.abc import Iterator

from spn.errors import listed
from spn.report.accuracy import in_full
from spn.report.html.figures import where_of
from spn.report.html.markup import Markup, tag
from spn.report.html.method import without_folders
from spn.report.html.results import is_unsolved
from spn.study.analyses.report_data import ReportData, too_slow
from spn.study.solution import Run, Solution

# These say how the model was solved, and cast no doubt on a figure.
_HARMLESS = ("symmetry is off", "truncation has no effect")


def for_the_reader(data: ReportData) -> Iterator[str]:
    """All that bears on the figures. That a figure has no value is told in its own place."""
    for run in data.solutions:
        if _other_failures(run):
            yield f"Some figures{where_of(run)} could not be computed as accurately or as fully as was asked."
        if any(run[name].leaves_out_truncation for name in run):
            yield (
                f"The model{where_of(run)} is truncated at order {run.truncation}, which leaves out states with more "
                "failures. "
            ) + (
                "What that does to a figure with ≈ is not known."
                if any(in_full(run[name]).leaves_out_truncation for name in run)
                else "The intervals for the model without truncation are proved. A figure with ≈ has no such proof."
            )
    if failed := [where_of(run).strip() for run in data.sweep if run.failure]:
        yield f"Not solved {listed(failed, 3)}, so the sweep is incomplete."
    if any(run.truncation is not None for run in data.sweep):
        yield "The sweep is solved with truncation, which leaves out states with many failures."
    if data.draw_warnings and not data.uncertainties:
        yield "Some parameters are not known exactly, but what that does to the figures could not be computed."
    if slow := list(dict.fromkeys(name for run in data.uncertainties for name in too_slow(run))):
        yield f"The 90% interval of {listed(slow, 8)} is left out, since it would take long to compute."
    wanted = data.drawing.draws if data.drawing and data.drawing.seconds else 0
    if fewest := min((run.draws for run in data.uncertainties if 0 < run.draws < wanted), default=0):
        yield f"The 90% intervals rest on only {fewest} draws, so their ends are rough. Uncertainty gives their errors."
    if any(run.failed_draws for run in data.uncertainties):
        yield "The model fails at some values of the uncertain parameters, so some figures lack their 90% interval."
    runs: list[Run] = [*data.solutions, *data.sweep, *data.uncertainties]
    doubts = {each for run in runs for each in run.warnings if not each.startswith(_HARMLESS)} - _missing(data)
    if doubts:
        count = "is a warning" if len(doubts) == 1 else f"are {len(doubts):,} warnings"
        yield (
            f"There {count} under Method and accuracy that may bear on the figures. Ask the model's author before you "
            "rely on them."
        )


def for_the_modeller(data: ReportData) -> Iterator[Markup]:
    texts = [f"Not solved{where_of(run)}: {text}" for run in data.solutions for text in _other_failures(run)]
    texts += [f"Not solved{where_of(run)}: {run.failure}" for run in data.sweep if run.failure]
    missing = _missing(data)
    for run in data.solutions:
        texts += [(f"{run.service}: " if run.service else "") + each for each in run.warnings if each not in missing]
    known = {warning for run in data.solutions for warning in run.warnings}
    texts += dict.fromkeys(f"In the sweep: {each}" for run in data.sweep for each in run.warnings if each not in known)
    if texts := [*texts, *data.draw_warnings]:
        yield tag("h3", "Warnings")
        yield tag("ul", (tag("li", without_folders(text, data)) for text in texts), kind="note")


def _missing(data: ReportData) -> set[str]:
    """The warnings that a figure has no value."""
    return {
        f"{name}: {result.note}"
        for run in data.solutions
        for name, result in (*run.service_table.items(), *run.measures.items())
        if result.value is None
    }


def _other_failures(run: Solution) -> list[str]:
    """Those that did not leave a figure without a value. The cure of a failure is indented."""
    found = (*run.service_table.values(), *run.measures.values())
    causes = [each.note.removeprefix("not solved: ").splitlines()[0] for each in found if is_unsolved(each)]
    failures = filter(None, re.split(r"\n(?! )", run.failure))
    return [text for text in failures if not any(cause in text for cause in causes)]
