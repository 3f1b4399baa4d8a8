"""`truncation: auto` answers for the untruncated model: its error holds the truth, or it gives up."""

import math
import random
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import poisson

import spn
from spn import memory, progress
from spn.report import text
from spn.study.run import auto_truncation

ERRORS = {"value": "error", "quantiles": "quantiles_error", "bands": "bands_error", "mean": "mean_error"}


def pool(n, fail, measures, guard="true", params=None, **transitions):
    return spn.from_dict(
        {
            "params": {"lam": fail, **(params or {})},
            "places": {"up": n, "down": 0},
            "transitions": {
                "fail": {"in": "up", "out": "down", "rate": "lam", "servers": "inf", "failure": True},
                "fix": {"in": "down", "out": "up", "rate": 1, "servers": "inf", "guard": guard},
                **transitions,
            },
            "measures": measures,
        }
    )


def attempt(model, **options):
    try:
        return model.solve(truncation="auto", decompose=False, **options)
    except spn.LimitError as error:
        return error.solution


def binomial_tail(n, fail, least):
    p = fail / (1 + fail)
    return sum(math.comb(n, k) * p**k * (1 - p) ** (n - k) for k in range(least, n + 1))


def random_system(chance, is_large=False):
    """Two pools with a shared repairer. Far out there may lie a dead marking, a livelock, or a slow way back."""
    a, b = (20, 10) if is_large else (chance.randint(4, 7), chance.randint(2, 4))
    depth = chance.randint(4, a + b)
    far = chance.choice([f"x + y >= {depth}", f"x == {a}", f"x >= {a - 1} and y == {b}"])
    way_back = "plain" if is_large else chance.choice(["plain", "plain", "dead", "livelock", "slow", "slow"])
    near = "true" if way_back == "plain" else f"not ({far})"
    transitions = {
        "fail_x": {"out": "x", "rate": f"lam * ({a} - x)", "failure": True},
        "fail_y": {"out": "y", "rate": f"{chance.choice([0.3, 2])} * lam * ({b} - y)", "failure": True},
        "fix_x": {"in": "x", "rate": 1, "guard": near},
        "fix_y": {"in": "y", "rate": chance.choice([0.2, 3]), "guard": f"x == 0 and {near}"},
    }
    if way_back == "slow":
        transitions["restore"] = {"in": {"x": "x", "y": "y"}, "rate": chance.choice([1e-3, 1e-9]), "guard": far}
    if way_back == "livelock" or (way_back != "slow" and chance.random() < 0.2):
        transitions |= {"on": {"out": "z", "inhibit": "z", "rate": 20}, "off": {"in": "z", "rate": 30}}
    bad = chance.choice(["x >= 1", "x >= 2", "x + y >= 2", "x >= 1 and y >= 1", "x >= 3"])
    cost = chance.choice(["x + y", f"x + 1e6 * ({far})", "throughput(fix_x)", f"1 - ({bad})"])
    plain_cost = cost.replace("throughput(fix_x)", "y")
    measures = {
        "steady": {"steady": cost},
        "share": {"steady": bad},
        "frequency": {"frequency": bad},
        "stay": {"mean_stay": bad},
        "time": {"time_to": bad},
        "until": {"cumulative": cost, "until": "y >= 2"},
        "race": {"reach": bad, "avoid": "y >= 2"},
        "reach": {"reach": bad, "at": [1, 30]},
        "instant": {"instant": cost, "at": 5},
        "cumulative": {"cumulative": cost, "at": [0, 20]},
        "average": {"average": cost, "at": 20},
        "variance": {"variance": plain_cost, "at": 3},
        "spread": {"variance": "x", "until": "y >= 1"},
        "law": {"distribution": bad, "at": 2, "levels": [0, 0.5], "bands": [0.1], "quantiles": [0.5]},
        "total": {"distribution": "x", "until": "y >= 1", "levels": 1, "quantiles": [0.9]},
        "period": {"period": bad, "n": [1, 2], "levels": 1},
        "bounds": {"bounds": bad, "at": 1},
        "minutes": {"value": "(1 - share) / frequency + 525600 * steady"},
        "slope": {"derivative": "share", "by": "lam"},
        "slope_of_value": {"derivative": "minutes", "by": "lam"},
    }
    params = {"lam": chance.choice([1e-2, 1e-3, 1e-4])}
    model = {"params": params, "places": {"x": 0, "y": 0, "z": 0}, "transitions": transitions}
    # Beside `start`, which no condition ends, a measure with a goal is solved on the whole net.
    return spn.from_dict({**model, "measures": {**measures, "start": {"instant": 1, "at": 0}}}), list(measures)


