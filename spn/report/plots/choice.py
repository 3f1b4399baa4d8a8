"""The natural pictures of a result."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from spn.measures.result import Cell, Result, cells, flat, truncation_cells
from spn.report import numbers
from spn.report.accuracy import in_full
from spn.report.components import in_rows
from spn.report.plots.charts import Bar, Bars, Chart, Lines, Mark, is_wide
from spn.report.sweeps import in_columns
from spn.report.text import label_of, place_of
from spn.spec.declarations import SERVICE_FIGURES
from spn.spec.measures import SIL_EDGES
from spn.study.findings import Explanation, Sensitivity
from spn.study.solution import Run, Solution

_MOST_BARS = 15
_HOURS_A_YEAR = 8760
_SWEPT_FIGURES = {
    "unavailability": "Unavailability",
    "reward": "Expected reward",
    "mttf": "MTTF",
    "mdt": "Mean down time",
}


class _Found(NamedTuple):
    """A measure's result in one run, with the words that tell that run from the others."""

    words: list[str]
    point: Mapping[str, float]
    result: Result


def charts_of(runs: Sequence[Solution]) -> list[Chart]:
    if any(len({run.point[name] for run in runs}) > 1 for name in runs[0].point):
        return over_sweep(runs, {})
    return of_measures(runs) or time_per_class(runs)


def over_sweep(runs: Sequence[Solution], units: Mapping[str, str]) -> list[Chart]:
    """The param with the most values runs along the axis; the others, and the service layers, give the curves."""
    along = max(runs[0].point, key=lambda name: len({run.point[name] for run in runs}))
    found: dict[str, list[_Found]] = defaultdict(list)
    for run, service, row in zip(runs, _services(runs), in_columns(runs), strict=True):
        words = [service, *(f"{name} = {value:.12g}" for name, value in run.point.items() if name != along)]
        figures = {title: run.service_table[name] for name, title in _SWEPT_FIGURES.items() if run.service_table}
        for name, result in (row if run.measures else figures).items():
            found[name].append(_Found(words, run.point, result))
    charts: list[Chart] = []
    xs = {run.point[along] for run in runs}
    x_label = f"{along} ({units[along]})" if units.get(along) else along
    for name, results in found.items():
        tail = _smaller_tail(results)
        for quantity, y_label in ((tail, _y_label(results, tail)), ("quantile", "quantile"), ("band", "probability")):
            marks = [
                ([*words, *_where(cell, result)], replace(mark, x=point[along]))
                for words, point, result in results
                for cell, mark in _marks(result, quantity)
            ]
            charts += [_with_gaps(chart, xs) for chart in _lines(name, x_label, y_label, marks, results)]
    return charts


def of_measures(runs: Sequence[Solution]) -> list[Chart]:
    """Those that were asked at several times or levels, or that have parts to compare."""
    charts: list[Chart] = []
    for name in dict.fromkeys(name for run in runs for name in run.measures):
        named = zip(runs, _services(runs), strict=True)
        results = [_Found([service], {}, run.measures[name]) for run, service in named if name in run.measures]
        if len({tuple(flat(each.result.at)) for each in results}) > 1:
            # One layer's month must not pass for another's year.
            results = [each._replace(words=[*each.words, *_single_time(each.result)]) for each in results]
        charts += _distribution(name, results) or _over_time(name, results, runs[0].time_unit)
        charts += _sawtooth(name, results, runs[0].time_unit)
        charts += [*_quantiles(name, results), *_bands(name, results), *_death_states(name, results)]
    return charts


def time_per_class(runs: Sequence[Solution]) -> list[Chart]:
    series = {
        service: {
            name: Bar(result.value * _HOURS_A_YEAR, numbers.per_year(result.value, in_full(result).error))
            for name, result in run.service_table.items()
            if name not in SERVICE_FIGURES and result.value is not None
        }
        for run, service in zip(runs, _services(runs), strict=True)
    }
    return _bars("Time in each service class", "hours a year", series)


def tornado(runs: Sequence[Sensitivity]) -> list[Chart]:
    series = {
        service: {
            each.param: Bar(each.elasticity, f"{each.elasticity:+.3g}")
            for each in run.influences
            if each.elasticity and each.derivative and abs(each.derivative.value) > each.derivative.error
        }
        for run, service in zip(runs, _services(runs), strict=True)
    }
    ranked = sorted((-abs(bar.value), name) for bars in series.values() for name, bar in bars.items())
    rows = list(dict.fromkeys(name for _, name in ranked))
    title = f"What moves {runs[0].measure}"
    if len(rows) > _MOST_BARS:
        title += f": the first {_MOST_BARS} of {len(rows)}"
    label = "elasticity: % change of the measure for 1% more of the param"
    return [Bars(title, label, series, rows[:_MOST_BARS], signed=True)] if rows else []


