"""Expressions at all draws."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from spn.arrays import Floats, Mask
from spn.expr import tree
from spn.expr.cancellation import error_bound, facts, in_whole_numbers
from spn.expr.evaluate import ReadLeaf, evaluate
from spn.expr.tree import PARAM, ZERO, Expr
from spn.solvers.batch.chains import Figures

# The draws of each symbol.
Params = Mapping[str, Floats]


def evaluated(expressions: Sequence[Expr], params: Params, read: ReadLeaf) -> list[Figures]:
    """With bounds on what cancellation has cost, which hold where each param has the sign of its own value."""
    expressions = list(map(in_whole_numbers, expressions))
    bounds = [error_bound(each) if facts(each).at_risk else ZERO for each in expressions]
    nodes = tree.walk([*expressions, *bounds])
    symbols = {node for node in nodes if node.operation == PARAM}
    values = evaluate(nodes, lambda leaf: params[leaf.name] if leaf in symbols else read(leaf), symbols)
    return [Figures(*np.atleast_2d(values[a], values[b])) for a, b in zip(expressions, bounds, strict=True)]


def unchanged(expressions: Sequence[Expr], params: Params, read: ReadLeaf = lambda _: math.nan) -> Mask:
    """The draws at which the expressions surely are, in every marking, what they are at the symbols' own values."""
    varied = [each for each in dict.fromkeys(expressions) if PARAM in each.leaf_kinds]
    found = evaluated([*varied, *map(tree.without_params, varied)], params, read)
    same = np.ones(len(next(iter(params.values()))), dtype=np.bool_)
    for (values, errors), (own, _) in zip(found, found[len(varied) :], strict=False):
        same &= (((values == own) & (errors == 0)) | (np.isnan(values) & np.isnan(own))).all(axis=0)
    return same
