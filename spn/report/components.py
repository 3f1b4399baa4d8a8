"""What the text, the chart and the page share of a ranking of components."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from spn.measures.result import FIGURES, Result
from spn.report import numbers
from spn.report.accuracy import UNKNOWN, error_kind
from spn.study.findings import Explanation

_DIGITS = 4
_INDEX = re.compile(r"\[(\d+)\]")

Row = Mapping[str, Result]


def legend(runs: Sequence[Explanation]) -> str:
    return (
        "Birnbaum: what the component's failure adds to the probability. Criticality: the share of the probability "
        "that is gone while it works. "
        + "Fussell-Vesely: the share in which a minimal cut set with it has failed. "
        * any("fussell_vesely" in titles(run) for run in runs)
        + "RAW and RRW: the factors by which the probability rises while it has failed, and falls while it works."
    )


def in_rows(components: Mapping[str, Row]) -> dict[str, Row]:
    """Replicas that show the same figures share a row, such as `blade[3-14].fan[1-2] (24)`."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for name, row in components.items():
        groups.setdefault((_INDEX.sub("", name), *figures(row).values()), []).append(name)
    shared = {name: label for names in groups.values() if names[1:] and (label := _label(names)) for name in names}
    return {shared.get(name, name): row for name, row in components.items()}


def _label(names: Sequence[str]) -> str:
    """Empty unless the names are all combinations of a run of numbers for each index."""
    columns = zip(*(map(int, _INDEX.findall(name)) for name in names), strict=False)
    runs = [(min(column), max(column)) for column in columns]
    if math.prod(last - first + 1 for first, last in runs) != len(names):
        return ""
    texts = (f"[{first}-{last}]" if last > first else f"[{first}]" for first, last in runs)
    return f"{_INDEX.sub(lambda found: next(texts, found[0]), names[0])} ({len(names):,})"


def figures(row: Row) -> dict[str, str]:
    """By their headings. A figure that cannot be told from 0 shows as 0."""
    return {
        FIGURES[key]: "0" if abs(each.value) <= each.error else numbers.figure(each.value, each.error, _DIGITS)
        for key, each in row.items()
    }


def titles(run: Explanation) -> dict[str, str]:
    """Of the figures that some component has, by their keys."""
    return {key: heading for key, heading in FIGURES.items() if any(key in row for row in run.components.values())}


def error_of(row: Row) -> str:
    """The largest relative error in the row, and the absolute one of what shows as 0."""
    if any(each.leaves_out_truncation for each in row.values()):
        return UNKNOWN
    finite = [each for each in row.values() if math.isfinite(each.value)]
    relative = max((each.error / abs(each.value) for each in finite if abs(each.value) > each.error), default=0.0)
    absolute = max((2 * each.error for each in finite if abs(each.value) <= each.error), default=0.0)
    return numbers.error_figure(relative) + (f"; 0 is below {numbers.error_figure(absolute)}" if absolute else "")


def method_of(run: Explanation) -> str:
    first = next(iter(run.components.values()))["birnbaum"]
    return f"Errors are relative ({error_kind([first])}); method: {first.method}"


def when(run: Explanation) -> str:
    if run.at is None:
        return "in the long run"
    return f"{'on average up to' if run.is_averaged else 'at'} {run.at:.10g} {run.time_unit}"


def cut_sets(run: Explanation) -> list[dict[str, Any]]:
    """Without the empty set, which a note speaks of."""
    return [each for each in (run.cut_sets and run.cut_sets.sets) or () if each["components"]]


def cut_set_title(run: Explanation) -> str:
    assert run.cut_sets and run.cut_sets.sets
    count, shown = run.cut_sets.value, len(run.cut_sets.sets)
    number = f"{count:,.0f}" if count < 1e15 else f"{count:.3g}"
    return f"The {shown} likeliest of {number} minimal cut sets" if shown < count else "All minimal cut sets"
