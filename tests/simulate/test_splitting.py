"""Rare-event simulation by importance splitting: its estimates, their intervals, and where it must not be trusted."""

import json
import math
import random

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import spn
from benchmarks import rare_models
from spn.errors import AccuracyError
from spn.simulate.batches import run_batch
from spn.simulate.moments import SampleMoments
from spn.simulate.rare import choice
from spn.simulate.rare.estimates import METHOD, WeightedEstimator
from spn.simulate.sequential import SequentialSampler
from tests.support.command import command, write

PAIR = """
places: {up: 2, down: 0}
transitions:
  fail: {in: up, out: down, rate: 1e-6, servers: inf}
  fix: {in: down, out: up, %s}
"""


def model_of(text):
    return spn.from_dict(yaml.safe_load(text))


def experiments_of(model):
    """Each estimator with its experiments, as they are when splitting takes over, however common its event is."""
    measures = list(model._composition.measures.values())
    for plain in SequentialSampler(model._composition.net, measures, measures, 0.1).experiments:
        with pytest.MonkeyPatch.context() as patch, np.errstate(all="ignore"):
            patch.setattr("spn.simulate.rare.experiment.RARE", 0)
            patch.setattr("spn.simulate.rare.experiment._PILOT_FIRINGS", 2000)
            experiments = choice.splitting_for(plain, plain.estimators, 0)
        yield plain.estimators, experiments


def outcomes(estimators, experiments, runs, seed=1):
    with np.errstate(all="ignore"):
        for each in experiments:
            each.total = None
            if not each.hindrance:
                each.absorb(run_batch(each._job(0, runs), seed, 0))
        return {each.measure.name: choice.result_of(each, experiments) for each in estimators}


def holds(result, truth, widths=1.0):
    return np.all(abs(np.array(result.value) - truth) <= widths * np.array(result.error))


@pytest.mark.parametrize(
    "name",
    [
        "unbalanced rates",
        "cold spares among 28 parts",
        "coverage and near-coincident faults",
        "a mission without repair",
    ],
)
def test_rare_events_are_found_unasked(name):
    model, answers = rare_models.CASES[name]()
    found = spn.from_dict(model).simulate(["u" if "u" in model["measures"] else "r"], seed=1, precision=0.1, jobs=1)
    assert found.status == 0
    for measure, result in found.measures.items():
        assert result.method == METHOD
        assert holds(result, answers[measure])
        assert np.all(np.array(result.error) <= 0.1 * np.array(result.value))


def test_intervals_cover():
    held = []
    for name, runs in (("deferred repair", 4000), ("four repair laws", 4000), ("gamma repair, one repairer", 4000)):
        model, answers = rare_models.CASES[name]()
        for group in experiments_of(spn.from_dict(model)):
            for seed in range(12):
                found = outcomes(*group, runs, seed)
                held += [holds(found[each], answers[each]) for each in found if not isinstance(found[each], Exception)]
    assert len(held) >= 120
    assert np.mean(held) >= 0.97