def check_against_the_whole_chain(seed):
    """One state less than the whole chain is allowed, so that it cannot simply be solved. Gives what was settled."""
    chance = random.Random(seed)
    model, names = random_system(chance)
    tolerance, most, settled = chance.choice([1e-2, 1e-4]), model.check().states - 1, []
    for name in chance.sample(names, 5):
        try:
            whole = model.solve([name, "start"])[name]
        except spn.LimitError:
            continue
        solution = attempt(model, measures=[name, "start"], tolerance=tolerance, max_states=most)
        result = solution[name]
        if solution.status:
            continue
        settled.append(name)
        for field, error_field in ERRORS.items():
            if getattr(whole, field) is not None:
                found, exact = np.array(getattr(result, field)), np.array(getattr(whole, field))
                error = np.add(getattr(result, error_field), getattr(whole, error_field))
                assert np.all(np.abs(np.where(found == exact, 0, found) - np.where(found == exact, 0, exact)) <= error)
        if result.truncation["kind"] == "estimate":
            assert result.error_kind == "estimate" and np.all(np.array(result.error) > 0)
        if name not in ("bounds", "slope", "slope_of_value") and np.isfinite(result.value).all():
            assert np.all(result.error <= np.maximum(tolerance * np.abs(result.value), 2e-12))
    return settled


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_the_error_holds_the_untruncated_answer(seed):
    check_against_the_whole_chain(seed)


def test_every_kind_of_measure_is_settled_where_the_way_back_is_plain():
    model, names = random_system(random.Random(1), is_large=True)
    solution = model.solve(truncation="auto", tolerance=1e-2, max_states=model.check().states - 1, decompose=False)
    whole = model.solve()
    assert solution.truncation is not None
    for name in names:
        assert np.all(np.abs(np.subtract(solution[name].value, whole[name].value)) <= solution[name].error), name


@pytest.mark.parametrize("reward", ["down >= 5", "(down >= 5) + 1e-9 * (down == 0)"])
def test_it_goes_on_past_orders_that_change_little(reward):
    exact = binomial_tail(30, 0.001, 5) + 1e-9 * 1.001**-30 * ("1e-9" in reward)
    solution = pool(30, 0.001, {"u": {"steady": reward}}).solve(truncation="auto", tolerance=1e-3, max_states=25)
    assert 5 <= solution.truncation < 15
    assert abs(solution["u"].value - exact) <= solution["u"].error <= 1e-3 * exact


def test_a_small_model_is_solved_whole():
    solution = pool(3, 1e-5, {"a": {"steady": "up > 0"}}, guard="up > 0").solve(truncation="auto", certify=True)
    assert solution.truncation is None and solution["a"].value == 0


def test_a_dead_marking_far_past_the_cut_is_named():
    with pytest.raises(spn.AccuracyError, match=r"no way back was found from the marking \{up=0, down=200\}") as raised:
        pool(200, 1e-5, {"a": {"steady": "up > 0"}}, guard="up > 0").solve(truncation="auto", max_states=20)
    assert raised.value.solution["a"].error >= 1


def test_a_dead_marking_far_past_the_cut_is_found_without_failure_marks():
    transitions = {
        "fail": {"out": "down", "rate": 0.01, "guard": "down < 40"},
        "fix": {"in": "down", "rate": 1, "guard": "down < 40"},
    }
    model = spn.from_dict(
        {"places": {"down": 0}, "transitions": transitions, "measures": {"a": {"steady": "down >= 2"}}}
    )
    with pytest.raises(spn.AccuracyError, match=r"no way back was found from the marking \{down=40"):
        model.solve(truncation="auto", tolerance=1e-3, max_states=12)


