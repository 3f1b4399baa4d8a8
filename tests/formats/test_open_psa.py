import itertools
import math
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import spn
from spn.formats.reading import read_study
from spn.spec.fault_tree import Deviate
from spn.spec.loader import Choice
from tests.support.command import command, write

COOLING = Path(__file__).parents[2] / "examples" / "fault_trees" / "cooling.xml"
TIME = "<system-mission-time/>"


def tag(name, *children, **attributes):
    """A number among the children is a constant."""
    inner = "".join(each if isinstance(each, str) else f'<float value="{each!r}"/>' for each in children)
    return f"<{name}{''.join(f' {key}={str(value)!r}' for key, value in attributes.items())}>{inner}</{name}>"


def define(kind, name, *children, **attributes):
    return tag(f"define-{kind}", *children, **attributes).replace(">", f' name="{name}">', 1) + "\n"


def refs(*names, kind="event"):
    return "".join(f'<{kind} name="{name}"/>' for name in names)


def events(**chances):
    return "".join(define("basic-event", name, chance) for name, chance in chances.items())


def model(*definitions):
    return f"<opsa-mef>\n{define('fault-tree', 'plant', *definitions)}</opsa-mef>"


def single(expression, *more):
    return model(define("gate", "top", refs("e")), events(e=expression), *more)


def probability(folder, text, **params):
    return spn.load(write(folder, text, "tree.xml"), params).solve(["probability"])["probability"].value


def close(value):
    return pytest.approx(value, rel=1e-9, abs=1e-300)


def cooling(t=8760, rate=1e-5, overhaul=False):
    pump, sensor = -math.expm1(-rate * t), -math.expm1(-2e-6 * t)
    own = 0.95 * sensor
    survivals = 1 - 1e-4, 1 - pump * (overhaul or pump), 1 - 0.05 * sensor, 1 - 3 * own**2 + 2 * own**3
    return 1 - math.prod(survivals)


HOLDS = {
    "and": all,
    "or": any,
    "nand": lambda bits: not all(bits),
    "nor": lambda bits: not any(bits),
    "xor": lambda bits: sum(bits) % 2 == 1,
    "atleast": lambda bits: sum(bits) >= 2,
    "not": lambda bits: not bits[0],
}


def random_tree(random):
    """Its text, the events' chances, and its truth for a set of events."""
    chances = {f"e{index}": round(random.uniform(0.01, 0.6), 4) for index in range(6)}
    gates = {}

    def formula(depth, *forced):
        kind = random.choice(["and", "or", "or", *HOLDS])
        others = random.sample([name for name in (*chances, *gates) if name not in forced], 3)
        inputs = [*forced, *others][: {"not": 1, "xor": 2}.get(kind, 3)]
        return kind, [
            formula(depth + 1) if at and depth < 2 and random.random() < 0.2 else each for at, each in enumerate(inputs)
        ]

    def text(node):
        if isinstance(node, str):
            return refs(node)
        return tag(node[0], *map(text, node[1]), **({"min": 2} if node[0] == "atleast" else {}))

    def holds(node, failed):
        if isinstance(node, str):
            return holds(gates[node], failed) if node in gates else node in failed
        return HOLDS[node[0]]([holds(each, failed) for each in node[1]])

    for index in range(4):
        gates[f"g{index}"] = formula(0, *list(gates)[-1:])
    written = model(*(define("gate", name, text(node)) for name, node in gates.items()), events(**chances))
    return written, chances, lambda failed: holds("g3", failed)


@settings(max_examples=15)
@given(st.randoms(use_true_random=True))
def test_random_trees_agree_with_their_truth_tables(tmp_path_factory, random):
    text, chances, holds = random_tree(random)
    sets = [set(each) for size in range(7) for each in itertools.combinations(chances, size) if holds(each)]
    found = spn.load(write(tmp_path_factory.mktemp("psa"), text, "tree.xml")).solve()
    total = sum(math.prod(p if name in each else 1 - p for name, p in chances.items()) for each in sets)
    assert found["probability"].value == close(total)
    assert found["cut_sets"].value == sum(not any(other < each for other in sets) for each in sets)


