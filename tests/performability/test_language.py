"""`distribution` and `variance` from the YAML key to each kind of output."""

import csv
import io
import math

import mpmath as mp
import numpy as np
import pytest

from tests.solvers.distribution.chains import takacs
from tests.support.command import UNIT, solve, write

LIFE = """\
places: {up: 1}
transitions:
  fail: {in: up, rate: 0.5}
measures:
"""
EVERYTHING = "{distribution: up, until: not up, levels: 2, quantiles: [0.5, 1], bands: [1, 200]}"


def run(folder, measure, form="json"):
    return solve(folder, f"{LIFE}  m: {measure}\n", form=form)


def result(folder, measure):
    return run(folder, measure).runs[0]["measures"]["m"]


def assert_covered(values, errors, exact):
    assert np.shape(values) == np.shape(errors) == np.shape(exact)
    assert np.all(np.abs(np.subtract(values, exact)) <= np.add(errors, 2e-16 * np.abs(exact)))
    assert np.all(np.array(errors) <= 1e-8 * np.abs(exact))


def test_quantiles_alone_leave_the_value_empty(tmp_path):
    found = result(tmp_path, "{distribution: up, at: [1, 4], quantiles: [0.1, 0.5], averaged: true}")
    assert (found["value"], found["error"], found["probabilities"]) == ([], [], [0.1, 0.5])
    exact = [[-2 * math.log(0.9), 1], [-math.log(0.9) / 2, math.log(2) / 2]]
    assert_covered(found["quantiles"], found["quantiles_error"], exact)
    assert found["quantiles"][0][1] == 1


def test_single_values_stay_single_and_one_edge_makes_two_bands(tmp_path):
    found = result(tmp_path, "{distribution: up, at: 4, quantiles: 0.5, bands: 30 min}")
    assert_covered(found["quantiles"], found["quantiles_error"], 2 * math.log(2))
    assert_covered(found["bands"], found["bands_error"], [-math.expm1(-0.25), math.exp(-0.25)])


def test_times_are_outside_whatever_the_order_of_the_keys(tmp_path):
    found = result(tmp_path, "{bands: [0.5], levels: [0.25, 0.5, 0.75], averaged: true, distribution: up, at: [2, 4]}")
    assert_covered(found["value"], found["error"], -np.expm1(-np.outer([1, 2], [0.25, 0.5, 0.75])))
    assert_covered(found["bands"], found["bands_error"], [[-math.expm1(-x), math.exp(-x)] for x in (0.5, 1)])


def test_until_in_json(tmp_path):
    found = result(tmp_path, EVERYTHING)
    assert_covered(found["above"], found["error"], math.exp(-1))
    assert_covered(found["bands"], found["bands_error"], [-math.expm1(-0.5), math.exp(-0.5), math.exp(-100)])
    assert (found["quantiles"][1], found["edges"]) == ("inf", [1, 200])


def test_text_labels_every_figure(tmp_path):
    lines = [" ".join(line.split()) for line in run(tmp_path, EVERYTHING, "text").out.splitlines()]
    for start in (
        "m: P(Y > 2) 0.3678794 ",
        "m: quantile 0.5 1.386294 ",
        "m: quantile 1.0 inf ",
        "m: band P(Y <= 1) 0.3934693 ",
        "m: band P(1 < Y <= 200) 0.6065307 ",
        "m: band P(200 < Y) 3.720076e-44 ",
    ):
        assert any(line.startswith(start) for line in lines), start


def test_csv_has_a_row_for_every_figure(tmp_path):
    rows = list(csv.DictReader(io.StringIO(run(tmp_path, EVERYTHING, "csv").out)))
    assert [(row["quantity"], row["over"], row["level"], row["probability"]) for row in rows] == [
        ("value", "", "2.0", ""),
        ("above", "", "2.0", ""),
        ("quantile", "", "", "0.5"),
        ("quantile", "", "", "1.0"),
        ("band", "", "1.0", ""),
        ("band", "1.0", "200.0", ""),
        ("band", "200.0", "", ""),
    ]
    assert_covered(float(rows[2]["value"]), float(rows[2]["error"]), 2 * math.log(2))


