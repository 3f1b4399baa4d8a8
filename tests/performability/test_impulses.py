"""`impulses` in `distribution` and `variance`, against closed forms."""

import json
import math

import numpy as np
import pytest
from scipy.special import gammainc, gammaln, roots_legendre
from scipy.stats import binom, poisson

from tests.support.command import command, solve, write

UNIT = """\
params: {lambda: 0.001, cost: 400}
places: {up: 1, down: 0}
transitions:
  fail: {in: up, out: down, rate: lambda}
  fix: {in: down, out: up, rate: 0.125}
"""
# Two Poisson streams. The first changes no marking, and one call in four is followed by an immediate `visit`.
STREAMS = """\
places: {call: 0, alive: 1}
transitions:
  tick: {rate: 2}
  ring: {out: call, rate: 4, guard: alive}
  visit: {in: call, weight: 1}
  ignore: {in: call, weight: 3}
"""
MORTAL = STREAMS + "  die: {in: alive, rate: 0.5}\n"
NODES = """\
params: {rate: 0.5}
blocks:
  node:
    params: {rate: 1}
    places: {up: 1, lost: 0}
    transitions:
      fail: {in: up, out: lost, rate: rate, failure: true}
      note: {in: lost, weight: 1}
parts:
  node: {use: node, count: 5, with: {rate: rate}}
"""
COUNTS = np.arange(200)


def text(net, measures):
    return net + "measures:\n" + "".join(f"  {name}: {{{keys}}}\n" for name, keys in measures.items())


def results(folder, net, *options, **measures):
    return solve(folder, text(net, measures), *options).runs[0]["measures"]


def simulated(folder, net, **measures):
    options = "--seed", 1, "--precision", 0.05, "--jobs", 1, "--format", "json"
    return command("simulate", write(folder, text(net, measures)), *options).runs[0]["measures"]


def assert_within(found, exact, field="value", most=1e-8):
    errors = np.array(found["error" if field == "value" else f"{field}_error"])
    assert np.all(np.abs(np.subtract(found[field], exact)) <= errors + 3e-14 * np.abs(exact)), (found, exact)
    assert np.all(errors <= most * np.maximum(np.abs(exact), 1))


def unit_below(level, cost=400, time=8760, fail=0.001, fix=0.125):
    """P(50 downtime + cost repairs <= level), from the density of the downtime with n repairs, ending up or down."""
    nodes, weights = roots_legendre(120)
    total = math.exp(-fail * time) * (level >= 0)
    for n in range(60):
        if (most := min((level - cost * n) / 50, time)) > 0:
            down = most * (nodes + 1) / 2
            ups, downs = fail * (time - down), fix * down
            density = np.exp(n * np.log(ups * downs) - ups - downs - 2 * gammaln(n + 1)) * (fail + n / down)
            total += most / 2 * weights @ density
    return total


def streams_below(level, tick, visit, time):
    chances = np.outer(poisson.pmf(COUNTS, 2 * time), poisson.pmf(COUNTS, time))
    return chances[np.add.outer(tick * COUNTS, visit * COUNTS) <= level + 1e-9].sum()


def test_a_year_of_repairs_and_downtime(tmp_path):
    levels = [-1, 0, 400, 4000, 7000, 1e9]
    keys = f"distribution: 50 * down, impulses: {{fix: cost}}, at: 8760, levels: {levels}, quantiles: [1e-4, 0.95]"
    found = results(tmp_path, UNIT, m=keys + ", bands: [4000, 7000]", middle="value: 'm.bands[2]'")
    assert_within(found["m"], [*map(unit_below, levels[:-1]), 1])
    assert_within(found["middle"], unit_below(7000) - unit_below(4000))
    least, quantile = found["m"]["quantiles"]
    assert (least, unit_below(quantile)) == (0, pytest.approx(0.95, abs=1e-9))
    assert found["m"]["error_kind"] == "bound"