@settings(max_examples=3, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_splitting_is_unbiased_where_nothing_is_rare(seed):
    """Clocks, immediate choices and impulses, with the numerical solution as the reference."""
    draw = random.Random(seed)
    delay = draw.choice(["{fixed: 2}", "{uniform: [1, 3]}", "{erlang: {phases: 2, mean: 2}}"])
    model = model_of(f"""
    places: {{start: 1, up: 0, hit: 0, down: 0, mood: 0}}
    transitions:
      boot: {{in: start, out: {{up: 3}}, rate: 0.05}}
      fail: {{in: up, out: hit, rate: {draw.uniform(0.01, 0.05)} * (1 + mood), servers: inf}}
      harm: {{in: hit, out: down, weight: {draw.uniform(0.1, 2)}}}
      mask: {{in: hit, out: up, weight: 1}}
      fix: {{in: down, out: up, delay: {delay}, memory: {draw.choice(["enabling", "restart"])}}}
      swing: {{in: {{mood: mood}}, out: {{mood: 1 - mood}}, rate: {draw.uniform(0.01, 0.5)}}}
    measures:
      reward: {{steady: down * down + throughput(harm)}}
      entries: {{frequency: up == 3}}
      stay: {{mean_stay: down < 2}}
      time: {{time_to: down == 2}}
      first: {{reach: down == 2, avoid: down == 1 and mood}}""")
    solved = model.solve()
    for group in experiments_of(model):
        for name, result in outcomes(*group, 4000).items():
            assert holds(result, solved[name].value, 1.5), name


def test_a_value_near_1_keeps_its_digits_and_each_time_its_precision():
    text = (
        PAIR % "mean: 10" + "measures: {a: {steady: up > 0}, u: {value: 1 - a}, r: {reach: up == 0, at: [0, 5, 1e3]}}"
    )
    model = model_of(text)
    found, solved = model.simulate(seed=1, precision=0.05), model.solve()
    assert found.status == 0
    assert holds(found["u"], 2e-10 / (1 + 2e-5 + 2e-10))
    assert holds(found["r"], solved["r"].value)
    assert (found["r"].at, found["r"].value[0]) == ([0, 5, 1000], 0)


def test_the_service_table_with_common_and_rare_classes(monkeypatch):
    # The plain runs for the MTTF would otherwise spend seconds in waiting for the slow transition.
    monkeypatch.setattr("spn.simulate.experiments.CAUTIOUS_FIRINGS", 0)
    model = model_of("""
    architecture:
      places: {up: 2, down: 0, rebooting: 0}
      transitions:
        fail: {in: up, out: down, rate: 1e-9, servers: inf}
        fix: {in: down, out: up, mean: 10}
        hang: {out: rebooting, inhibit: rebooting, rate: 0.01}
        reboot: {in: rebooting, rate: 1}
    failure_modes:
      modes: {LOST: up == 0, HUNG: rebooting, OK: true}
    service:
      classes: {lost: {modes: [LOST], up: false}, hung: {modes: [HUNG], up: false}, full: {modes: [OK], reward: 1}}""")
    table = model.simulate(seed=1, precision=0.1, jobs=1).service_table
    for name, truth in (("lost", 2e-16), ("unavailability", 1 / 101), ("mdt", 1)):
        assert table[name].method == METHOD
        assert holds(table[name], truth)


def test_a_transition_too_slow_for_plain_runs_does_not_hold_up_a_common_measure():
    text = """
    places: {busy: 0, worn: 0}
    transitions:
      flip: {in: {busy: busy}, out: {busy: 1 - busy}, rate: 1 + worn * busy}
      wear: {out: worn, inhibit: worn, rate: 1e-9}
      renew: {in: worn, rate: 0.1}
    measures: {b: {steady: busy}}"""
    found = model_of(text).simulate(seed=1, precision=0.05, jobs=1)
    assert (found.status, found["b"].method) == (0, METHOD)
    assert abs(found["b"].value - 0.5) <= found["b"].error + 1e-8


def test_a_calendar_is_left_to_plain_runs(work_clock):
    text = PAIR % "every: 10" + "measures: {r: {reach: up == 0, at: 100}}"
    found = model_of(text).simulate(seed=1, time_limit=0.2)
    assert (found.status, found["r"].method, found["r"].value) == (3, "simulation", 0)


def test_a_seed_repeats_on_any_number_of_threads(tmp_path):
    path = write(tmp_path, PAIR % "delay: {fixed: 10}" + "measures: {t: {time_to: up == 0}}")
    first, second, other = (
        command("simulate", path, "--precision", 0.02, "--format", "json", "--seed", seed, "--jobs", jobs)
        for seed, jobs in ((1, 1), (1, 3), (2, 1))
    )
    assert first.out == second.out != other.out
    assert METHOD in json.dumps(first.runs)


def test_what_is_not_rare_is_left_to_plain_runs():
    found = model_of(PAIR.replace("1e-6", "0.01") % "mean: 10" + "measures: {u: {steady: up == 0}}").simulate(
        seed=1, precision=0.02
    )
    assert (found.status, found["u"].method) == (0, "simulation")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PAIR % "mean: 10, guard: up > 0", "no regeneration"),
        (PAIR % "delay: {lognormal: {mean: 10, std: 30}}", "effective sample size"),
        (PAIR % "rate: 10" + "  late: {in: [down, up], out: {down: 2}, delay: {fixed: 3}}\n", "'late' seldom runs out"),
    ],
    ids=["trap", "heavy tail", "time-out"],
)
def test_weights_that_cannot_be_trusted_give_no_result(text, words):
    (group,) = experiments_of(model_of(text + "measures: {u: {steady: up == 0}}"))
    refusal = outcomes(*group, 2000)["u"]
    assert isinstance(refusal, AccuracyError)
    assert words in refusal.cause


def test_one_dominating_run_is_not_trusted():
    ((estimators, _),) = experiments_of(model_of(PAIR % "mean: 10" + "measures: {u: {steady: up == 0}}"))
    weighted, samples = WeightedEstimator(estimators[0], 0.0, (math.inf,)), np.ones((2, 10_000))
    assert not weighted.distrust(SampleMoments.of(samples), 200)
    samples[0, 0] = 500
    assert "5% of the weight" in weighted.distrust(SampleMoments.of(samples), 200)


def test_the_command_exits_with_3_where_the_net_never_regenerates(tmp_path, work_clock):
    text = """
    places: {a: 1, b: 1, lost: 0}
    transitions:
      a_wears: {in: {a: a}, out: {a: 1 - a}, delay: {weibull: {shape: 2, scale: 1}}}
      b_wears: {in: {b: b}, out: {b: 1 - b}, delay: {weibull: {shape: 2, scale: 1}}}
      loss: {out: lost, guard: a and b, rate: 1e-12}
      fix: {in: lost, rate: 1}
    measures: {u: {steady: lost}}"""
    outcome = command("simulate", write(tmp_path, text), "--seed", 1, "--time-limit", 1)
    assert outcome.status == 3
    assert "no regeneration" in outcome.err
