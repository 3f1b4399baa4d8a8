"""Scheduled transitions in the simulator, against closed forms and the numerical solution."""

import math

import pytest
from hypothesis import given, settings

import spn
from tests.support.random_nets import randoms

FAIL = {"out": "a", "inhibit": "a", "rate": 0.1}


def simulated(transitions, measures, places=None, precision=0.02, **options):
    net = {"places": places or {"a": 0, "b": 0}, "transitions": transitions, "measures": measures}
    return spn.from_dict(net).simulate(seed=1, precision=precision, **options)


def misses(found, expected, precision=0.02):
    """Beyond 1.3 half-widths, which are 3.3 standard errors."""
    return {
        name: (found[name].value, found[name].error, value)
        for name, value in expected.items()
        if not abs(found[name].value - value) <= 1.3 * found[name].error <= 1.4 * precision * value
    }


def test_one_channel_in_every_kind_of_measure():
    measures = {
        "pfd": {"steady": "a"},
        "pfh": {"frequency": "a"},
        "stay": {"mean_stay": "a"},
        "finds": {"cumulative": "throughput(test)", "at": 30},
        "before": {"instant": "a", "at": 19.999},
        "after": {"instant": "not a", "at": 20},
        "found": {"time_to": "b"},
        "down": {"distribution": "a", "at": 10, "levels": 4},
        "spread": {"variance": "a", "at": 30},
    }
    found = simulated({"fail": FAIL, "test": {"in": "a", "out": "b", "every": 10}}, measures)
    p = -math.expm1(-1)
    expected = {"pfd": 1 - p, "pfh": p / 10, "stay": 10 * (1 - p) / p, "finds": 3 * p, "before": p, "after": 1}
    expected |= {"found": 10 / p, "down": math.exp(-0.6), "spread": 300 * (1 - 2 / math.e - math.exp(-2))}
    assert not misses(found, expected) and not found.failure


def test_the_order_at_one_instant_is_that_of_the_solver():
    transitions = {
        "second": {"in": "c", "out": "d", "at": 0.3},
        "first": {"in": "a", "out": "b", "every": 0.1, "priority": 2, "guard": "ticks == 3"},
        "tick": {"out": "ticks", "every": 0.1, "priority": 3},
        "pass_on": {"in": "b", "out": "c", "weight": 1},
        "start": {"in": "early", "at": 0},
    }
    measures = {
        "d": {"instant": "d", "at": [0.29, 0.3]},
        "seen": {"reach": "c or early", "at": 1},
        "ticks": {"cumulative": "throughput(tick) + throughput(start)", "at": [0, 0.7, 100.3]},
    }
    found = simulated(transitions, measures, {"a": 1, "b": 0, "c": 0, "d": 0, "ticks": 0, "early": 1})
    assert [found[name].value for name in measures] == [[0, 1], 0, [1, 8, 1004]] and not found.failure


def test_a_fixed_delay_that_ends_at_a_due_time_goes_first():
    transitions = {
        "wear": {"out": "a", "inhibit": {"a": 3}, "delay": {"fixed": 0.1}},
        "renew": {"in": {"a": 3}, "out": "b", "every": 0.3},
    }
    found = simulated(transitions, {"b": {"instant": "b", "at": [0.3, 300]}, "worn": {"time_to": "a == 3"}})
    assert found["b"].value == [1, 1000] and found["worn"].value == pytest.approx(0.3, rel=1e-12)


@pytest.mark.parametrize(("memory", "expected"), [("enabling", 5), ("restart", 3)])
def test_to_a_clock_the_marking_between_two_turns_is_vanishing(memory, expected):
    transitions = {
        "done": {"in": "a", "delay": {"fixed": 3}, "memory": memory},
        "take": {"in": "a", "out": "b", "at": 2},
        "give": {"in": "b", "out": "a", "at": 2},
    }
    assert simulated(transitions, {"m": {"time_to": "not a"}}, {"a": 1, "b": 0})["m"].value == expected


def test_a_weibull_life_under_block_replacement():
    transitions = {
        "wear": {"in": "a", "delay": {"weibull": {"shape": 2, "scale": 10}}},
        "remove": {"in": {"a": "a"}, "out": "b", "every": 8},
        "fit": {"in": "b", "out": "a", "weight": 1},
    }
    found = simulated(transitions, {"up": {"steady": "a"}}, {"a": 1, "b": 0}, 0.002)
    assert not misses(found, {"up": 10 * math.sqrt(math.pi) / 2 * math.erf(0.8) / 8}, 0.002)


def test_the_long_run_lies_past_the_last_listed_time_and_holds_whole_cycles():
    transitions = {
        "on": {"out": "a", "inhibit": "a", "every": 1000, "first": 0},
        "off": {"in": "a", "every": 1000, "first": 1, "guard": "b"},
        "late": {"out": "b", "at": 2e4},
    }
    found = simulated(transitions, {"m": {"steady": "1 + a"}, "n": {"steady": "throughput(off)"}})
    assert [found["m"].value, found["n"].value] == pytest.approx([1.001, 0.001], rel=1e-9) and not found.failure


@pytest.mark.parametrize("other", ["sqrt(2)", 1.01, "1 + sqrt(2) / 100"])
def test_periods_that_drift_through_each_other_are_independent(other):
    transitions = {
        "fail_a": FAIL | {"rate": 1},
        "fail_b": {"out": "b", "inhibit": "b", "rate": f"1 / ({other})"},
        "test_a": {"in": "a", "every": 1},
        "test_b": {"in": "b", "every": other},
    }
    found = simulated(transitions, {"m": {"steady": "a and b"}}, precision=0.01)
    assert not misses(found, {"m": math.exp(-2)}, 0.01)
    assert any("does not repeat" in line for line in found.warnings) == (other != 1.01)


