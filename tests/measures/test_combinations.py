"""Every form of measure with every feature: the number is that of the plain chain, or it is refused with a reason.

The refusals are those that the table in docs/limits.md lists.
"""

import json
import math
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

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
RATE, OFTEN = 0.01, 0.5
FIXED, UNIFORM, ERLANG = {"delay": {"fixed": 2}}, {"delay": {"uniform": [1, 2]}}, {"phases": 2, "mean": 1}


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


@cache
def plain(rate=RATE):
    return solved(net(rate=rate), decompose=False, symmetry=False)


def derived(kind, **keys):
    """Each measure through a `value` or a `derivative`. In the first, a partial sum rounds off most digits."""
    outer = {f"of_{name}": {kind: name if keys else f"1 + {name} - 1", **keys} for name in MEASURES}
    return {name[3:]: each for name, each in solved(net(measures=MEASURES | outer), measures=outer).measures.items()}


def integrated():
    """Each derivative as the value that it gives by Euler's step from a rate just below."""
    step, found = 1e-7 * RATE, derived("derivative", by="rate")
    below = plain(RATE - step)
    moved = {name: each for name, each in found.items() if each.value is not None}
    return found | {
        name: replace(each, value=below[name].value + step * each.value, error=1e-12 * below[name].value)
        for name, each in moved.items()
    }


def drawn(monkeypatch):
    # The pilot and the sample are cut down to a dozen draws.
    monkeypatch.setattr("spn.solvers.uncertainty.propagation._power_below", lambda _: 2)
    monkeypatch.setattr("spn.solvers.uncertainty.propagation.SCRAMBLINGS", 4)
    uncertain = {"rate": {"uniform": [RATE * 0.9999, RATE * 1.0001]}}
    return spn.from_dict(net() | {"uncertain": uncertain}).uncertainty(seed=1, draws=128, indices=False).measures


def exported(folder):
    (path := folder / "model.yaml").write_text(json.dumps(net()))
    command("export", path, "-o", folder / "flat.yaml")
    return solved(spn.load(folder / "flat.yaml")).measures


def simulated(**clocks):
    return spn.from_dict(net(rate=OFTEN, **clocks)).simulate(seed=1, precision=0.2, jobs=1).measures


def solving(options=None, **parts):
    return lambda: solved(net(**parts), **options or {}).measures


def without(name):
    return {"measures": [each for each in MEASURES if each != name]}


WHOLE, APART = {"decompose": False}, without("time_to")
# The two that are left out have tests of their own: one takes seconds, and the other a larger net to be cut.
AUTO = {"truncation": "auto", "max_states": 8, "tolerance": 0.01, **WHOLE, **without("derivative")}
# By the rows of the table.
FEATURES = {
    "symmetry": solving(WHOLE),
    "independent modules": solving(bystanders=16),
    "a sweep": lambda: spn.from_dict(net()).sweep({"rate": [0.5, RATE]})[1].measures,
    "uncertain params": drawn,
    "a `value` of it": lambda: derived("value"),
    "a `derivative` of it": integrated,
    "a fixed truncation order": solving({"truncation": 3, **WHOLE}, on_bus={"delay": {"erlang": ERLANG}}),
    "`--truncate auto`": solving(AUTO),
    "`--certify`": solving({"certify": True}),
    "a calendar": solving(WHOLE, on_bus={"every": 2}),
    "calendars in several modules": solving(in_unit={"every": 0.7}, on_bus={"every": 2}),
    "a general delay": solving(WHOLE, on_bus=FIXED),
    "general delays in several modules": solving(APART, in_unit=UNIFORM, on_bus=FIXED),
    "a calendar and a general delay in different modules": solving(APART, in_unit={"every": 0.7}, on_bus=FIXED),
    "a calendar and a general delay in one module": solving(WHOLE, in_unit={"every": 0.7}, on_bus=FIXED),
    "a calendar and `--truncate auto`": solving(AUTO, on_bus={"every": 2}),
    "a calendar and `--certify`": solving({"certify": True, **WHOLE}, on_bus={"every": 2}),
    "a general delay and `--truncate auto`": solving(AUTO, on_bus=FIXED),
    "a general delay and `--certify`": solving({"certify": True, **WHOLE}, on_bus=FIXED),
    "`spn simulate`": lambda: simulated(in_unit={"every": 0.7}, on_bus=UNIFORM),
    "export to YAML": exported,
}


@cache
def documented():
    """The forms that each row refuses. A bare kind stands for all its forms, and a key in brackets for one."""
    page = (Path(__file__).parents[2] / "docs" / "limits.md").read_text(encoding="utf-8")
    table, rows = page.partition("| With | Refused |\n|---|---|\n")[2].partition("\n\n")[0], {}
    for features, cell in re.findall(r"(?m)^\| (.+) \| (.+) \|$", table):
        forms = set()
        for kind, key in re.findall(r"`(\w+)`(?: \(`(\w+)`\))?", cell):
            own = {name for name, measure in MEASURES.items() if next(iter(measure)) == kind}
            forms |= {kind if key == "at" else f"{kind}_{key}"} if key else own
        rows |= dict.fromkeys(features.split("; "), MEASURES.keys() - forms if cell.startswith("all but") else forms)
    return rows


def test_every_kind_and_every_row_is_tried():
    assert {next(iter(measure)) for measure in MEASURES.values()} == set(KINDS)
    assert documented().keys() == {*FEATURES, "export to PRISM"}


@pytest.mark.parametrize("feature", FEATURES)
def test_a_feature_keeps_each_number_or_refuses_it(feature, tmp_path, monkeypatch):
    run = FEATURES[feature]
    found = run(*{drawn: [monkeypatch], exported: [tmp_path]}.get(run, []))
    refused = MEASURES.keys() - found.keys() if run is exported else set()
    for name, result in found.items():
        exact = plain(OFTEN if "simulate" in feature else RATE)[name]
        if result.value is None:
            assert result.note, name
        elif not result.leaves_out_truncation:
            assert abs(result.value - exact.value) <= result.error + exact.error, name
        elif result.lower is not None:
            assert result.lower - exact.error <= exact.value <= result.upper + exact.error, name
        if result.value is None or math.isinf(result.error):
            refused.add(name)
    tried = MEASURES.keys() if run is exported else found.keys()
    assert refused == documented()[feature] & tried


def test_prism_names_what_it_has_no_property_for(tmp_path):
    (path := tmp_path / "model.yaml").write_text(json.dumps(net()))
    left_out = re.findall(r"Measure (\w+): PRISM has no property", command("export", path, "--to", "prism").out)
    assert set(left_out) == documented()["export to PRISM"]
