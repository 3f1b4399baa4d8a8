"""Models for the tests of plots, drawings and reports."""

import json
from xml.etree import ElementTree

from tests.support.command import UNIT, write

# Markup, an entity, mathtext that does not parse, DOT's escapes and a control character.
HOSTILE = '_</title><script>x()</script>&lt;$\\frac$"\\N'
ESCAPE = "\x1b"

TWO_STATES = f"""\
{UNIT}measures:
  down: {{instant: down, at: [0.1, 0.5, 2]}}
  a: {{steady: up}}
"""


def study(folder, name="pair", services=("strict", "lax"), measure="alive", **more):
    """Two independent units, each down a quarter of the time. The first user needs both, the second one."""
    classes = (
        {"out": {"modes": ["NONE", "ONE"], "up": False}, "fine": {"modes": ["BOTH"], "reward": 1}},
        {"out": {"modes": ["NONE"], "up": False}, "fine": {"modes": ["ONE", "BOTH"], "reward": 1}},
    )
    unit = {
        "params": {"lambda": 1, "mttr": 1},
        "places": {"up": 1, "down": 0},
        "transitions": {
            "fail": {"in": "up", "out": "down", "rate": "lambda", "failure": True},
            "repair": {"in": "down", "out": "up", "mean": "mttr"},
        },
    }
    model = {
        "name": name,
        "description": name + ESCAPE,
        "architecture": {
            "name": name,
            "params": {"lambda": "1 per h", "mttr": "20 min", "n": 2},
            "blocks": {"machine": unit},
            "parts": {"unit": {"use": "machine", "count": "n", "with": {"lambda": "lambda", "mttr": "mttr"}}},
        },
        "failure_modes": {"modes": {"NONE": "sum(unit.up) < 1", "ONE": "sum(unit.up) < n", "BOTH": "true"}},
        "service": [{"name": each, "classes": own} for each, own in zip(services, classes, strict=False)],
        "measures": {measure: {"instant": "available", "at": [0.1, 1]}},
        **more,
    }
    return write(folder, json.dumps(model), "study.yaml")


def texts(svg):
    """What a picture says. It must be well formed and hold no script."""
    elements = list(ElementTree.fromstring(svg).iter())
    assert not [each for each in elements if each.tag.endswith("}script")]
    return ["".join(each.itertext()) for each in elements if each.tag.endswith("}text")]