BUSY = {"flip": {"in": {"c": "c"}, "out": {"c": "1 - c"}, "rate": 1}}


@pytest.mark.parametrize("more", [{}, BUSY])
def test_a_run_waits_for_a_due_time_and_knows_when_none_is_left(more):
    transitions = {"fail": FAIL | {"rate": 0.01}, "look": {"in": "a", "out": "b", "at": [10, 60]}, **more}
    found = simulated(transitions, {"p": {"reach": "b"}, "t": {"time_to": "b"}}, {"a": 0, "b": 0, "c": 0}, 0.1)
    assert not misses(found, {"p": -math.expm1(-0.6)}, 0.1) and found["t"].value == math.inf


def test_a_rare_miss_of_the_last_turn_makes_the_mean_time_infinite():
    transitions = {"fail": FAIL | {"rate": 1}, "look": {"in": "a", "out": "b", "at": [30, 40]}}
    assert simulated(transitions, {"t": {"time_to": "b"}})["t"].value == math.inf


def test_turns_that_always_come_in_order_raise_no_alarm():
    transitions = {"open": {"out": "a", "at": 10}, "close": {"in": "a", "out": "c", "at": 20}}
    transitions["leave"] = {"in": "c", "out": "b", "mean": 5}
    found = simulated(transitions, {"t": {"time_to": "b"}}, {"a": 0, "b": 0, "c": 0})
    assert not misses(found, {"t": 25}) and not found.failure


def test_a_rare_costly_turn_is_in_the_error(work_clock):
    transitions = {"fail": FAIL | {"rate": 1e-10}, "look": {"in": "a", "out": "b", "every": 10}, **BUSY}
    measures = {"m": {"cumulative": "c + 1e10 * throughput(look)", "at": 10}}
    found = simulated(transitions, measures, {"a": 0, "b": 0, "c": 0}, time_limit=1.5)
    assert found.failure and found["m"].value < 6 and found["m"].error > 10


def test_a_time_at_which_the_due_times_blur_is_refused():
    transitions = {"fail": FAIL | {"rate": 1e-18}, "test": {"in": "a", "out": "b", "every": 1}}
    with pytest.raises(spn.LimitError, match="cannot be told apart"):
        simulated(transitions, {"m": {"cumulative": "a", "until": "b"}})


def random_model(random):
    """Tokens move among four places. Immediate transitions only move them on in the alphabet, so none is a trap."""

    def move(ends=None):
        source, target = ends or random.sample("abcd", 2)
        count = source if not ends and random.random() < 0.3 else 1
        guard = {"guard": f"{random.choice('abcd')} < 2"} if random.random() < 0.3 else {}
        return {"in": {source: count}, "out": {target: count}, **guard}

    def calendar():
        if random.random() < 0.35:
            return {"at": random.sample([0, 0.3, 0.6, 0.9, 1.2, 2], random.randint(1, 3))}
        return {"every": random.choice([0.3, 0.4, 0.6, 1.2])} | random.choice([{}, {"first": 0}, {"first": 0.9}])

    transitions = {f"e{at}": move() | {"rate": random.choice([0.5, 1, 3])} for at in range(random.randint(2, 5))}
    for at in range(random.randint(0, 2)):
        transitions[f"i{at}"] = move(sorted(random.sample("abcd", 2))) | {"weight": random.randint(1, 3)}
    for at in range(random.randint(1, 3)):
        transitions[f"s{at}"] = move() | calendar() | {"priority": random.randint(1, 2)}
    place, time = random.choice("abcd"), random.choice([0.6, 0.9, 1, 2.4])
    counted = f"(1 + {place}) * throughput(s0)" + " + throughput(i0)" * ("i0" in transitions)
    measures = {
        "instant": {"instant": place, "at": time},
        "cumulative": {"cumulative": f"{place} + {counted}", "at": time},
        "reach": {"reach": f"{place} == 2", "at": time},
        "entries": {"entries": place, "at": time, "averaged": time == 1 or time > 2},
        "ever": {"reach": f"{place} == 2", "avoid": "late"},
        "until": {"cumulative": f"1 + {counted}", "until": f"{place} == 2 or late"},
        "steady": {"steady": f"{place} + {counted}"},
        "frequency": {"frequency": place},
    }
    transitions["end"] = {"out": "late", "inhibit": "late", "rate": 0.5}
    # A relative precision can be reached for these, whatever the measure.
    shifted = {f"{name}_": {"value": f"1 + {name}"} for name in measures}
    places = {name: random.randint(0, 1) for name in "bcd"} | {"a": 1, "late": 0}
    return spn.from_dict({"places": places, "transitions": transitions, "measures": measures | shifted}), list(shifted)


@settings(max_examples=8)
@given(randoms)
def test_random_nets_agree_with_the_numerical_solution(random):
    model, names = random_model(random)
    exact, found = model.solve(names), model.simulate(names, seed=random.randrange(1000), precision=0.02)
    assert not found.failure
    # 1.7 half-widths are 4.4 standard errors.
    assert [
        name for name in names if not abs(found[name].value - exact[name].value) <= 1.7 * found[name].error + 1e-7
    ] == []
