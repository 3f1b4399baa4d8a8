"""The tables of figures."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence

from spn.errors import listed
from spn.measures.result import Result, cells
from spn.report import components, numbers
from spn.report.html.figures import TITLES, Column, Entry
from spn.report.html.markup import Content, Markup, folded, meter, note, table, tag
from spn.report.html.scales import DIGITS, PLAIN, YEARLY, Duration, Scale, roughly
from spn.report.sweeps import in_columns
from spn.report.text import methods_of
from spn.report.uncertainty import law_rows
from spn.study.findings import Explanation, Influence, Sensitivity
from spn.study.solution import Solution
from spn.study.spread import Uncertainty

_SWEEP_COLUMNS, _MOST_CAUSES, _MOST_ROWS = 4, 12, 12
_ABSENT = "–"
_PERCENTILES = ("Low (5%)", "Median", "High (95%)")


def service_tables(columns: Sequence[Column]) -> Iterator[Content]:
    def cell(column: Column, name: str) -> Content:
        if not (entry := column.service.get(name)):
            return _ABSENT
        if name == "availability":
            down = column.service.get("unavailability")
            is_known = down and not down.result.leaves_out_truncation
            return entry.shown(numbers.nines(down.cell.value, down.cell.error) if down and is_known else "")
        if entry.scale is YEARLY:
            return entry.shown(f"{name if name in TITLES else 'probability'} {_short(entry, PLAIN)}")
        return entry.shown(_in_time_unit(entry, column.run.time_unit))

    def side_by_side(title: str, rows: Mapping[str, Content]) -> Markup:
        head = [title, *(column.run.service or "" for column in columns)]
        lines = ([label, *(cell(column, name) for column in columns)] for name, label in rows.items())
        return table(head, lines, range(1, len(head)), "services")

    known = dict.fromkeys(name for column in columns for name in column.service)
    titles = {**TITLES, "reward": [TITLES["reward"], tag("small", "the mean worth of the service classes")]}
    yield side_by_side("Figure", {name: title for name, title in titles.items() if name in known})
    yield _without_value([column.run for column in columns], is_table=True)
    if classes := {name: [name, _counts_as(name, columns)] for name in known if name not in TITLES}:
        yield tag("h3", "How a year is spent")
        yield side_by_side("Service class", classes)


def _counts_as(name: str, columns: Sequence[Column]) -> Content:
    having = [column for column in columns if name in column.classes]
    if not (down := [column.run.service or "" for column in having if not column.classes[name].up]):
        return ""
    return tag("small", "counts as down time", f" for {', '.join(down)}" * (len(down) < len(having)))


def _short(entry: Entry, scale: Scale) -> str:
    """The figure once more, on another scale."""
    digits = 2 if entry.result.leaves_out_truncation else DIGITS - entry.varies
    return scale.text(entry.cell.value or 0, entry.cell.error or 0, digits, with_margin=False)


def _in_time_unit(entry: Entry, unit: str) -> str:
    """A duration in the model's own unit, unless it says just that, or is too rough to be said twice."""
    if not isinstance(entry.scale, Duration) or not math.isfinite(entry.cell.value or math.inf):
        return ""
    text = f"{_short(entry, PLAIN)} {unit}"
    is_coarse = (entry.cell.error or 0) > 1e-3 * abs(entry.cell.value or 0)
    return "" if is_coarse or text == entry.text else text


def measure_table(columns: Sequence[Column]) -> Iterator[Content]:
    def rows(name: str) -> Iterator[list[Content]]:
        found = [{each.where: each for each in column.own.get(name, [])} for column in columns]
        meanings = dict.fromkeys(tag("small", each.meaning(name)) for each in columns if name in each.own)
        wheres = list(dict.fromkeys(where for entries in found for where in entries))
        if "" not in wheres and wheres[1:]:
            yield [[name, meanings]]
        for where in wheres:
            is_head = not where or not wheres[1:]
            label = (
                [name, tag("span", f" {where}", kind="gloss"), meanings] if is_head else tag("span", where, kind="sub")
            )
            shown = (
                each[where].shown(_in_time_unit(each[where], unit)) if where in each else _ABSENT for each in found
            )
            yield [label, *shown]

    unit = columns[0].run.time_unit
    if names := dict.fromkeys(name for column in columns for name in column.own):
        head = ["Measure", *(column.run.service or "Value" for column in columns)]
        yield table(head, (row for name in names for row in rows(name)), range(1, len(head)), "services")
    yield _without_value([column.run for column in columns], is_table=False)


