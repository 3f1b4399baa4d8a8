"""Delays, memory, the long run and runs that never end, against closed forms."""

import math

import pytest
import yaml

import spn
from tests.support.command import command


def simulate(text, precision=0.02, time_limit=30):
    return spn.from_dict(yaml.safe_load(text)).simulate(seed=3, precision=precision, time_limit=time_limit)


def check(text, precision=0.02, **expected):
    found = simulate(text, precision)
    assert not found.failure
    for name, truth in expected.items():
        assert abs(found[name].value - truth) <= 1.3 * found[name].error <= 1.3 * precision * abs(found[name].value), (
            name
        )
    return found


@pytest.mark.parametrize(
    ("delay", "mean", "below_two"),
    [
        ("uniform: [1, 5]", 3, 0.25),
        ("erlang: {phases: 2, mean: 2}", 2, 1 - 3 * math.exp(-2)),
        ("erlang: {phases: 1, mean: 2}", 2, 1 - math.exp(-1)),
        ("weibull: {shape: 0.5, scale: 2}", 4, 1 - math.exp(-1)),
        ("gamma: {shape: 0.5, scale: 4}", 2, math.erf(math.sqrt(0.5))),
        ("gamma: {shape: 1.5, scale: 2}", 3, math.erf(1) - 2 / (math.e * math.sqrt(math.pi))),
        ("capped_exponential: {rate: 0.5, cutoff: 3}", -2 * math.expm1(-1.5), 1 - math.exp(-1)),
        ("lognormal: {mean: 2, std: 2}", 2, (1 + math.erf(math.sqrt(math.log(2) / 8))) / 2),
    ],
)
def test_each_law(delay, mean, below_two):
    text = f"""
    places: {{a: 1}}
    transitions: {{t: {{in: a, delay: {{{delay}}}}}}}
    measures: {{mean: {{time_to: a == 0}}, p: {{reach: a == 0, at: 2}}}}"""
    check(text, 0.01, mean=mean, p=below_two)


@pytest.mark.parametrize(("memory", "mean"), [("restart", 2 * (math.e - 1)), ("enabling", 2)])
def test_a_change_of_marking_restarts_a_clock_and_a_loop_does_not(memory, mean):
    text = f"""
    places: {{job: 1, a: 0}}
    transitions:
      flip: {{in: {{a: a}}, out: {{a: 1 - a}}, rate: 0.5}}
      idle: {{in: job, out: job, rate: 3}}
      done: {{in: job, delay: {{fixed: 2}}, memory: {memory}}}
    measures: {{t: {{time_to: job == 0}}}}"""
    check(text, t=mean)


@pytest.mark.parametrize(("memory", "mean"), [("enabling", 2 * (math.e - 1)), ("restart", 2)])
def test_a_vanishing_marking_drops_only_an_enabling_clock(memory, mean):
    text = f"""
    places: {{job: 1, away: 0}}
    transitions:
      leave: {{in: job, out: away, rate: 0.5}}
      back: {{in: away, out: job, weight: 1}}
      done: {{in: job, delay: {{fixed: 2}}, memory: {memory}}}
    measures: {{t: {{time_to: job == 0}}}}"""
    check(text, t=mean)


def test_a_tie_goes_by_lot_despite_rounding():
    text = """
    places: {s: 1, m: 1, n: 0, first: 0}
    transitions:
      step: {in: m, out: n, delay: {fixed: 0.1}}
      late: {in: [n, s], delay: {fixed: 0.2}}
      direct: {in: s, out: first, delay: {fixed: 0.3}}
    measures: {p: {reach: first}}"""
    check(text, p=0.5)


def test_a_periodic_net():
    text = """
    places: {up: 1, down: 0}
    transitions:
      fail: {in: up, out: down, delay: {fixed: 0.1}}
      mend: {in: down, out: up, delay: {fixed: 0.2}}
    measures:
      a: {steady: up}
      f: {steady: throughput(mend)}
      stay: {mean_stay: down}
      on_the_dot: {instant: up, at: 30}
      atom: {distribution: up, at: 30, levels: 10}"""
    check(text, 1e-3, a=1 / 3, f=1 / 0.3, stay=0.2, on_the_dot=1, atom=1)