def test_a_slow_way_back_far_past_the_cut_keeps_the_search_going():
    """By the cycle from the start, with rates of 1 down and 1 back for each unit, the last marking has most time."""
    restore = {"in": {"down": 40}, "out": {"up": 40}, "rate": 1e-200}
    model = pool(40, 1e-3, {"u": {"steady": "down > 0"}}, guard="up > 0", restore=restore)
    assert model.solve()["u"].value == pytest.approx(1)
    assert attempt(model, tolerance=1e-2, max_states=30).status == 3


def test_a_fast_cycle_does_not_hide_the_way_back():
    cycle = {"on": {"out": "z", "inhibit": "z", "rate": 1e6}, "off": {"in": "z", "rate": 1e6}}
    fail = {"out": "x", "rate": "1e-3 * (30 - x)", "failure": True}
    model = {
        "places": {"x": 0, "z": 0},
        "transitions": {"fail": fail, "fix": {"in": "x", "rate": "x"}, **cycle},
        "measures": {"u": {"steady": "x >= 2"}},
    }
    result = spn.from_dict(model).solve(truncation="auto", tolerance=1e-3, max_states=50)["u"]
    assert abs(result.value - binomial_tail(30, 1e-3, 2)) <= result.error


def test_only_a_proved_truncation_passes_certify():
    model = pool(30, 1e-3, {"now": {"instant": "down > 0", "at": 1}, "ever": {"steady": "down > 0"}}, "up")
    solution = attempt(model, certify=True, tolerance=1e-4, max_states=20)
    # That nothing is repaired once all 30 are down changes no digit of this.
    exact = -math.expm1(30 * math.log1p(1e-3 / 1.001 * math.expm1(-1.001)))
    assert solution.status == 3 and "without a proof" in solution.failure and solution["ever"].error > 0.99
    assert solution["now"].error_kind == "bound" and abs(solution["now"].value - exact) <= solution["now"].error


def test_at_the_state_limit_the_interval_is_still_given():
    with pytest.raises(spn.LimitError, match="short of the tolerance") as raised:
        pool(30, 0.2, {"u": {"steady": "down"}}).solve(truncation="auto", max_states=5)
    result = raised.value.solution["u"]
    assert abs(result.value - 5) <= result.error


def test_an_unbounded_queue_with_a_fixed_service_time():
    """Pollaczek and Khinchine's mean at a load of one fifth."""
    queue = {
        "places": {"n": 0},
        "transitions": {"come": {"out": "n", "rate": 0.2, "failure": True}, "go": {"in": "n", "delay": {"fixed": 1}}},
        "measures": {"mean": {"steady": "n"}},
    }
    result = spn.from_dict(queue).solve(truncation="auto", tolerance=1e-6)["mean"]
    assert abs(result.value - 0.225) <= result.error <= 0.225e-6


OPTIONS = {"truncation": "auto", "tolerance": 1e-3, "max_states": 25}
RESTORE = {"in": {"down": "down"}, "out": {"up": "down"}, "rate": "back", "guard": "down >= 4"}


@pytest.fixture(scope="module")
def slow_from_four():
    """The long-run chance of any unit down, and its slopes, from the balance equations in 50 digits."""
    import mpmath

    def share(lam, back):
        generator = mpmath.zeros(31)
        for down in range(31):
            for to, rate in ((down + 1, lam * (30 - down)), (down - 1, down) if down < 4 else (0, back)):
                if rate:
                    generator[to, down] += rate
                    generator[down, down] -= rate
        generator[0, :] = mpmath.ones(1, 31)
        return 1 - mpmath.lu_solve(generator, mpmath.eye(31)[:, 0])[0]

    with mpmath.workdps(50):
        lam, back, step = mpmath.mpf("1e-4"), mpmath.mpf("1e-2"), mpmath.mpf("1e-20")
        exact = share(lam, back)
        slopes = {"lam": (share(lam + step, back) - exact) / step, "back": (share(lam, back + step) - exact) / step}
    model = pool(30, 1e-4, {"u": {"steady": "down > 0"}}, guard="down < 4", params={"back": 1e-2}, restore=RESTORE)
    return model, float(exact), {name: float(slope) for name, slope in slopes.items()}