def _without_value(runs: Sequence[Solution], is_table: bool) -> Iterator[Markup]:
    """One line for each figure that lacks a value, however many service layers lack it."""
    missing: dict[str, list[tuple[str, str]]] = {}
    for run in runs:
        for name, result in (run.service_table if is_table else run.measures).items():
            if result.value is None:
                why = "it could not be computed for this model" if is_unsolved(result) else result.note
                missing.setdefault(TITLES.get(name, name) if is_table else name, []).append((run.service or "", why))
    for title, pairs in missing.items():
        whose = f" for {', '.join(service for service, _ in pairs)}" if len(pairs) < len(runs) else ""
        yield tag(
            "p", f"{title} has no value{whose}: {'; or '.join(dict.fromkeys(why for _, why in pairs))}.", kind="missing"
        )


def is_unsolved(result: Result) -> bool:
    return result.value is None and result.note.startswith("not solved")


def closed_forms(runs: Sequence[Solution]) -> Iterator[Markup]:
    for run in runs:
        for name, result in run.measures.items():
            if form := result.closed_form:
                yield tag("h3", f"Closed form of {name}{f' for {run.service}' if run.service else ''}")
                rows = [*form["pieces"].items(), *((f"with {short} =", full) for short, full in form["where"].items())]
                yield table(["For", "P(Y ≤ y)"], ([span, tag("code", formula)] for span, formula in rows))
                yield note(f"Y is the total that the measure adds up. Assuming {'; '.join(form['assumptions'])}.")


def law_table(runs: Sequence[Uncertainty], units: Mapping[str, str]) -> Markup:
    laws = dict.fromkeys(tuple(row) for run in runs for row in law_rows(run))
    rows = (
        [[name, tag("small", law)], *(f"{PLAIN.text(float(x))} {units.get(name, '')}".rstrip() for x in ends)]
        for name, law, *ends in laws
    )
    return table(["Parameter", *_PERCENTILES], rows, (1, 2, 3))


def spread_table(column: Column) -> Markup:
    def cell(scale: Scale, value: float | None, error: float | None, width: float) -> Content:
        if value is None:
            return _ABSENT
        if error == math.inf:
            return [tag("span", roughly(scale, value, width), kind="whole"), tag("small", "too few draws")]
        shown, sign, margin = scale.text(value, error or 0, DIGITS - 1).partition(" ± ")
        return [tag("span", shown, kind="whole"), tag("small", sign.lstrip(), margin)]

    def row(label: Content, entry: Entry) -> list[Content]:
        assert entry.spread
        ends, mean = entry.spread.quantiles, entry.spread.cell
        pairs = [*zip(ends, entry.spread.quantiles_error, strict=True), (mean.value, mean.error)]
        return [label, *(cell(entry.scale, *pair, ends[-1] - ends[0]) for pair in pairs)]

    entries: list[tuple[Content, Entry]] = [
        (TITLES[name], column.service[name]) for name in TITLES if name in column.service
    ]
    entries += [([name, tag("small", each.where)], each) for name, own in column.own.items() for each in own]
    if rows := [row(*pair) for pair in entries if pair[1].varies]:
        return table(["Figure", *_PERCENTILES, "Mean"], rows, (1, 2, 3, 4))
    return tag("p", "No figure has an interval.")


def swept_entries(runs: Sequence[Solution], column: Column) -> list[dict[tuple[str, str], Entry]]:
    """For each run of a sweep, its figures by name and place, with the down time first."""
    return [
        {
            (name, entry.where): entry
            for name, result in sorted(row.items(), key=lambda pair: pair[0] != "unavailability")
            for entry in column.entries({name: result}, name not in column.measures, is_drawn=False).get(name, [])
        }
        for row in in_columns(runs)
    ]


def sweep_tables(runs: Sequence[Solution], column: Column, units: Mapping[str, str]) -> Iterator[Markup]:
    """A few measures to a table, so that it fits on paper."""
    figures = swept_entries(runs, column)
    keys = list(dict.fromkeys(key for row in figures for key in row))
    head = [f"{name} ({units[name]})" if units.get(name) else name for name in runs[0].point]
    size = math.ceil(len(keys) / math.ceil(len(keys) / _SWEEP_COLUMNS)) if keys else 1
    for shown in (keys[start : start + size] for start in range(0, len(keys), size)):
        rows = (
            [
                *(PLAIN.text(value, digits=7) for value in run.point.values()),
                *(
                    row[key].shown() if key in row else "failed" if run.failure and not row else _ABSENT
                    for key in shown
                ),
            ]
            for run, row in zip(runs, figures, strict=True)
        )
        titles = [
            [name if name in column.measures else TITLES.get(name, name), tag("small", where)] for name, where in shown
        ]
        yield table([*head, *titles], rows, range(len(head), len(head) + len(shown)), "sweep")


