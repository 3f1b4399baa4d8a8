"""--method and --verbose, and `method=`, on a unit that fails at rate 1 and is repaired at rate 3."""

import logging
import math

import pytest

import spn
from spn.solvers.common.methods import METHODS, STEADY_STATE, TRANSIENT_DERIVATIVE
from tests.support.command import UNIT, command, solve, write

MODEL = UNIT + "measures:\n  a: {steady: up}\n  at: {instant: up, at: 5000}\n  life: {time_to: down == 1}\n"
EXACT = {"a": 0.75, "at": 0.75, "life": 1.0}


def methods(outcome):
    return [{name: result["method"] for name, result in run["measures"].items()} for run in outcome.runs]


@pytest.mark.parametrize("name", METHODS[STEADY_STATE])
def test_a_steady_state_method_serves_means_and_absorption_and_no_other_task(tmp_path, name):
    outcome = solve(tmp_path, MODEL, "--method", name)
    assert outcome.values == pytest.approx(EXACT, rel=1e-8, abs=0)
    assert methods(outcome) == [{"a": name, "life": name, "at": "squaring"}]


@pytest.mark.parametrize("name", ["squaring", "uniformization", "chebyshev", "polynomial krylov", "krylov", "settling"])
def test_each_task_takes_its_own_name(tmp_path, name):
    outcome = solve(tmp_path, MODEL, "--method", name, "--method", "Sparse GTH")
    assert outcome.values == pytest.approx(EXACT, rel=1e-8, abs=0)
    assert methods(outcome) == [{"a": "sparse gth", "life": "sparse gth", "at": name}]


@pytest.mark.parametrize("name", METHODS[TRANSIENT_DERIVATIVE])
def test_a_method_for_derivatives(tmp_path, name):
    model = UNIT + "measures:\n  at: {instant: up, at: 1}\n  d: {derivative: at, by: mu}\n"
    outcome = solve(tmp_path, model, "--method", name)
    assert outcome.values["d"] == pytest.approx((1 - 5 * math.exp(-4)) / 16, rel=1e-8, abs=0)
    assert methods(outcome)[0]["d"].startswith(name)


def test_an_unknown_name_gets_the_list(tmp_path):
    solve(tmp_path, MODEL, "--method", "jacobi").assert_refused("'jacobi'", "'gauss-seidel'", "'krylov'")
    with pytest.raises(spn.ModelError, match="no method"):
        spn.load(tmp_path / "model.yaml").solve(method=3)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (["--method", "poisson bracket", "--tolerance", "1e-14"], "rounding alone"),
        (["--method", "gauss-seidel", "--certify"], "only estimates"),
        (["--method", "krylov", "--certify"], "only estimates"),
    ],
)
def test_no_method_stands_in_for_a_forced_one(tmp_path, options, reason):
    outcome = solve(tmp_path, MODEL, *options)
    assert outcome.status == 3
    assert reason in outcome.err


def test_a_bracket_that_fails_hands_over_to_another_forced_method(tmp_path):
    outcome = solve(tmp_path, MODEL, "--method", "poisson bracket", "--method", "gth", "--tolerance", "1e-14")
    assert methods(outcome)[0]["a"] == "gth"


def test_a_name_that_no_measure_uses_gets_a_warning(tmp_path):
    (run,) = solve(tmp_path, MODEL, "--method", "krylov", "--measure", "a").runs
    assert run["warnings"] == ["the method 'krylov' was asked for, but no measure used it"]


def test_verbose_tells_forecasts_and_why_a_method_handed_over(tmp_path):
    model = UNIT + "measures: {at: {instant: up, at: 1}}\n"
    outcome = solve(tmp_path, model, "--verbose", "--method", "settling")
    for words in (
        "measure 'at'",
        "forecast: settling 0.5 s",
        "settling: gave up after",
        "does not converge for time 1",
    ):
        assert words in outcome.err
    assert solve(tmp_path, model).err == ""


def test_workers_keep_to_the_method_and_pass_on_their_log(tmp_path):
    options = "--sweep", "mu=1,3", "--measure", "a", "--jobs", 2, "--method", "sparse gth", "--verbose"
    outcome = solve(tmp_path, MODEL, *options)
    assert methods(outcome) == [{"a": "sparse gth"}] * 2
    assert outcome.err.count("sparse gth: answered") == 2


def test_a_checkpoint_of_one_method_does_not_answer_for_another(tmp_path):
    """The second point has too many states, so the checkpoint of the first stays."""
    options = "--sweep", "n=1,50", "--max-states", 10, "--measure", "a", "-o", tmp_path / "out.json"
    model = MODEL.replace("up: 1,", "up: n,").replace("mu: 3}", "mu: 3, n: 1}")
    assert solve(tmp_path, model, *options, "--method", "gth").status == 3
    assert "Resuming" in solve(tmp_path, model, *options, "--method", "gth").err
    assert "starting afresh" in solve(tmp_path, model, *options, "--method", "sparse gth").err


def test_a_submodel_keeps_to_the_method(tmp_path, caplog):
    write(tmp_path, MODEL, "unit.yaml")
    model = UNIT + "submodels: {inner: {use: unit.yaml}}\n"
    with caplog.at_level(logging.INFO, "spn.methods"):
        solution = spn.load(write(tmp_path, model + "measures: {a: {steady: up * inner.a}}\n")).solve(
            method="sparse gth"
        )
    assert solution["a"].value == pytest.approx(0.75**2, rel=1e-8, abs=0)
    started = [line.strip() for line in caplog.messages if line.endswith("started")]
    assert len(started) >= 2 and set(started) == {"sparse gth: started"}
    assert not solution.warnings


@pytest.mark.parametrize(
    "arguments",
    [("sensitivity",), ("explain", "down == 1"), ("find", "--param", "mu=1..9", "--target", "a=0.75"), ("report",)],
)
def test_the_analyses_keep_to_the_method(tmp_path, arguments):
    path = write(tmp_path, UNIT + "measures: {a: {steady: up}}\n")
    outcome = command(arguments[0], path, *arguments[1:], "--method", "sparse gth", "--verbose")
    assert outcome.status == 0, outcome.err
    assert {line.strip() for line in outcome.err.splitlines() if line.endswith("started")} == {"sparse gth: started"}
