"""A run's figures in a reader's words, each with the intervals that stand beside it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from spn.expr import tree
from spn.expr.syntax import Formula
from spn.expr.units import SECONDS
from spn.measures.result import RATIOS, Cell, Result, cells, truncation_cells
from spn.net.measure import Measure
from spn.report import numbers
from spn.report.accuracy import in_full
from spn.report.html.markup import Content, tag
from spn.report.html.scales import DIGITS, PERCENT, PLAIN, YEARLY, Duration, Plain, Scale, roughly, span
from spn.report.text import band_name, label_of, place_of
from spn.report.uncertainty import labelled
from spn.spec.declarations import SERVICE_FIGURES, MeasureSpec
from spn.study.analyses.report_data import ReportData
from spn.study.solution import Solution
from spn.study.spread import Figure

TITLES = dict(
    zip(
        SERVICE_FIGURES,
        ("Availability", "Down time a year", "Expected reward", "Mean time to failure", "Mean length of an outage"),
        strict=True,
    )
)
_SAFETY = {
    "PFDavg": "average probability of failure on demand",
    "PFH": "average frequency of dangerous failure",
    "SIL": "safety integrity level in whose band the PFDavg lies",
    "peak": "highest probability of failure on demand",
}


@dataclass(frozen=True)
class Entry:
    """One number of a result. `where` tells it from the others; `result` has the errors that cover a truncation."""

    name: str
    where: str
    result: Result
    cell: Cell
    scale: Scale
    spread: Figure | None = None

    @property
    def text(self) -> str:
        assert self.cell.value is not None
        if self.result.death_states is not None:
            return " to ".join(self._bounds)
        if self.result.leaves_out_truncation:
            return f"≈ {self.scale.text(self.cell.value, self.cell.error or 0, 2)}"
        digits = DIGITS - 1 if self.varies else DIGITS
        if self._ends:
            return self.scale.text(self.cell.value, self._step, digits, with_margin=False)
        return self.scale.text(self.cell.value, self.cell.error or 0, digits)

    @property
    def varies(self) -> bool:
        """With the uncertain params."""
        ends = self.spread.quantiles if self.spread else [0.0]
        return not math.isclose(ends[0], ends[-1], rel_tol=1e-11)

    def remarks(self) -> Iterator[Content]:
        if self.spread and self.varies:
            low, _, high = self.spread.quantiles
            # The ends come from a sample, whose errors stand in the section on uncertainty.
            ends = [roughly(self.scale, end, high - low) for end in (low, high)]
            if ends != [self.text] * 2:
                yield _interval("90% interval: about", ends)
        if self.result.death_states is not None:
            yield "proved bounds"
        elif self._bounds:
            yield _interval("without truncation:", self._bounds)
        elif self.result.leaves_out_truncation:
            yield "truncated, with an unknown effect"
        elif self.cell.error and not self.cell.value:
            yield f"to within {self.scale.bound(float(numbers.error_figure(self.cell.error)), 1)}"
        elif "±" in self.text:
            yield f"numerical error ({self.result.error_kind}), {self.result.method}"

    def shown(self, gloss: str = "") -> Content:
        figure = tag("span", tag("b", self.text), tag("small", gloss) if gloss else "", kind="glossed")
        return [figure, *(tag("small", line) for line in self.remarks())]

    def on(self, scale: Scale) -> Entry:
        return replace(self, scale=scale)

    @property
    def _bounds(self) -> list[str]:
        return [self.scale.bound(end, side, self._step) for end, side in zip(self._ends, (-1, 1), strict=False)]

    @property
    def _step(self) -> float:
        """A figure and its bounds end at the same digit, which gives the interval's width two."""
        low, high = self._ends
        return (high - low) / 10 if high > low else 0.0

    @cached_property
    def _ends(self) -> list[float]:
        own = (self.cell.stay, self.cell.at, self.cell.level)
        ends = {
            each.quantity: each.value
            for each in truncation_cells(self.result)
            if each.value is not None and (each.stay, each.at, each.level) == own
        }
        if self.cell.quantity != "value" or not {"lower", "upper"} <= ends.keys():
            return []
        return [ends["lower"], ends["upper"]]


