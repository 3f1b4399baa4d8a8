"""One entry of a measure's list, as a `value` reads it: `loss[2]`, `downtime.bands[2]` or `cost.quantiles[2]`.

An entry becomes the same measure for that one time, level or probability, and a band the difference of P(Y <= y) at
its edges. So errors, derivatives, truncation and simulation treat it as they treat any measure.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

from spn.errors import ModelError
from spn.expr import tree
from spn.expr.tree import Expr
from spn.net.measure import QUANTILE, Measure

# The series that `value` is shaped by.
_AXES = ("n", "at", "levels")


class Entries:
    """`sources` are the measures that read no other. `measures` gathers those that stand for the entries read."""

    def __init__(self, sources: Mapping[str, Measure], names: Collection[str]) -> None:
        self._sources, self.names = sources, names
        self.measures: dict[str, Measure] = {}

    def entry(self, name: str, field: str | None, index: int | None) -> Expr:
        if name not in self._sources:
            raise ModelError(f"'{name}' is computed from other measures, and has no entries", "Index those instead.")
        source = self._sources[name]
        if field is None and index is not None:
            refuse_without_levels(source)
            return self._of_list(source, index)
        if field == "quantiles" and field in source.series:
            return self._quantile(source, index)
        if (
            field != "bands"
            or index is None
            or "bands" not in source.series
            or source.traits.statistic != "distribution"
        ):
            cure = f"It reads {name}, or one entry as in {name}[1], {name}.bands[1] or {name}.quantiles[1]."
            raise ModelError(f"a `value` cannot read '{name}.{field}'", cure)
        edges = len(source.given("bands"))
        _check_index(f"{name}.bands", index, edges + 1)
        below, up_to = (self._up_to_edge(source, edge) for edge in (index - 1, index))
        return tree.apply("+", up_to, tree.apply("neg", below))

    def _of_list(self, source: Measure, index: int) -> Expr:
        lists = [key for key in _AXES if key in source.series and source.series[key].is_list]
        if not lists:
            raise ModelError(f"'{source.name}' is one number, not a list", "Drop the index.")
        if lists[1:]:
            cause = f"'{source.name}' has a list of `{lists[0]}` and one of `{lists[1]}`, so one index names no entry"
            raise ModelError(cause, "Give one of them a single value.")
        _check_index(source.name, index, len(source.given(lists[0])))
        return self._narrowed(source, f"{source.name}[{index}]", lists[0], lists[0], index)

    def _quantile(self, source: Measure, index: int | None) -> Expr:
        if index is None and source.series["quantiles"].is_list:
            raise ModelError(f"'{source.name}' has a list of quantiles", f"Read one, as in {source.name}.quantiles[1].")
        index = 1 if index is None else index
        _check_index(f"{source.name}.quantiles", index, len(source.given("quantiles")))
        series = {key: each for key, each in source.series.items() if key in ("at", "quantiles")}
        source = replace(source, series=series, flags=source.flags | {QUANTILE})
        return self._narrowed(source, f"{source.name}.quantiles[{index}]", "quantiles", "quantiles", index)

    def _up_to_edge(self, source: Measure, edge: int) -> Expr:
        if not 1 <= edge <= len(source.given("bands")):
            return tree.ONE if edge else tree.ZERO
        return self._narrowed(source, f"{source.name} up to edge {edge}", "levels", "bands", edge)

    def _narrowed(self, source: Measure, name: str, key: str, taken_from: str, index: int) -> Expr:
        while name in self.names:
            name += "_"
        single = replace(source.series[taken_from], values=(source.given(taken_from)[index - 1],), is_list=False)
        series = {axis: source.series[axis] for axis in _AXES if axis in source.series} | {key: single}
        self.measures[name] = replace(source, name=name, series=series, flags=source.flags - {"closed_form"})
        return tree.leaf(tree.MEASURE, name)


def refuse_without_levels(source: Measure) -> None:
    if source.traits.statistic == "distribution" and "levels" not in source.series:
        reads = [f", or read {source.name}.{key}[1]" for key in ("bands", "quantiles") if key in source.series]
        cure = f"A distribution stands for its P(Y <= y); give it `levels`{''.join(reads[:1])}."
        raise ModelError(f"'{source.name}' has no `levels`, and so no value", cure)


def _check_index(name: str, index: int, count: int) -> None:
    if not 1 <= index <= count:
        raise ModelError(f"there is no {name}[{index}]", f"Entries count from 1; it has {count}.")
