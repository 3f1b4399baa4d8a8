"""Lumped chains against unlumped ones, and against binomial closed forms."""

from math import comb

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spn
from spn.measures.result import flat

UNIT = {
    "params": {"f": 1},
    "inputs": {"go": True},
    "places": {"up": 1, "down": 0},
    "transitions": {
        "fail": {"in": "up", "out": "down", "rate": "f", "failure": True},
        "fix": {"in": "down", "out": "up", "rate": 3, "guard": "go"},
    },
}


def units(count, measures, part=None, **more):
    return {"parts": {"u": {"use": UNIT, "count": count, **(part or {})}}, "measures": measures, **more}


@st.composite
def fleets(draw):
    """Racks of machines that share a crew, with rates that depend on the whole fleet."""
    rate = st.sampled_from([0.1, 0.5, 1, 2.5])
    machine = {
        "inputs": {"stress": 1},
        "ports": ["crew"],
        "places": {"ok": draw(st.integers(1, 2)), "hit": 0, "dead": 0, "shop": 0},
        "transitions": {
            "fail": {"in": "ok", "out": "hit", "rate": f"stress * {draw(rate)}", "servers": "inf", "failure": True},
            "mask": {"in": "hit", "out": "ok", "weight": draw(rate)},
            "die": {"in": "hit", "out": "dead", "weight": 1},
            "take": {"in": ["dead", "crew"], "out": "shop", "weight": draw(st.sampled_from(["1", "dead"]))},
            "fix": {"in": "shop", "out": ["ok", "crew"], "rate": draw(rate)},
        },
    }
    racks, machines = draw(st.sampled_from([(2, 1), (3, 1), (1, 3), (2, 2)]))
    rack = {
        "inputs": {"stress": 1},
        "ports": ["crew"],
        "parts": {"m": {"use": machine, "count": machines, "with": {"crew": "crew", "stress": "stress + broken"}}},
        "define": {"broken": "sum(m.dead + m.shop)", "lost": "not any(m.ok)", "takes": "sum(throughput(m.take))"},
    }
    stress = draw(st.sampled_from(["1", "1 + max(r.broken)", "if(any(r.lost), 0.5, 2)"]))
    measures = {
        "steady": {"steady": "count(r.lost)"},
        "first": {"time_to": "any(r.lost)"},
        "early": {"reach": "min(r.broken) > 0", "at": [0.3, 2]},
        "entries": {"frequency": "crew == 0"},
    }
    if draw(st.booleans()):
        measures["takes"] = {"steady": "sum(r.takes * (1 + r.broken))"}
    return {
        "places": {"crew": draw(st.integers(1, 2))},
        "parts": {"r": {"use": rack, "count": racks, "with": {"crew": "crew", "stress": stress}}},
        "measures": measures,
    }


@settings(max_examples=16)
@given(fleets(), st.sampled_from(["none", 1, 3]))
def test_lumping_changes_no_result(fleet, truncation):
    model = spn.from_dict(fleet)
    lumped, full = (model.solve(symmetry=on, truncation=truncation) for on in (True, False))
    assert lumped.lumped and not full.lumped and lumped.states < full.states
    for name, result in full.measures.items():
        for field in ("value", "lower", "upper"):
            if getattr(result, field) is not None:
                expected = pytest.approx(flat(getattr(result, field)), rel=1e-8, abs=0)
                assert flat(getattr(lumped[name], field)) == expected


def test_the_unlumped_space_is_never_built():
    solution = spn.from_dict(units(60, {"p": {"steady": "count(u.down) == 20"}})).solve(max_states=100)
    assert solution.states == 61
    assert solution["p"].value == pytest.approx(comb(60, 20) * 0.25**20 * 0.75**40, rel=1e-10, abs=0)


def test_a_burst_in_every_replica_is_lumped_too():
    coin = {
        "places": {"new": 1, "heads": 0},
        "transitions": {"yes": {"in": "new", "out": "heads", "weight": 1}, "no": {"in": "new", "weight": 3}},
    }
    model = {"parts": {"c": {"use": coin, "count": 40}}, "measures": {"p": {"steady": "sum(c.heads) == 7"}}}
    assert spn.from_dict(model).solve()["p"].value == pytest.approx(comb(40, 7) * 0.25**7 * 0.75**33, rel=1e-10, abs=0)


def test_replicas_wider_than_a_word_stay_in_order_when_a_place_widens():
    places = {"low": 0, **{f"pad{at}": 2**20 for at in range(3)}, "high": 0}
    grow = {name: {"out": name, "inhibit": {name: 4}, "rate": 1} for name in ("low", "high")}
    block = {"places": places, "transitions": {f"raise_{name}": spec for name, spec in grow.items()}}
    model = {"parts": {"b": {"use": block, "count": 3}}, "measures": {"t": {"time_to": "sum(b.low + b.high) == 24"}}}
    assert spn.from_dict(model).solve().states == comb(25 + 2, 3)


EVERY = {"every": {"steady": "all(u.up)"}}


@pytest.mark.parametrize(
    ("model", "params", "culprit", "expected"),
    [
        (units(3, {"every": {"steady": "u[1].up"}}), {}, "measure 'every'", 0.75),
        (units(3, {"every": {"steady": "u[1].up * u[2].up"}}), {}, "measure 'every'", 0.75**2),
        (units(3, {"every": {"steady": "throughput(u[3].fail)"}}), {}, "measure 'every'", 0.75),
        (units(3, EVERY), {"u[3].f": 3}, "transition 'u[", 0.75**2 * 0.5),
        (
            units(3, EVERY, transitions={"hit": {"in": "u[2].up", "out": "u[2].down", "rate": 2}}),
            {},
            "transition 'hit'",
            0.75**2 * 0.5,
        ),
    ],
)
def test_symmetry_switches_itself_off_and_says_why(model, params, culprit, expected):
    solution = spn.from_dict(model, params).solve()
    assert (solution.states, solution.lumped) == (8, [])
    assert any("symmetry is off for 'u'" in warning and culprit in warning for warning in solution.warnings)
    assert solution["every"].value == pytest.approx(expected, rel=1e-12, abs=0)


def test_naming_all_replicas_alike_keeps_the_symmetry():
    solution = spn.from_dict(units(3, {"n": {"steady": "u[3].up + u[1].up + u[2].up"}})).solve()
    assert (solution.states, solution.warnings) == (4, [])
    assert solution["n"].value == pytest.approx(2.25, rel=1e-12, abs=0)


def test_a_fault_in_a_lumped_net_has_a_path_that_can_be_fired():
    model = spn.from_dict(units(3, EVERY, {"with": {"go": "1 / (2 - count(u.down))"}}))
    with pytest.raises(spn.ModelError) as raised:
        model.solve()
    assert "u[1].down=1, u[2].up=0, u[2].down=1, u[3].up=1" in str(raised.value)
    assert "by: u[1].fail, u[2].fail" in str(raised.value)


def test_check_shares_bounds_and_firings_among_replicas():
    report = spn.from_dict(units(3, EVERY)).check(truncation=1)
    assert (report.states, report.never_fire) == (2, [])
    assert set(report.bounds.values()) == {(0, 1)}