def test_a_profit_is_mirrored_and_keeps_its_atom(tmp_path):
    keys = "distribution: 50 * up, impulses: {fix: -cost}, at: 100, averaged: true, levels: [50, 49.999, 40]"
    found = results(tmp_path, UNIT, m=keys + ", quantiles: [0.5, 0.01]")["m"]
    assert_within(found, [1, 1 - unit_below(0.1, time=100), 1 - unit_below(1000, time=100)])
    assert found["quantiles"][0] == 50
    assert unit_below(100 * (50 - found["quantiles"][1]), time=100) == pytest.approx(0.99, abs=1e-9)


@pytest.mark.parametrize(("tick", "visit"), [(0.1, 0.3), (1, math.pi), (-0.1, 0.3)])
def test_loops_and_immediate_firings_with_any_amounts(tmp_path, tick, visit):
    keys = f"impulses: {{tick: {tick}, visit: {visit!r}}}, at: 2"
    levels = [0, 0.3, 0.6, 7]
    found = results(
        tmp_path, STREAMS, m=f"distribution: 0, {keys}, levels: {levels}, quantiles: 0.9", v=f"variance: 1, {keys}"
    )
    assert_within(found["m"], [streams_below(level, tick, visit, 2) for level in levels])
    quantile = found["m"]["quantiles"]
    assert streams_below(quantile - 1e-6, tick, visit, 2) < 0.9 <= streams_below(quantile, tick, visit, 2)
    assert_within(found["v"], 4 * tick**2 + 2 * visit**2)


def test_a_stiff_year_with_impulses_alone(tmp_path):
    net = "places: {a: 1, b: 0}\ntransitions:\n  go: {in: a, out: b, rate: 3600}\n  back: {in: b, out: a, rate: 7200}\n"
    keys = "impulses: {hit: 250}, at: 1 year"
    net += "  hit: {rate: 10 per year * (a + b)}\n"
    found = results(tmp_path, net, m=f"distribution: 0, {keys}, levels: [2500, 4999]", v=f"variance: 0, {keys}")
    assert_within(found["m"], poisson.cdf([10, 19], 10))
    assert_within(found["v"], 10 * 250**2)


def test_until_a_condition(tmp_path):
    """The life is exponential, and the visits in it are Poisson."""
    keys = "impulses: {visit: 3}, until: not alive"
    found = results(
        tmp_path,
        MORTAL,
        count=f"distribution: 0, {keys}, levels: [0, 3, 8], quantiles: 0.9",
        cost=f"distribution: 2, {keys}, levels: [1, 6, 40], quantiles: 0.9",
        profit=f"distribution: -2, {keys}, levels: [-2, 0]",
        v=f"variance: 2, {keys}",
    )
    chances = (2 / 3) ** COUNTS / 3

    def below(level):
        return chances @ gammainc(COUNTS + 1, 1.5 * np.maximum(level - 3 * COUNTS, 0) / 2)

    assert_within(found["count"], np.cumsum(chances[:3]))
    assert found["count"]["quantiles"] == 15
    assert_within(found["cost"], [below(1), below(6), below(40)])
    assert below(found["cost"]["quantiles"]) == pytest.approx(0.9, abs=1e-9)
    shorter = [chances @ gammainc(COUNTS + 1, 1.5 * np.maximum(3 * COUNTS - level, 0) / 2) for level in (-2, 0)]
    assert_within(found["profit"], np.subtract(1, shorter))
    assert_within(found["v"], 9 * 2 + 25 * 4)


def test_impulses_that_may_never_end(tmp_path):
    net = "places: {a: 1, b: 0}\ntransitions:\n  end: {in: a, rate: 3}\n  trap: {in: a, out: b, rate: 1}\n"
    net += "  pay: {rate: b}\n"
    keys = "impulses: {pay: 1, end: 2}, until: a + b == 0"
    found = results(
        tmp_path, net, m=f"distribution: 0, {keys}, levels: [1, 1e6], quantiles: [0.5, 0.8]", v=f"variance: 0, {keys}"
    )
    assert_within(found["m"], [0, 0.75])
    assert (found["m"]["quantiles"], found["v"]["value"]) == ([2, "inf"], "inf")


