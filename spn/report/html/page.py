"""The sections of a report, in order. The page has no script and asks for no other file."""

from __future__ import annotations

import base64
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from importlib.resources import files
from typing import Any

from spn.report import components, uncertainty
from spn.report.html import assumptions, cautions, method, results
from spn.report.html.figures import Column, where_of
from spn.report.html.markup import Content, Markup, note, tag
from spn.report.html.picture import picture
from spn.report.html.summary import findings
from spn.report.plots import choice
from spn.report.plots.charts import Chart, Lines
from spn.study.analyses.report_data import ReportData
from spn.version import __version__

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_PLOTS = 12
# In inches: two plots fit side by side on paper, and one on a phone. One with a long legend takes the full width.
_HALF_WIDTH, _MOST_CURVES = (4.3, 3.0), 3


def page(data: ReportData, with_plots: bool, today: date) -> str:
    top, runs = data.studies[0].top, data.solutions
    sections = dict(_Sections(data, with_plots).all())
    head = [
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", top.name),
        tag("style", Markup(files("spn.report.html").joinpath("style.css").read_text("utf-8"))),
    ]
    source = [f" · from {name}" for name, _ in data.inputs[:1]]
    source += [f" and {more:,} more file{'s' * (more > 1)}"] if (more := len(data.inputs) - 1) > 0 else []
    origin = [tag("time", f"{today.day} {today:%B %Y}", datetime=today.isoformat()), f" · spn {__version__}", source]
    title = [tag("p", "Dependability report", kind="kicker"), tag("h1", top.name), tag("p", top.description)]
    body = [
        tag("header", title, note(origin)),
        tag("nav", (tag("a", title, href=f"#s{at}") for at, title in enumerate(sections, 1))),
        [
            tag("section", tag("h2", f"{at}. {title}"), content, id=f"s{at}")
            for at, (title, content) in enumerate(sections.items(), 1)
        ],
        tag("footer", f"A time without a unit is in {runs[0].time_unit}. A year has 8,760 hours."),
    ]
    html = "<!DOCTYPE html>\n" + tag("html", tag("head", head), tag("body", body), lang="en")
    # Character references keep the page whole on a terminal or a pipe of any encoding.
    return html.encode("ascii", "xmlcharrefreplace").decode()


