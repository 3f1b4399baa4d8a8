"""Derivatives against closed forms, and against differences of a dense solution in many digits."""

import math

import mpmath
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spn
from spn.measures import gradients as slopes
from spn.study.run import derivatives


def unit(measure, by, fail="lambda", **params):
    return spn.from_dict(
        {
            "params": {"lambda": 1, "mu": 9, **params},
            "places": {"up": 1, "down": 0},
            "transitions": {
                "fail": {"in": "up", "out": "down", "rate": fail},
                "repair": {"in": "down", "out": "up", "mean": "1 / mu"},
            },
            "measures": {"m": measure, "d": {"derivative": "m", "by": by}},
        }
    )


def agrees(result, exact):
    assert result.value == pytest.approx(exact, rel=1e-9, abs=0)
    assert abs(result.value - exact) <= result.error + 1e-15 * abs(exact)


@pytest.mark.parametrize(
    ("measure", "by", "params", "exact"),
    [
        ({"steady": "up"}, "lambda", {}, -0.09),
        ({"steady": "up"}, "mu", {"lambda": 1e-20}, 1e-20 / 81),
        ({"steady": "down"}, "lambda", {"lambda": 0}, 1 / 9),
        ({"steady": "mu * throughput(fail)"}, "mu", {}, 0.9 + 9 / 100),
        ({"frequency": "down"}, "lambda", {}, 0.81),
        ({"mean_stay": "down"}, "mu", {}, -1 / 81),
        ({"time_to": "down"}, "lambda", {"lambda": 1e-9}, -1e18),
        ({"cumulative": "lambda^3", "until": "down"}, "lambda", {"lambda": 2}, 4),
        ({"reach": "down", "at": 2}, "lambda", {}, 2 * math.exp(-2)),
        ({"reach": "down", "at": 100}, "lambda", {}, 100 * math.exp(-100)),
        ({"instant": "up", "at": 0.2}, "lambda", {}, -0.09 + (0.09 - 0.02) * math.exp(-2)),
        ({"value": "exp(lambda) * sqrt(mu)"}, "mu", {}, math.e / 6),
    ],
)
def test_one_unit(measure, by, params, exact):
    agrees(unit(measure, by, **params).solve()["d"], exact)


def test_a_stiff_mean_time_keeps_the_digits_of_its_derivative():
    model = {
        "params": {"l": 1e-5, "m": 3600},
        "places": {"up": 2, "down": 0},
        "transitions": {
            "fail": {"in": "up", "out": "down", "rate": "l", "servers": "inf"},
            "fix": {"in": "down", "out": "up", "rate": "m"},
        },
        "measures": {"t": {"time_to": "up == 0"}, "d": {"derivative": "t", "by": "m"}},
    }
    agrees(spn.from_dict(model).solve()["d"], 1 / 2e-10)


def test_by_the_mean_of_an_erlang_delay():
    model = {
        "params": {"m": 2},
        "places": {"up": 1},
        "transitions": {
            "wear": {"in": "up", "delay": {"erlang": {"phases": 3, "mean": "m"}}},
            "shock": {"in": "up", "rate": 1},
        },
        "measures": {"t": {"time_to": "up == 0"}, "d": {"derivative": "t", "by": "m"}},
    }
    # The mean of the shorter time is 1 - (1 + m / 3)^-3.
    agrees(spn.from_dict(model).solve()["d"], (1 + 2 / 3) ** -4)


RETRY = {
    "params": {"a": 1, "b": 1, "c": 0.5},
    "places": {"new": 1, "up": 0, "check": 0, "retry": 0, "down": 0, "lemon": 0},
    "transitions": {
        "good": {"in": "new", "out": "up", "weight": "a"},
        "bad": {"in": "new", "out": ["up", "lemon"], "weight": 1},
        "glitch": {"in": "up", "out": "check", "rate": "a * (1 + lemon)"},
        "mask": {"in": "check", "out": "up", "weight": "c"},
        "reject": {"in": "check", "out": "down", "weight": "1 - c"},
        "again": {"in": "check", "out": "retry", "weight": "b"},
        "back": {"in": "retry", "out": "check", "weight": 1},
        "drop": {"in": "retry", "out": "down", "weight": "b^2 * (1 - c)"},
        "fix": {"in": "down", "out": "up", "rate": "2 * b"},
    },
}