def test_the_other_formulas(tmp_path):
    formulas = {
        tag("imply", refs("a", "b")): 1 - 0.1 * 0.8,
        tag("iff", refs("a", "b")): 0.1 * 0.2 + 0.9 * 0.8,
        tag("cardinality", refs("a", "b"), min=0, max=1): 1 - 0.1 * 0.2,
        tag("and", refs("a"), tag("constant", value="true"), '<event name="b" type="basic-event"/>'): 0.02,
        tag("or", refs("a"), tag("constant", value="false")): 0.1,
    }
    for formula, expected in formulas.items():
        assert probability(tmp_path, model(define("gate", "top", formula), events(a=0.1, b=0.2))) == close(expected)


YES, NO = '<bool value="true"/>', '<bool value="false"/>'
EXPRESSIONS = [
    (tag("sub", 1, tag("add", 0.1, 0.2), tag("neg", -0.3)), 0.4),
    (tag("div", tag("mul", 2, tag("sub", 3, 1)), tag("mul", 2, 5), '<int value="2"/>'), 0.2),
    (tag("pow", tag("neg", 0.5), 2), 0.25),
    (tag("div", tag("abs", tag("mod", -7, 3)), "<pi/>"), 1 / math.pi),
    (
        tag("mul", tag("exp", -1), tag("log", 2), tag("log10", 5), tag("sqrt", 0.25)),
        math.log(2) * math.log10(5) / 2 / math.e,
    ),
    (tag("div", tag("floor", 1.5), tag("ceil", 2.5)), 1 / 3),
    (tag("mean", tag("min", 0.1, 0.2), tag("max", 0.3, 0.5), tag("min", 0.3)), 0.3),
    *(
        (tag("div", tag(name, 0.3), 2), getattr(math, name)(0.3) / 2)
        for name in ["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"]
    ),
    (tag("ite", tag("and", tag("lt", 1, 2), tag("geq", 2, 2), tag("not", NO), tag("df", 1, 2)), 0.1, 0.2), 0.1),
    (tag("ite", tag("or", tag("gt", 1, 2), tag("leq", 3, 2), tag("eq", 1, 2)), 0.1, 0.2), 0.2),
    (tag("switch", tag("case", NO, 0.1), tag("case", YES, 0.2), 0.3), 0.2),
    (tag("uniform-deviate", 0.1, 0.3), 0.2),
    (tag("normal-deviate", 0.1, 0.01), 0.1),
    (tag("lognormal-deviate", 0.01, 3, 0.95), 0.01),
    (tag("lognormal-deviate", -5, 1), math.exp(-4.5)),
    (tag("gamma-deviate", 2, 0.01), 0.02),
    (tag("beta-deviate", 1, 9), 0.1),
    (tag("histogram", 0, tag("bin", 0.1, 3), tag("bin", 0.5, 1)), (0.05 * 3 + 0.3) / 4),
    (tag("exponential", 1e-20, 24), 24e-20),
]


@pytest.mark.parametrize(("expression", "expected"), EXPRESSIONS)
def test_expressions(tmp_path, expression, expected):
    assert probability(tmp_path, single(expression)) == close(expected)


def under_tests(t, rate, in_test, mu, interval, first, gamma, duration, available, sigma, omega):
    """By matrix exponentials over the states sound, hidden, found, sound in a test, and failed in a test."""
    rates = np.zeros((5, 5))
    rates[0, 1], rates[3, 4], rates[2, 0], rates[2, 1] = rate, in_test, mu * (1 - omega), mu * omega
    rates -= np.diag(rates.sum(axis=1))
    start, end = np.eye(5), np.eye(5)
    start[:2] = [[0, 0, 0, 1 - gamma, gamma], [0, 0, 0, 0, 1]]
    end[3:] = [[1, 0, 0, 0, 0], [0, 1 - sigma, sigma, 0, 0]]
    chances, now = np.eye(5)[0], 0
    for due in np.arange(first, t, interval):
        for time, jump in ((due, start), (due + duration, end)):
            if time < t:
                chances, now = chances @ expm(rates * (time - now)) @ jump, time
    chances = chances @ expm(rates * (t - now))
    return chances[[1, 2, 4]].sum() + chances[3] * (not available)


