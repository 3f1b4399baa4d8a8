"""Independent modules on calendars, and the figures of a safety function."""

import math
import random
from unittest.mock import Mock

import mpmath
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import spn
from spn.measures.modular import chains
from spn.report.plots.choice import of_measures

YEAR = 8760


def channels(tests, measures, rate=2.5e-6):
    """One channel for each of the tests' keys. A test mends it at once."""
    transitions = {f"fail{k}": {"out": f"x{k}", "inhibit": f"x{k}", "rate": rate} for k in range(len(tests))}
    transitions |= {f"test{k}": {"in": f"x{k}", **keys} for k, keys in enumerate(tests)}
    return {"places": {f"x{k}": 0 for k in range(len(tests))}, "transitions": transitions, "measures": measures}


def close(result, exact):
    return abs(result.value - exact) <= result.error + 1e-15 * abs(exact) and result.error <= 1e-8 * abs(exact)


def failed(time, rate=2.5e-6):
    return -mpmath.expm1(-rate * mpmath.mpf(time))


def test_forty_pairs_in_series_on_one_calendar():
    down = " or ".join(f"x{2 * k} and x{2 * k + 1}" for k in range(40))
    measures = {"pfd": {"steady": down}, "life": {"average": down, "at": 1560 * 168}, "pfh": {"frequency": down}}
    measures |= {"back": {"frequency": f"not ({down})"}, "mttf": {"time_to": down}}
    measures |= {"cost": {"steady": f"1e4 * ({down}) + 50 * throughput(test0)"}}
    found = spn.from_dict(channels([{"every": 168}] * 80, measures)).solve()
    with mpmath.workdps(40):
        lost = 1 - (1 - failed(168) ** 2) ** 40
        pfd = mpmath.quad(lambda t: 1 - (1 - failed(t) ** 2) ** 40, [0, 168]) / 168
        exact = {"pfd": pfd, "life": pfd, "pfh": lost / 168, "back": lost / 168, "mttf": 168 * (1 - pfd) / lost}
        exact["cost"] = 1e4 * pfd + 50 * failed(168) / 168
    assert [name for name, value in exact.items() if not close(found[name], float(value))] == []


def test_thirty_years_beside_a_part_that_is_never_tested():
    model = channels([{"every": 168}, {"at": 1e9}], {"m": {"cumulative": "x0 and x1", "at": 1560 * 168 + 84}}, 1e-5)
    with mpmath.workdps(30):
        # The sum over the weeks of the second part's chance is a geometric series.
        def weeks(t):
            return 1560 - mpmath.exp(-1e-5 * t) * failed(1560 * 168, 1e-5) / failed(168, 1e-5)

        exact = mpmath.quad(lambda t: failed(t, 1e-5) * weeks(t), [0, 168])
        exact += mpmath.quad(lambda t: failed(t, 1e-5) * failed(1560 * 168 + t, 1e-5), [0, 84])
    assert close(spn.from_dict(model).solve()["m"], float(exact))


def test_modules_that_alternate_stay_in_step():
    flip = {name: {"in": {name: name}, "out": {name: f"1 - {name}"}, "every": 1} for name in "ab"}
    model = {"places": {"a": 0, "b": 1}, "transitions": {f"flip_{name}": keys for name, keys in flip.items()}}
    found = spn.from_dict(
        {**model, "measures": {"both": {"steady": "a and b"}, "one": {"steady": "a and not b"}}}
    ).solve()
    assert found["both"].value == 0 and close(found["one"], 0.5)


@pytest.mark.parametrize(("step", "weeks"), [("min(n + 1, 45)", 1), ("mod(n + 1, 45)", 22)])
def test_no_cycle_is_skipped_where_due_times_are_counted(step, weeks):
    model = channels([{"every": 168}], {"m": {"cumulative": "n == 41 and x0", "at": 1000 * 168}})
    model["places"]["n"] = 0
    model["transitions"]["count"] = {"in": {"n": "n"}, "out": {"n": step}, "every": 168}
    with mpmath.workdps(30):
        assert close(spn.from_dict(model).solve()["m"], float(weeks * mpmath.quad(failed, [0, 168])))


