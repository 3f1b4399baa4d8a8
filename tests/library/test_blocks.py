"""Each block against a closed form, or against a small chain that is written out here and solved in mpmath."""

import math
import re

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import spn
from spn.spec import library
from tests.library.chains import agrees, stationary

BLOCKS = [name for name in library.entries("nets") if "/" not in name]
LAYERS = [name for name in library.entries("layers") if "/" not in name]
WITH_PORT = {"processors", "memory", "rcc", "operating_system"}


def block(name, bindings, **measures):
    """One block as the part `b`, with a reboot block to take its requests."""
    model = {"parts": {"b": {"use": name, "with": bindings}}, "measures": measures}
    if name in WITH_PORT:
        model["places"] = {"asked": 0}
        model["parts"]["b"]["with"] = {**bindings, "reboot_request": "asked"}
        model["transitions"] = {"take": {"in": "asked", "weight": 1}}
    return solved(model)


def solved(model):
    model = spn.from_dict(model)
    inspection = model.check()
    assert inspection.warnings == []
    assert inspection.dead_markings == 0
    return model.solve()


def test_component():
    solution = block(
        "component",
        {"lambda": 0.01, "repair_time": 4, "repair_effort": 0.5},
        down={"steady": "not b.working"},
        down_at_3={"instant": "b.jobs", "at": 3},
    )
    agrees(solution["down"], 0.01 / 0.135)
    agrees(solution["down_at_3"], -0.01 / 0.135 * math.expm1(-0.135 * 3))


@settings(max_examples=15)
@given(n=st.integers(1, 6), needed=st.integers(0, 5), rate=st.floats(1e-6, 1))
def test_k_of_n_is_binomial(n, needed, rate):
    k, q, p = needed % n + 1, 2 * rate / (1 + 2 * rate), 1 / (1 + 2 * rate)
    solution = block("k_of_n", {"n": n, "k": k, "lambda": rate}, down={"steady": "not b.working"})
    agrees(solution["down"], sum(math.comb(n, up) * p**up * q ** (n - up) for up in range(k)))


def test_common_cause():
    own, common, mu = 0.009, 0.001, 0.5
    chain = stationary(
        {(3, 2): 3 * own, (2, 1): 2 * own, (1, 0): own + common, (3, 0): common, (2, 0): common}
        | {(2, 3): mu, (1, 2): 2 * mu, (0, 1): 3 * mu}
    )
    solution = block(
        "common_cause",
        {"n": 3, "k": 2, "lambda": 0.01, "beta": 0.1},
        down={"steady": "not b.working"},
        degraded={"steady": "b.degraded"},
    )
    agrees(solution["down"], chain[0] + chain[1])
    agrees(solution["degraded"], chain[2])


@pytest.mark.parametrize("dormancy", [0, 0.3, 1], ids=["cold", "warm", "hot"])
def test_standby_mean_time_to_failure(dormancy):
    rate, mu = 0.01, 0.5
    first = (1 + dormancy) * rate
    solution = block("standby", {"lambda": rate, "dormancy": dormancy}, mttf={"time_to": "not b.working"})
    agrees(solution["mttf"], (first + rate + mu) / (first * rate))


def test_standby_with_a_slow_and_uncertain_switch():
    chain = stationary(
        {("both", "switching"): 0.01, ("switching", "one"): 0.9 * 4, ("switching", "none"): 0.1 * 4}
        | {("switching", "both"): 0.5, ("one", "both"): 0.5, ("one", "none"): 0.01, ("none", "one"): 1}
    )
    solution = block(
        "standby", {"lambda": 0.01, "coverage": 0.9, "switch_time": "15 min"}, down={"steady": "not b.working"}
    )
    agrees(solution["down"], chain["switching"] + chain["none"])