def test_an_unbounded_queue_with_a_counter():
    text = """
    places: {q: 0, served: 0}
    transitions:
      arrive: {out: q, rate: 0.8}
      serve: {in: q, out: served, delay: {fixed: 1}}
    measures: {n: {steady: q}}"""
    assert not check(text, n=0.8 + 0.64 / 0.4).warnings


SPLIT = """
places: {start: 1, a: 0, b: 0, x: 0}
transitions:
  flip: {in: {x: x}, out: {x: 1 - x}, rate: 1}
  to_a: {in: start, out: a, rate: 0.003}
  to_b: {in: start, out: b, rate: 0.001}
measures:
"""


def test_a_reducible_net_that_settles_slowly():
    check(SPLIT + "  m: {steady: a + x}", 0.03, m=1.25)


def test_runs_that_can_no_longer_reach_the_goal():
    found = check(SPLIT + "  p: {reach: a}\n  w: {cumulative: start, until: a}\n  t: {time_to: a}", 0.05, p=0.75, w=250)
    assert found["t"].value == math.inf


def test_an_endless_reward_of_unknown_sum_is_refused():
    found = simulate(SPLIT + "  w: {cumulative: x - 0.5, until: a}")
    assert found["w"].value is None
    assert "measure 'w'" in found.failure


def test_runs_that_escape_for_good_widen_the_interval(work_clock):
    text = """
    places: {q: 1}
    transitions: {arrive: {out: q, rate: 2}, serve: {in: q, rate: 1}}
    measures: {p: {reach: q == 0}, t: {time_to: q == 0}}"""
    found = simulate(text, time_limit=1)
    assert found.status == 3
    assert found["t"].value is None
    assert found["p"].lower < 0.5 < found["p"].upper
    assert "undecided" in found["p"].note


@pytest.mark.parametrize(
    "rare",
    [
        "crash: {in: ok, rate: 1e-13}",
        "crash: {in: ok, delay: {fixed: 1e13}}",
        "ask: {out: c, rate: 1}, pass: {in: c, weight: 1}, crash: {in: [c, ok], weight: 1e-13}",
    ],
)
def test_a_failure_too_rare_to_see_is_not_passed_over(rare, work_clock):
    text = f"""
    places: {{ok: 1, x: 0, c: 0}}
    transitions: {{flip: {{in: {{x: x}}, out: {{x: 1 - x}}, rate: 1}}, {rare}}}
    measures: {{a: {{steady: ok}}}}"""
    found = simulate(text, time_limit=0.4)
    assert found.status == 3
    assert found["a"].error >= found["a"].value == pytest.approx(1, rel=1e-9, abs=0)
    assert "'crash'" in found["a"].note


def test_a_long_countdown_is_waited_for():
    text = """
    places: {left: 5000}
    transitions: {tick: {in: left, rate: 1}}
    measures: {a: {steady: 1 + (left == 0)}}"""
    check(text, a=2)


def test_the_table_shows_what_is_never_seen_as_a_limit(tmp_path, work_clock):
    path = tmp_path / "model.yaml"
    path.write_text(
        "places: {up: 1}\ntransitions: {f: {in: up, rate: 1e-30}}\nmeasures: {lost: {instant: not up, at: 1}}"
    )
    outcome = command("simulate", path, "--time-limit", "0.2")
    assert outcome.status == 3
    assert outcome.out.splitlines()[-1].split()[:4] == ["lost", "at", "1", "<"]


def test_the_limit_on_what_is_never_seen_falls_with_the_work():
    text = """
    places: {up: 3, down: 0}
    transitions:
      fail: {in: up, out: down, rate: 1e-6, servers: inf}
      repair: {in: down, out: up, delay: {fixed: 2}}
    measures: {busy: {steady: down}, some_up: {steady: up > 0}}"""
    model = spn.from_dict(yaml.safe_load(text))
    # Longer runs would serve `busy`, but only more of them narrow the interval of `some_up`.
    assert not model.simulate(["busy", "some_up"], seed=3, precision=0.01, time_limit=20).failure
