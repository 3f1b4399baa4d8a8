"""A run that explores the net and solves nothing."""

from __future__ import annotations

from spn.compose.composition import Composition
from spn.explore.inspection import inspect
from spn.expr.tree import MEASURE
from spn.study.options import Options
from spn.study.solution import Inspection
from spn.study.solving import describe_run, explorer_for, truncation_of

_DEAD_EXAMPLES = 5


def check(composition: Composition, options: Options) -> Inspection:
    measures = [*composition.service_table.values(), *composition.measures.values()]
    explorer = explorer_for(composition, measures, options)
    space = explorer.explore(truncation_of(composition, options))
    for measure in measures:
        for read in measure.reads:
            if read.arguments and MEASURE not in read.leaf_kinds:
                space.evaluate(read, f"measure '{measure.name}'", measure.position)
    findings = inspect(explorer, space)
    return Inspection(
        **describe_run(composition, space, findings.contests),
        places=len(space.net.places),
        transitions=len(space.net.transitions),
        dead_markings=len(findings.dead_states),
        dead_examples=[space.describe(state) for state in findings.dead_states[:_DEAD_EXAMPLES]],
        never_fire=findings.never_fire,
        bounds=findings.bounds,
    )
