"""Sweeps: their points, the reuse of one state space, failures, and resuming."""

import csv
import io
import json
import math
import re
import shutil
from itertools import product
from pathlib import Path

import pytest

import spn
from spn.cli.main import run
from spn.explore.explorer import Explorer
from spn.report.plots.choice import charts_of
from spn.report.sweeps import table_of
from spn.study.analyses import sweeping
from tests.support.command import command

UNIT = """
params: {lambda: 1, mttr: 1, n: 1}
places: {up: n, down: 0}
transitions:
  fail: {in: up, out: down, rate: lambda, servers: inf}
  repair: {in: down, out: up, mean: mttr, servers: inf}
measures:
  u: {steady: down}
"""
SERVER = Path(__file__).parents[1] / "cases/models/server/study.yaml"


@pytest.fixture
def unit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("unit.yaml").write_text(UNIT)
    return "unit.yaml"


@pytest.fixture
def explorations(monkeypatch):
    calls, explore = [], Explorer.explore
    monkeypatch.setattr(Explorer, "explore", lambda *given: calls.append(1) or explore(*given))
    return calls


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ("30 min,max(1, 2)", [0.5, 2]),
        ([1, "1 d"], [1, 24]),
        ("2..4", [2, 3, 4]),
        ("0.1..0.5:5", [0.1, 0.2, 0.3, 0.4, 0.5]),
        ("1e-7..1e-4:4:log", [1e-7, 1e-6, 1e-5, 1e-4]),
        ("2 h..30 min:2", [2, 0.5]),
    ],
)
def test_lists_and_ranges(unit, values, expected):
    runs = spn.load(unit).sweep({"mttr": values})
    assert [each.point["mttr"] for each in runs] == expected
    assert [each["u"].value for each in runs] == pytest.approx([t / (1 + t) for t in expected], rel=1e-12, abs=0)


@pytest.mark.parametrize("values", ["", "1..", "0.1..0.5", "0..1:3:log", "1..2:1", "1..1e9", "1..inf:3", "up"])
def test_bad_ranges_are_refused(unit, values, capsys):
    assert run(["solve", unit, "--sweep", f"mttr={values}"]) == 2
    assert "mttr" in capsys.readouterr().err


def test_only_a_new_shape_or_a_zero_rate_explores_again(unit, explorations):
    runs = spn.load(unit).sweep({"n": [1, 2], "lambda": [1, 0, 3], "mttr": [1, 2]})
    assert len(explorations) == 4
    for each in runs:
        load = each.point["lambda"] * each.point["mttr"]
        assert each["u"].value == pytest.approx(each.point["n"] * load / (1 + load), rel=1e-12, abs=0)


@pytest.mark.parametrize("truncation", ["none", 2])
def test_a_reused_space_gives_what_a_separate_run_does(truncation, explorations):
    model = spn.load(SERVER)
    runs = model.sweep({"coverage": [0.5, 0.99], "lambda_rcc": [1e-6, 1e-3], "r_MD": [0.1]}, truncation=truncation)
    assert len(explorations) == 1
    # The space was built for the first point, from which the last differs in both params.
    for swept in (runs[0], runs[-1]):
        alone = model.with_params(swept.point).solve(truncation=truncation)
        assert (swept.states, swept.arcs, swept.truncation) == (alone.states, alone.arcs, alone.truncation)
        for name, result in alone.measures.items():
            if result.value is None:
                assert swept[name].value is None
                continue
            for field in ("value", "upper") if result.upper else ("value",):
                assert getattr(swept[name], field) == pytest.approx(getattr(result, field), rel=1e-9, abs=0), name


def test_a_failed_point_is_reported_and_the_others_are_kept(unit, capsys):
    assert run(["solve", unit, "--sweep", "lambda=1,-1,3", "--format", "csv"]) == 2
    output, messages = capsys.readouterr()
    rows = list(csv.DictReader(io.StringIO(output)))
    assert [row["lambda"] for row in rows] == ["1.0", "-1.0", "3.0"]
    assert [float(row["value"]) for row in rows[::2]] == pytest.approx([0.5, 0.75], rel=1e-12, abs=0)
    assert "the rate is -1" in rows[1]["failure"] and "at lambda=-1" in messages


def test_a_first_point_that_cannot_be_built_costs_no_other(unit):
    first, second = spn.load(unit).sweep({"n": [-1, 2]})
    assert "whole number" in first.failure and second["u"].value == pytest.approx(1, rel=1e-12, abs=0)


def test_a_param_cannot_be_swept_twice(unit, capsys):
    assert run(["solve", unit, "--sweep", "n=1,2", "--sweep", "n=3"]) == 2
    assert "twice" in capsys.readouterr().err


def test_the_table_takes_lists_and_shows_what_truncation_hides(unit, capsys):
    Path(unit).write_text(
        UNIT.replace("rate: lambda,", "rate: lambda, failure: true,") + "  r: {reach: not up, at: [1, 2]}"
    )
    assert run(["solve", unit, "--sweep", "n=2,3", "--truncate", "1", "--measure", "r"]) == 0
    values, bounds = capsys.readouterr().out.split("Proved bounds")
    assert "r at 2" in values and bounds.count("0 to 0.") == 4


def test_each_service_layer_of_a_study_gets_every_point(tmp_path, capsys):
    folder = shutil.copytree(SERVER.parent, tmp_path / "server")
    study = folder / "study.yaml"
    study.write_text(study.read_text().replace("service: user_x.yaml", "service: [user_x.yaml, user_y.yaml]"))
    assert run(["solve", str(study), "--sweep", "coverage=0.5,1", "--format", "json"]) == 0
    runs = json.loads(capsys.readouterr().out)["runs"]
    for each, (layer, coverage) in zip(runs, product(("user_x", "user_y"), (0.5, 1)), strict=True):
        alone = spn.load(SERVER, {"coverage": coverage}, service=f"{layer}.yaml").solve()
        for name, result in each["measures"].items():
            assert result["value"] == pytest.approx(alone[name].to_dict()["value"], rel=1e-9, abs=0), name