@pytest.mark.parametrize("option", [[], ["--no-symmetry"], ["--truncate", "auto"], ["--certify"]])
def test_a_name_stands_for_all_replicas(tmp_path, option):
    """The k-th failure costs k, for the cost is read before the firing; the other reads the replica's own place."""
    keys = "impulses: {node.fail: 6 - sum(node.up), node.note: 10 * node.up}, at: 1"
    run = solve(
        tmp_path, text(NODES, {"m": f"distribution: 0, {keys}, levels: [22, 23]", "v": f"variance: 0, {keys}"}), *option
    ).runs[0]
    chances, costs = binom.pmf(range(6), 5, 1 - math.exp(-0.5)), np.cumsum([0, 11, 12, 13, 14, 15])
    assert_within(run["measures"]["m"], np.cumsum(chances)[1:3])
    assert_within(run["measures"]["v"], chances @ (costs - chances @ costs) ** 2)
    assert run["states"]["tangible"] == (32 if "--no-symmetry" in option else 6)


def test_one_replica_is_told_from_the_others(tmp_path):
    found = results(tmp_path, NODES, m="distribution: 0, impulses: {'node[2].fail': 1}, at: 1, levels: 0")
    assert_within(found["m"], math.exp(-0.5))


def test_the_joint_chain_has_the_modules_of_the_transitions(tmp_path):
    net = STREAMS + NODES.replace("count: 5, ", "count: 30, ")
    keys = "impulses: {tick: 1, 'node[1].note': 2}, at: 1"
    run = solve(tmp_path, text(net, {"v": f"variance: 0, {keys}"}), "--no-symmetry").runs[0]
    assert_within(run["measures"]["v"], 2 + 4 * math.exp(-0.5) * (1 - math.exp(-0.5)))
    assert run["states"]["tangible"] < 100


def test_truncation_encloses_the_whole(tmp_path):
    keys = "impulses: {node.note: 1}, at: 0.01"
    measures = {"m": f"distribution: 0, {keys}, levels: 1", "v": f"variance: 0, {keys}"}
    net, chance = NODES.replace("count: 5", "count: 40"), 1 - math.exp(-0.005)
    cut = results(tmp_path, net, "--truncate", 2, **measures)["m"]
    assert cut["lower"] <= binom.cdf(1, 40, chance) <= cut["upper"] < cut["lower"] + 0.01
    found = results(tmp_path, net, "--truncate", "auto", "--tolerance", 1e-5, **measures)
    assert_within(found["m"], binom.cdf(1, 40, chance), most=1e-5)
    assert_within(found["v"], 40 * chance * (1 - chance), most=1e-5)