def test_sensitivity_covers_the_truncation(slow_from_four):
    model, _, slopes = slow_from_four
    found = model.sensitivity("u", **OPTIONS)
    assert found.truncation is not None
    for each in found.influences:
        assert abs(each.derivative.value - slopes[each.param]) <= each.derivative.error


def test_explain_covers_the_truncation(slow_from_four):
    model, exact, _ = slow_from_four
    found = model.explain("down > 0", **OPTIONS)
    assert found.truncation is not None
    for result in (found.total, found.by_transition["fail"]):
        assert abs(result.value - exact) <= result.error <= 1e-3 * exact and result.error_kind == "estimate"


def test_find_and_sweep_cover_the_truncation(slow_from_four):
    model, exact, _ = slow_from_four
    found = model.find("lam", "5e-5..2e-4:3", target=f"u = {exact!r}", **OPTIONS)
    assert abs(found.value - 1e-4) <= found.error and not found.warnings[1:]
    (point,) = model.sweep({"lam": [1e-4]}, **OPTIONS)
    assert point.truncation is not None and abs(point["u"].value - exact) <= point["u"].error


def test_a_fixed_order_shows_no_error_that_leaves_the_truncation_out():
    measures = {"never": {"steady": "down >= 3"}, "soon": {"instant": "down > 0", "at": 2}}
    solution = pool(4, 0.01, measures, guard="up > 0").solve(truncation=1)
    rows = {line.split()[0]: line for line in reversed(text.solutions([solution]).splitlines()) if line.strip()}
    assert rows["never"].split()[2:4] == ["unknown", "truncated"]
    assert float(rows["soon"].split()[4]) >= (solution["soon"].upper - solution["soon"].lower) / 2 > 1e-4
    assert "no evidence" in text.solutions([solution]) and "+0" not in text.solutions([solution])


def shared_crew(loads, marked):
    """One repairer is shared evenly, so a set of k units is down in proportion to k! times the product of its loads."""
    names = [f"x{at}" for at in range(len(loads))]
    transitions = {}
    for name, load in zip(names, loads, strict=True):
        transitions[f"fail_{name}"] = {"out": name, "inhibit": name, "rate": load, "failure": marked}
        transitions[f"fix_{name}"] = {"in": name, "rate": "1 / jobs"}
    net = {"places": dict.fromkeys(names, 0), "transitions": transitions, "define": {"jobs": " + ".join(names)}}
    weights = [math.factorial(k) * total for k, total in enumerate(np.poly(np.negative(loads)))]
    return spn.from_dict({**net, "measures": {"u": {"steady": "jobs >= 2"}}}), sum(weights[2:]) / sum(weights)


@pytest.mark.parametrize("marked", [False, True])
def test_the_likeliest_markings_are_kept_with_or_without_failure_marks(marked):
    """It takes three failures, and order 3 has 4,526 markings."""
    model, exact = shared_crew(np.geomspace(3e-3, 1e-8, 30).tolist(), marked)
    solution = model.solve(truncation="auto", tolerance=1e-3, certify=True)
    result = solution["u"]
    assert result.lower <= exact <= result.upper and abs(result.value - exact) <= result.error <= 1e-3 * result.value
    assert result.error_kind == "bound" and solution.states < 1000 and not solution.warnings
    assert solution.truncation >= 3 * marked


def test_an_unbounded_net_at_a_time():
    """With unlimited servers the count is Poisson."""
    transitions = {"come": {"out": "n", "rate": 300}, "go": {"in": "n", "rate": 0.5, "servers": "inf"}}
    net = {"places": {"n": 0}, "transitions": transitions, "measures": {"p": {"instant": "n >= 640", "at": 4}}}
    result = spn.from_dict(net).solve(truncation="auto", tolerance=1e-6)["p"]
    exact = poisson.sf(639, -600 * math.expm1(-2))
    assert result.lower <= exact <= result.upper <= result.lower + 1e-6 * exact