def criticalities(runs: Sequence[Explanation]) -> list[Chart]:
    series = {
        service: {
            name: Bar(found.value, f"{found.value:.3g}")
            for name, row in in_rows(run.components).items()
            if abs((found := row["criticality"]).value) > found.error
        }
        for run, service in zip(runs, _services(runs), strict=True)
    }
    ranked = sorted(
        ((name, bar) for bars in series.values() for name, bar in bars.items()), key=lambda p: -abs(p[1].value)
    )
    rows = list(dict.fromkeys(name for name, _ in ranked))
    title = "The most critical components" + (f": the first {_MOST_BARS} of {len(rows)}" if rows[_MOST_BARS:] else "")
    shown = {
        service: {name: bars[name] for name in rows[:_MOST_BARS] if name in bars} for service, bars in series.items()
    }
    label = f"criticality for {runs[0].condition}"
    is_signed = any(bar.value < 0 for bars in shown.values() for bar in bars.values())
    return [Bars(title, label, shown, rows[:_MOST_BARS], is_signed)] if rows else []


def _over_time(name: str, results: Sequence[_Found], unit: str) -> list[Chart]:
    tail = _smaller_tail(results)
    marks = [
        ([*words, *_where(replace(cell, at=None), result)], replace(mark, x=cell.at))
        for words, _, result in results
        for cell, mark in _marks(result, tail)
        if cell.at is not None
    ]
    return [*_lines(name, f"time ({unit})", _y_label(results, tail), marks, results)]


def _sawtooth(name: str, results: Sequence[_Found], unit: str) -> list[Chart]:
    curves = {
        _label(words): list(map(Mark, result.curve["times"], result.curve["values"]))
        for words, _, result in results
        if result.curve
    }
    edges = tuple(results[0].result.edges or ())
    y_label = "PFD(t)" if edges == SIL_EDGES else "mean"
    return [Lines(name.removesuffix("_peak"), f"time ({unit})", y_label, curves, levels=edges)] if curves else []


def _distribution(name: str, results: Sequence[_Found]) -> list[Chart]:
    """The distribution function, and its upper tail too where that falls out of sight."""

    def side(quantity: str, title: str) -> list[Lines]:
        marks = [
            ([*words, *_where(replace(cell, level=None), result)], replace(mark, x=cell.level))
            for words, _, result in results
            for cell, mark in _marks(result, quantity)
            if cell.level is not None
        ]
        return _lines(title, "level y", _y_label(results, quantity), marks, results)

    tails = [chart for chart in side("above", f"{name}: upper tail") if is_wide(mark.y for mark in chart.marks)]
    return [*(replace(chart, has_tail_chart=bool(tails)) for chart in side("value", name)), *tails]


def _quantiles(name: str, results: Sequence[_Found]) -> list[Chart]:
    marks = [
        ([*words, *_where(replace(cell, probability=None), result)], replace(mark, x=cell.probability))
        for words, _, result in results
        for cell, mark in _marks(result, "quantile")
        if cell.probability is not None
    ]
    return [*_lines(f"{name}: quantiles", "probability", "quantile", marks, results)]


def _bands(name: str, results: Sequence[_Found]) -> list[Chart]:
    series: dict[str, dict[str, Bar]] = defaultdict(dict)
    for words, _, result in results:
        for cell in cells(result):
            if cell.quantity == "band" and cell.value is not None:
                label = _label(words + _where(replace(cell, quantity="value", level=None), result))
                series[label][_span(cell)] = Bar(cell.value, numbers.figure(cell.value, cell.error, 3))
    return _bars(f"{name}: bands", "probability", series)


def _death_states(name: str, results: Sequence[_Found]) -> list[Chart]:
    series = {
        _label(words): {
            str(entry["state"]): Bar(entry["upper"], f"{entry['upper']:.3g}")
            for entry in result.death_states[:_MOST_BARS]
        }
        for words, _, result in results
        if result.death_states and len(flat(result.at)) == 1
    }
    return _bars(f"{name}: the main death states", "upper bound on the probability", series)