def test_the_file_may_hold_the_sweep_and_the_command_line_overrides_it(unit, capsys):
    Path(unit).write_text(UNIT + "sweep: {lambda: [1, 3], n: 1..2}\n")
    for options, points in (([], 4), (["--set", "n=2"], 2), (["--sweep", "mttr=1..3"], 3)):
        assert run(["solve", unit, "--format", "json", *options]) == 0
        assert len(json.loads(capsys.readouterr().out)["runs"]) == points


@pytest.mark.parametrize(("edit", "solved_again"), [("# a comment\n", 2), ("define: {x: 1}\n", 4)])
def test_an_interrupted_sweep_resumes_unless_the_model_has_changed(unit, monkeypatch, capsys, edit, solved_again):
    command = ["solve", unit, "--sweep", "lambda=1..4", "-o", "out.json"]
    solved, solve_point = [], sweeping.solve_point

    def run_out_of_memory_once(point, spaces):
        solved.append(point)
        if len(solved) == 3:
            raise MemoryError
        return solve_point(point, spaces)

    monkeypatch.setattr(sweeping, "solve_point", run_out_of_memory_once)
    assert run(command) == 3 and not Path("out.json").exists()
    with Path("out.json.partial").open("a") as checkpoint:
        checkpoint.write('[2, {"name": "cut sho')
    Path(unit).write_text(edit + UNIT)
    assert run(command) == 0
    assert len(solved) - 3 == solved_again
    assert ("have changed" in capsys.readouterr().err) == (solved_again == 4)
    values = [each["measures"]["u"]["value"] for each in json.loads(Path("out.json").read_text())["runs"]]
    assert values == pytest.approx([1 / 2, 2 / 3, 3 / 4, 4 / 5], rel=1e-12, abs=0)
    assert not Path("out.json.partial").exists()


@pytest.mark.parametrize(
    ("values", "expected"),
    [("1 d..3 d", [24, 48, 72]), ("0..2 week", [0, 168, 336]), ("30 min..32 min", [0.5, 31 / 60, 32 / 60])],
)
def test_a_range_without_points_counts_in_the_unit_that_it_is_written_in(unit, values, expected):
    points = spn.load(unit).sweep({"lambda": values})
    assert [point.point["lambda"] for point in points] == pytest.approx(expected, rel=1e-11, abs=0)


def test_values_that_rest_on_another_swept_param_are_refused(unit):
    both = ["--sweep", "mttr=1,2", "--sweep", "lambda=n,2*n"]
    command("solve", unit, "--set", "n=mttr", *both).assert_refused("depends on 'mttr'")
    assert command("solve", unit, *both).status == 0


def test_a_time_that_moves_with_the_point_keeps_its_column_and_its_curve(unit):
    Path(unit).write_text(UNIT + "  d: {instant: down, at: [1, n / 2, n]}\n")
    runs = spn.load(unit).sweep({"n": [2, 4, 6]}, ["d"])
    heading, *rows = table_of(runs).split("\n\n")[1].splitlines()
    assert re.split(r"\s\s+", heading) == ["n", "d at 1", "d at t2", "d at n", "relative error"]
    assert float(rows[1].split()[2]) == pytest.approx(-2 * math.expm1(-4), rel=1e-5, abs=0)
    (chart,) = charts_of(runs)
    assert [len(curve) for curve in chart.curves.values()] == [3, 3, 3]


def test_a_fault_of_many_points_is_told_once(unit):
    outcome = command("solve", unit, "--sweep", "n=1,1.5", "--sweep", "mttr=1..50")
    assert outcome.err.count("error") == 1 and "at n=1.5, mttr=1 and 49 more points: " in outcome.err
    assert command("solve", unit, "--sweep", "lambda=-100..0").err.endswith(
        "80 more like these; --format json has them all\n"
    )


def test_a_raised_limit_keeps_the_finished_points(unit):
    arguments = ["solve", unit, "--sweep", "n=1..5", "-o", "out.csv"]
    assert command(*arguments, "--max-states", 4).status == 3
    outcome = command(*arguments)
    assert outcome.status == 0 and "3 of 5 points are done" in outcome.err
    with open("out.csv") as table:
        assert [float(row["value"]) for row in csv.DictReader(table)] == pytest.approx(
            [0.5, 1, 1.5, 2, 2.5], rel=1e-12, abs=0
        )


def test_layers_with_and_without_measures_can_be_compared(unit):
    Path("study.yaml").write_text("architecture: unit.yaml\nfailure_modes: {modes: {DOWN: down, OK: true}}")
    Path(unit).write_text(UNIT.partition("measures")[0])
    classes = "classes: {out: {modes: DOWN, up: false}, fine: {modes: OK}}\n"
    Path("plain.yaml").write_text(classes)
    Path("more.yaml").write_text(classes + "measures: {own: {frequency: out}}")
    arguments = ["study.yaml", "--service", "plain.yaml", "--service", "more.yaml", "--format", "json"]
    runs = command("solve", *arguments, "--sweep", "mttr=1,3").runs
    found = [each["measures"]["unavailability"]["value"] for each in runs]
    assert found == pytest.approx([0.5, 0.75] * 2, rel=1e-12, abs=0) and "own" in runs[3]["measures"]
    assert [each["service"] for each in command("sensitivity", *arguments, "--measure", "own").runs] == ["more"]
