"""A time where a rate belongs is converted like any number, so it must not pass unremarked."""

import pytest

from tests.support.command import solve


def remarks(folder, timing):
    text = f"params: {{mttr: 8 h, c: 0.5}}\nplaces: {{up: 1}}\ntransitions: {{t: {{in: up, {timing}}}}}"
    return solve(folder, text).err


@pytest.mark.parametrize(
    "timing", ["rate: 8 h", "mean: 3 FIT", "rate: mttr", "rate: 1/2 per year", "mean: 1/2 d", "rate: 3 * mttr"]
)
def test_the_wrong_dimension_is_pointed_out(tmp_path, timing):
    assert "model.yaml:3" in remarks(tmp_path, timing)


@pytest.mark.parametrize("timing", ["rate: 1 / mttr", "rate: c / 8 h", "mean: 2 * mttr + 1 d", "mean: 1 / 3 FIT"])
def test_the_right_one_is_not(tmp_path, timing):
    assert "model.yaml" not in remarks(tmp_path, timing)
