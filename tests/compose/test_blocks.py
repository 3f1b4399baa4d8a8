import numpy as np
import pytest
import scipy.linalg

from tests.support.command import solve, write

# A unit is up with probability 1 / (1 + l).
PARTS = """\
blocks:
  unit:
    params: {l: 1}
    inputs: {running: true}
    places: {up: 1, down: 0}
    transitions:
      fail: {in: up, out: down, rate: l, guard: running}
      repair: {in: down, out: up, rate: 1}
  pair: {parts: {cpu: {use: unit, count: 2}}, define: {alive: sum(cpu.up)}}
params: {n: 3}
parts: {x: {use: unit, count: n}, y: {use: unit}, z: {use: pair, count: 1}}
"""


def steady(folder, expression, *settings, text=PARTS):
    options = [word for setting in settings for word in ("--set", setting)]
    return solve(folder, f"{text}measures:\n  v:\n    steady: {expression}\n", *options)


@pytest.mark.parametrize(
    ("expression", "settings", "expected"),
    [
        ("sum(x.up)", [], 1.5),
        ("count(2 * x.up)", [], 1.5),
        ("any(x.up)", [], 7 / 8),
        ("all(x.up)", [], 1 / 8),
        ("max(x.up) - min(x.up)", [], 6 / 8),
        ("sum(x.up + y.up)", [], 3),
        ("sum(x.up * x[1].up)", [], 1),
        ("count(x.up == max(x.up))", [], 15 / 8),
        ("sum(throughput(x.fail))", [], 1.5),
        ("x[n].up * z[1].cpu[2].up", [], 1 / 4),
        ("sum(z.alive)", [], 1),
        ("sum(x.up)", ["x.l=3"], 0.75),
        ("sum(x.up)", ["x[2].l=3", "x.l=1"], 1.25),
        ("x[2].up", ["x[2].l=1 / 20 min"], 0.25),
        ("sum(z.alive)", ["z.cpu.l=n"], 0.5),
        ("sum(x.up) + any(x.up) + 2 * all(x.up)", ["n=0"], 2),
    ],
)
def test_aggregates_indices_and_settings(tmp_path, expression, settings, expected):
    assert steady(tmp_path, expression, *settings).values["v"] == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("expression", "settings", "words"),
    [
        ("x.up", [], "has replicas"),
        ("up", [], "Did you mean 'y.up'?"),
        ("y", [], "is a part"),
        ("x[0].up", [], "count from 1"),
        ("x[4].up", [], "it has 3"),
        ("x[y.up].up", [], "constant"),
        ("y[1].up", [], "no replicas"),
        ("sum(y.up)", [], "no replicated part"),
        ("sum(x.up * z.alive)", [], "two replicated parts"),
        ("sum(z.cpu.up)", [], "two replicated parts"),
        ("min(x.up)", ["n=0"], "no replicas"),
        ("y.up", ["l=3"], "x.l"),
        ("y.up", ["x[4].l=3"], "x[4].l"),
        ("y.up", ["y.running=0"], "y.running"),
        ("y.up", ["y.l=y.up"], "constant"),
        ("y.up", ["n=1.5"], "whole number"),
    ],
)
def test_bad_paths(tmp_path, expression, settings, words):
    steady(tmp_path, expression, *settings).assert_refused(words)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("rate: l,", "rate: n,", "unknown name 'n'"),
        ("y: {use: unit}", "y: {use: unit, with: {runing: 1}}", "Did you mean 'running'?"),
        ("y: {use: unit}", "y: {use: unit, with: {up: 1}}", "no param, input or port"),
        ("y: {use: unit}", "y: {use: unit, with: {l: sum(x.up)}}", "constant"),
        ("y: {use: unit}", "y: {use: unti}", "Did you mean 'unit'?"),
        ("count: n", "count: sum(x.l)", "defined by itself"),
        ("inputs:", "ports: [bus]\n    inputs:", "port 'bus' has no value"),
        ("inputs:", "time_unit: s\n    inputs:", "time_unit"),
    ],
)
def test_a_block_sees_only_its_own_names(tmp_path, old, new, words):
    steady(tmp_path, "y.up", text=PARTS.replace(old, new)).assert_refused(words)


def test_an_input_follows_the_users_marking(tmp_path):
    """y fails only while x[1] is up. The states of the two are: both up, y down, x[1] down, both down."""
    text = PARTS.replace("y: {use: unit}", "y: {use: unit, with: {running: 'x[1].up'}}")
    rates = np.array([[-2, 1, 1, 0], [1, -2, 0, 1], [1, 0, -1, 0], [0, 1, 1, -2]])
    limit = scipy.linalg.null_space(rates.T)[:, 0]
    expected = (limit[0] + limit[2]) / limit.sum()
    assert steady(tmp_path, "y.up", text=text).values["v"] == pytest.approx(expected, rel=1e-10, abs=0)


def test_ports_pass_through_files_that_are_found_from_their_user(tmp_path):
    write(tmp_path, "ports: [a, b]\ntransitions: {take: {in: [a, b], rate: 1}}", "lib/inner.yaml")
    write(tmp_path, "ports: [p]\nparts: {i: {use: inner.yaml, with: {a: p, b: p}}}", "lib/outer.yaml")
    text = """
    places: {pool: 5}
    parts: {o: {use: lib/outer.yaml, count: 2, with: {p: pool}}}
    measures: {left: {steady: pool}, time: {time_to: pool == 1}}
    """
    assert solve(tmp_path, text).values == pytest.approx({"left": 1, "time": 1}, rel=1e-12, abs=0)
