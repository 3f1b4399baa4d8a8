"""A model in the format of another tool."""

from __future__ import annotations

import math

from spn.compose.composition import Composition
from spn.expr import tree
from spn.formats import prism
from spn.net.net import Net
from spn.net.ranges import Ranges


def to_prism(composition: Composition) -> str:
    net = composition.net
    prism.refuse_inexpressible(net)
    measures = {**composition.service_table, **composition.measures}
    return prism.program(composition.name, net, measures.values(), _most_tokens(net))


def _most_tokens(net: Net) -> dict[str, int]:
    """From the state equation if it bounds every place, so that a net too large to explore can be exported."""
    ranges = Ranges(net)
    most = {place.name: ranges.of(tree.leaf(tree.TOKENS, place.name))[1] for place in net.places}
    if all(map(math.isfinite, most.values())):
        return {name: int(tokens) for name, tokens in most.items()}

    from spn.explore.explorer import Explorer
    from spn.net.symmetry import Lumping

    space = Explorer(net, Lumping(), [], None).explore()
    return {name: int(space.layout.tokens(space.keys, place).max()) for name, place in net.place_index.items()}