def test_processors():
    up = 0.5 / 0.51
    contained = 0.9 * (1 - up)
    solution = block(
        "processors",
        {"n": 2, "lambda": 0.01, "lambda_software": 0.03, "coverage": 0.9},
        working={"steady": "b.working"},
        jobs={"steady": "b.jobs"},
        requests={"steady": "throughput(take)"},
    )
    agrees(solution["working"], up**2 + 2 * up * contained)
    agrees(solution["jobs"], 2 * (1 - up))
    agrees(solution["requests"], 2 * up * (0.03 + 2 * 0.01))


def test_memory():
    bank, controller = 0.5 / 0.52, 0.5 / 0.501
    solution = block(
        "memory",
        {"lambda": 0.02, "lambda_controller": 0.001},
        working={"steady": "b.working"},
        requests={"steady": "throughput(take)"},
    )
    agrees(solution["working"], controller * (1 - (1 - bank) ** 4))
    agrees(solution["requests"], 2 * (4 * bank * 0.02 + controller * 0.001))


@pytest.mark.parametrize(("ring_a", "ring_b"), [(1, 1), (1, 0), (0, 1)])
def test_rcc(ring_a, ring_b):
    solution = block(
        "rcc",
        {"lambda": 0.01, "lambda_link": 0.1, "ring_a": ring_a, "ring_b": ring_b},
        working={"steady": "b.working"},
        requests={"steady": "throughput(take)"},
    )
    agrees(solution["working"], 0.5 / 0.51 * (1 - (0.1 / 0.6) ** (ring_a + ring_b)))
    agrees(solution["requests"], 2 * 0.01 * 0.5 / 0.51)


def test_operating_system():
    solution = solved(
        {
            "places": {"asked": 0},
            "transitions": {"take": {"in": "asked", "weight": 1, "priority": 2}},
            "parts": {
                "os": {
                    "use": "operating_system",
                    "with": {
                        "lambda": 0.03,
                        "lambda_hang": 0.01,
                        "repair_effort": "crew.effort",
                        "reboot_request": "asked",
                    },
                },
                "crew": {"use": "repairman", "with": {"jobs": "os.jobs", "arrival_time": 3}},
            },
            "measures": {"hung": {"steady": "not os.working"}, "requests": {"steady": "throughput(take)"}},
        }
    )
    agrees(solution["hung"], 3 / 103)
    agrees(solution["requests"], 0.04 * 100 / 103)


@pytest.mark.parametrize("n", [2, 5], ids=["mirror", "raid 5"])
def test_raid_with_one_parity_disk(n):
    rate, replace, rebuild, restore, clean = 1e-3, 1 / 2, 1 / 6, 1 / 24, 0.99 ** (n - 1)
    chain = stationary(
        {
            ("sound", "waiting"): n * rate,
            ("waiting", "rebuilding"): replace,
            ("waiting", "lost, two to replace"): (n - 1) * rate,
            ("rebuilding", "sound"): clean * rebuild,
            ("rebuilding", "restoring"): (1 - clean) * rebuild,
            ("rebuilding", "lost, one to replace"): (n - 1) * rate,
            ("lost, two to replace", "lost, one to replace"): 2 * replace,
            ("lost, one to replace", "restoring"): replace,
            ("restoring", "sound"): restore,
        }
    )
    solution = block(
        "raid",
        {"n": n, "lambda": rate, "read_error": 0.01},
        lost={"steady": "b.data_lost"},
        degraded={"steady": "b.degraded"},
    )
    agrees(solution["lost"], chain["lost, two to replace"] + chain["lost, one to replace"] + chain["restoring"])
    agrees(solution["degraded"], chain["waiting"] + chain["rebuilding"])


def mean_time_to_loss(rates, start):
    """From the renewal cycle: a loss lasts one hour, and then all starts again."""
    chain = stationary(rates | {("lost", start): 1})
    return (1 - chain["lost"]) / chain["lost"]


