"""Every form of measure with every feature: the number is that of the plain chain, or it is refused with a reason.

The refusals are those that the table in docs/limits.md lists.
"""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import spn
from spn.net.kinds import KINDS
from tests.support.command import command

DOWN = "all(unit.down) or bus == 2"
MEASURES = {
    "steady": {"steady": DOWN},
    "instant": {"instant": DOWN, "at": 3},
    "cumulative": {"cumulative": DOWN, "at": 3},
    "cumulative_until": {"cumulative": "bus", "until": DOWN},
    "average": {"average": DOWN, "at": 3},
    "reach": {"reach": DOWN, "at": 3},
    "reach_avoid": {"reach": "bus == 2", "avoid": "all(unit.down)"},
    "time_to": {"time_to": DOWN},
    "frequency": {"frequency": DOWN},
    "entries": {"entries": DOWN, "at": 3},
    "mean_stay": {"mean_stay": DOWN},
    "distribution": {"distribution": DOWN, "at": 3, "levels": 0.5},
    "distribution_until": {"distribution": "bus", "until": DOWN, "levels": 5},
    "distribution_impulses": {"distribution": DOWN, "impulses": {"wear": 1}, "at": 3, "levels": 0.5},
    "variance": {"variance": DOWN, "at": 3},
    "variance_until": {"variance": "bus", "until": DOWN},
    "variance_impulses": {"variance": DOWN, "impulses": {"wear": 1}, "at": 3},
    "period": {"period": DOWN, "n": 1, "levels": 1},
    "bounds": {"bounds": DOWN, "at": 3},
    "importance": {"importance": DOWN, "of": "bus == 2"},
    "peak": {"peak": DOWN, "at": 3},
    "cut_sets": {"cut_sets": "all(unit.down)"},
    "value": {"value": "1 - steady"},
    "derivative": {"derivative": "steady", "by": "rate"},
}
RATE, FIXED, UNIFORM = 0.01, {"delay": {"fixed": 2}}, {"delay": {"uniform": [1, 2]}}


def net(in_unit=None, on_bus=None, bystanders=0, rate=RATE, measures=MEASURES):
    """The added transitions fire, but change nothing."""
    unit = {
        "params": {"rate": 1},
        "places": {"down": 0},
        "transitions": {"fail": {"out": "down", "inhibit": "down", "rate": "rate", "failure": True}},
        "define": {"working": "not down"},
    }
    unit["transitions"]["fix"] = {"in": "down", "rate": 2}
    tested = {
        **unit,
        "transitions": unit["transitions"] | ({"idle": {"in": "down", "out": "down", **in_unit}} if in_unit else {}),
    }
    transitions = {
        "wear": {"out": "bus", "rate": "rate * (2 - bus)", "failure": True},
        "mend": {"in": "bus", "rate": 3},
    }
    parts = {"unit": {"use": "tested", "count": 2, "with": {"rate": "rate"}}}
    parts |= {f"other{k}": {"use": "unit", "with": {"rate": 1 + k}} for k in range(bystanders)}
    return {
        "params": {"rate": rate},
        "blocks": {"unit": unit, "tested": tested},
        "parts": parts,
        "places": {"bus": 0},
        "transitions": transitions | ({"idle": {"in": "bus", "out": "bus", **on_bus}} if on_bus else {}),
        "measures": measures,
    }


def solved(study, **options):
    try:
        return (spn.from_dict(study) if isinstance(study, dict) else study).solve(**options)
    except spn.SpnError as error:
        return error.solution
