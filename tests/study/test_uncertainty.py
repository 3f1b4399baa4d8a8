"""`spn uncertainty`, against integrals of closed forms."""

import csv
import json
import math

import pytest
import yaml
from scipy.integrate import quad

import spn
from spn.explore import parametric
from spn.solvers.uncertainty import propagation
from tests.support.command import UNIT, command, solve, write

LAW = "uncertain: {lambda: {uniform: [1, 2]}}\n"
FEW = ("--seed", 1, "--draws", 128, "--precision", 0.1)


def drawn(folder, text, *options, name="model.yaml"):
    return command("uncertainty", write(folder, text, name), *FEW, *options)


def assert_mean(result, function, index=None):
    """Over a param that is uniform from 1 to 2."""
    value, error = (result[key] if index is None else result[key][index] for key in ("value", "error"))
    assert abs(value - quad(function, 1, 2)[0]) <= error < 0.05 * value


def test_lists_values_and_targets_come_from_one_state_space(tmp_path, monkeypatch):
    explorers, explorer = [], parametric.Explorer
    monkeypatch.setattr(parametric, "Explorer", lambda *given, **more: explorers.append(1) or explorer(*given, **more))
    measures = (
        "measures: {u: {steady: down}, r: {reach: down, at: [1, 2]}, uncertain: {value: 1 / u}, no: {time_to: 0}}"
    )
    text = UNIT + LAW + measures
    (run,) = drawn(tmp_path, text, "--target", "u <= 1/3", "--format", "json").runs
    u, r = run["measures"]["u"], run["measures"]["r"]
    assert_mean(u, lambda x: x / (x + 3))
    assert_mean(run["measures"]["uncertain"], lambda x: 1 + 3 / x)
    assert_mean(r, lambda x: 1 - math.exp(-2 * x), 1)
    for x, value, error in zip((1.05, 1.5, 1.95), r["quantiles"][1], r["quantiles_error"][1], strict=True):
        assert abs(value - 1 + math.exp(-2 * x)) <= float(error)
    assert run["measures"]["no"]["value"] == "inf"
    chance = run["targets"]["u <= 1/3"]
    assert abs(chance["value"] - 0.5) <= chance["error"] < 0.1
    # One for the medians, and one for all the draws.
    assert (u["error_kind"], r["at"], len(explorers)) == ("confidence", [1, 2], 2)
    assert solve(tmp_path, text).values["u"] == pytest.approx(0.25)


def test_a_path_is_one_draw_for_all_replicas_under_each_service_layer(tmp_path):
    service = {"classes": {"down": {"modes": "DOWN", "up": False}, "fine": {"modes": "OK"}}}
    study = {
        "architecture": {"parts": {"unit": {"use": yaml.safe_load(UNIT + LAW), "count": 2}}},
        "failure_modes": {"modes": {"DOWN": "all(unit.down)", "OK": True}},
        "service": [service | {"name": "a"}, service | {"name": "b", "params": {"own": 1}}],
        "uncertain": {"unit.lambda": {"uniform": [1, 2]}, "own": {"uniform": [1, 2]}},
    }
    options = "--measure", "unavailability", "--format", "csv", "--no-indices", "--plot", tmp_path / "plot.svg"
    outcome = drawn(tmp_path, yaml.safe_dump(study, sort_keys=False), *options)
    means = [row for row in csv.DictReader(outcome.out.splitlines()) if row["statistic"] == "mean"]
    assert (outcome.status, [row["service"] for row in means]) == (0, ["a", "b"])
    assert "the `uncertain` of part 'unit' is not drawn" in outcome.err
    for row in means:
        assert_mean({key: float(row[key]) for key in ("value", "error")}, lambda x: (x / (x + 3)) ** 2)
    assert "chance of no more than this" in (tmp_path / "plot.svg").read_text(encoding="utf-8")


def test_failed_draws_are_listed_and_workers_change_nothing():
    data = yaml.safe_load(UNIT + LAW + "require: lambda < 1.9\nmeasures: {u: {steady: down}}")
    here, shared = (spn.from_dict(data).uncertainty(seed=3, draws=128, jobs=jobs) for jobs in (None, 2))
    assert here.to_dict() == shared.to_dict()
    assert here["u"].value is None and here.status == 2 and "the model fails on" in here.failure
    assert here.failed_draws and all(each["params"]["lambda"] >= 1.9 for each in here.failed_draws)