def test_a_module_that_wears_out_beside_one_on_a_calendar():
    model = channels(
        [{"every": 100}], {"m": {"cumulative": "x0 and worn", "at": 250}, "p": {"peak": "x0 and worn", "at": 250}}
    )
    model["places"]["worn"] = 0
    model["transitions"]["wear"] = {"out": "worn", "inhibit": "worn", "delay": {"uniform": [30, 230]}}
    found = spn.from_dict(model).solve()
    pieces = [(0, 30, 100), (100, 100, 200), (200, 200, 230), (200, 230, 250)]
    exact = sum(mpmath.quad(lambda t, due=due: failed(t - due) * min((t - 30) / 200, 1), ends) for due, *ends in pieces)
    assert close(found["m"], float(exact)) and close(found["p"], float(0.85 * failed(100)))


def test_periods_without_a_common_multiple():
    measures = {"sum": {"steady": "x0 + x1"}, "both": {"steady": "x0 and x1"}}
    with pytest.raises(spn.LimitError, match="before their pattern repeats") as raised:
        spn.from_dict(channels([{"every": 100}, {"every": "100 * sqrt(2)"}], measures)).solve()
    exact = sum(1 - failed(period) / (2.5e-6 * period) for period in (100, 100 * mpmath.sqrt(2)))
    assert raised.value.solution["sum"].value == pytest.approx(float(exact), rel=1e-9, abs=0)


def random_modules(chance):
    places, transitions = {}, {}
    for name in "abc":
        places |= {name: 0, f"{name}_found": 0}
        transitions[f"{name}_fail"] = {
            "out": name,
            "inhibit": [name, f"{name}_found"],
            "rate": chance.uniform(0.01, 0.3),
        }
        transitions[f"{name}_fix"] = {"in": f"{name}_found", "rate": chance.choice([0.5, 40])}
        when = {"every": chance.choice([1, 2, 3])} | chance.choice([{}, {"first": 0}, {"first": 4.5}])
        when = chance.choice([when, when, when, {"at": [1, 2.5]}, {"rate": 1}])
        transitions[f"{name}_test"] = {"in": name, "out": f"{name}_found", **when}
    down = chance.choice(
        ["(a or a_found) and (b or b_found) or c", "atleast(2, a, b, c)", "a_found and b or c and not a"]
    )
    measures = {kind: {kind: down} for kind in ("steady", "frequency", "time_to")}
    measures |= {kind: {kind: down, "at": [3, 700.25]} for kind in ("instant", "average", "reach", "entries")}
    return spn.from_dict({"places": places, "transitions": transitions, "measures": measures})


@settings(max_examples=3)
@example(seed=54)
@given(seed=st.integers(0, 2**32))
def test_modules_agree_with_their_joint_chain(seed):
    model = random_modules(random.Random(seed))
    apart, joint = model.solve(), model.solve(decompose=False)
    for name, result in apart.measures.items():
        for one, other in zip(result.records(), joint[name].records(), strict=True):
            assert (
                one["value"] == other["value"] or abs(one["value"] - other["value"]) <= one["error"] + other["error"]
            ), name


@pytest.mark.parametrize("life", [{}, {"at": "10 years"}])
def test_the_figures_of_a_safety_function(life):
    found = spn.from_dict(channels([{"every": YEAR}], {"loop": {"safety": "2 * x0", **life}})).solve()
    peak = found["loop_peak"]
    assert close(found["loop_PFDavg"], float(1 - failed(YEAR) / (2.5e-6 * YEAR))) and found["loop_SIL"].value == 1
    assert close(found["loop_PFH"], float(failed(YEAR) / YEAR)) and close(peak, float(failed(YEAR)))
    crossings = [0, *(-math.log1p(-edge) / 2.5e-6 / YEAR for edge in (1e-4, 1e-3, 1e-2)), 1, 1]
    for share, error, start, stop in zip(peak.bands, peak.bands_error, crossings, crossings[1:], strict=False):
        assert abs(share - (stop - start)) <= error <= 1e-8
    at_test = [value for time, value in zip(peak.curve["times"], peak.curve["values"], strict=True) if time == YEAR]
    assert at_test == pytest.approx([peak.value, 0], rel=0, abs=1e-12) and peak.curve["peak_at"] == YEAR
    assert [chart.y_label for chart in of_measures([found])] == ["PFD(t)"]


