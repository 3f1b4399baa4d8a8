"""What the figures rest on: the params, the calendar, and the modes and classes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from spn.report.html.markup import Content, Markup, folded, note, table, tag
from spn.report.text import calendar_rows
from spn.spec.declarations import Service, Study
from spn.study.analyses.report_data import Param, ReportData

_MOST_PARAMS = 60


def layer_table(studies: Sequence[Study]) -> Markup:
    first = studies[0]
    layers = [("Architecture", first.architecture)]
    layers += [("Failure modes", first.failure_modes.block)] if first.failure_modes else []
    layers += [("Service", study.service.block) for study in studies if study.service]
    rows = ([role, [block.name, tag("small", block.description)]] for role, block in layers)
    return table(["Layer", "Name"], rows)


def param_table(data: ReportData) -> Iterator[Content]:
    unit, columns = data.solutions[0].time_unit, data.params

    def entry(param: Param | None) -> Content:
        if not param:
            return "–"
        units = f" {param.unit}".rstrip()
        shown = f"{param.value:.7g}{units}"
        texts = (param.written, shown) if _says_more(param, units) else (shown, "")
        return tag("span", tag("span", texts[0]), tag("small", texts[1]), kind="glossed")

    head = [run.service or "" for run in data.solutions]
    if all(column == columns[0] for column in columns):
        head, columns = ["Value"], columns[:1]
    if names := dict.fromkeys(name for column in columns for name in column):
        rows = [[name, *(entry(column.get(name)) for column in columns)] for name in names]
        yield tag("h3", "Parameters")
        head, right = ["Parameter", *head], range(1, len(columns) + 1)
        if len(columns) == 1 and 10 <= len(rows) <= 2 * _MOST_PARAMS:
            half = (len(rows) + 1) // 2
            yield tag("div", table(head, rows[:half], right), table(head, rows[half:], right), kind="halves")
        else:
            yield folded(head, rows, right, _MOST_PARAMS)
        yield note(f"A time without a unit is in {unit}, and a rate is per {unit}. In grey: as it is computed.")


def calendar_table(data: ReportData) -> Iterator[Markup]:
    own = [each.net.calendars for each in data.compositions]
    is_shared = all(each == own[0] for each in own)
    for run, calendars in zip(data.solutions, own[: 1 if is_shared else None], strict=False):
        if calendars:
            yield tag("h3", "Calendar" if is_shared else f"Calendar with {run.service}")
            yield table(["Falls due", "Transitions"], calendar_rows(calendars, run.time_unit))
    if any(own):
        yield note(
            "A transition that is not enabled when it falls due misses its turn. Long-run figures average over time."
        )


def mode_tables(studies: Sequence[Study]) -> Iterator[Markup]:
    services = [study.service for study in studies if study.service]
    if layer := studies[0].failure_modes:
        rows = (
            [mode, tag("code", formula.text), *(_classes_of(mode, service) for service in services)]
            for mode, formula in layer.modes.items()
        )
        yield tag("h3", "Failure modes and their classes" if services else "Failure modes")
        yield table(["Mode", "Condition", *(service.block.name for service in services)], rows)
        yield note("The first mode that holds is the mode, and the first class that matches is the class.")
    for service in services:
        rows = (
            [
                name,
                ", ".join(spec.modes or ["any"]),
                tag("code", spec.when.text) if spec.when else "",
                _chip("up" if spec.up else "down", spec.up),
                spec.reward.text if spec.reward else "0",
            ]
            for name, spec in service.classes.items()
        )
        yield tag("h3", f"Classes of {service.block.name}")
        yield table(["Class", "Modes", "Only when", "Service", "Reward"], rows, [4])


def _classes_of(mode: str, service: Service) -> Iterator[Content]:
    """The class of the mode, and those that come first when their condition holds."""
    earlier = []
    for name, spec in service.classes.items():
        if spec.when and (spec.modes is None or mode in spec.modes):
            earlier.append(name)
        elif mode in (spec.modes or ()):
            yield _chip(name, spec.up)
            break
    if earlier:
        yield tag("small", f"unless {' or '.join(earlier)}")


def _chip(text: str, up: bool) -> Markup:
    return tag("span", text, kind="chip up" if up else "chip down")


def _says_more(param: Param, units: str) -> bool:
    try:
        return float(param.written.removesuffix(units)) != float(f"{param.value:.7g}")
    except ValueError:
        return bool(param.written)