IN_FULL = 1e-4, 1e-3, 0.01, 700, 100, 0.02, 50, False, 0.9, 0.1
LAWS = [
    ("exponential", [1e-4], 1000, -math.expm1(-0.1)),
    ("GLM", [0.1, 1e-3, 2e-3], 500, 1 / 3 + (0.1 - 1 / 3) * math.exp(-1.5)),
    ("Weibull", [1000, 2, 0], 500, -math.expm1(-0.25)),
    ("Weibull", [1000, 2, 100], 600, -math.expm1(-0.25)),
    ("Weibull", [1000, 2, 100], 50, 0),
    ("periodic-test", [1e-4, 700, 100], 50, -math.expm1(-0.005)),
    ("periodic-test", [1e-4, 700, 100], 1600, -math.expm1(-0.01)),
    # The test that falls on the mission time has not been made.
    ("periodic-test", [1e-4, 730, 0], 8760, -math.expm1(-0.073)),
    *(
        ("periodic-test", [1e-3, mu, 700, 100], 2300, under_tests(2300, 1e-3, 0, mu, 700, 100, 0, 0, True, 1, 0))
        for mu in (1e-3, 0.01)
    ),
    *(
        ("periodic-test", [NO if each is False else each for each in IN_FULL], t, under_tests(t, *IN_FULL))
        for t in (2220, 2400)
    ),
]


@pytest.mark.parametrize(("law", "arguments", "t", "expected"), LAWS)
def test_laws_as_nets_and_as_formulas(tmp_path, law, arguments, t, expected):
    assert probability(tmp_path, single(tag(law, *arguments, TIME)), t=t) == close(expected)
    if len(arguments) < 10:
        assert probability(tmp_path, single(tag("mul", 0.5, tag(law, *arguments, TIME))), t=t) == close(expected / 2)


def test_a_law_behind_a_parameter_is_a_process_and_any_other_use_of_time_is_warned_of(tmp_path):
    law = define("parameter", "q", tag("exponential", 1e-3, TIME))
    write(tmp_path, single(refs("q", kind="parameter"), law), "tree.xml")
    study = write(tmp_path, "architecture: tree.xml\nmeasures: {mttf: {time_to: top}}")
    assert spn.load(study).solve()["mttf"].value == close(1000)
    scaled = write(tmp_path, single(tag("mul", 0.5, refs("q", kind="parameter")), law), "tree.xml")
    assert "holds at that time only" in command("solve", scaled).err


def group(kind, factors, distribution=0.1, members="abc"):
    listed = tag("factors", *(tag("factor", value, level=level) for level, value in factors.items()))
    members = tag("members", refs(*members, kind="basic-event"))
    return define("CCF-group", "pumps", members, tag("distribution", distribution), listed, model=kind)


# With the share of a member's probability that an event of one, two and three members has.
GROUPS = [
    ("beta-factor", {3: 0.2}, (0.8, 0, 0.2)),
    ("MGL", {2: 0.2, 3: 0.3}, (0.8, 0.2 * 0.7 / 2, 0.2 * 0.3)),
    ("MGL", {2: 0.2}, (0.8, 0.1, 0)),
    ("alpha-factor", {1: 0.7, 2: 0.2, 3: 0.1}, (0.7 / 1.4, 0.2 / 1.4, 0.3 / 1.4)),
    ("phi-factor", {1: 0.7, 2: 0.2, 3: 0.1}, (0.7, 0.2, 0.1)),
]


@pytest.mark.parametrize(("kind", "factors", "shares"), GROUPS)
@pytest.mark.parametrize("distribution", [0.1, tag("exponential", -math.log(0.9) / 8760, TIME)])
def test_common_cause_groups(tmp_path, kind, factors, shares, distribution):
    one, two, three = (0.1 * share for share in shares)
    neither, not_this = (1 - one) ** 2 * (1 - two) ** 3 * (1 - three), (1 - one) * (1 - two) ** 2 * (1 - three)
    text = model(define("gate", "top", tag("and", refs("a", "b"))), group(kind, factors, distribution))
    assert probability(tmp_path, text) == close(1 - 2 * not_this + neither)