def test_variances(tmp_path):
    found = result(tmp_path, "{variance: up, at: [2, 2000], averaged: true}")
    assert_covered(found["value"], found["error"], [1 - 2 / math.e - math.exp(-2), 1e-6])
    found = result(tmp_path, "{variance: -3 * up, until: not up}")
    assert_covered(found["value"], found["error"], 36)
    found = result(tmp_path, "{variance: 1, until: up == 2}")
    assert found["value"] == "inf"
    assert "may never hold" in found["note"]


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        ("{distribution: up, at: 1}", "`levels` or `quantiles` or `bands`"),
        ("{distribution: up, at: 1, until: not up, levels: 1}", "`at` or `until`"),
        ("{distribution: up, until: not up, levels: 1, averaged: true}", "`averaged` with `until`"),
        ("{variance: up, until: not up, averaged: true}", "`averaged` with `until`"),
        ("{variance: up, at: 0, averaged: true}", "averages over no time"),
        ("{variance: throughput(fail), at: 1}", "variance of a throughput"),
        ("{variance: up, at: 1, levels: 1}", "levels"),
        ("{distribution: up, at: 1, quantiles: [0.5, 95]}", "`quantiles` has 95"),
        ("{distribution: up, at: 1, bands: [1, 1]}", "increasing order"),
    ],
)
def test_bad_input_is_refused_with_its_line(tmp_path, measure, words):
    run(tmp_path, measure).assert_refused("model.yaml:5", words)


def test_a_value_cannot_rest_on_quantiles(tmp_path):
    run(tmp_path, "{distribution: up, at: 1, quantiles: 0.5}\n  twice: {value: 2 * m}").assert_refused("no `levels`")


def test_a_submodels_error_reaches_quantiles_and_bands(tmp_path):
    """The greatest Y is the submodel's availability of 3/4, and has no other error."""
    write(tmp_path, UNIT + "measures: {share: {steady: up}}\n", "unit.yaml")
    measures = "  m: {distribution: unit.share * up, at: 1, quantiles: 1, bands: 0.375}"
    found = solve(tmp_path, f"submodels: {{unit: {{use: unit.yaml}}}}\n{LIFE}{measures}\n").runs[0]["measures"]["m"]
    assert abs(found["quantiles"] - 0.75) <= found["quantiles_error"] < 1e-8
    assert found["quantiles_error"] > 0
    assert_covered(found["bands"], found["bands_error"], [-math.expm1(-0.25), math.exp(-0.25)])


def test_a_profit_until_the_end_may_be_negative(tmp_path):
    """Two lives of mean 1 in turn: the first earns 1 and the second costs 1, so the total is Laplace."""
    model = "places: {up: 2}\ntransitions: {fail: {in: up, rate: 1}}\nmeasures:\n"
    measure = "  m: {distribution: 2 * up - 3, until: not up, levels: [-1, 2]}"
    found = solve(tmp_path, model + measure).runs[0]["measures"]["m"]
    assert_covered(found["value"], found["error"], [math.exp(-1) / 2, 1 - math.exp(-2) / 2])


@pytest.mark.parametrize(
    "measure",
    [
        "up, at: 0.3, averaged: true, levels: 0.999999999999",
        "0.7 * 3 * up, at: 0.3, levels: 0.62999999999937",
        "0.7 * (2 * up + up), at: 0.3, averaged: true, levels: 0.999999999999 * 2.1",
    ],
)
def test_a_level_of_many_nines_means_its_decimals(tmp_path, measure):
    """After a failure the unit is mended at once, or nearly, so the answer hangs on the downtime allowed."""
    model = (
        "places: {up: 1}\ntransitions:\n  f: {in: up, rate: 1}\n  r: {out: up, inhibit: up, rate: 1e13}\nmeasures:\n"
    )
    found = solve(tmp_path, f"{model}  m: {{distribution: {measure}}}\n").runs[0]["measures"]["m"]
    assert abs(found["value"] - takacs(1, 1e13, "0.3", mp.mpf("3e-13"))[1]) <= found["error"] < 1e-12
