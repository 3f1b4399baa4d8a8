"""What the runs never meet: the interval holds the truth, or the status is 3."""

import math

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import spn
from spn.expr.tree import ZERO
from spn.simulate.search import search_markings

EXPONENTIAL, FIXED = "rate: 1", "delay: {fixed: 1}"

pytestmark = pytest.mark.usefixtures("work_clock")


def triple(measure, repair=EXPONENTIAL, way_back=0, others=0):
    """Three units that are repaired while one is up, beside other units that fail and are repaired by themselves."""
    model = yaml.safe_load(f"""
    places: {{up: 3, x: 0}}
    transitions:
      fail: {{in: up, rate: 1e-4, servers: inf}}
      repair: {{inhibit: {{up: 3}}, out: up, guard: up > 0, {repair}}}
      rebuild: {{inhibit: up, out: up, rate: {way_back}}}
      flip: {{in: {{x: x}}, out: {{x: 1 - x}}, rate: 1e-3}}
    define: {{down: {" + ".join(["0", *(f"b{n}" for n in range(others))])}}}
    measures: {{m: {{{measure}}}}}""")
    for name in (f"b{n}" for n in range(others)):
        model["places"][name] = 0
        model["transitions"][f"{name}_fail"] = {"out": name, "inhibit": name, "rate": 1e-3}
        model["transitions"][f"{name}_fix"] = {"in": name, "rate": 1}
    return spn.from_dict(model)


def simulate(model, time_limit=0.5, precision=0.05, seed=1):
    return model.simulate(seed=seed, precision=precision, time_limit=time_limit, jobs=1)


@pytest.mark.parametrize(
    ("arguments", "truth"),
    [
        (("steady: up",), 0),
        (("steady: up + x",), 0.5),
        (("frequency: up < 3",), 0),
        (("steady: up", FIXED), 0),
        # The chain's weights are 1, 3e-4, 6e-8 and 6e-12 / 1e-13.
        (("steady: up", EXPONENTIAL, 1e-13), 3 / 61),
        (("steady: up + down", FIXED, 0, 14), 14 / 1001),
        (("time_to: x and up == 3", FIXED), math.inf),
        (("time_to: x and up == 3 and down < 3", EXPONENTIAL, 0, 14), math.inf),
    ],
)
def test_a_distant_trap_is_not_passed_over(arguments, truth):
    found = simulate(triple(*arguments), 1)
    assert found.status == 3
    assert found["m"].value is None or abs(found["m"].value - truth) <= found["m"].error


def test_a_goal_that_may_never_come_takes_for_ever():
    found = simulate(triple("time_to: x and up == 3"))
    assert (found.status, found["m"].value) == (0, math.inf)
    assert "up=0" in found["m"].note


@pytest.mark.parametrize(
    "arguments",
    [
        ("instant: 1 + x + 1e13 * (up == 0)", EXPONENTIAL, 1),
        ("average: x + 1e13 * throughput(rebuild)", FIXED, 1),
        ("variance: x + 1e8 * (up == 0)", EXPONENTIAL, 1),
        ("cumulative: 1 + 1e13 * (up == 0), until: x", EXPONENTIAL, 1),
        ("cumulative: x + down + 1e10 * (b1 and b5 and b9 and b12)", EXPONENTIAL, 1, 14),
    ],
)
def test_a_rare_large_reward_is_allowed_for(arguments):
    measure, *rest = arguments
    is_timed = "until" not in measure
    found = simulate(triple(measure + (", at: 1000" if is_timed else ""), *rest))
    assert found.status == 3
    assert found["m"].value is None or found["m"].error > found["m"].value


def test_a_rare_large_reward_in_the_long_run_is_found():
    found = simulate(triple("steady: 1 + 1e13 * (up == 0)", EXPONENTIAL, 1), 60)["m"]
    # The chain's weights are 1, 3e-4, 6e-8 and 6e-12.
    assert abs(found.value - (1 + 60 / 1.0003)) <= found.error <= 0.05 * found.value