@pytest.mark.parametrize("transition", ["fail", "note"])
def test_a_sweep_and_an_export_keep_the_impulses(tmp_path, transition):
    keys = f"distribution: 0, impulses: {{node.{transition}: rate}}, at: 1, levels: 1"
    path = write(tmp_path, text(NODES, {"m": keys}))
    runs = command("solve", path, "--sweep", "rate=0.5,1,2", "--format", "json").runs
    runs += solve(tmp_path, command("export", path, "--to", "yaml").out).runs
    for run, rate in zip(runs, [0.5, 1, 2, 0.5], strict=True):
        assert_within(run["measures"]["m"], binom.cdf(1 // rate, 5, 1 - math.exp(-rate)))


def test_an_erlang_delay_earns_once_and_a_retry_each_time(tmp_path):
    """A ring and its retries lead back to their marking, so they restart no clock."""
    net = STREAMS.replace("tick: {rate: 2}", "job: {in: alive, delay: {erlang: {phases: 2, mean: 1}}, memory: restart}")
    net = net.replace("visit: {in: call,", "visit: {in: call, out: call,")
    found = results(
        tmp_path,
        net,
        job="distribution: 0, impulses: {job: 1, ring: 1e-3}, at: 1, levels: 0.5",
        retries="distribution: 0, impulses: {visit: 1}, until: not alive, levels: 0",
    )
    assert_within(found["job"], 3 * math.exp(-2))
    assert_within(found["retries"], (2 / 3) ** 2)


def test_a_variance_on_a_calendar(tmp_path):
    """Each of the 12 periods is independent: a unit that has failed in it is renewed, and is down until then."""
    net = UNIT.replace("rate: 0.125", "every: 730") + "  audit: {every: 100}\n"
    keys = "variance: down, impulses: {fix: 400, audit: 7}, at: 1 year"
    nodes, weights = roots_legendre(30)
    lives = 365 * (nodes + 1)
    first, second = (365 * weights @ (0.001 * np.exp(-0.001 * lives) * (1130 - lives) ** k) for k in (1, 2))
    assert_within(results(tmp_path, net, v=keys)["v"], 12 * (second - first**2))
    assert_within(simulated(tmp_path, net, v=keys)["v"], 12 * (second - first**2), most=0.05)


def test_simulation_with_quantiles(tmp_path):
    keys = "distribution: 50 * down, impulses: {fix: cost}, at: 8760, quantiles: [0.5, 0.95]"
    found = simulated(tmp_path, UNIT, m=keys + ", levels: 7000", alone=keys)
    assert_within(found["m"], unit_below(7000), most=0.05)
    for p, value, error in zip([0.5, 0.95], *map(found["alone"].get, ("quantiles", "quantiles_error")), strict=True):
        assert unit_below(value - error) <= p <= unit_below(value + error)
        assert error <= 0.05 * value
    assert "note" not in found["alone"]
    keys = "distribution: 0, impulses: {tick: -0.1, visit: 0.3}, at: 2, levels: 0, quantiles: 0.9"
    found = simulated(tmp_path, STREAMS, m=keys)["m"]
    assert_within(found, streams_below(0, -0.1, 0.3, 2), most=0.05)
    assert_within(found, 0.8, "quantiles")


@pytest.mark.parametrize(
    ("net", "keys", "words", "status"),
    [
        (UNIT, "impulses: {fox: 1}, at: 1, levels: 1", "unknown transition 'fox'", 2),
        (UNIT, "impulses: {2 * fix: 1}, at: 1, levels: 1", "not the name of a transition", 2),
        (UNIT, "impulses: [fix], at: 1, levels: 1", "must be a mapping", 2),
        (UNIT, "impulses: {fix: throughput(fail)}, at: 1, levels: 1", "depends on a throughput", 2),
        (UNIT, "impulses: {fix: 1 / up}, at: 1, levels: 1", "in the marking {up=0, down=1}", 2),
        (UNIT, "impulses: {fix: 1}, at: 1, closed_form: true", "`closed_form` with `impulses`", 2),
        (UNIT, "impulses: {fix: 1}, at: 1, quantiles: 1", "from 0 and from 1", 3),
        (UNIT, "impulses: {fix: 1}, until: false, levels: 1", "must keep one sign", 3),
        (UNIT.replace("0.125", "1e6"), "impulses: {fix: 1}, at: 8760, levels: 1", "would take about", 3),
        (UNIT.replace("rate: 0.125", "every: 9"), "impulses: {fix: 1}, at: 20, levels: 1", "spn simulate", 3),
    ],
)
def test_refusals(tmp_path, net, keys, words, status):
    outcome = solve(tmp_path, text(net, {"m": f"distribution: up - 2 * down, {keys}"}))
    assert (outcome.status, words in outcome.err) == (status, True), outcome.err
    assert status == 2 or json.loads(outcome.out)["runs"][0]["measures"]["m"]["value"] is None


def test_a_level_that_no_run_meets_has_an_upper_limit(tmp_path, work_clock):
    path = write(tmp_path, text(UNIT, {"m": "distribution: 0, impulses: {fail: 5}, until: down, levels: 4"}))
    outcome = command("simulate", path, "--seed", 1, "--jobs", 1, "--time-limit", 0.05)
    assert (outcome.status, "confidence" in outcome.out, "truncated" in outcome.out) == (3, True, False)