class _Sections:
    def __init__(self, data: ReportData, with_plots: bool) -> None:
        self.data, self.runs, self.with_plots = data, data.solutions, with_plots
        self.columns = [Column(data, index) for index in range(len(self.runs))]
        self.units = {name: param.unit for params in data.params for name, param in params.items()}

    def all(self) -> Iterator[tuple[str, Content]]:
        data, runs = self.data, self.runs
        yield "Findings", self._findings()
        yield "The system", picture(data)
        if runs[0].service_table:
            yield "Service", results.service_tables(self.columns)
        if data.explanations:
            yield "Down time", self._down_time()
        if any(run.measures for run in runs):
            tables = results.measure_table(self.columns), results.closed_forms(runs)
            yield "Measures", [tables[0], self._plots(choice.of_measures(runs)), tables[1]]
        if data.uncertainties:
            yield "Uncertainty", self._uncertainty()
        if data.sweep:
            yield "Sweep", self._sweep()
        if any(run.components for run in data.rankings):
            yield "Components", self._components()
        if any(run.influences for run in data.sensitivities):
            yield "Sensitivity", self._sensitivity()
        yield "Assumptions", self._assumptions()
        yield "Method and accuracy", self._method()

    def _findings(self) -> Iterator[Content]:
        yield findings(self.data, self.columns)
        if self.data.uncertainties:
            yield note(
                "Some parameters are not known exactly. Each figure is that for their stated values, and its 90% "
                "interval is where it lies, nine times in ten, given what is known of them."
            )
        else:
            yield note("These figures take the model's rates and times as exact, and are no better than they are.")
        if texts := list(cautions.for_the_reader(self.data)):
            yield tag("aside", tag("h3", "Read with care"), tag("ul", (tag("li", text) for text in texts)))

    def _heading(self, service: str | None) -> Content:
        return tag("h3", service or "") if self.runs[1:] else ""

    def _uncertainty(self) -> Iterator[Content]:
        yield tag("p", "These parameters are not known exactly. Each lies between low and high nine times in ten.")
        yield results.law_table(self.data.uncertainties, self.units)
        for column in self.columns:
            yield tag("h3", "What that does to the figures", where_of(column.run) * (len(self.runs) > 1))
            yield results.spread_table(column)
        yield note("± is the error of the sample of draws, at 99% confidence. More draws make it smaller.")
        charts = [chart for chart in uncertainty.charts_of(self.data.uncertainties) if isinstance(chart, Lines)]
        down_time = [_in_hours_a_year(chart) for chart in charts if self._is_down_time(chart.title)]
        yield self._plots(down_time or charts[:2])

    def _is_down_time(self, name: str) -> bool:
        return (
            name.lower() == "unavailability" and bool(self.runs[0].service_table) and name not in self.runs[0].measures
        )

    def _sweep(self) -> Iterator[Content]:
        runs, units = self.data.sweep, self.units
        yield tag("p", f"The model is solved again for each value of {' and '.join(runs[0].point)}.")
        charts = choice.over_sweep(runs, units)
        yield self._plots(
            [
                _in_hours_a_year(each) if isinstance(each, Lines) and self._is_down_time(each.title) else each
                for each in charts
            ]
        )
        for service, column in {column.run.service: column for column in self.columns}.items():
            yield self._heading(service)
            yield results.sweep_tables([run for run in runs if run.service == service], column, units)

    def _down_time(self) -> Iterator[Content]:
        runs = self.data.explanations
        if any(run.by_transition for run in runs):
            yield tag(
                "p",
                "Each outage counts in full against the event that began it, which is a repair if that needs a "
                "restart. The same down time is then split by what keeps the service down meanwhile.",
            )
        else:
            yield tag("p", "The down time is split by what keeps the service down.")
        for run in runs:
            yield self._heading(run.service)
            yield results.explanation_tables(run)

    def _components(self) -> Iterator[Content]:
        runs = self.data.rankings
        what: Content = "down time"
        if not self.data.explanations:
            whose = "the top event" if self.data.compositions[0].is_fault_tree else tag("b", runs[0].condition)
            what = ["probability of ", whose, f", {components.when(runs[0])},"]
        yield tag(
            "p",
            ["A component's criticality is the share of the ", what, " for which its failure is decisive. "],
            "One with spares inside counts only once it has failed as a whole, and the shares need not add up to 100%.",
            " So one that begins many outages, as by a restart, may still rank low here."
            * bool(self.data.explanations),
            " A minimal cut set is a smallest set of failures that is enough." * any(map(components.cut_sets, runs)),
        )
        for run in runs:
            yield self._heading(run.service)
            yield results.component_tables(run)
        yield note("Failed: the probability that it has failed. ", components.legend(runs))

    def _sensitivity(self) -> Iterator[Content]:
        runs = self.data.sensitivities
        what = "the down time" if self._is_down_time(runs[0].measure) else tag("b", runs[0].measure)
        yield tag("p", "By how many percent ", what, " changes with 1% more of each parameter: its elasticity.")
        yield results.sensitivity_table(runs)

    def _assumptions(self) -> Iterator[Content]:
        studies = self.data.studies
        yield tag("p", "The figures hold for this model and these values.")
        if studies[0].header:
            yield assumptions.layer_table(studies)
        yield assumptions.param_table(self.data)
        yield assumptions.calendar_table(self.data)
        yield assumptions.mode_tables(studies)

    def _method(self) -> Iterator[Content]:
        yield tag(
            "p",
            f"The model was solved to a relative error of {self.data.options.tolerance:g} where that could be done. "
            "A numerical error stands beside its figure only if it touches a digit that is shown.",
        )
        yield method.accuracy_table(self.data)
        yield method.chain_table(self.runs)
        yield cautions.for_the_modeller(self.data)
        yield method.left_out(self.data)
        yield "" if self.with_plots else note("This report has no plots, because Matplotlib was not installed.")
        yield method.input_table(self.data)

    def _plots(self, charts: Sequence[Chart]) -> Iterator[Markup]:
        if not self.with_plots or not charts:
            return
        from spn.report.plots.rendering import render

        def figure(chart: Chart) -> Markup:
            is_small = isinstance(chart, Lines) and len(chart.curves) <= _MOST_CURVES
            if isinstance(chart, Lines):
                chart = replace(chart, y_label=_in_words(chart.y_label))
            svg = render([chart], "svg", size=_HALF_WIDTH if is_small else None)
            # As an image, an SVG can run nothing, and its identifiers cannot clash with another's.
            source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
            return tag("figure", tag("img", src=source, alt=f"{chart.title}: {chart.x_label}"), kind="half" * is_small)

        yield tag("div", map(figure, charts[:_MOST_PLOTS]), kind="plots")
        if charts[_MOST_PLOTS:]:
            yield note(f"The first {_MOST_PLOTS} of {len(charts)} plots are shown.")


def _in_hours_a_year(chart: Lines) -> Lines:
    """A chart of the unavailability, which runs along the x axis in a distribution function."""
    keys, label = (["x"], "x_label") if chart.is_distribution else (["y", "lower", "upper"], "y_label")
    curves = {
        name: [replace(mark, **{key: 8760 * getattr(mark, key) for key in keys}) for mark in marks]
        for name, marks in chart.curves.items()
    }
    labels: dict[str, Any] = {label: "hours a year"}
    return replace(chart, title="Mean down time a year", curves=curves, **labels)


def _in_words(label: str) -> str:
    return re.sub(
        r"^P\(Y ([>≤]) (.*)\)$", lambda m: f"chance of {'more than' if m[1] == '>' else 'at most'} {m[2]}", label
    )
