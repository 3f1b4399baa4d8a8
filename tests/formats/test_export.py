"""What is exported is read back, by us and by Storm, with the same results."""

import csv
from functools import partial
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from hypothesis import assume, given, settings
from numpy.testing import assert_allclose
from scipy.io import mmread

import spn
from tests.support.command import SERVER, UNIT, command, write
from tests.support.random_nets import as_model, random_game, random_net, randoms
from tests.support.token_game import Game, TimelessTrap, TooLarge, constant

approx = partial(pytest.approx, rel=1e-8, abs=1e-300)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("export")


def export(folder, model, target, *options):
    text = model if isinstance(model, str) else yaml.safe_dump(model, sort_keys=False)
    path = folder / f"out.{target}"
    return path, command("export", write(folder, text), "-o", path, *options)


def plain_game(random, *, servers, keeps=lambda term: term.text.replace("/", "").isdigit()):
    """A random net without guards, whose other terms are kept or else replaced by 1."""
    while True:
        net = random_net(random, truncated=0, wide=0)
        for transition in net.transitions.values():
            transition.guard, transition.servers = None, transition.servers if transition.servers in servers else 1
            transition.speed = transition.speed if keeps(transition.speed) else constant(1)
            for arcs in (transition.inputs, transition.outputs, transition.inhibitors):
                arcs.update({place: constant(1) for place, term in arcs.items() if not keeps(term)})
        try:
            if len((game := Game(net, 40)).states) > 2:
                return game
        except (TooLarge, TimelessTrap):
            continue


def rates_by_marking(model):
    chain = model.chain()
    markings, arcs = list(map(tuple, chain.markings.tolist())), chain.generator.tocoo()
    rates = {(markings[i], markings[j]): rate for i, j, rate in zip(arcs.row, arcs.col, arcs.data, strict=True)}
    return rates | dict(zip(markings, chain.initial, strict=True))


@pytest.mark.parametrize("target", ["pnpro", "pnml", "yaml"])
@settings(max_examples=20)
@given(random=randoms)
def test_a_round_trip_keeps_the_chain(folder, target, random):
    if target == "pnml":
        game = plain_game(random, servers=(1, np.inf), keeps=lambda term: not set("(^") & set(term.text))
    else:
        game = random_game(random, blocks=("", "part"), truncated=0.4 * (target == "yaml"))
    model = as_model(game.net)
    path, outcome = export(folder, model, target)
    assert outcome.status == 0, outcome.err
    expected = approx(rates_by_marking(spn.from_dict(model)), rel=1e-12)
    assert rates_by_marking(spn.load(path)) == expected
    if target != "yaml":
        assert command("convert", path, "-o", folder / "back.yaml").status == 0
        assert rates_by_marking(spn.load(folder / "back.yaml")) == expected


@pytest.mark.parametrize(("target", "servers"), [("pnpro", (1, 2, 3, np.inf)), ("pnml", (1,))])
@settings(max_examples=10)
@given(random=randoms)
def test_storm_reads_what_is_written_and_agrees(folder, target, servers, random):
    storm, gspn = pytest.importorskip("stormpy"), pytest.importorskip("stormpy.gspn")
    net = plain_game(random, servers=servers).net
    model = as_model(net)
    assume(any(each.priority is None for each in net.transitions.values()))
    path, outcome = export(folder, model, target)
    assume("Storm" not in outcome.err.replace("spelt as Storm", ""))
    program, _ = gspn.build_jani_model(gspn.load_gspn_file(path))
    ours = spn.from_dict({**model, "measures": {place: {"steady": f"{place} > 0"} for place in net.places}}).solve()
    chain = spn.from_dict(model).chain()
    # In a property, Storm takes a place that no arc changes for empty.
    changing = [place for place, tokens in zip(chain.places, chain.markings.T, strict=True) if np.ptp(tokens)]
    assert changing
    for place in changing:
        questions = storm.parse_properties(f"LRAmax=? [{place} > 0]", program)
        built = storm.build_model(program, questions)
        theirs = storm.model_checking(built, questions[0]).get_value(built.initial_states[0])
        # Storm iterates to about 1e-6.
        assert theirs == pytest.approx(ours[place].value, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("target", ["pnpro", "pnml"])
def test_storms_own_exports_are_read(tmp_path, target):
    gspn = pytest.importorskip("stormpy.gspn")
    queue = "places: {q: 0}\ntransitions: {a: {out: q, inhibit: {q: 2}, rate: 1}, s: {in: q, rate: 2}}"
    theirs = tmp_path / f"storm.{target}"
    getattr(gspn, f"export_gspn_{target}_file")(gspn.load_gspn_file(export(tmp_path, queue, target)[0]), theirs)
    assert spn.load(theirs).solve()["q"].value == approx(4 / 7)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("  odd: {in: {up: 2}, rate: 1, servers: inf}", "'odd': Storm does not round"),
        ("  odd: {in: up, rate: 2 * up}", "'odd': Storm cannot read"),
        ("  odd: {in: up, out: down, rate: 1}\n  i: {in: {up: 2}, weight: 1}", "'fail', 'odd': of timed"),
    ],
)
def test_where_storm_differs_is_warned_of(tmp_path, more, words):
    assert words in export(tmp_path, UNIT + more, "pnpro")[1].err