@pytest.mark.skipif(not shutil.which("scram"), reason="SCRAM is not installed")
def test_scram_agrees(tmp_path):
    texts = [(single(tag(law, *arguments, TIME)), t) for law, arguments, t, _ in LAWS[-5:]]
    top = define("gate", "top", tag("atleast", refs(*"abc"), min=2))
    texts += [(model(top, group(kind, factors)), 8760) for kind, factors, _ in GROUPS]
    for text, t in texts:
        ours = probability(tmp_path, text, t=t)
        options = f"--bdd --probability true --ccf true --mission-time {t}".split()
        report = subprocess.run(["scram", *options, tmp_path / "tree.xml"], capture_output=True, text=True, check=True)
        assert ours == pytest.approx(float(re.search(r'probability="(.+?)"', report.stdout)[1]), rel=1e-5)


def test_components_keep_private_names_apart(tmp_path):
    def train(name, chance):
        out = define("gate", f"{name}-out", tag("or", refs("valve", "power")), role="public")
        inner = define("parameter", "p", chance), events(valve=refs("p", kind="parameter"))
        return define("component", name, out, *inner, role="private")

    top = define("gate", "top", tag("and", refs("A-out", "plant.B.valve")))
    text = model(top, train("A", 0.1), train("B", 0.2), events(power=0.01, valve=0.9))
    path = write(tmp_path, text, "tree.xml")
    found = command("solve", path, "--set", "plant.B.p=0.3", "--format", "json").values
    assert found["probability_top"] == close((1 - 0.9 * 0.99) * 0.3)
    assert found["probability_B-out"] == close(1 - 0.7 * 0.99)
    assert spn.load(path, page="A-out").solve()["probability"].value == close(1 - 0.9 * 0.99)


def test_a_model_in_several_files(tmp_path):
    gates = model(define("gate", "top", tag("and", refs("a", "b"))))
    data = write(
        tmp_path, tag("opsa-mef", tag("model-data", events(a=0.5, b=tag("exponential", 0.01, TIME)))), "in/data.xml"
    )
    tree, expected = write(tmp_path, gates, "gates.xml"), 0.5 * -math.expm1(-1)
    command("solve", tree).assert_refused("gates.xml:2", "'a' is not defined", "--include")
    found = command("solve", tree, "--include", data, "--set", "t=100", "--format", "json")
    assert found.values["probability"] == close(expected)
    assert spn.load(tree, {"t": 100}, include=data).solve()["probability"].value == close(expected)
    for include in ('<include file="in/data.xml"/><include file="tree.xml"/>', '<xi:include href="in/data.xml"/>'):
        assert probability(tmp_path, gates.replace("<opsa-mef>", f"<opsa-mef>{include}"), t=100) == close(expected)
    files = tag("input-files", tag("file", "gates.xml"), tag("file", "in\\data.xml"))
    assert probability(
        tmp_path, tag("scram", files, tag("options", tag("limits", tag("mission-time", "100"))))
    ) == close(expected)
    study = "architecture: {file: gates.xml, include: in/data.xml}\nmeasures: {p: {instant: top, at: 100}}"
    assert spn.load(write(tmp_path, study)).solve()["p"].value == close(expected)
    command("solve", write(tmp_path, "places: {p: 1}"), "--include", data).assert_refused("for Open-PSA files")


def test_names_survive_and_deviates_keep_their_laws(tmp_path):
    names = "pump 1", "a.b-c", "not", "t"
    laws = tag("uniform-deviate", 0, 0.2), refs("t", kind="parameter"), 0.5, 0.5
    definitions = [define("basic-event", name, law) for name, law in zip(names, laws, strict=True)]
    top = define("gate", "working", tag("and", refs(*names)))
    path = write(tmp_path, model(top, *definitions, define("parameter", "t", tag("beta-deviate", 1, 4))), "tree.opsa")
    (found,) = spn.load(path, {"a.b-c.probability": 0.4}).solve()["cut_sets"].sets
    assert (sorted(found["components"]), found["probability"]) == (sorted(names), close(0.01))
    params = read_study(path, Choice()).architecture.fault_tree.params
    assert params["pump 1_mean"].deviate == Deviate("uniform-deviate", ("0", "0.2"))
    assert params["t_"].deviate == Deviate("beta-deviate", ("1", "4"))


