"""The findings: a few plain sentences, which a reader can take without the rest of the page."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TypeVar

from spn.expr.units import SECONDS
from spn.report import components
from spn.report.html.figures import Column, Entry
from spn.report.html.markup import Content, Markup, tag
from spn.report.html.results import elasticity_of, percentage, share_of, swept_entries
from spn.report.html.scales import PERCENT, PLAIN, span
from spn.spec.fault_tree import MISSION_TIME
from spn.study.analyses.report_data import ReportData
from spn.study.findings import Explanation, Sensitivity
from spn.study.solution import Run

AnyRun = TypeVar("AnyRun", bound=Run)
_MOST_MEASURES, _MOST_NAMES = 3, 4


def findings(data: ReportData, columns: Sequence[Column]) -> Markup:
    is_tree = data.compositions[0].is_fault_tree

    def card(index: int, column: Column) -> Markup:
        def own(runs: Sequence[AnyRun]) -> list[AnyRun]:
            # Two layers may have one name, and an analysis may be missing for a layer.
            is_whole = len(runs) == len(columns)
            return [runs[index]] if is_whole else [run for run in runs if run.service == column.run.service][:1]

        lead, title, sentences = _lead(data, column)
        sentences += [text for run in own(data.rankings) for text in _causes(run)]
        sentences += [text for run in own(data.sensitivities) for text in _lever(run, column, is_tree)]
        sentences += _range(data, column)
        head = (
            [tag("span", title), tag("b", lead.text), [tag("small", each) for each in lead.remarks()]] if lead else ""
        )
        body = tag("ul", (tag("li", each) for each in sentences or ["No figure could be computed."]))
        return tag("div", tag("div", head, kind="lead") if lead else "", body, kind="card")

    return tag("div", map(card, range(len(columns)), columns), kind="cards")


def _lead(data: ReportData, column: Column) -> tuple[Entry | None, str, list[Content]]:
    """The main figure with its title, and the sentences on the figures."""
    own, tree = column.own, data.studies[0].top.fault_tree
    if "availability" in column.service:
        totals = [name for name in own if column.measures[name].traits.statistic == "distribution"]
        sentences = [*_service(column), *(_measure(column, name) for name in totals[:1])]
        return column.service["availability"], f"Availability for {column.run.service}", sentences
    if functions := [name for name in column.safety_functions if f"{name}_PFDavg" in own]:
        title = f"Average probability of failure on demand of {functions[0]}"
        return own[f"{functions[0]}_PFDavg"][0], title, [text for name in functions for text in _safety(column, name)]
    names = [name for name in own if not own[name][0].result.sets]
    names = sorted(names, key=lambda name: own[name][0].cell.value == math.inf)[:_MOST_MEASURES]
    if not names:
        return None, "", []
    lead, sentences = _main(own[names[0]]), [_measure(column, name) for name in names]
    if tree and lead.cell.at is not None and len(tree.tops) == 1:
        time = span(lead.cell.at, column.run.time_unit)
        sentences = [["The top event, ", _name(tree.tops[0]), ", has a probability of ", _said(lead), f" at {time}."]]
        sentences += [["The mean time until it occurs is ", _said(each), "."] for each in own.get("mttf", [])]
        return lead, "Probability of the top event", sentences
    return lead, " ".join([lead.name, lead.where]), sentences


def _service(column: Column) -> Iterator[Content]:
    down, length = column.service.get("unavailability"), column.service.get("mdt")
    if not down or down.cell.value is None:
        return
    if not down.cell.value and not down.cell.error and not down.result.leaves_out_truncation:
        yield "In the long run the service is never down."
        return
    yield ["On average the service is down for ", _said(down, " a year"), "."]
    if down.spread and down.varies and (mean := down.spread.cell).value:
        # Rates that may be higher weigh more than those that may be lower, and a cost follows this mean.
        text = down.scale.text(mean.value, mean.error or 0, 2)
        yield ["Averaged over all values that the uncertain parameters may have, that is ", tag("b", text), "."]
    if length and length.cell.value and math.isfinite(length.cell.value) and down.cell.value:
        yearly = down.cell.value / length.cell.value * float(SECONDS["year"] / SECONDS[column.run.time_unit])
        relative = (down.cell.error or 0) / down.cell.value + (length.cell.error or 0) / length.cell.value
        count = max(yearly, 1 / yearly)
        text = PLAIN.text(float(f"{count:.2g}"), count * relative, 2, with_margin=False)
        often = "once a year" if text == "1" else f"{text} times a year" if yearly > 1 else f"once in {text} years"
        yield [f"An outage comes about {often}, and lasts ", _said(length, " on average"), "."]


def _safety(column: Column, name: str) -> Iterator[Content]:
    mean, peak = column.own[f"{name}_PFDavg"][0], column.own.get(f"{name}_peak", [])
    yield ["The safety function ", _name(name), " fails on demand with an average probability of ", _said(mean), "."]
    for level in column.own.get(f"{name}_SIL", []):
        if (level.cell.error or 0) < 0.5 and not level.result.leaves_out_truncation:
            band = f"SIL {level.cell.value:.0f}" if level.cell.value else "no SIL"
            yield [
                "At the stated values, that" if mean.varies else "That",
                " lies in the band of ",
                tag("b", band),
                ".",
            ]
    for each in peak[:1]:
        yield ["At its highest, the probability is ", _said(each), "."]


def _measure(column: Column, name: str) -> Content:
    entry, meaning = _main(column.own[name]), column.meaning(name)
    start = [_name(name), [", the ", meaning, ","] if meaning else ""]
    if entry.cell.quantity == "value" and entry.cell.level is None:
        return [start, " is ", _said(entry, f" {entry.where}".rstrip()), "."]
    *when, what = entry.where.split(", ")
    # The formula of a total can be long, and stands in the table.
    subject = [_name(name), "".join(f" {each}" for each in when)]
    if entry.cell.quantity == "quantile":
        return [f"With a chance of {what.split()[0]}, ", subject, " comes to at most ", _said(entry), "."]
    if not what.startswith("chance of "):
        return [f"The {what} of ", subject, " is ", _said(entry), "."]
    chance = _said(entry.on(PERCENT) if (entry.cell.value or 0) >= 1e-6 else entry)
    return ["The chance that ", subject, f" comes to {what.removeprefix('chance of ')} is ", chance, "."]


def _main(entries: Sequence[Entry]) -> Entry:
    """The last quantile, or else the last upper tail, or else the last value."""
    ranks = {"quantile": 3, "above": 2, "value": 1}
    return max(reversed(entries), key=lambda each: ranks.get(each.cell.quantity, 0))


def _causes(run: Explanation) -> Iterator[Content]:
    if not run.total.value:
        return
    events = [(name, each) for name, each in run.by_transition.items() if not name.startswith("(")]
    if events and events[0][0] == next(iter(run.by_transition)):
        (event, result), (block, whole) = events[0], next(iter(run.by_block.items()))
        share = tag("b", share_of(run, whole, 0))
        if len(run.by_transition) == 1 and not result.leaves_out_truncation:
            yield ["Every outage begins with ", _name(event), "."]
        elif block in run.by_transition:
            yield ["Outages that begin with ", _name(block), " make up ", share, " of the down time."]
        else:
            largest = ["; the largest single cause is ", _name(event), f", with {share_of(run, result, 0)}"]
            is_one = share_of(run, result, 0) == share_of(run, whole, 0)
            yield [
                "Outages that begin in ",
                _name(block),
                " make up ",
                share,
                " of the down time",
                [] if is_one else largest,
                ".",
            ]
        return
    rows = {name: row["criticality"] for name, row in components.in_rows(run.components).items()}
    if len(run.components) < 2:
        return
    top = next(iter(rows.values()))
    if top.value > top.error:
        names = [name for name, each in rows.items() if math.isclose(each.value, top.value, rel_tol=1e-6)]
        is_one = len(names) == 1 and names[0] in run.components
        start = "The most critical component is " if is_one else "The most critical components are "
        what = "down time" if run.by_reason else "probability"
        part = [": it" if is_one else ": each", " is decisive for ", tag("b", percentage(top, top.value, top.error, 0))]
        yield [start, _names(names), part, f" of the {what}."]
    sets = [each["components"] for each in components.cut_sets(run)]
    if alone := [names[0] for names in sets if len(names) == 1]:
        yield ["The failure of ", _names(alone, "or"), " is enough by itself."]


def _lever(run: Sensitivity, column: Column, is_tree: bool) -> Iterator[Content]:
    is_down_time = run.measure == "unavailability" and run.measure not in column.measures
    for each in [each for each in run.influences if not (is_tree and each.param == MISSION_TIME)][:1]:
        if each.elasticity and each.derivative and abs(each.derivative.value) > each.derivative.error:
            size, way = elasticity_of(run, each, 2, is_signed=False), each.elasticity > 0
            what = "the down time" if is_down_time else ["the " * is_tree, _name(run.measure)]
            effect = [f": 1% more of it {'raises' if way else 'lowers'} ", what, f" by {size}%."]
            yield ["The parameter that matters most is ", _name(each.param), effect]


def _range(data: ReportData, column: Column) -> Iterator[Content]:
    runs = [run for run in data.sweep if run.service == column.run.service]
    rows = swept_entries(runs, column)
    ends, moves = {}, {}
    for key in dict.fromkeys(key for row in rows for key in row):
        entries = sorted((row[key] for row in rows if key in row), key=lambda each: each.cell.value or 0)
        ends[key] = entries[0].text, entries[-1].text
        least, most = (entries[at].cell.value or 0 for at in (0, -1))
        if len(set(ends[key])) > 1 and 0 < most - least < math.inf:
            moves[key] = (most - least) / (abs(most) + abs(least))
    # The first figure; if the sweep does not move it, then also the one that it moves most.
    keys = list(ends)[:1]
    keys += [max(moves, key=moves.__getitem__)] if moves and len(set(ends[keys[0]])) == 1 else []
    for name, where in keys:
        low, high = (tag("b", text) for text in ends[name, where])
        is_down_time = name == "unavailability" and name not in column.measures
        what: Content = "the down time a year" if is_down_time else [_name(name), f" ({where})" * bool(where)]
        course = [" stays at ", low] if low == high else [" ranges from ", low, " to ", high]
        yield ["Over the values tried for ", _names(list(runs[0].point)), ", ", what, course, "."]


def _said(entry: Entry, after: str = "") -> Content:
    remarks = [["; " * bool(at), each] for at, each in enumerate(entry.remarks())]
    return [tag("b", entry.text), after, tag("span", " (", remarks, ")", kind="gloss") if remarks else ""]


def _name(name: str) -> Markup:
    return tag("i", name)


def _names(names: Sequence[str], last: str = "and") -> Content:
    shown: list[Content] = [*map(_name, names[:_MOST_NAMES]), *["others"] * (len(names) > _MOST_NAMES)]
    return [["" if not at else ", " if shown[at + 1 :] else f" {last} ", each] for at, each in enumerate(shown)]
