"""What solving and checking share: how to explore a model, and how to describe the run."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from spn.compose.composition import Composition
from spn.errors import ModelError
from spn.explore.explorer import Explorer
from spn.explore.space import StateSpace
from spn.expr import tree
from spn.net.measure import Measure
from spn.net.net import Net
from spn.net.symmetry import Lumping, find_lumping
from spn.study.options import Options, Truncation


def lumping_for(net: Net, measures: Sequence[Measure], options: Options) -> Lumping:
    observed = {f"measure '{measure.name}'": measure.reads for measure in measures}
    return find_lumping(net, observed) if options.symmetry else Lumping()


def counted_in(net: Net, measures: Sequence[Measure]) -> list[str]:
    """The immediate transitions whose throughput the measures read."""
    watched = tree.names(tree.THROUGHPUT, [read for measure in measures for read in measure.reads])
    return [name for name in watched if net.transition_named[name].immediate]


def explorer_for(net: Net, measures: Sequence[Measure], lumping: Lumping, options: Options) -> Explorer:
    return Explorer(net, lumping, counted_in(net, measures), options.max_states)


def asked_truncation(composition: Composition, options: Options) -> Truncation:
    return composition.truncation if options.truncation is None else options.truncation


def fixed_order(composition: Composition, options: Options) -> int | None:
    """The truncation order for work that has no measures to choose one by."""
    order = asked_truncation(composition, options)
    if order == "auto":
        raise ModelError("truncation `auto` needs measures to be solved", "Give an order here, such as --truncate 2.")
    return None if order is None or order == "none" else int(order)


def describe_run(composition: Composition, space: StateSpace, notes: Iterable[str]) -> dict[str, Any]:
    """The fields of a `Run`."""
    warnings = [*composition.warnings, *space.lumping.obstacles]
    if space.order_ends and not any(transition.failure for transition in space.net.transitions):
        warnings.append("truncation has no effect, because no transition has `failure: true`")
    return {
        "name": composition.name,
        "service": composition.service,
        "params": dict(composition.params),
        "time_unit": composition.net.time_unit,
        "states": space.chain.size,
        "arcs": int(space.chain.arcs.nnz),
        "truncation": space.truncation if space.is_cut else None,
        "lumped": space.lumping.parts,
        "warnings": list(dict.fromkeys([*warnings, *notes])),
    }