def retry_by_hand(a, b, c, time=0.7):
    """The measures of RETRY, which is one of two two-state chains, chosen at the start."""
    back = 1 / (1 + b**2 * (1 - c))
    checks = 1 / (1 - b / (1 + b) * back)
    lost, retries = checks * (1 - c + b * (1 - back)) / (1 + b), checks * b / (1 + b)
    totals = dict.fromkeys(("retries", "first", "hours"), 0)
    for chance, glitch in ((a / (a + 1), a), (1 / (a + 1), 2 * a)):
        fail = glitch * lost
        total = fail + 2 * b
        totals["retries"] += chance * 2 * b / total * glitch * retries
        totals["first"] += chance / fail if fail else 0
        totals["hours"] += chance * fail / total * (time + mpmath.expm1(-total * time) / total)
    return totals | {"missed": 1 / (a + 1)}


MEASURES = {
    "retries": {"steady": "throughput(again)"},
    "first": {"time_to": "down"},
    "hours": {"cumulative": "down", "at": 0.7},
    "missed": {"reach": "lemon and down"},
}


@settings(max_examples=12)
@given(
    st.sampled_from([0.01, 1, 3]), st.sampled_from([0.2, 5]), st.sampled_from([0.1, 0.99, 1]), st.sampled_from("abc")
)
def test_through_weights_loops_a_vanishing_start_and_two_classes(a, b, c, by):
    names = ["retries", "hours"] if c == 1 else list(MEASURES)
    measures = {**MEASURES, **{f"d_{name}": {"derivative": name, "by": by} for name in names}}
    solution = spn.from_dict({**RETRY, "measures": measures}, {"a": a, "b": b, "c": c}).solve()
    with mpmath.workdps(50):
        point = {key: mpmath.mpf(str(value)) for key, value in {"a": a, "b": b, "c": c}.items()}
        for name in names:
            exact = float(mpmath.diff(lambda x, name=name: retry_by_hand(**{**point, by: x})[name], point[by]))
            result = solution[f"d_{name}"]
            assert abs(result.value - exact) <= result.error + 1e-13 * abs(exact) + 1e-30, name
            assert result.error <= 1e-8 * max(abs(exact), solution[name].value / point[by])


def test_a_measure_that_jumps_has_no_derivative():
    result = unit({"reach": "down"}, "lambda", **{"lambda": 0}).solve()["d"]
    assert result.value is None and "jumps" in result.note


@pytest.mark.parametrize(
    ("measure", "fail", "words"),
    [
        ({"steady": "up >= k"}, "lambda", "threshold"),
        ({"steady": "up"}, "if(up < k, 1, 2)", "threshold"),
        ({"steady": "up"}, "min(up, k)", "threshold"),
        ({"distribution": "up", "at": 1, "levels": 0.5}, "k", "no derivative"),
    ],
)
def test_what_has_no_derivative_is_refused(measure, fail, words):
    with pytest.raises(spn.ModelError, match=words):
        unit(measure, "k", fail, k=1).solve()