def test_deep_and_wide_trees(tmp_path):
    nested = refs("a")
    for level in range(150):
        nested = tag("and" if level % 2 else "or", nested, refs("b" if level % 2 else "c"))
    chain = [define("gate", f"g{level}", tag("not", refs(f"g{level + 1}"))) for level in range(400)]
    text = model(*chain, define("gate", "g400", nested), events(a=0.1, b=0.2, c=0.3))
    assert probability(tmp_path, text) == close(0.2 * (1 - 0.9 * 0.7))
    wide = {f"e{index}{'_' * 400}": 0.001 for index in range(300)}
    assert probability(tmp_path, model(define("gate", "top", tag("nor", refs(*wide))), events(**wide))) == close(
        0.999**300
    )


def test_the_commands_take_a_tree(tmp_path):
    swept = command(
        "solve",
        COOLING,
        "--sweep",
        "t=100,1 year",
        "--set",
        "pump_rate=1e-4",
        "--set",
        "overhaul=true",
        "--format",
        "json",
    )
    assert [run["measures"]["probability"]["value"] for run in swept.runs] == close(
        [cooling(t, 1e-4, True) for t in (100, 8760)]
    )
    assert command("convert", COOLING, "-o", tmp_path / "cooling.yaml").status == 0
    assert "{use: events/exponential, with: {lambda: pump_rate}}" in (tmp_path / "cooling.yaml").read_text()
    assert command("solve", tmp_path / "cooling.yaml", "--format", "json").values == {
        "probability": close(cooling()),
        "cut_sets": 6,
    }
    assert spn.load(COOLING).explain().total.value == close(cooling())
    simulated = spn.load(COOLING).simulate(seed=1, precision=0.1, jobs=1)
    assert not simulated.failure
    assert abs(simulated["probability"].value - cooling()) < simulated["probability"].error
    assert command("report", COOLING, "-o", tmp_path / "cooling.html").status == 0
    assert "pump_a and pump_b" in (tmp_path / "cooling.html").read_text(encoding="utf-8")


TOP = define("gate", "top", refs("a"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (tag("opsa-mef", define("event-tree", "fire")), "event trees are not read"),
        (single(0.1, define("substitution", "s")), "substitutions are not read"),
        (single(0.1, define("alignment", "s")), "alignments are not read"),
        (single('<extern-function name="f"/>'), "external functions are not read"),
        (single(0.1, define("gates", "g")), "Did you mean 'define-gate'"),
        (single(0.1, events(e=0.2)), "defined twice"),
        (single(0.1, define("gate", "g", refs("g"))), "g -> g"),
        (single(0.1, define("gate", "g", refs("e", kind="gate"))), "is a basic-event"),
        (single(0.1, define("gate", "g", tag("atleast", refs("e"), min=2))), "from 0 to 1"),
        (single(0.1, define("gate", "g", tag("not", refs("e", "top")))), "holds 2 elements"),
        (single(0.1, define("gate", "g", tag("pand", refs("e")))), "<pand> is no formula"),
        (single(""), "has no probability"),
        (single("0.1"), "holds the text"),
        (single('<float value="0,1"/>'), "decimal point"),
        (single(1.5), "e.probability is 1.5"),
        (single(tag("exponential", -1, TIME)), "e.occur"),
        (single(tag("div", 1, 0)), "division by zero"),
        (single(tag("asin", 2)), "has no value"),
        (single(tag("sin", TIME)), "of the mission time"),
        (single(tag("periodic-test", 1, TIME)), "4 or 5 or 11"),
        (
            single(refs("p", kind="parameter"), define("parameter", "p", refs("p", kind="parameter"))),
            "defined by itself",
        ),
        (single(0.1, '<include file="absent.xml"/>'), "there is no file"),
        (model(TOP, group("MGL", {3: 0.1})), "no factor of level 2"),
        (model(TOP, group("phi-factor", {1: 0.5, 2: 0.1})), "requires"),
        (model(TOP, group("beta-factor", {3: 0.1}), events(a=0.1)), "defines its members"),
        (model(events(a=0.1)), "no gate"),
        (f'<!DOCTYPE opsa-mef [<!ENTITY a "b">]>{single(0.1)}', "entities"),
    ],
    ids=lambda each: each if "<" not in each else "",
)
def test_refusals(tmp_path, text, words):
    command("solve", write(tmp_path, text, "tree.xml")).assert_refused("tree.xml:", words)
