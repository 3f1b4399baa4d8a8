"""A submodel's measures as names of the model that uses it."""

from __future__ import annotations

from functools import partial

from spn.compose.resolver import Resolver
from spn.compose.scope import Binding, Scope, SubmodelMeasure
from spn.errors import ModelError, suggest
from spn.expr import tree
from spn.expr.tree import Expr
from spn.spec.declarations import SERVICE_FIGURES, Study, SubmodelSpec


def submodel_scope(name: str, spec: SubmodelSpec, resolver: Resolver) -> Scope:
    params = [param for block in spec.study.blocks for param in block.declared("param")]
    arguments = []
    for key, (formula, position) in spec.bindings.items():
        if key not in params:
            raise ModelError(f"submodel '{name}' has no param '{key}'", suggest(key, params, "params"), position)
        arguments.append(partial(resolver.of_marking, formula, f"param '{key}' of submodel '{name}'"))

    def leaf(measure: str) -> Expr:
        # Replicas share one label, so that they share their solutions and stay interchangeable.
        label, known = f"{name}.{measure}", resolver.context.submodels
        while known.setdefault(label, SubmodelMeasure(spec, measure)).spec is not spec:
            label += "'"
        return tree.leaf(tree.SUBMODEL, label, *[argument() for argument in arguments])

    return Scope(
        {
            measure: Binding(f"{name}.{measure}", "measure", spec.position, partial(leaf, measure))
            for measure in _measure_names(spec.study)
        }
    )


def _measure_names(study: Study) -> list[str]:
    if study.service:
        return [*study.top.measures, *study.service.block.measures, *study.service.classes, *SERVICE_FIGURES]
    return list(study.top.measures) or study.architecture.declared("place")
