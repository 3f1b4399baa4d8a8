"""One measure at fault costs no other, and a measure that cannot see its place says so."""

import json
import math

import pytest

import spn
from tests.support.command import UNIT, command, solve, write

GLITCH = """\
places: {up: 1, glitch: 0}
transitions:
  hit: {in: up, out: glitch, rate: 1}
  recover: {in: glitch, out: up, weight: 1%s}
measures:
  p: {reach: glitch, at: 1}
  visits: {steady: throughput(recover)}
"""


def test_the_error_holds_the_measures_that_were_solved():
    model = {
        "places": {"a": 0},
        "transitions": {"fail": {"inhibit": "a", "out": "a", "delay": {"weibull": {"shape": 2, "scale": 1000}}}},
        "measures": {"spread": {"variance": "a", "at": 100}, "life": {"time_to": "a"}},
    }
    with pytest.raises(spn.LimitError, match="spread") as raised:
        spn.from_dict(model).solve()
    solution = raised.value.solution
    assert solution["life"].value == pytest.approx(1000 * math.gamma(1.5), rel=1e-8)
    assert solution["spread"].value is None and solution.status == 3


@pytest.mark.parametrize("faulty", ["{steady: 1 / down}", "{instant: 1 / down, at: 1}"])
def test_a_reward_at_fault_leaves_the_other_measures(tmp_path, faulty):
    outcome = solve(tmp_path, UNIT + f"measures:\n  now: {{instant: down, at: 1}}\n  bad: {faulty}")
    (run,) = json.loads(outcome.out)["runs"]
    assert outcome.status == 2 and "'bad'" in outcome.err
    assert run["measures"]["now"]["value"] == pytest.approx(-math.expm1(-4) / 4, rel=1e-8)
    assert run["measures"]["bad"]["value"] is None


def test_a_measure_that_is_not_asked_for_blocks_nothing(tmp_path):
    text = UNIT + "measures:\n  a: {steady: up}\n  bad: {steady: upp}\n  worse: {value: 2 * bad}"
    outcome = solve(tmp_path, text, "--measure", "a")
    assert outcome.values == {"a": pytest.approx(0.75)} and "upp" in outcome.err
    solve(tmp_path, text, "--measure", "worse").assert_refused("upp")
    solve(tmp_path, text).assert_refused("upp")


@pytest.mark.parametrize("guard", ["", ", guard: up == 0"])
def test_a_place_that_only_vanishing_markings_mark_gets_a_warning(tmp_path, guard):
    (run,) = solve(tmp_path, GLITCH % guard).runs
    (warning,) = run["warnings"]
    assert warning.startswith("p: 'glitch'") and "throughput(recover)" in warning
    assert run["measures"]["visits"]["value"] == pytest.approx(1)


def test_a_simulation_gives_that_warning_too(tmp_path, work_clock):
    path = write(tmp_path, GLITCH % "")
    assert "only in vanishing markings" in command("simulate", path, "--measure", "p", "--time-limit", "0.2").err


def test_a_place_in_which_tokens_can_wait_gets_none(tmp_path):
    text = GLITCH.replace("glitch: 0}", "glitch: 0, awake: 0}").replace(
        "measures:", "  wake: {out: awake, inhibit: awake, rate: 1}\nmeasures:"
    )
    assert solve(tmp_path, text % ", guard: awake").runs[0]["warnings"] == []
