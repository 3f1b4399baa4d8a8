"""A `value` that reads one entry of a list, against the closed forms of a unit that is never repaired."""

from math import exp, expm1, log

import pytest

import spn
from tests.support.command import command, solve, write

MODEL = """\
params: {lambda: 0.5, i: 2}
places: {up: 1}
transitions: {fail: {in: up, rate: lambda}}
measures:
  alive: {instant: up, at: [1, 2, 3]}
  once: {instant: up, at: 1}
  life: {distribution: up, at: 4, bands: [1, 3], quantiles: 0.5}
  both: {distribution: up, at: 4, levels: [1, 2], bands: [3]}
  grid: {distribution: up, at: [3, 4], levels: [1, 2], bands: [2]}
  twice: {value: 2 * alive}
"""


def model(expression, kind="value"):
    return MODEL + f"  x: {{{kind}: '{expression}'{', by: lambda' * (kind == 'derivative')}}}\n"


@pytest.mark.parametrize(
    ("expression", "rate", "expected"),
    [
        ("alive[i]", 0.5, exp(-1)),
        ("alive[1] - alive[3]", 0.5, exp(-0.5) - exp(-1.5)),
        ("1 - alive[3]", 1e-20, -expm1(-3e-20)),
        ("life.bands[1]", 0.5, -expm1(-0.5)),
        ("life.bands[2]", 0.5, exp(-0.5) - exp(-1.5)),
        ("life.bands[3]", 0.5, exp(-1.5)),
        ("life.bands[3]", 4, exp(-12)),
        ("life.quantiles[1] + life.quantiles", 0.5, 4 * log(2)),
        ("both[2] + 10 * both.bands[2]", 0.5, -expm1(-1) + 10 * exp(-1.5)),
    ],
)
def test_an_entry_has_its_value_and_an_error_that_covers_it(tmp_path, expression, rate, expected):
    (run,) = solve(tmp_path, model(expression), "--set", f"lambda={rate}", "--measure", "x").runs
    (found,) = run["measures"].values()
    assert found["value"] == pytest.approx(expected, rel=1e-8, abs=0)
    assert abs(found["value"] - expected) <= found["error"] + 4e-16 * expected


def test_a_band_at_several_times_is_a_list(tmp_path):
    assert solve(tmp_path, model("grid.bands[2]")).values["x"] == pytest.approx([exp(-1)] * 2, rel=1e-8, abs=0)


def test_entries_are_no_rows_and_a_namesake_does_not_stand_for_one(tmp_path):
    values = solve(tmp_path, model("alive[2]") + "  alive[2]: {value: 7}\n").values
    assert list(values) == ["alive", "once", "life", "both", "grid", "twice", "x", "alive[2]"]
    assert (values["x"], values["alive[2]"]) == pytest.approx((exp(-1), 7), rel=1e-8, abs=0)


def test_an_entry_can_be_differentiated_swept_simulated_and_exported(tmp_path):
    slope = solve(tmp_path, model("alive[2]", "derivative")).values["x"]
    assert slope == pytest.approx(-2 * exp(-1), rel=1e-8, abs=0)
    path = write(tmp_path, model("alive[i] + life.bands[3] + life.quantiles"))
    swept = [run["x"].value for run in spn.load(path).sweep({"i": [1, 2]}, ["x"])]
    assert swept == pytest.approx([exp(-0.5 * i) + exp(-1.5) + 2 * log(2) for i in (1, 2)], rel=1e-8, abs=0)
    drawn = spn.load(path).simulate(["x"], seed=1, precision=0.05)["x"]
    assert abs(drawn.value - swept[1]) <= drawn.error <= 0.05 * drawn.value
    assert command("export", path, "-o", tmp_path / "flat.yaml").err == ""
    assert spn.load(tmp_path / "flat.yaml").solve("x")["x"].value == pytest.approx(swept[1], rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("expression", "words"),
    [
        ("alive[0]", "it has 3"),
        ("alive[4]", "it has 3"),
        ("life.bands[4]", "it has 3"),
        ("once[1]", "not a list"),
        ("grid[1]", "single value"),
        ("twice[1]", "no entries"),
        ("life[2]", "life.bands[1]"),
        ("life", "life.bands[1]"),
        ("life.bands", "life.bands[1]"),
        ("life.quantiles[2]", "it has 1"),
        ("both.quantiles[1]", "cannot read"),
        ("alive.bands[1]", "cannot read"),
    ],
)
def test_what_names_no_entry_is_refused(tmp_path, expression, words):
    solve(tmp_path, model(expression)).assert_refused("model.yaml:11", words)
