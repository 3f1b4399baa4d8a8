"""Tables for the terminal, with one column for each service layer."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

from rich.cells import cell_len

from spn.errors import listed
from spn.measures.result import RATIOS, Cell, Result, cells, truncation_cells
from spn.net.net import Calendars
from spn.net.symmetry import by_last_name
from spn.report import numbers
from spn.report.accuracy import CHANGE_PROVES_NOTHING, UNKNOWN, error_kind, error_text, in_full, truncation_text
from spn.report.bounds import breakdown
from spn.report.terminal import TextRow, printable, table
from spn.spec.declarations import SERVICE_FIGURES
from spn.spec.measures import SIL_EDGES
from spn.study.solution import MOST_DEAD_MARKINGS, Inspection, LikeModules, Run, Simulation, Solution

_MOST_LINES, _MOST_TIED = 40, 5
_ANY_TIME = """\
This check lets a scheduled transition fire whenever it is enabled. The calendar may rule out some of the markings,
dead ones too, and a transition that is not listed under "Never fire" may still miss every turn."""


def solutions(runs: Sequence[Solution]) -> str:
    sections = [heading(runs)]
    if any(run.service_table for run in runs):
        sections.append(_service_table(runs))
    if any(True for run in runs for result in run.measures.values() for _ in cells(result)):
        sections.append(_measure_table(runs))
    sections += [text for run in runs for text in (*_closed_forms(run), *_bounds(run), *_cut_sets(run))]
    sections += [_truncation_table(run) for run in runs if run.truncation is not None]
    return "\n\n".join(sections) + "\n"


def inspections(runs: Sequence[Inspection]) -> str:
    return "\n".join(map(_inspection, runs))


def heading(runs: Sequence[Run]) -> str:
    lines = [runs[0].name]
    for run in runs:
        size = f"{run.states:,} state{'s' if run.states != 1 else ''}, {run.arcs:,} arc{'s' if run.arcs != 1 else ''}"
        if run.modules:
            size = f"{run.modules:,} independent modules, {size}"
        if isinstance(run, Simulation):
            size = f"{run.runs:,} runs, {run.firings:,} firings, seed {run.seed}; errors are half-widths at 99%"
        lumped = f", replicas of {' and '.join(run.lumped)} lumped" if run.lumped else ""
        cut = "" if run.truncation is None else f", truncated at order {run.truncation}"
        lines.append(f"{run.service + ': ' if run.service else ''}{size}{lumped}{cut}; times in {run.time_unit}")
    return printable("\n".join(lines))


def _service_table(runs: Sequence[Solution]) -> str:
    def row(label: str, name: str, gloss: Callable[[Solution, Result], str], timed: bool = False) -> TextRow:
        texts = [label]
        for run in runs:
            if name not in run.service_table:
                texts += ["-", ""]
                continue
            result = in_full(run.service_table[name])
            unit = f" {run.time_unit}" if timed and result.value not in (None, math.inf) else ""
            texts += [numbers.figure(result.value, result.error, 6) + unit, gloss(run, result)]
        return texts

    def per_year(_: Solution, share: Result) -> str:
        return numbers.per_year(share.value, share.error)

    def duration(run: Solution, time: Result) -> str:
        return numbers.duration(time.value, time.error, run.time_unit)

    def nines(run: Solution, _: Result) -> str:
        down = in_full(run.service_table["unavailability"])
        return numbers.nines(down.value, down.error)

    classes = dict.fromkeys(name for run in runs for name in run.service_table if name not in SERVICE_FIGURES)
    rows = [
        ["", *(text for run in runs for text in (run.service or "", ""))],
        ["Service class", *["probability", "per year"] * len(runs)],
        *(row(f"  {name}", name, per_year) for name in classes),
        [""],
        row("Availability", "availability", nines),
        row("Unavailability", "unavailability", per_year),
        row("Expected reward", "reward", lambda *_: ""),
        row("MTTF", "mttf", duration, timed=True),
        row("Mean down time", "mdt", duration, timed=True),
        ["Relative error", *(text for run in runs for text in worst_error(run.service_table.values()))],
    ]
    methods = methods_of(result for run in runs for result in run.service_table.values())
    return f"{table(rows)}\n{'Method':{max(cell_len(texts[0]) for texts in rows)}}   {methods}"


def worst_error(results: Iterable[Result]) -> TextRow:
    results = [in_full(result) for result in results if result.value is not None]
    if any(result.leaves_out_truncation for result in results):
        return [UNKNOWN, error_kind(results)]
    # Beside a 0 or an infinity, any error is all of it.
    if any(result.truncation and result.error and result.value in (0, math.inf, -math.inf) for result in results):
        return [UNKNOWN, "estimate"]
    finite = [result for result in results if result.value and math.isfinite(result.value)]
    worst = max((numbers.relative_error(result.value, result.error) for result in finite), default=0.0)
    return [numbers.error_figure(worst), error_kind(finite)]


def methods_of(results: Iterable[Result]) -> str:
    return ", ".join(
        dict.fromkeys(part for result in results if result.value is not None for part in result.method.split(", "))
    )


def _measure_table(runs: Sequence[Solution]) -> str:
    rows = [
        ["Measure", *(text for run in runs for text in (run.service if runs[1:] and run.service else "value", "error"))]
    ]
    rows[0] += ["error kind", "method"]
    for name in dict.fromkeys(name for run in runs for name in run.measures):
        results = [in_full(run.measures[name]) if name in run.measures else None for run in runs]
        columns = [{label_of(name, cell): cell for cell in cells(result)} if result else {} for result in results]
        solved = [result for result in results if result and result.value is not None]
        for label in dict.fromkeys(label for column in columns for label in column):
            pairs = zip(columns, results, strict=True)
            shown = [text for column, result in pairs for text in _texts(column.get(label), result)]
            rows.append([label, *shown, error_kind(solved) if solved else "", methods_of(solved)])
    return table(rows)


def _bounds(run: Solution) -> Iterable[str]:
    for name, result in run.measures.items():
        if result.death_states is not None:
            yield from breakdown(f"{name} for {run.service}" if run.service else name, result)


def _cut_sets(run: Solution) -> Iterable[str]:
    for name, result in run.measures.items():
        if result.sets:
            title = f"Likeliest minimal cut sets of {name}{f' for {run.service}' if run.service else ''}"
            yield f"{printable(title)}\n{cut_set_table(result)}"


def cut_set_table(result: Result) -> str:
    rows = [
        [numbers.figure(each["probability"], each["error"], 4), ", ".join(each["components"]) or "(none)"]
        for each in result.sets or ()
    ]
    return table([["probability", "failed"], *rows])


def _closed_forms(run: Solution) -> Iterable[str]:
    for name, result in run.measures.items():
        if form := result.closed_form:
            lines = [f"Closed form of {name}{f' for {run.service}' if run.service else ''}: P(Y <= y) ="]
            lines += [f"  {formula}\n      for {span}" for span, formula in form["pieces"].items()]
            if form["where"]:
                lines += ["where", *(f"  {short} = {full}" for short, full in form["where"].items())]
            lines += ["assuming", *(f"  {line}" for line in form["assumptions"]), "LaTeX", f"  {form['latex']}"]
            yield printable("\n".join(lines))


def _truncation_table(run: Solution) -> str:
    service_rows = {
        f"{name} (service table)" if name in run.measures else name: r for name, r in run.service_table.items()
    }
    rows: dict[str, dict[str, str]] = {}
    hits = ""
    for name, result in {**service_rows, **run.measures}.items():
        for cell in truncation_cells(result):
            if cell.value is not None and cell.quantity == "cut_frequency":
                hits = f": the cut is hit {numbers.times_a_year(cell.value, run.time_unit)}"
            elif cell.value is not None:
                figure = truncation_text(result, cell)
                rows.setdefault(label_of(name, cell), {})[cell.quantity] = figure
    headings = {
        "change": "change from the order below",
        "lower": "proved lower",
        "upper": "proved upper",
        "cut_probability": "chance of meeting the cut",
    }
    shown = [quantity for quantity in headings if any(quantity in row for row in rows.values())]
    body = [[label, *(row.get(quantity, "") for quantity in shown)] for label, row in rows.items()]
    title = f"Truncation{f' of {run.service}' if run.service else ''} at order {run.truncation}{hits}"
    text = f"{printable(title)}\n{table([['', *map(headings.__getitem__, shown)], *body])}".rstrip()
    blocked: dict[str, list[str]] = {}
    for name, result in {**service_rows, **run.measures}.items():
        if obstacle := (result.truncation or {}).get("obstacle"):
            blocked.setdefault(obstacle, []).append(name)
    text += "".join(printable(f"\nNo proved bounds for {', '.join(names)}: {why}.") for why, names in blocked.items())
    is_unknown = any(in_full(each).leaves_out_truncation for each in (*service_rows.values(), *run.measures.values()))
    return f"{text}\n{CHANGE_PROVES_NOTHING}" if is_unknown else text


def label_of(name: str, cell: Cell) -> str:
    at = "" if cell.at is None else f" at {place_of(cell.at)}"
    if cell.stay is not None:
        at = f", stay {cell.stay}"
    if cell.quantity in ("mean", *RATIOS):
        return f"{name}{at}: {cell.quantity}"
    if cell.quantity == "quantile":
        return f"{name}{at}: quantile {cell.probability!r}"
    if cell.quantity == "band":
        over = "" if cell.over is None else f"{place_of(cell.over)} < "
        level = "" if cell.level is None else f" <= {place_of(cell.level)}"
        return f"{name}{at}: band P({over}Y{level})"
    if cell.quantity == "share of time":
        return f"{name}{at}: share of time {band_name(cell)}"
    if cell.is_derived and cell.level is not None:
        return f"{name}{at}, level {place_of(cell.level)}"
    level = "" if cell.level is None else f": P(Y {'>' if cell.quantity == 'above' else '<='} {place_of(cell.level)})"
    return name + at + level


def band_name(cell: Cell) -> str:
    """Of a band of `peak`. Those between the edges of the safety integrity levels go by these."""
    over = "" if cell.over is None else f"above {place_of(cell.over)}"
    span = " and ".join(filter(None, [over, "" if cell.level is None else f"up to {place_of(cell.level)}"]))
    bands = list(pairwise([None, *SIL_EDGES, None]))
    if (cell.over, cell.level) not in bands:
        return span
    level = len(SIL_EDGES) - bands.index((cell.over, cell.level))
    return f"in SIL {level} ({span})" if level else f"in no SIL ({span})"


def place_of(where: float | str) -> str:
    """In a sweep, a time or a level that moves has a name."""
    return where if isinstance(where, str) else f"{where:.12g}"


def _texts(cell: Cell | None, result: Result | None) -> TextRow:
    if cell is None or result is None:
        return ["-", ""]
    error = error_text(result, cell.error)
    is_unseen = result.error_kind == "confidence" and cell.value == 0 and cell.error
    return [f"< {error}" if is_unseen else numbers.figure(cell.value, cell.error), error]


def _inspection(run: Inspection) -> str:
    def count(markings: int) -> str:
        return f"{'at least ' if markings >= MOST_DEAD_MARKINGS else ''}{markings:,}"

    more = run.dead_markings - len(run.dead_examples) if run.dead_markings < MOST_DEAD_MARKINGS else 0
    is_brief = run.modules and run.places > _MOST_LINES
    never_fire = by_last_name(run.never_fire) if is_brief else run.never_fire
    facts = [
        ["Net", f"{run.places:,} places, {run.transitions:,} transitions"],
        ["Dead markings", count(run.dead_markings) if run.dead_markings else "none"],
        *(["", marking] for marking in run.dead_examples + ([f"and {more:,} more"] if more > 0 else [])),
        *([["Dead after the last `at`", f"{count(run.expiring_markings)} more"]] if run.expiring_markings else []),
        *(["" if at else "Never fire", name] for at, name in enumerate(never_fire or ["none"])),
    ]
    ranges = list(run.bounds.items())
    if is_brief:
        places: dict[tuple[int, int], list[str]] = {}
        for place, ends in ranges:
            places.setdefault(ends, []).append(place)
        ranges = [(name, ends) for ends, names in places.items() for name in by_last_name(names)]
    bounds = [["Tokens in", "fewest", "most"], *([place, str(fewest), str(most)] for place, (fewest, most) in ranges)]
    sections = [heading([run]), table(facts), *_modules(run.like_modules), table(bounds)]
    if run.calendars:
        sections += [table([["Falls due", "Transitions"], *calendar_rows(run.calendars, run.time_unit)]), _ANY_TIME]
    return "\n\n".join(sections) + "\n"


def _modules(groups: Sequence[LikeModules]) -> Iterable[str]:
    if sum(len(group.names) for group in groups) > 1:
        # Modules that differ in more than their rates may still be of one size.
        sizes: dict[tuple[int, ...], list[str]] = {}
        for each in groups:
            sizes.setdefault((each.states, each.places, each.transitions, each.dead_markings), []).extend(each.names)
        rows = [[*(f"{number:,}" for number in (len(names), *size)), listed(names, 4)] for size, names in sizes.items()]
        head = ["Modules", "states", "places", "transitions", "dead markings", "names"]
        rest = [f"and {len(rows) - _MOST_LINES:,} more sizes"] if rows[_MOST_LINES:] else []
        yield "\n".join([table([head, *rows[:_MOST_LINES]]), *rest])
    for group in [group for group in groups if group.ties][:_MOST_TIED]:
        whose = f"The module {group.names[0]}" if groups[1:] or group.names[1:] else "The net is one module. It"
        yield printable(f"{whose} is tied together by\n  " + "\n  or by ".join(map(str, group.ties)))


def calendar_rows(calendars: Calendars, unit: str) -> list[list[str]]:
    """Each distinct calendar in words, with the transitions that follow it."""

    names: dict[str, list[str]] = {}
    for name, due in calendars.items():
        if "at" in due:
            words = "at " + listed([f"{time:.10g} {unit}" for time in due["at"]], 6)
        else:
            first = f", first at {due['first']:.10g} {unit}" if due["first"] != due["every"] else ""
            words = f"every {due['every']:.10g} {unit}{first}"
        names.setdefault(words, []).append(name)
    return [[words, listed(each, 4)] for words, each in names.items()]