def test_a_peak_between_due_times():
    steps = {"first": {"in": "a", "out": "b", "rate": 1}, "second": {"in": "b", "rate": 2}}
    found = spn.from_dict({"places": {"a": 1, "b": 0}, "transitions": steps, "measures": {"p": {"peak": "b", "at": 9}}})
    peak = found.solve()["p"]
    assert close(peak, 0.25) and peak.curve["peak_at"] == pytest.approx(math.log(2), rel=1e-6, abs=0)


def test_entries_without_a_calendar():
    steps = {"fail": {"out": "a", "inhibit": "a", "rate": 1}, "fix": {"in": "a", "rate": 3}}
    found = spn.from_dict({"places": {"a": 0}, "transitions": steps, "measures": {"n": {"entries": "a", "at": 2}}})
    assert close(found.solve()["n"], 1.5 - math.expm1(-8) / 16)


def test_a_truncated_chain_has_no_peak():
    fail = {"out": "a", "rate": "1e-3 * (5 - a)", "failure": True}
    model = {"places": {"a": 0}, "transitions": {"fail": fail, "test": {"in": {"a": "a"}, "every": 10}}}
    with pytest.raises(spn.LimitError, match="truncated chain"):
        spn.from_dict({**model, "measures": {"p": {"peak": "a"}}}).solve(truncation=1)


def test_a_figure_of_a_safety_function_has_no_namesake():
    with pytest.raises(spn.ModelError, match="Rename one"):
        spn.from_dict(channels([{"every": 1}], {"loop": {"safety": "x0"}, "loop_SIL": {"steady": "x0"}}))


def test_a_module_that_a_sweep_leaves_alone_is_explored_once(monkeypatch):
    """Two channels in series, tested together and repaired at once, are one with the sum of their rates."""
    unit = {
        "params": {"rate": 1},
        "places": {"down": 0},
        "transitions": {"fail": {"out": "down", "inhibit": "down", "rate": "rate"}, "test": {"in": "down", "every": 1}},
    }
    parts = {f"unit_{name}": {"use": "unit", "with": {"rate": name}} for name in "ab"}
    net = {"params": {"a": 1, "b": 2}, "blocks": {"unit": unit}, "parts": parts}
    model = spn.from_dict({**net, "measures": {"pfd": {"steady": "unit_a.down or unit_b.down"}}})
    explored = Mock(wraps=chains.Explorer)
    monkeypatch.setattr(chains, "Explorer", explored)
    points = model.sweep({"a": [0.1, 0.2, 0.3]})
    for point, total in zip(points, (2.1, 2.2, 2.3), strict=True):
        assert point["pfd"].value == pytest.approx(1 + math.expm1(-total) / total, rel=1e-10, abs=0)
    assert explored.call_count == 3 + 1


def test_differences_keep_to_the_modules_where_those_miss_a_finer_tolerance():
    """Their joint chain would take minutes. To first order, PFDavg is in proportion to the rate."""
    tests = {"test_interval": 17520, "partial_coverage": 0.6, "partial_interval": 2190}
    group = {"n": 3, "k": 2, "lambda_du": "rate / 5", "dc": 0.8, "beta": 0.05, "test_interval": 17520}
    parts = {
        "level": {"use": "voting_group", "with": {**group, "test_coverage": 0.9, "overhaul_interval": 87600}},
        "valve": {"use": "tested_channel", "with": {"lambda_du": "rate", **tests}},
    }
    measures = {
        "pfd": {"steady": "not (level.working and valve.working)"},
        "slope": {"derivative": "pfd", "by": "rate"},
    }
    model = spn.from_dict({"params": {"rate": 2e-6}, "parts": parts, "measures": measures})
    found = model.solve()
    assert found["slope"].value * 2e-6 == pytest.approx(found["pfd"].value, rel=0.02)