def test_raid_keeps_the_digits_of_a_tiny_read_error():
    params = {"n": 3, "lambda": 1e-3, "read_error": 1e-14}
    ratio = {"value": "bad / good"}
    rates = {"bad": {"steady": "throughput(b.rebuild_fail)"}, "good": {"steady": "throughput(b.rebuild)"}}
    agrees(block("raid", params, ratio=ratio, **rates)["ratio"], (1 - 1e-14) ** -2 * (2e-14 - 1e-28))


def test_raid_6():
    rate, replace, rebuild, clean = 1e-3, 1 / 2, 1 / 6, 0.99**4
    # A state is (disks missing, of which replaced).
    rates = {
        ((0, 0), (1, 0)): 6 * rate,
        ((1, 0), (1, 1)): replace,
        ((1, 0), (2, 0)): 5 * rate,
        ((1, 1), (0, 0)): rebuild,
        ((1, 1), (2, 1)): 5 * rate,
        ((2, 0), (2, 1)): 2 * replace,
        ((2, 0), "lost"): 4 * rate,
        ((2, 1), (2, 2)): replace,
        ((2, 1), (1, 0)): clean * rebuild,
        ((2, 1), "lost"): 4 * rate + (1 - clean) * rebuild,
        ((2, 2), (1, 1)): clean * rebuild,
        ((2, 2), "lost"): 4 * rate + (1 - clean) * rebuild,
    }
    solution = block("raid", {"n": 6, "parity": 2, "lambda": rate, "read_error": 0.01}, loss={"time_to": "b.data_lost"})
    agrees(solution["loss"], mean_time_to_loss(rates, (0, 0)))


def test_raid_hot_spare_rebuilds_before_the_repair():
    rate, replace, rebuild = 1e-3, 1 / 100, 1 / 6
    # A state is (disks missing, disks to replace).
    rates = {
        ((0, 0), (1, 1)): 3 * rate,
        ((1, 1), (0, 1)): rebuild,
        ((1, 1), (1, 0)): replace,
        ((1, 0), (0, 0)): rebuild,
        ((0, 1), (0, 0)): replace,
        ((0, 1), (1, 2)): 3 * rate,
        ((1, 2), (1, 1)): 2 * replace,
    } | {((1, broken), "lost"): 2 * rate for broken in range(3)}
    solution = block("raid", {"n": 3, "spares": 1, "lambda": rate, "repair_time": 100}, loss={"time_to": "b.data_lost"})
    agrees(solution["loss"], mean_time_to_loss(rates, (0, 0)))


def test_raid_dual_access():
    solution = block("raid", {"lambda": 0, "paths": 2, "lambda_path": 0.01}, down={"steady": "not b.working"})
    agrees(solution["down"], (0.01 / 0.51) ** 2)


def maintained(parts, crew, **measures):
    return solved({"parts": {**parts, "crew": {"use": "repairman", "with": crew}}, "measures": measures})


@pytest.mark.parametrize("crew", [1, 2, 5])
def test_resident_crew_is_the_machine_repair_queue(crew):
    weights = [math.prod((4 - j) * 0.1 / (0.5 * min(j + 1, crew)) for j in range(broken)) for broken in range(5)]
    solution = maintained(
        {"b": {"use": "k_of_n", "with": {"n": 4, "lambda": 0.1, "repair_effort": "crew.effort"}}},
        {"crew": crew, "resident": True, "jobs": "b.jobs"},
        down={"steady": "not b.working"},
    )
    agrees(solution["down"], weights[4] / sum(weights))


CALL_OUT = {
    ("sound", "one, away"): 0.02,
    ("one, away", "one, here"): 1 / 168,
    ("one, away", "two, away"): 0.01,
    ("two, away", "two, here"): 1 / 2,
    ("one, here", "two, here"): 0.01,
    ("two, here", "one, here"): 1 / 2,
    ("one, here", "sound"): 1 / 2,
}


