"""What goes wrong while exploring is told with the transition, the marking and a way to it."""

import pytest

from tests.support.command import solve

LINE = """\
places: {up: 3, detect: 0, down: 0, a: 0, b: 0}
transitions:
  fail: {in: up, out: detect, rate: 1, failure: true}
  notice: {in: detect, out: down, weight: 1}
"""


@pytest.mark.parametrize("options", [[], ["--truncate", "2"]])
@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("rate: 1 - down", "-1"),
        ("rate: 1 / (2 - down)", "division by zero"),
        ("mean: 2 - down", "not above 0"),
        ("rate: 1, guard: ln(2 - down)", "guard"),
        ("rate: exp(400 * down)", "inf"),
        ("rate: 1, servers: 1 - down", "servers"),
        ("rate: 1, out: {a: (down == 2) / 2}", "0.5"),
        ("rate: 1, inhibit: {a: 1 - down}", "multiplicity"),
        ("weight: -1, guard: down == 2", "weight"),
        ("weight: 1, guard: down == 2", "timeless trap"),
    ],
)
def test_a_fault_comes_with_its_path(tmp_path, keys, words, options):
    outcome = solve(tmp_path, f"{LINE}  culprit: {{{keys}}}", *options)
    outcome.assert_refused("model.yaml:5:", "culprit", words, "down=2", "fail, notice, fail, notice")


@pytest.mark.parametrize(
    ("keys", "options"),
    [
        ("rate: 1 / (2 - down)", ["--truncate", "1"]),
        ("rate: 1 / down, guard: down", []),
        ("rate: 1 / down, in: down, out: down", []),
        ("rate: 1 - 2 * detect", []),
    ],
)
def test_a_rate_is_read_only_where_it_can_fire(tmp_path, keys, options):
    text = f"{LINE}  bystander: {{{keys}}}\nmeasures: {{t: {{time_to: down}}}}"
    assert solve(tmp_path, text, *options).values == pytest.approx({"t": 1}, rel=1e-12, abs=0)


@pytest.mark.parametrize("keys", ["rate: 1, out: b", "rate: 1, out: {b: b + 1}", "weight: 1, out: {b: b + 1}"])
def test_an_unbounded_net_names_the_growing_place(tmp_path, keys):
    solve(tmp_path, f"{LINE}  grow: {{{keys}}}", "--max-states", 2000).assert_refused("'b'", status=3)


def test_the_state_limit_is_inclusive(tmp_path):
    assert solve(tmp_path, LINE, "--max-states", 4).runs[0]["states"]["tangible"] == 4
    solve(tmp_path, LINE, "--max-states", 3).assert_refused("--max-states", status=3)