class Column:
    """The figures for one service layer. Those without a value are left out."""

    def __init__(self, data: ReportData, index: int) -> None:
        self.run, study = data.solutions[index], data.studies[index]
        self.measures = data.compositions[index].measures
        self.specs = {**(study.service.block.measures if study.service else {}), **study.top.measures}
        self.classes = study.service.classes if study.service else {}
        self._spreads = labelled(data.uncertainties[index]) if data.uncertainties else {}
        self.service = {name: each[0] for name, each in self.entries(self.run.service_table, True).items()}
        self.own = self.entries(self.run.measures, False)

    def entries(self, results: Mapping[str, Result], is_table: bool, is_drawn: bool = True) -> dict[str, list[Entry]]:
        found: dict[str, list[Entry]] = {}
        for name, result in ((name, in_full(each)) for name, each in results.items()):
            measure = None if is_table else self.measures.get(name)
            # In the draws, a measure hides the row of the service table that has its name.
            spreads = self._spreads if is_drawn and not (is_table and name in self.measures) else {}
            for cell in (cell for cell in cells(result) if cell.value is not None):
                where, scale = self._where(cell, measure), self._scale(name, cell, measure)
                entry = Entry(name, where, result, cell, scale, spreads.get(label_of(name, cell)))
                found.setdefault(name, []).append(entry)
        return found

    def meaning(self, name: str) -> Content:
        """What the measure is, as a phrase without its article."""
        function, _, figure = name.rpartition("_")
        if function in self.safety_functions and figure in _SAFETY:
            return _SAFETY[figure]
        return list(_meaning(self.specs[name], self.measures[name])) if name in self.specs else ""

    @cached_property
    def safety_functions(self) -> list[str]:
        names = (name.removesuffix("_SIL") for name in self.specs if name.endswith("_SIL"))
        return [name for name in names if _is_one_line([self.specs.get(f"{name}_{each}") for each in _SAFETY])]

    def _scale(self, name: str, cell: Cell, measure: Measure | None) -> Scale:
        time = Duration(float(SECONDS[self.run.time_unit]))
        if measure is None:
            scales: dict[str, Scale] = {"availability": PERCENT, "reward": PLAIN, "mttf": time, "mdt": time}
            return scales.get(name, YEARLY)
        traits = measure.traits
        if cell.quantity == "share of time":
            return PERCENT
        if traits.variable == "entries" and (traits.is_long_run or measure.is_averaged):
            return Plain(f" per {self.run.time_unit}")
        is_total = traits.statistic == "mean" or cell.quantity in ("quantile", "mean")
        return time if is_total and _adds_up_time(measure) else PLAIN

    def _where(self, cell: Cell, measure: Measure | None) -> str:
        unit = self.run.time_unit

        def level(amount: float) -> str:
            return span(amount, unit) if measure and _adds_up_time(measure) else place_of(amount)

        words = [] if cell.stay is None else [f"in stay {cell.stay}"]
        if cell.at is not None:
            words.append(f"{'within' if measure and _spans_time(measure) else 'at'} {span(cell.at, unit)}")
        if cell.quantity in ("mean", *RATIOS):
            words.append(cell.quantity)
        elif cell.quantity == "quantile":
            words.append(f"{100 * (cell.probability or 0):.10g}% quantile")
        elif cell.quantity == "share of time":
            words.append(f"time {band_name(cell)}")
        elif cell.is_derived and cell.level is not None:
            words.append(f"level {place_of(cell.level)}")
        elif cell.level is not None or cell.over is not None:
            over, most = (cell.level, None) if cell.quantity == "above" else (cell.over, cell.level)
            ends = [f"{word} {level(end)}" for word, end in (("more than", over), ("at most", most)) if end is not None]
            words.append(f"chance of {' and '.join(ends)}")
        return ", ".join(words)


def where_of(run: Solution) -> str:
    point = ", ".join(f"{name} = {value:g}" for name, value in run.point.items())
    return (f" for {run.service}" if run.service else "") + (f" at {point}" if point else "")


def _interval(title: str, ends: list[str]) -> Content:
    return [f"{title} ", tag("span", ends[0], kind="whole"), " to ", tag("span", ends[1], kind="whole")]


def _is_one_line(specs: list[MeasureSpec | None]) -> bool:
    """Whether all stem from one declaration, as the figures of a safety function do."""
    return all(spec and specs[0] and spec.position == specs[0].position for spec in specs)


def _spans_time(measure: Measure) -> bool:
    is_instant = measure.traits.variable in ("instantaneous", None)
    return not is_instant or measure.is_reach or measure.traits.statistic == "peak"


def _adds_up_time(measure: Measure) -> bool:
    if measure.traits.variable == "stay":
        return "reward" not in measure.expressions
    is_total = measure.traits.variable == "accumulated" and not measure.is_averaged and not measure.impulses
    return is_total and measure.subject.operation in tree.CONDITIONS


def _meaning(spec: MeasureSpec, measure: Measure) -> Iterator[Content]:
    def code(formula: Formula) -> Content:
        return tag("code", formula.text.replace("`", ""))

    traits, subject = measure.traits, code(spec.subject)
    is_condition = measure.subject.operation in tree.CONDITIONS
    total = ["time for which ", subject, " holds"] if is_condition else ["total of ", subject]
    if traits.statistic in ("arithmetic", "derivative"):
        yield [f"derivative by {spec.by} of " if spec.by else "value of ", subject]
    elif traits.statistic in ("importance", "cut sets"):
        is_count = traits.statistic == "cut sets"
        yield ["number of smallest sets of failures that lead to " if is_count else "importance for ", subject]
    elif traits.subject == "goal":
        yield (
            ["chance that ", subject, " comes to hold"] if measure.is_reach else ["mean time until ", subject, " holds"]
        )
    elif traits.variable == "entries":
        yield ["frequency with which " if traits.is_long_run or measure.is_averaged else "mean number of times that "]
        yield [subject, " comes to hold"]
    elif traits.variable == "stay":
        yield ["mean " * (traits.statistic == "mean"), "total" if "reward" in spec.conditions else "length"]
        yield [" of a stay in ", subject]
    elif traits.variable == "accumulated":
        yield [{"mean": "mean ", "variance": "variance of the "}.get(traits.statistic, ""), total]
    else:
        yield "highest " if traits.statistic == "peak" else "long-run " * traits.is_long_run
        chance = "share of time in which " if traits.is_long_run or measure.is_averaged else "chance that "
        yield [chance, subject, " holds"] if is_condition else ["mean of ", subject]
    yield [[", plus ", code(cost), " for each ", code(transition)] for transition, cost in spec.impulses]
    words = {"until": "until", "avoid": "before", "reward": "adding up", "of": "of"}
    yield [[f", {words[key]} ", code(formula)] for key, formula in spec.conditions.items()]
    yield ", divided by the time" * ("averaged" in spec.flags and traits.variable != "entries")