def test_a_layered_study_keeps_its_results(tmp_path):
    solution = spn.load(SERVER / "study.yaml").solve()
    wanted = {name: result.value for name, result in {**solution.service_table, **solution.measures}.items()}
    assert command("export", SERVER / "study.yaml", "-o", tmp_path / "flat.yml").status == 0
    flat = spn.load(tmp_path / "flat.yml").solve()
    for name, value in wanted.items():
        assert flat[name].value == approx(value)
    outcome = command("export", SERVER / "study.yaml", "-o", tmp_path / "flat.PNPRO")
    assert "Storm drops the guard" in outcome.err and "'mttf'" in outcome.err
    assert spn.load(tmp_path / "flat.PNPRO").solve()["unavailability"].value == approx(wanted["unavailability"])


def test_yaml_keeps_each_kind_of_measure_that_needs_no_param(tmp_path):
    kept = """
      a: {reach: down, avoid: not up and not down, at: [1, 2 h]}
      b: {cumulative: 2 * up, until: down}
      c: {distribution: up, at: 2, levels: 0.5, averaged: true}
      d: {period: up, n: 2, levels: 1, reward: 3}
      e: {value: b / mu}
    """
    model = f"{UNIT}measures:{kept}  f: {{derivative: b, by: lambda}}\n      g: {{value: f}}"
    path, outcome = export(tmp_path, model, "yaml")
    assert "'f', 'g': left out" in outcome.err
    before, after = spn.load(tmp_path / "model.yaml").solve(list("abcde")), spn.load(path).solve()
    for name in "abcde":
        assert after[name].value == approx(before[name].value)


@pytest.mark.parametrize(
    ("target", "delay"),
    [
        *(("pnpro", law) for law in ("{fixed: 2}", "{uniform: [1, 3]}", "{erlang: {phases: 3, mean: 2}}")),
        *(("yaml", law) for law in ("{uniform: [1, 3]}, memory: restart", "{weibull: {shape: 1, scale: 2}}")),
        ("yaml", "{gamma: {mean: 2, std: 3}}"),
        *((to, "{capped_exponential: {rate: 0.25, cutoff: 4 * ln(2)}}") for to in ("yaml", "pnpro")),
    ],
)
def test_delays_of_mean_two_come_back(tmp_path, target, delay):
    path, _ = export(tmp_path, UNIT.replace("rate: mu", f"delay: {delay}"), target)
    assert spn.load(path).solve()["up"].value == approx(1 / 3)


def test_names_that_clash_as_identifiers_stay_apart(tmp_path):
    model = "places: {'`a b`': 1, a_b: 2, Min: 3, '`<&>`': 4}\ntransitions: {a_b: {in: Min, out: Min, mean: Min}}"
    values = spn.load(export(tmp_path, model, "pnpro")[0]).solve()
    assert [values[name].value for name in ("a_b_3", "a_b", "Min_2", "x_")] == [1, 2, 3, 4]
    values = spn.load(export(tmp_path, model, "pnml")[0]).solve()
    assert [values[name].value for name in ("a b", "a_b", "<&>", "throughput(a_b)")] == approx([1, 2, 4, 1 / 3])