def test_the_interval_so_far_is_shown_and_kept_for_an_interruption():
    class Listener:
        kept = ""

        def __init__(self):
            self.statuses = []

        def report(self, status, fraction):
            self.statuses.append(status)
            if "[" in self.kept and "[0," not in self.kept:
                self.last = self.kept
                raise KeyboardInterrupt

        def note(self, text):
            pass

    model, exact = shared_crew(np.geomspace(3e-3, 1e-4, 30).tolist(), False)
    with progress.listening(listener := Listener()), pytest.raises(KeyboardInterrupt):
        model.solve(truncation="auto")
    lower, upper = map(float, re.search(r"u lies in \[(.*), (.*)\]", listener.last).groups())
    assert 0 < lower <= exact <= upper < 1 and listener.statuses[-1].startswith("u lies in [")


def test_at_the_memory_limit_the_interval_is_still_given(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 5_000_000)
    model, exact = shared_crew(np.geomspace(3e-3, 1e-4, 30).tolist(), False)
    with pytest.raises(spn.AccuracyError, match="free memory") as raised:
        model.solve(truncation="auto", tolerance=1e-10)
    assert 0 < raised.value.solution["u"].lower <= exact <= raised.value.solution["u"].upper < 1


def test_the_state_limit_names_the_options_that_work():
    model, exact = shared_crew([1e-4] * 12, False)
    with pytest.raises(spn.LimitError, match="Add `--truncate auto --tolerance 1e-3`"):
        model.solve(max_states=1000)
    assert model.solve(truncation="auto", tolerance=1e-3, max_states=1000)["u"].value == pytest.approx(exact, rel=1e-3)


def test_the_long_run_on_a_calendar_tries_the_whole_chain_and_then_gives_up():
    transitions = {
        "fail": {"out": "x", "rate": "1e-3 * (50 - x)", "failure": True},
        "test": {"in": {"x": "x"}, "every": 10},
    }
    model = spn.from_dict({"places": {"x": 0}, "transitions": transitions, "measures": {"u": {"steady": "x > 0"}}})
    solution = attempt(model, max_states=40)
    assert solution.status == 3 and solution.truncation == 1 and "on a calendar" in solution.failure


@pytest.mark.parametrize("options", [{"truncation": "auto", "max_states": 20}, {}])
def test_availability_has_the_digits_of_its_complement(options):
    """A bracket solves each mean by itself, to a tolerance that is relative to that mean."""
    model = pool(30, 1e-3, {"a": {"steady": "down < 2"}, "u": {"steady": "not (down < 2)"}})
    result, exact = model.solve(tolerance=0.1, method="poisson bracket", **options)["a"], binomial_tail(30, 1e-3, 2)
    assert abs(1 - result.value - exact) <= result.error + 1e-15 < 0.1 * exact


@pytest.mark.parametrize(
    "depth, service, measure",
    [
        (40, {"rate": 1}, {"time_to": "x"}),
        (5000, {"rate": 1}, {"steady": "d >= 2"}),
        (5000, {"rate": 1}, {"variance": 1, "until": "x"}),
        (5000, {"delay": {"fixed": 1}}, {"time_to": "x"}),
    ],
)
def test_a_trap_behind_the_goal_or_beyond_the_walks_is_named(depth, service, measure):
    """Once d is full nothing fires, so the time to x is infinite and the long run is spent there."""
    guard = {"guard": f"d < {depth}"}
    transitions = {
        "come": {"out": "d", "rate": 0.01, "failure": "delay" in service, **guard},
        "go": {"in": "d", **service, **guard},
        "end": {"out": "x", "inhibit": "x", "rate": 1e-3, **guard},
    }
    model = spn.from_dict({"places": {"d": 0, "x": 0}, "transitions": transitions, "measures": {"m": measure}})
    with pytest.raises(spn.LimitError, match=rf"no way back was found from the marking \{{d={depth},") as raised:
        model.solve(truncation="auto", tolerance=1e-3, max_states=8)
    assert raised.value.solution["m"].error >= 1


def test_a_queue_that_runs_away_is_given_up(monkeypatch):
    monkeypatch.setattr(auto_truncation, "_RUNAWAY_STATES", 50)
    transitions = {"come": {"out": "d", "rate": "if(d >= 30, 2, 0.01)"}, "go": {"in": "d", "rate": 1}}
    model = spn.from_dict({"places": {"d": 0}, "transitions": transitions, "measures": {"m": {"steady": "d >= 2"}}})
    with pytest.raises(spn.AccuracyError, match="place 'd' seems to fill without end"):
        model.solve(truncation="auto")