def test_a_mean_short_of_the_precision_is_given_with_status_3(tmp_path, monkeypatch):
    monkeypatch.setattr(propagation, "_FEWEST_INDEX_ROWS", 1)
    laws = "uncertain: {idle: 0 failures in 1 h, lambda: {uniform: [lambda, 2]}}\n"
    text = UNIT.replace("up: 1", "up: 2").replace("lambda: 1", "idle: 1, lambda: 0") + laws
    options = "--set", "lambda=1", "--truncate", 1, "--precision", 1e-7, "--draws", 192, "--format", "json"
    outcome = drawn(tmp_path, text + "measures: {u: {steady: down}}", *options)
    u = json.loads(outcome.out)["runs"][0]["measures"]["u"]
    assert outcome.status == 3 and "a mean of 'u'" in outcome.err and "for the truncated chain" in outcome.err
    assert_mean(u, lambda x: x / (x + 3))
    (first, shares), (_, idle) = u["figures"][0]["indices"].items()
    assert (first, idle["total"]) == ("lambda", 0) and abs(shares["total"] - 1) <= shares["total_error"]


def test_the_deviates_of_a_fault_tree_are_drawn(tmp_path):
    def event(name, law, *numbers):
        arguments = "".join(f'<float value="{number}"/>' for number in numbers)
        return f'<define-basic-event name="{name}"><{law}-deviate>{arguments}</{law}-deviate></define-basic-event>'

    events = event("a", "lognormal", 0.001, 3, 0.95) + event("b", "normal", 0.1, 0.1) + event("c", "beta", 2, 6)
    inputs = "".join(f'<basic-event name="{name}"/>' for name in "abc")
    tree = f'<define-fault-tree name="t"><define-gate name="top"><and>{inputs}</and></define-gate>{events}'
    text = f"<opsa-mef>{tree}</define-fault-tree></opsa-mef>"
    (run,) = drawn(
        tmp_path, text, "--measure", "probability", "--precision", 0.5, "--format", "json", name="t.xml"
    ).runs
    density = lambda x: math.exp(-(((x - 0.1) / 0.1) ** 2) / 2)  # noqa: E731
    truncated = quad(lambda x: x * density(x), 0, 1)[0] / quad(density, 0, 1)[0]
    result = run["measures"]["probability"]
    assert abs(result["value"] - 0.001 * truncated * 0.25) <= result["error"] < 0.25 * result["value"]


def test_the_report_has_the_interval_beside_the_figure(tmp_path):
    path = write(tmp_path, UNIT + LAW + "measures: {u: {steady: down}}")
    page = command("report", path, "--draws", 128).out
    ends = f'<span class="whole">{1.05 / 4.05:.2g}</span> to <span class="whole">{1.95 / 4.95:.2g}</span>'
    assert f"90% interval: about {ends}" in page and "uniform: low 1, high 2" in page


@pytest.mark.parametrize(
    ("law", "options", "words"),
    [
        ("{}", [], "has no uncertain param"),
        ("{lambda: {uniform: [1, 2]}}", ["--set", "lambda=3"], "'lambda' is set, so it is not drawn"),
        ("{lambda: {uniform: [1, 2]}}", ["--target", "up=1"], "has no side"),
        ("{lambda: {uniform: [1, 2]}}", ["--target", "up>=lambda"], "the target depends on 'lambda'"),
        ("{lambda: {uniform: [1, 2]}}", ["--draws", 5], "number of draws"),
        ("{lamda: {uniform: [1, 2]}}", [], "model.yaml:6: the model has no param 'lamda'"),
        ("{lambda: {uniform: [2, 1]}}", [], "model.yaml:6: the law of 'lambda' needs low < high"),
        ("{lambda: {uniform: [1, 2], within: [3, 4]}}", [], "`within`"),
        ("{lambda: {triangular: [1, 2]}}", [], "a list of 3"),
        ("{lambda: 3}", [], "exactly one law"),
        ("{lambda: {lognormal: {median: 1, std: 2}}}", [], "has both"),
        ("{lambda: 3 failures in 0 h}", [], "a time above 0"),
        ("{lambda: {uniform: [1, mu]}, mu: {uniform: [2, 4]}}", [], "depends on 'mu', which is uncertain"),
    ],
)
def test_refusals(tmp_path, law, options, words):
    drawn(tmp_path, f"{UNIT}uncertain: {law}", *options).assert_refused(words)
