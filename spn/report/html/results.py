"""The tables of figures. Each figure has its error and its method with it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

from spn.measures.result import Cell, Result, cells, truncation_cells
from spn.report import components, numbers
from spn.report.accuracy import UNKNOWN, in_full, truncation_text
from spn.report.html.markup import Content, Markup, note, table, tag
from spn.report.sweeps import in_columns
from spn.report.text import label_of, methods_of
from spn.report.uncertainty import PERCENTILES, labelled, law_rows, spread_row
from spn.spec.declarations import SERVICE_FIGURES
from spn.study.findings import Explanation, Influence, Sensitivity
from spn.study.solution import Solution
from spn.study.spread import Figure, Uncertainty

_TITLES = dict(
    zip(
        SERVICE_FIGURES,
        ("Availability", "Unavailability", "Expected reward", "Mean time to failure", "Mean down time"),
        strict=True,
    )
)
_SWEEP_COLUMNS, _MOST_CAUSES, _MOST_COMPONENTS = 3, 12, 40
_ABSENT = "–"


def summary(runs: Sequence[Solution], drawn: Sequence[Uncertainty]) -> Markup:
    def card(run: Solution, spreads: Mapping[str, Figure]) -> Markup:
        up, down = run.service_table["availability"], run.service_table["unavailability"]
        gloss = filter(None, [numbers.nines(down.value), f"down {numbers.per_year(down.value)} a year"])
        figure = tag("b", numbers.figure(up.value, up.error, 4))
        lines = tag("span", f"Availability for {run.service}"), figure, tag("span", ", ".join(gloss))
        interval = [tag("span", text) for text in _interval(_of_table(run, spreads, "availability"))]
        return tag("div", lines[:2] if down.value is None else lines, interval, kind="card")

    return tag("div", map(card, runs, _spreads(runs, drawn)), kind="cards")


def service_tables(runs: Sequence[Solution], drawn: Sequence[Uncertainty]) -> list[Markup]:
    def entry(run: Solution, spreads: Mapping[str, Figure], name: str) -> Content:
        if not (result := run.service_table.get(name)):
            return _ABSENT
        value, unit, gloss = result.value, "", ""
        if name in ("mttf", "mdt"):
            unit = f" {run.time_unit}" if value not in (None, math.inf) else ""
            gloss = numbers.duration(value, result.error, run.time_unit)
        elif name == "availability":
            gloss = numbers.nines(run.service_table["unavailability"].value)
        elif name != "reward" and value is not None:
            gloss = f"{numbers.per_year(value)} a year"
        return _figure(result, next(cells(in_full(result))), unit, gloss, _of_table(run, spreads, name))

    pairs = list(zip(runs, _spreads(runs, drawn), strict=True))
    classes = dict.fromkeys(name for run in runs for name in run.service_table if name not in SERVICE_FIGURES)
    services, columns = [run.service or "" for run in runs], range(1, len(runs) + 1)
    return [
        table([head, *services], ([title, *(entry(*pair, name) for pair in pairs)] for name, title in rows), columns)
        for head, rows in (("Figure", _TITLES.items()), ("Share of time in class", zip(classes, classes, strict=True)))
    ]


def measure_table(runs: Sequence[Solution], meanings: Mapping[str, str], drawn: Sequence[Uncertainty]) -> Markup:
    columns = [_figures(run.measures, spreads) for run, spreads in zip(runs, _spreads(runs, drawn), strict=True)]
    keys = dict.fromkeys(key for column in columns for key in column)
    firsts = dict(reversed(keys))
    rows = (
        [
            [label, tag("small", meanings[name]) if name in meanings and firsts[name] == label else ""],
            *(column.get((name, label), _ABSENT) for column in columns),
        ]
        for name, label in keys
    )
    return table(["Measure", *(run.service or "value" for run in runs)], rows, range(1, len(runs) + 1))


def closed_forms(runs: Sequence[Solution]) -> Iterator[Markup]:
    for run in runs:
        for name, result in run.measures.items():
            if form := result.closed_form:
                yield tag("h3", f"Closed form of {name}{f' for {run.service}' if run.service else ''}")
                rows = [*form["pieces"].items(), *((f"with {short} =", full) for short, full in form["where"].items())]
                yield table(["For", "P(Y ≤ y)"], ([span, tag("code", formula)] for span, formula in rows))
                yield note(f"Assuming {'; '.join(form['assumptions'])}.")


def sweep_tables(runs: Sequence[Solution], units: Mapping[str, str]) -> Iterator[Markup]:
    """A few measures to a table, so that it fits on paper."""
    figures = [_figures(row, {}) for row in in_columns(runs)]
    keys = list(dict.fromkeys(key for row in figures for key in row))
    several = runs[0].service != runs[-1].service
    head = [f"{name} ({units[name]})" if units.get(name) else name for name in runs[0].point]
    points = [[f"{value:.7g}" for value in run.point.values()] for run in runs]
    if several:
        head = ["Service", *head]
        points = [[run.service or "", *point] for run, point in zip(runs, points, strict=True)]
    for start in range(0, len(keys), _SWEEP_COLUMNS):
        shown = keys[start : start + _SWEEP_COLUMNS]
        rows = (
            [*point, *(row.get(key, "failed" if run.failure and not row else _ABSENT) for key in shown)]
            for run, point, row in zip(runs, points, figures, strict=True)
        )
        yield table([*head, *(label for _, label in shown)], rows, range(len(head), len(head) + len(shown)))


def sensitivity_table(runs: Sequence[Sensitivity]) -> Iterator[Markup]:
    def entry(influence: Influence | None) -> Content:
        if not influence or not (found := influence.derivative):
            return tag("span", influence.note, kind="gloss") if influence else _ABSENT
        elasticity = "0" if abs(found.value) <= found.error else f"{influence.elasticity or 0:+.4g}"
        derivative = f"derivative {numbers.figure(found.value, found.error, 4)} {_accuracy(found, found.error)}"
        return [tag("b", "n/a" if influence.elasticity is None else elasticity), tag("small", derivative)]

    columns = [{each.param: each for each in run.influences} for run in runs]
    influences = [each for run in runs for each in run.influences]
    ranked = sorted(influences, key=lambda each: -abs(each.elasticity or 0))
    listed = dict.fromkeys(each.param for each in ranked if each.derivative or each.is_unsolved)
    if listed:
        rows = ([param, *(entry(column.get(param)) for column in columns)] for param in listed)
        head = ["Param", *(f"Elasticity for {run.service}" if run.service else "Elasticity" for run in runs)]
        yield table(head, rows, range(1, len(runs) + 1))
    others = {each.param: each.note for each in influences if each.param not in listed}
    for reason in dict.fromkeys(others.values()):
        yield note(f"Not ranked ({reason}): {', '.join(param for param in others if others[param] == reason)}.")


def explanation_tables(run: Explanation) -> Iterator[Markup]:
    def row(name: str, result: Result) -> list[Content]:
        share = result.value / run.total.value
        meter = tag("span", tag("span", style=f"width:{share:.1%}"), kind="meter")
        return [name, meter, f"{share:.1%}", numbers.per_year(result.value), _figure(result, next(cells(result)))]

    if not run.total.value:
        yield tag("p", "In the long run the service is never down.")
    for title, shares in (("Failure mode", run.by_mode), ("Firing that led into it", run.by_transition)):
        if shares:
            head = [title, "", "Share", "A year", "Probability"]
            yield tag("div", table(head, (row(*pair) for pair in _main(shares)), (2, 3, 4)), kind="split")


def component_tables(run: Explanation) -> Iterator[Markup]:
    """Components past the first few are folded away."""
    if run.components:
        headings = components.headings(run)
        rows = [
            [
                name,
                *(components.figures(row).get(each, _ABSENT) for each in headings),
                tag("small", components.error_of(row)),
            ]
            for name, row in components.in_rows(run.components).items()
        ]
        head = ["Component", *(each[0].upper() + each[1:] for each in headings), "Error"]
        yield table(head, rows[:_MOST_COMPONENTS], range(1, len(head)))
        if rest := rows[_MOST_COMPONENTS:]:
            yield tag("details", tag("summary", f"{len(rest):,} more"), table(head, rest, range(1, len(head))))
        yield note(f"{components.method_of(run)}.")
    if components.cut_sets(run):
        sets = [
            [
                ", ".join(each["components"]),
                numbers.figure(each["probability"], each["error"], 4),
                tag("small", f"± {numbers.error_figure(each['error'])}"),
            ]
            for each in components.cut_sets(run)
        ]
        yield table([components.cut_set_title(run), "Probability", "Error"], sets, (1, 2))
    yield from (note(f"{text[0].upper()}{text[1:].rstrip('.')}.") for text in run.notes)


def _main(shares: Mapping[str, Result]) -> list[tuple[str, Result]]:
    """The largest shares, and the rest as one."""
    ranked = list(shares.items())
    rest = [result for _, result in ranked[_MOST_CAUSES - 1 :]]
    if len(rest) < 2:
        return ranked
    kind = "bound" if all(each.error_kind == "bound" for each in rest) else "estimate"
    total = Result(sum(each.value for each in rest), sum(each.error for each in rest), kind, methods_of(rest))
    total = total.at_fixed_order() if rest[0].leaves_out_truncation else total
    return [*ranked[: _MOST_CAUSES - 1], (f"{len(rest)} others", total)]


def uncertainty_tables(run: Uncertainty) -> Iterator[Markup]:
    yield table(["Uncertain param", "Law", *PERCENTILES], law_rows(run), (2, 3, 4))
    rows = ([label, *spread_row(figure)] for label, figure in labelled(run).items())
    yield table(["Figure", "mean", *PERCENTILES], rows, (1, 2, 3, 4))
    yield note(f"From {run.draws:,} draws by quasi-Monte Carlo. The errors are those of the sample, at 99%.")


def _spreads(runs: Sequence[Solution], drawn: Sequence[Uncertainty]) -> list[dict[str, Figure]]:
    return [labelled(each) for each in drawn] or [{} for _ in runs]


def _of_table(run: Solution, spreads: Mapping[str, Figure], name: str) -> Figure | None:
    """A measure hides the row of the service table that has its name."""
    return None if name in run.measures else spreads.get(name)


def _interval(spread: Figure | None, unit: str = "") -> list[str]:
    if not spread or math.isclose(spread.quantiles[0], spread.quantiles[-1], rel_tol=1e-11):
        return []
    low, high = spread.quantiles[0], spread.quantiles[-1]
    # Three digits, or as many as tell the ends apart.
    digits = next(n for n in range(3, 18) if numbers.figure(low, 0, n - 1) != numbers.figure(high, 0, n - 1))
    return [f"90% interval: {numbers.figure(low, 0, digits)} to {numbers.figure(high, 0, digits)}{unit}"]


def _figures(results: Mapping[str, Result], spreads: Mapping[str, Figure]) -> dict[tuple[str, str], Content]:
    return {
        (name, label_of(name, cell)): _figure(result, cell, spread=spreads.get(label_of(name, cell)))
        for name, result in results.items()
        for cell in cells(in_full(result))
    }


def _figure(result: Result, cell: Cell, unit: str = "", gloss: str = "", spread: Figure | None = None) -> Content:
    if cell.value is None:
        return [tag("b", "n/a"), tag("small", result.note)]
    own = (cell.stay, cell.at, cell.level)
    cut = {
        each.quantity: truncation_text(result, each)
        for each in truncation_cells(result)
        if cell.quantity == "value" and each.value is not None and (each.stay, each.at, each.level) == own
    }
    if result.death_states is not None:
        return [tag("b", f"{cut['lower']} to {cut['upper']}"), tag("small", f"lower and upper bound, {result.method}")]
    lines = [*_interval(spread, unit), _accuracy(in_full(result), cell.error)]
    if "lower" in cut:
        lines.append(f"without truncation: {cut['lower']} to {cut['upper']}")
    elif "change" in cut:
        lines.append(f"change from the order below: {cut['change']}")
    figure = tag("b", numbers.figure(cell.value, cell.error, 6) + unit)
    return [tag("span", gloss, kind="gloss") if gloss else "", figure, *(tag("small", line) for line in lines)]


def _accuracy(result: Result, error: float | None) -> str:
    if result.leaves_out_truncation:
        return f"error {UNKNOWN} (truncated), {result.method}"
    return f"± {numbers.error_figure(error)} ({result.error_kind}), {result.method}"