@pytest.mark.parametrize(
    ("target", "keys", "why"),
    [
        ("pnpro", "delay: {weibull: {shape: 2, scale: 1}}", "weibull"),
        ("pnpro", "delay: {gamma: {shape: 2.5, scale: 1}}", "gamma"),
        ("pnpro", "delay: {fixed: 1}, memory: restart", "restart"),
        ("pnpro", "rate: ln(1 + up)", "`ln`"),
        ("pnml", "delay: {fixed: 1}", "general delay"),
        ("pnml", "rate: 1, guard: up", "guard"),
        ("pnml", "rate: 1, servers: 2", "servers"),
        ("pnml", "rate: 2 ^ up", "`^`"),
        ("mtx", "delay: {fixed: 1}", "general delay"),
    ],
)
def test_what_a_target_cannot_express_is_refused_by_name(tmp_path, target, keys, why):
    path, outcome = export(tmp_path, f"{UNIT}  odd: {{in: down, {keys}}}", target)
    outcome.assert_refused("model.yaml:6:", "'odd'", why)
    assert not path.exists()


def test_the_chain_comes_with_its_markings_start_and_rewards(tmp_path):
    measures = "measures: {'=a': {cumulative: 5 * throughput(fail), until: down}, b: {value: 1}}"
    path, outcome = export(tmp_path, UNIT + measures, "mtx", "--set", "lambda=1/3")
    assert (outcome.status, outcome.err) == (0, "")
    assert mmread(path).toarray().tolist() == [[-1 / 3, 1 / 3], [3, -3]]
    assert mmread(tmp_path / "out.initial.mtx").tolist() == [[1], [0]]
    assert (tmp_path / "out.markings.csv").read_text() == "state,up,down\n1,1,0\n2,0,1\n"
    heading, *rows = csv.reader((tmp_path / "out.rewards.csv").read_text().splitlines())
    assert heading == ["state", "'=a", "'=a.until"]
    assert_allclose(np.array(rows, float), [[1, 5 / 3, 0], [2, 0, 1]], rtol=1e-15, atol=0)


def test_the_files_of_a_chain_are_written_all_or_none(tmp_path):
    (tmp_path / "out.rewards.csv").mkdir()
    export(tmp_path, UNIT, "mtx")[1].assert_refused("out.rewards.csv")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.yaml", "out.rewards.csv"]
    command("export", tmp_path / "model.yaml", "--to", "mtx").assert_refused("-o chain.mtx")
    command("export", tmp_path / "model.yaml").assert_refused("--to")


@settings(max_examples=25)
@given(randoms)
def test_nested_conditions_keep_their_truth_in_pnpro(folder, random):
    """Each place flips on its own, so the chain has every marking of them, and the guard is tried in each."""
    names, define = list("abcd"), {}
    for index in range(7):
        parts = [random.choice(["", "not ", "not "]) + name for name in random.sample([*names, *define][-6:], 3)]
        define[f"c{index}"] = random.choice([" and ", " and ", " or "]).join(parts)
    transitions = {f"{name}_on": {"out": name, "inhibit": name, "rate": 1} for name in names}
    transitions |= {f"{name}_off": {"in": name, "rate": 1} for name in names}
    transitions["tried"] = {"rate": 1, "guard": "c6"}
    model = {"places": dict.fromkeys(names, 0), "define": define, "transitions": transitions}
    chains = spn.from_dict(model).chain(), spn.load(export(folder, model, "pnpro")[0]).chain()
    before, after = (dict(zip(map(bytes, c.markings), c.reward("throughput(tried)"), strict=True)) for c in chains)
    assert len(before) == 16 and after == before


def test_a_project_keeps_to_greatspns_reader(folder):
    model = """
        places: {clock: 2, Card: 0}
        transitions:
          go: {in: clock, out: Card, rate: 3e9 * clock}
          back: {in: Card, out: clock, rate: 1}
        measures: {busy: {steady: Card}}
    """
    root = ElementTree.parse(export(folder, model, "pnpro")[0]).getroot()
    required = {
        "gspn/nodes/place": {"name", "x", "y"},
        "gspn/nodes/transition": {"name", "type", "x", "y"},
        "gspn/edges/arc": {"head", "tail", "kind"},
        "measures/assignments": set(),
        "measures/greatspn": set(),
        "measures/formulas/formula": {"language"},
    }
    for path, keys in required.items():
        assert root.findall(path) and all(keys <= set(each.attrib) for each in root.findall(path))
    assert [place.get("name") for place in root.iter("place")] == ["clock_2", "Card_2"]
    assert "3000000000.0" in root.find("gspn/nodes/transition").get("delay")
