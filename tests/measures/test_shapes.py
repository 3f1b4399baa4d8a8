"""The shapes of results, and the results that are no ordinary number."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.command import UNIT, solve


def run(folder, measures, *options):
    return solve(folder, f"{UNIT}measures: {{{measures}}}", *options).runs[0]


@pytest.mark.parametrize(
    ("at", "levels", "shape"), [("1", "0.5", ()), ("[1]", "0.5", (1,)), ("[1, 2]", "[0.5, 0.7, 0.9]", (2, 3))]
)
def test_a_result_has_the_shape_of_its_question(tmp_path, at, levels, shape):
    result = run(tmp_path, f"y: {{distribution: up, levels: {levels}, at: {at}}}")["measures"]["y"]
    assert np.shape(result["value"]) == np.shape(result["above"]) == np.shape(result["error"]) == shape
    assert_allclose(np.add(result["value"], result["above"]), 1, rtol=1e-12, atol=0)


def test_a_value_works_through_lists_and_carries_errors(tmp_path):
    result = run(tmp_path, "gap: {value: a - s}, a: {instant: up, at: [2, 1]}, s: {steady: up}")["measures"]["gap"]
    exact = np.exp([-8, -4]) / 4
    assert_allclose(result["value"], exact, rtol=1e-8, atol=0)
    assert np.all(abs(result["value"] - exact) <= result["error"])


def test_infinite_and_undefined_results_leave_the_others_standing(tmp_path):
    found = run(tmp_path, "t: {time_to: up > 1}, s: {mean_stay: up > 1}, v: {value: s}, a: {steady: up}")
    values = [result["value"] for result in found["measures"].values()]
    assert values == ["inf", None, None, pytest.approx(0.75, rel=1e-12, abs=0)]
    assert [warning[0] for warning in found["warnings"]] == ["t", "s", "v"]


def test_an_atom_at_the_level_counts_as_at_most(tmp_path):
    found = run(tmp_path, "y: {distribution: down, at: 2, levels: 0}, z: {distribution: 0.1, at: 3, levels: 0.3}")
    assert_allclose([found["measures"][name]["value"] for name in "yz"], [math.exp(-2), 1], rtol=1e-8, atol=0)