def test_sensitivity_ranks_by_elasticity_and_lists_what_shapes_the_net():
    block = {
        "params": {"n": 2, "rate": 0.01, "mttr": 1},
        "places": {"up": "n", "down": 0},
        "transitions": {
            "fail": {"in": "up", "out": "down", "rate": "rate^2", "servers": "inf"},
            "fix": {"in": "down", "out": "up", "mean": "mttr", "servers": "inf"},
        },
    }
    model = {
        "params": {"lambda": 0.1, "unused": 3},
        "parts": {"p": {"use": block, "count": 2, "with": {"rate": "lambda"}}},
        "measures": {"u": {"steady": "not any(p.up)"}},
    }
    found = spn.from_dict(model).sensitivity().influences
    assert [(each.param, each.note) for each in found] == [
        ("lambda", ""),
        ("p.mttr", ""),
        ("unused", ""),
        ("p.n", "shapes the net"),
    ]
    assert [each.elasticity for each in found[:3]] == pytest.approx([8 / 1.01, 4 / 1.01, 0], rel=1e-9, abs=0)


def test_explain_splits_down_time_by_mode_and_by_block():
    def part(rate, mean):
        transitions = {
            "fail": {"in": "up", "out": "down", "rate": rate, "guard": "on"},
            "fix": {"in": "down", "out": "up", "mean": mean},
        }
        return {"inputs": {"on": True}, "places": {"up": 1, "down": 0}, "transitions": transitions}

    study = {
        "architecture": {
            "inputs": {"on": True},
            "parts": {
                "fan": {"use": part(0.01, 2), "count": 3, "with": {"on": "on"}},
                "disk": {"use": part(0.1, 4), "with": {"on": "on"}},
            },
        },
        "failure_modes": {"modes": {"HOT": "any(fan.down)", "LOST": "disk.down", "OK": True}},
        "service": {
            "classes": {"NS": {"modes": ["HOT", "LOST"], "up": False}, "ES": {"modes": "OK"}},
            "drives": {"on": "ES"},
        },
    }
    found = spn.from_dict(study).explain()
    shares = pytest.approx([0.4 / 1.46, 0.06 / 1.46], rel=1e-10, abs=0)
    for split, names in ((found.by_mode, ["LOST", "HOT"]), (found.by_block, ["disk", "fan"])):
        assert list(split) == names and [each.value for each in split.values()] == shares


@pytest.mark.parametrize("timing", [{"mean": 0.5}, {"delay": {"fixed": 0.5}}])
def test_a_reboot_is_no_fault_of_the_sound_mode(timing):
    transitions = {
        "crash": {"in": "up", "out": "broken", "rate": 0.01},
        "fix": {"in": "broken", "out": "booting", "mean": 4},
        "glitch": {"in": "up", "out": "booting", "rate": 0.2},
        "boot": {"in": "booting", "out": "up", **timing},
    }
    classes = {"out": {"modes": "LOST", "up": False}, "reboot": {"when": "boots", "up": False}, "on": {"modes": "OK"}}
    model = spn.from_dict({
        "architecture": {"places": {"up": 1, "broken": 0, "booting": 0}, "transitions": transitions},
        "failure_modes": {"modes": {"LOST": "broken", "OK": True}, "signals": {"boots": "booting"}},
        "service": {"classes": classes},
    })  # fmt: skip
    found = model.explain().to_dict()
    # For each hour up, a crash costs 0.01 (4 + 0.5) hours and a glitch 0.2 * 0.5.
    expected = {
        "by_transition": {"glitch": 0.1, "crash": 0.045},
        "by_reason": {"reboot": 0.105, "LOST": 0.04},
        "by_mode": {"OK": 0.105, "LOST": 0.04},
    }
    for key, hours in expected.items():
        assert {name: 1.145 * each["value"] for name, each in found[key].items()} == pytest.approx(hours, rel=1e-9)
    assert model.explain("reboot").by_reason == {}


