"""Conditions on a block's params."""

import pytest

import spn
from tests.support.command import solve

UNIT = """\
params: {lambda: 1, mu: 3}
require: lambda < mu
places: {up: 1, down: 0}
transitions: {fail: {in: up, out: down, rate: lambda}, repair: {in: down, out: up, rate: mu}}
measures: {a: {steady: up}}
"""


def test_a_broken_requirement_is_refused_with_its_values(tmp_path):
    assert solve(tmp_path, UNIT).values["a"] == pytest.approx(0.75, rel=1e-14, abs=0)
    solve(tmp_path, UNIT, "--set", "lambda=4").assert_refused("model.yaml:2", "lambda < mu", "lambda is 4, mu is 3")


def test_a_requirement_cannot_read_the_marking(tmp_path):
    solve(tmp_path, UNIT.replace("lambda < mu", "up > 0")).assert_refused("model.yaml:2", "a requirement", "up")


def test_each_point_of_a_sweep_is_held_to_it_though_they_share_a_state_space(tmp_path):
    (path := tmp_path / "model.yaml").write_text(UNIT)
    assert [point.status for point in spn.load(path).sweep({"lambda": [1, 4, 2]})] == [0, 2, 0]


@pytest.mark.parametrize(
    ("block", "slip", "value"),
    [
        ("k_of_n", "k", 3),
        ("memory", "k", 5),
        ("common_cause", "beta", 10),
        ("raid", "parity", 2),
        ("raid", "read_error", 2),
        ("standby", "coverage", 95),
        ("standby", "dormancy", 10),
    ],
)
def test_the_library_refuses_impossible_params_at_the_users_line(tmp_path, block, slip, value):
    port = ", reboot_request: asked" * (block == "memory")
    text = f"places: {{asked: 0}}\nparts:\n  p: {{use: {block}, with: {{lambda: 1, {slip}: {value}{port}}}}}"
    solve(tmp_path, text).assert_refused("model.yaml:3", "part 'p' requires", f"p.{slip} is {value}")


@pytest.mark.parametrize("block", ["voting_group", "k_of_n", "common_cause", "memory", "processors", "raid"])
def test_a_library_block_needs_a_whole_number_of_units(block):
    params = {"lambda_du": 1, "test_interval": 1} if block == "voting_group" else {"lambda": 1}
    params |= {"beta": 0} if block in ("voting_group", "common_cause") else {}
    part = {"use": block, "with": {**params, "parity" if block == "raid" else "k": 1.5}}
    part["with"] |= {"reboot_request": "request"} if block in ("memory", "processors") else {}
    with pytest.raises(spn.ModelError, match=r"== floor.* is 1\.5"):
        spn.from_dict({"places": {"request": 0}, "parts": {"group": part}})
