"""The map from failure modes to the classes of each service layer."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence

from spn.errors import ModelError
from spn.report.drawing import dot
from spn.spec.declarations import Service, Study


def modes_view(studies: Sequence[Study]) -> str:
    layer, services = studies[0].failure_modes, [study.service for study in studies if study.service]
    if not layer and not services:
        cure = "Draw it with --view net or --view chain."
        raise ModelError("the model has no failure modes and no service layer", cure, studies[0].top.position)
    modes = layer.modes if layer else {}
    nodes = {name: f"m{at}" for at, name in enumerate(modes)}
    boxes = [
        dot.statement(nodes[name], label=[f"{rank}. {name}", *_wrapped(formula.text)], shape="box", width=2.4)
        for rank, (name, formula) in enumerate(modes.items(), 1)
    ]
    body = dot.cluster(0, ["Failure modes"], boxes, dot.LAYER_FILL) if modes else []
    for number, service in enumerate(services, 1):
        # Two layers stand on either side of the modes, so that their arrows do not cross.
        body += _classes(number, service, nodes, on_left=len(services) > 1 and number % 2 == 1)
    return dot.graph([studies[0].top.name], body, rankdir="LR", ranksep=0.9, nodesep=0.2)


def _classes(number: int, service: Service, modes: dict[str, str], on_left: bool) -> list[str]:
    boxes, arrows = [], []
    for rank, (name, spec) in enumerate(service.classes.items(), 1):
        node = f"c{number}_{rank}"
        when = f"{'when' if spec.modes else 'in any mode, when'} {spec.when.text}" if spec.when else ""
        worth = f"{'available' if spec.up else 'unavailable'}, reward {spec.reward.text if spec.reward else 0}"
        label, fill = [f"{rank}. {name}", *_wrapped(when), worth], dot.UP_FILL if spec.up else dot.DOWN_FILL
        boxes.append(dot.statement(node, label=label, shape="box", style="rounded,filled", fillcolor=fill, width=1.9))
        for mode in spec.modes or ():
            ends, way = (f"{node} -> {modes[mode]}", "back") if on_left else (f"{modes[mode]} -> {node}", "forward")
            arrows.append(dot.statement(ends, dir=way, style="dashed" if spec.when else "solid"))
    return [*dot.cluster(number, [f"Service: {service.block.name}"], boxes, dot.LAYER_FILL), *arrows]


def _wrapped(text: str) -> list[str]:
    return textwrap.wrap(text, 38, max_lines=4, placeholder=" ...")
