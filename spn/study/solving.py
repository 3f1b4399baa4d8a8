"""One run: explore the net, then answer the measures."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from spn import progress
from spn.compose.composition import Composition
from spn.compose.measures import in_order
from spn.errors import LimitError
from spn.explore.explorer import Explorer
from spn.explore.space import StateSpace
from spn.expr import tree
from spn.measures import solve_measure
from spn.measures.analysis import Analysis
from spn.measures.result import undefined
from spn.net.measure import Measure
from spn.study.options import Options
from spn.study.solution import Solution


def solve(composition: Composition, names: Sequence[str] | None, options: Options) -> tuple[Solution, list[LimitError]]:
    """The solution, and why measures in it have no value. Names that this model lacks are passed over."""
    known = {**composition.service_table, **composition.measures}
    asked = composition.measures if names is None else {name: known[name] for name in names if name in known}
    table = composition.service_table if names is None else {}
    measures = list(dict.fromkeys([*table.values(), *in_order(known, asked)]))
    space = explorer_for(composition, measures, options).explore(truncation_of(composition, options))
    analysis, failures = Analysis(space, measures, options.tolerance), []
    for measure in measures:
        progress.report(f"Solving {measure.name}")
        try:
            solve_measure(measure, analysis)
        except LimitError as error:
            failures.append(type(error)(f"measure '{measure.name}': {error.cause}", error.cure, measure.position))
            analysis.results[measure] = undefined(f"not solved: {error.cause}")
    results = [{name: analysis.results[measure] for name, measure in rows.items()} for rows in (asked, table)]
    notes = [f"{name}: {result.note}" for rows in results for name, result in rows.items() if result.note]
    return Solution(**describe_run(composition, space, notes), measures=results[0], service_table=results[1]), failures


def explorer_for(composition: Composition, measures: Iterable[Measure], options: Options) -> Explorer:
    net = composition.net
    watched = tree.names(tree.THROUGHPUT, [read for measure in measures for read in measure.reads])
    return Explorer(net, [name for name in watched if net.transition_named[name].immediate], options.max_states)


def truncation_of(composition: Composition, options: Options) -> int | None:
    if options.truncation is None:
        return composition.truncation
    return None if options.truncation == "none" else int(options.truncation)


def describe_run(composition: Composition, space: StateSpace, notes: Iterable[str]) -> dict[str, Any]:
    """The fields of a `Run`."""
    warnings = list(composition.warnings)
    if space.truncation is not None and not any(transition.failure for transition in space.net.transitions):
        warnings.append("truncation has no effect, because no transition has `failure: true`")
    return {
        "name": composition.name,
        "service": composition.service,
        "params": dict(composition.params),
        "time_unit": composition.net.time_unit,
        "states": space.chain.size,
        "arcs": int(space.chain.rates.nnz),
        "truncation": space.truncation if space.is_cut else None,
        "warnings": list(dict.fromkeys([*warnings, *notes])),
    }