def _marks(result: Result, quantity: str) -> Iterator[tuple[Cell, Mark]]:
    """A `bounds` measure has no value but its bounds. A number within its error of 0 is drawn as 0."""
    ends = {(cell.quantity, cell.stay, cell.at, cell.level): cell.value for cell in truncation_cells(result)}
    for cell in (cell for cell in cells(result) if cell.quantity == quantity):
        lower, upper = (_number(ends.get((end, cell.stay, cell.at, cell.level))) for end in ("lower", "upper"))
        y = 0.0 if cell.value and cell.error and abs(cell.value) <= cell.error < math.inf else _number(cell.value)
        if quantity == "value":
            yield cell, Mark(math.nan, y if result.death_states is None else math.nan, lower, upper)
        else:
            yield cell, Mark(math.nan, y, 1 - upper, 1 - lower) if quantity == "above" else Mark(math.nan, y)


def _lines(
    title: str, x_label: str, y_label: str, marks: Iterable[tuple[list[str], Mark]], results: Sequence[_Found]
) -> list[Lines]:
    """No chart unless some curve has two points."""
    curves: dict[str, list[Mark]] = defaultdict(list)
    for words, mark in marks:
        curves[_label(words)].append(mark)
    for curve in curves.values():
        curve.sort(key=lambda mark: mark.x)
    drawn = [{mark.x for mark in curve if not math.isnan(mark.y) or mark.upper >= 0} for curve in curves.values()]
    if all(len(xs) < 2 for xs in drawn):
        return []
    is_sure = any(each.result.death_states is not None for each in results)
    band = "lower to upper bound" if is_sure else "proved bounds without truncation"
    has_band = any(not math.isnan(mark.upper) for curve in curves.values() for mark in curve)
    return [Lines(title, x_label, y_label, dict(curves), band if has_band else "")]


def _with_gaps(chart: Lines, xs: set[float]) -> Lines:
    """The chart with a gap in its curves at each point that failed, so that no line runs through it."""
    curves = {
        label: sorted([*curve, *(Mark(x, math.nan) for x in xs - {mark.x for mark in curve})], key=lambda mark: mark.x)
        for label, curve in chart.curves.items()
    }
    return replace(chart, curves=curves)


def _bars(title: str, x_label: str, series: Mapping[str, dict[str, Bar]]) -> list[Chart]:
    rows = list(dict.fromkeys(row for bars in series.values() for row in bars))
    return [Bars(title, x_label, dict(series), rows)] if rows else []


def _smaller_tail(results: Sequence[_Found]) -> str:
    """The side of a distribution that has the digits."""
    above = [number for each in results for number in flat(each.result.above) if number is not None]
    return "above" if above and sum(above) < len(above) / 2 else "value"


def _y_label(results: Sequence[_Found], quantity: str) -> str:
    levels = {level for each in results if not each.result.is_derived for level in flat(each.result.levels)} - {None}
    if not levels:
        return "probability" if any(each.result.death_states is not None for each in results) else ""
    return f"P(Y {'>' if quantity == 'above' else '≤'} {'y' if len(levels) > 1 else place_of(levels.pop())})"


def _where(cell: Cell, result: Result) -> list[str]:
    """What tells a number from the others of its result."""
    if cell.quantity == "band":
        return [label_of("", cell).lstrip(": ")]
    keys = (
        ("stay", cell.stay, result.n),
        ("t", cell.at, result.at),
        ("y", cell.level, result.levels),
        ("p", cell.probability, [None, None]),
    )
    return [f"{key} = {place_of(value)}" for key, value, asked in keys if value is not None and len(flat(asked)) > 1]


def _single_time(result: Result) -> list[str]:
    times = flat(result.at)
    return [f"t = {place_of(time)}" for time in times if time is not None and len(times) == 1]


def _span(cell: Cell) -> str:
    if cell.level is None:
        return f"Y > {cell.over:g}"
    return f"Y ≤ {cell.level:g}" if cell.over is None else f"{cell.over:g} < Y ≤ {cell.level:g}"


def _services(runs: Sequence[Run]) -> list[str]:
    """A name for each run's service layer, unless there is only one. Layers of one name must not share a curve."""
    seen: Counter[object] = Counter()
    names = []
    for run in runs:
        key = run.service, *(run.point.values() if isinstance(run, Solution) else ())
        seen[key] += 1
        names.append(f"{run.service} ({seen[key]})" if run.service and seen[key] > 1 else run.service or "")
    return names if len(set(names)) > 1 else [""] * len(runs)


def _label(words: Iterable[str]) -> str:
    return ", ".join(filter(None, words))


def _number(value: float | None) -> float:
    return math.nan if value is None or math.isinf(value) else value