def elasticity_of(run: Sensitivity, influence: Influence, digits: int = 3, is_signed: bool = True) -> str:
    found, elasticity = influence.derivative, influence.elasticity
    assert found and elasticity
    error = abs(elasticity) * (found.error / abs(found.value) + run.result.error / abs(run.result.value))
    digits = 2 if found.leaves_out_truncation else digits
    # It is rounded first, since a run of nines would earn it more digits.
    size = PLAIN.text(float(f"{abs(elasticity):.{digits}g}"), error, digits)
    return "≈ " * found.leaves_out_truncation + ("+" if elasticity > 0 else "−") * is_signed + size


def sensitivity_table(runs: Sequence[Sensitivity]) -> Iterator[Content]:
    def entry(run: Sensitivity, influence: Influence | None) -> Content:
        if not influence or not influence.derivative:
            return tag("span", influence.note, kind="gloss") if influence else _ABSENT
        if not _has_effect(influence):
            return meter(0, "0")
        if not influence.elasticity:
            return f"derivative {PLAIN.text(influence.derivative.value, influence.derivative.error)}"
        return meter(influence.elasticity / largest, elasticity_of(run, influence))

    columns = [{each.param: each for each in run.influences} for run in runs]
    ranked = sorted((each for run in runs for each in run.influences), key=lambda each: -abs(each.elasticity or 0))
    largest = abs(ranked[0].elasticity or 1)
    names = dict.fromkeys(each.param for each in ranked if _has_effect(each) or each.is_unsolved)
    rows = [[name, *(entry(run, own.get(name)) for run, own in zip(runs, columns, strict=True))] for name in names]
    yield folded(["Parameter", *(run.service or "Elasticity" for run in runs)], rows, (), _MOST_ROWS, "bars")


def not_ranked(runs: Sequence[Sensitivity]) -> Iterator[str]:
    influences = [each for run in runs for each in run.influences]
    shown = {each.param for each in influences if _has_effect(each) or each.is_unsolved}
    others = {each.param: each.note or "no effect" for each in influences if each.param not in shown}
    for reason in dict.fromkeys(others.values()):
        yield f"No sensitivity ({reason}): {listed([param for param in others if others[param] == reason], 40)}"


def _has_effect(influence: Influence) -> bool:
    return bool(influence.derivative and abs(influence.derivative.value) > influence.derivative.error)


def percentage(result: Result, share: float, error: float, place: int = -1) -> str:
    """A share that rests on this result."""
    if result.leaves_out_truncation:
        return f"≈ {numbers.share(share, error, 0)}".replace("≈ <", "<")
    return numbers.share(share, error, place)


def share_of(run: Explanation, part: Result, place: int = -1) -> str:
    return percentage(part, *run.share(part), place)


def explanation_tables(run: Explanation) -> Iterator[Markup]:
    def row(name: str, result: Result) -> list[Content]:
        time = Entry(name, "", result, next(cells(result)), YEARLY).text
        return [name, meter(run.share(result)[0], share_of(run, result)), time]

    if not run.total.value:
        yield tag("p", "In the long run the service is never down.")
    for title, shares in (("Event that began the outage", run.by_transition), ("What keeps it down", run.by_reason)):
        if shares:
            yield table([title, "Share", "A year"], (row(*pair) for pair in _main(shares)), [2], "bars split")


def component_tables(run: Explanation) -> Iterator[Content]:
    def text(result: Result | None) -> Content:
        if not result or abs(result.value) <= result.error:
            return "0" if result else _ABSENT
        return tag("span", Entry("", "", result, next(cells(result)), PLAIN).text, kind="whole")

    def row(name: str, figures: components.Row) -> list[Content]:
        found = figures["criticality"]
        share = percentage(found, found.value, found.error)
        return [name, meter(found.value, share), *(text(figures.get(key)) for key in keys)]

    if run.components:
        keys = {key: title for key, title in components.titles(run).items() if key != "criticality"}
        head = ["Component", "Criticality", *(each[0].upper() + each[1:] for each in keys.values())]
        rows = [row(*pair) for pair in components.in_rows(run.components).items()]
        yield folded(head, rows, range(2, len(head)), _MOST_ROWS, "ranking")
    if sets := components.cut_sets(run):
        lines = ([" and ".join(each["components"]), PLAIN.text(each["probability"], each["error"])] for each in sets)
        yield table([components.cut_set_title(run), "Probability"], lines, [1])


def _main(shares: Mapping[str, Result]) -> Iterable[tuple[str, Result]]:
    """The largest shares, and the rest as one."""
    ranked = list(shares.items())
    rest = [result for _, result in ranked[_MOST_CAUSES - 1 :]]
    if len(rest) < 2:
        return ranked
    kind = "bound" if all(each.error_kind == "bound" for each in rest) else "estimate"
    total = Result(sum(each.value for each in rest), sum(each.error for each in rest), kind, methods_of(rest))
    total = total.at_fixed_order() if rest[0].leaves_out_truncation else total
    return [*ranked[: _MOST_CAUSES - 1], (f"{len(rest)} others", total)]