def test_immediate_and_delayed_call_out():
    chain = stationary(CALL_OUT)
    solution = maintained(
        {"b": {"use": "k_of_n", "with": {"lambda": 0.01, "repair_effort": "crew.effort"}}},
        {"jobs": "b.jobs", "urgent": "not b.working"},
        down={"steady": "not b.working"},
        here={"steady": "crew.on_site"},
    )
    agrees(solution["down"], chain["two, away"] + chain["two, here"])
    agrees(solution["here"], chain["one, here"] + chain["two, here"])


def test_priority_jobs_come_first():
    chain = stationary(
        {("", "a"): 0.1, ("", "b"): 0.2, ("a", "ab"): 0.2, ("b", "ab"): 0.1}
        | {("a", ""): 0.5, ("b", ""): 0.5, ("ab", "b"): 0.5}
    )
    solution = maintained(
        {
            "a": {"use": "component", "with": {"lambda": 0.1, "repair_effort": "crew.priority_effort"}},
            "b": {"use": "component", "with": {"lambda": 0.2, "repair_effort": "crew.effort"}},
        },
        {"resident": True, "jobs": "a.jobs + b.jobs", "priority_jobs": "a.jobs"},
        a={"steady": "a.broken"},
        b={"steady": "b.broken"},
    )
    agrees(solution["a"], 0.1 / 0.6)
    agrees(solution["b"], chain["b"] + chain["ab"])


def test_reboot_follows_requests_and_stops():
    chain = stationary(
        {("up", "rebooting"): 0.3, ("up", "stopped"): 0.1, ("rebooting", "stopped"): 0.1}
        | {("stopped", "rebooting"): 0.5, ("rebooting", "up"): 3}
    )
    solution = solved(
        {
            "places": {"asked": 0},
            "transitions": {"ask": {"out": {"asked": 2}, "rate": 0.3}},
            "parts": {
                "power": {"use": "component", "with": {"lambda": 0.1}},
                "b": {"use": "reboot", "with": {"reboot_request": "asked", "stopped": "power.broken"}},
            },
            "measures": {"rebooting": {"steady": "b.rebooting"}},
        }
    )
    agrees(solution["rebooting"], chain["rebooting"])


def layered(service):
    return solved(
        {
            "architecture": "k_of_n",
            "failure_modes": "basic_modes",
            "service": service,
            "params": {"lambda": 0.01, "degraded_reward": 0.5},
            "measures": {"down": {"steady": "not available"}, "worth": {"steady": "reward"}},
        }
    )


def test_on_call_layer():
    chain, solution = stationary(CALL_OUT), layered("on_call")
    agrees(solution["down"], chain["two, away"] + chain["two, here"])
    agrees(solution["worth"], chain["sound"] + 0.5 * (chain["one, away"] + chain["one, here"]))


def test_on_site_layer():
    sound, one, two = 1, 0.02 / 0.5, 0.02 / 0.5 * 0.01 / 0.5
    solution = layered("on_site")
    agrees(solution["down"], two / (sound + one + two))
    agrees(solution["worth"], (sound + 0.5 * one) / (sound + one + two))


@pytest.mark.parametrize(("folder", "name"), [*(("nets", n) for n in BLOCKS), *(("layers", n) for n in LAYERS)])
def test_every_name_is_explained_and_documented(folder, name):
    text = library.find(name, folder).read_text(encoding="utf-8")
    data = yaml.safe_load(text)
    manual = (library.ROOT / "docs" / "library.md").read_text(encoding="utf-8")
    section = manual.partition(f"### `{name}`\n")[2].partition("\n#")[0]
    assert data["name"] == name
    assert data["description"]
    assert "time_unit" not in data
    assert section
    for key in [*data.get("params", ()), *data.get("inputs", ()), *data.get("ports", ())]:
        assert re.search(rf"^  (- )?{key}\b.*  # \S", text, re.MULTILINE), key
        assert f"`{key}`" in section or key in ("running", "repair_effort", "repair_time", "reboot_request"), key
