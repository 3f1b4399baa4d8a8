import json

import pytest

from tests.support.command import UNIT, command, solve, write

MEASURES = UNIT + "measures: {a: {steady: up}, twice: {value: 2 * a}, never: {time_to: false}}\n"


def test_results_and_warnings_go_to_different_streams(tmp_path):
    outcome = solve(tmp_path, MEASURES)
    assert list(outcome.values) == ["a", "twice", "never"]
    assert "warning: never" in outcome.err


def test_one_measure_brings_what_it_rests_on_but_shows_only_itself(tmp_path):
    assert solve(tmp_path, MEASURES, "--measure", "twice").values == pytest.approx({"twice": 1.5}, rel=1e-12, abs=0)


@pytest.mark.parametrize(("options", "states"), [([], 1), (["--truncate", "1"], 2), (["--truncate", "none"], 2)])
def test_the_option_overrides_the_files_truncation(tmp_path, options, states):
    assert solve(tmp_path, UNIT + "truncation: 0", *options).runs[0]["states"]["tangible"] == states


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--measure", "twise"], "Did you mean 'twice'?"),
        (["--set", "mu"], "no value"),
        (["--set", "mu="], "no value"),
        (["--set", "up=2"], "no param 'up'"),
        (["--set", "mu=2 +"], "--set mu"),
        (["--truncate", "-1"], "truncation"),
        (["--tolerance", "nan"], "tolerance"),
        (["--max-states", "0"], "state limit"),
        (["--service", "absent.yaml"], "absent.yaml"),
    ],
)
def test_bad_options(tmp_path, options, words):
    solve(tmp_path, MEASURES, *options).assert_refused(words)


@pytest.mark.parametrize("arguments", [["solve"], ["slove", "x"], ["solve", "x", "--format", "xml"]])
def test_bad_usage(arguments):
    outcome = command(*arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert "Usage" in outcome.err


def test_a_measure_out_of_reach_exits_3_with_no_number_for_it(tmp_path):
    text = UNIT + "measures: {far: {cumulative: up, at: 1e40}, near: {instant: up, at: 0}}"
    outcome = solve(tmp_path, text, "--set", "mu=1e290")
    results = json.loads(outcome.out)["runs"][0]["measures"]
    assert (outcome.status, results["far"]["value"], results["near"]["value"]) == (3, None, 1)
    assert "measure 'far'" in outcome.err


def test_new_writes_a_study_that_solves_and_overwrites_nothing(tmp_path):
    assert command("new", tmp_path / "study").status == 0
    assert "Availability" in command("solve", tmp_path / "study" / "study.yaml").out
    command("new", tmp_path / "study").assert_refused("there already")


def test_a_unit_that_the_shell_has_split_off_gets_a_hint(tmp_path):
    outcome = command("solve", write(tmp_path, UNIT), "--set", "mu=5", "min")
    assert (outcome.status, outcome.out) == (2, "")
    assert "Quote a value" in outcome.err