def test_the_cause_names_the_marking():
    text = """
    places: {q: 0}
    transitions: {arrive: {out: q, rate: 1, guard: q < 40}, serve: {in: q, rate: 4, guard: q < 40}}
    measures: {n: {steady: q}}"""
    assert "{q=40}" in simulate(spn.from_dict(yaml.safe_load(text)), 2).failure


@pytest.mark.parametrize(
    ("transitions", "truth"),
    [
        ("a: {out: q, rate: 1}, s: {in: q, out: r, rate: 3}, t: {in: r, rate: 3}", 1),
        ("a: {out: q, inhibit: q, rate: 1}, s: {in: q, delay: {fixed: 1}}, t: {in: q, out: r, delay: {fixed: 2}}", 0.5),
    ],
    ids=["unbounded queues", "a time-out that cannot fire"],
)
def test_no_trap_is_made_up(transitions, truth):
    text = f"places: {{q: 0, r: 0}}\ntransitions: {{{transitions}}}\nmeasures: {{m: {{steady: q + r}}}}"
    found = simulate(spn.from_dict(yaml.safe_load(text)), 30)
    assert not found.failure
    assert abs(found["m"].value - truth) <= 1.3 * found["m"].error


def test_the_search_leaves_out_what_has_no_bearing():
    composition = triple("steady: up", others=30)._composition
    measure = composition.measures["m"]
    found = search_markings(composition.net, [measure.subject], [], ZERO)
    assert found.is_whole
    assert sorted(found.markings[:, composition.net.place_index["up"]]) == [0, 1, 2, 3]


@settings(max_examples=20)
@given(
    st.lists(st.sampled_from([0.3, 1e-2, 1e-4]), min_size=1, max_size=3),
    st.sampled_from([0, 1e-9, 1]),
    st.sampled_from([0, 1e3, 1e9]),
)
def test_random_nets_against_their_generators(rises, way_back, cost):
    """A birth and death chain whose top is dead, slow or ordinary, and may be costly."""
    births, top, time = [0.5, *rises], len(rises) + 1, 20
    deaths, rewards = [1.0] * (top - 1) + [way_back], np.arange(top + 1.0) + cost * (np.arange(top + 1) == top)
    transitions = {f"rise{n}": {"out": "n", "guard": f"n == {n}", "rate": rate} for n, rate in enumerate(births)}
    transitions |= {f"fall{n}": {"in": "n", "guard": f"n == {n + 1}", "rate": rate} for n, rate in enumerate(deaths)}
    reward = f"n + {cost} * (n == {top})"
    measures = {"steady": {"steady": reward}} | {kind: {kind: reward, "at": time} for kind in ("instant", "cumulative")}
    generator = np.diag(births, 1) + np.diag(deaths, -1)
    generator -= np.diag(generator.sum(axis=1))
    flow = expm(time * np.block([[generator, np.eye(top + 1)], [np.zeros((top + 1, 2 * top + 2))]]))[0]
    weights = np.cumprod([1, *np.divide(births, deaths)]) if way_back else np.eye(top + 1)[top]
    truths = np.array([weights / weights.sum(), flow[: top + 1], flow[top + 1 :]]) @ rewards
    model = spn.from_dict({"places": {"n": 0}, "transitions": transitions, "measures": measures})

    def missed(seed):
        found = simulate(model, 0.15, 0.1, seed)
        given = {name: truth for name, truth in zip(measures, truths, strict=True) if found[name].value is not None}
        assert len(given) == len(measures) or found.status == 3
        return {name for name, truth in given.items() if not abs(found[name].value - truth) <= 1.3 * found[name].error}

    # A sound interval misses now and then. What the runs cannot meet is missed with any seed, while chance does not
    # repeat with independent runs.
    first = missed(seed=1)
    assert not (first and first & missed(seed=2))