@pytest.mark.parametrize("truncation", ["none", 2])
@pytest.mark.parametrize("by", ["c", "p.rate"])
def test_lumped_replicas_keep_their_derivatives(truncation, by):
    block = {
        "params": {"rate": 0.01, "c": 1},
        "places": {"up": 1, "hit": 0, "down": 0},
        "transitions": {
            "fail": {"in": "up", "out": "hit", "rate": "rate", "failure": True},
            "mask": {"in": "hit", "out": "up", "weight": "c"},
            "stop": {"in": "hit", "out": "down", "weight": "1 - c"},
            "fix": {"in": "down", "out": "up", "rate": 1},
        },
    }
    model = {
        "params": {"c": 0.75},
        "parts": {"p": {"use": block, "count": 4, "with": {"c": "c"}}},
        "measures": {"m": {"steady": "sum(throughput(p.stop))"}, "d": {"derivative": "m", "by": by}},
    }
    solution = spn.from_dict(model).solve(truncation=truncation)

    def repairs(rate, c):
        weights = [math.comb(4, k) * (rate * (1 - c)) ** k for k in range(3 if truncation == 2 else 5)]
        return sum(weight * (4 - k) * rate * (1 - c) for k, weight in enumerate(weights)) / sum(weights)

    with mpmath.workdps(40):
        exact = mpmath.diff(repairs, (mpmath.mpf("0.01"), 0.75), (by != "c", by == "c"))
    assert solution.lumped == ["p"]
    agrees(solution["d"], float(exact))


def test_a_chain_whose_far_states_underflow():
    model = {
        "params": {"load": 0.01},
        "places": {"jobs": 0},
        "transitions": {
            "arrive": {"out": "jobs", "inhibit": {"jobs": 300}, "rate": "load"},
            "serve": {"in": "jobs", "rate": 1},
        },
        "measures": {"m": {"steady": "jobs"}, "d": {"derivative": "m", "by": "load"}},
    }
    agrees(spn.from_dict(model).solve()["d"], 1 / 0.99**2)


def test_the_derivatives_of_a_run_share_one_graph_and_each_adjoint(monkeypatch):
    built = []

    def counting(module, name):
        kind = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given: built.append(name) or kind(*given))

    counting(derivatives, "ParametricGraph")
    counting(slopes, "LongRunGradient")
    counting(slopes, "TransientGradient")
    measures = {"hours": MEASURES["hours"], "retries": MEASURES["retries"]}
    measures |= {f"{name}_{by}": {"derivative": name, "by": by} for name in measures for by in "abc"}
    solution = spn.from_dict({**RETRY, "measures": measures}).solve()
    assert sorted(built) == ["LongRunGradient", "ParametricGraph", "TransientGradient"]
    with mpmath.workdps(40):
        for name in ("hours", "retries"):
            for by, orders in zip("abc", ((1, 0, 0), (0, 1, 0), (0, 0, 1)), strict=True):
                exact = mpmath.diff(lambda *point, name=name: retry_by_hand(*point)[name], (1, 1, 0.5), orders)
                agrees(solution[f"{name}_{by}"], float(exact))


def test_at_time_0_and_in_a_chain_that_stands_still():
    result = unit({"average": "down + lambda", "at": [0, 2]}, "lambda", **{"lambda": 0}).solve()["d"]
    assert result.value == pytest.approx([1, 1 + 1 / 9 + math.expm1(-18) / 162], rel=1e-10, abs=0)


def test_a_param_without_a_derivative_is_listed_with_its_own_reason():
    model = unit({"instant": "up >= k", "at": "t"}, "mu", k=1, t=2)
    notes = {each.param: each.note for each in model.sensitivity("m").influences}
    assert not notes["t"] and "threshold" in notes["k"] and not notes["mu"]


def test_explain_takes_a_measure_and_chooses_its_truncation():
    queue = {
        "places": {"jobs": 0},
        "transitions": {"arrive": {"out": "jobs", "rate": 0.1, "failure": True}, "serve": {"in": "jobs", "rate": 1}},
        "measures": {"long": {"steady": "jobs >= 3"}, "length": {"steady": "jobs"}},
        "truncation": "auto",
    }
    found = spn.from_dict(queue).explain("long")
    assert found.by_transition["arrive"].value == pytest.approx(1e-3, rel=1e-8, abs=0)
    with pytest.raises(spn.ModelError, match="not the share of time"):
        spn.from_dict(queue).explain("length")
