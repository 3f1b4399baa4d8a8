import re
import shutil
from pathlib import Path

import pytest

from tests.support.command import UNIT, command, write
from tests.support.pictures import HOSTILE, study, texts

ROOT = Path(__file__).parents[2]
needs_graphviz = pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")


def drawn(*arguments):
    """The first line of each node's label, the edges between those with their labels, and the whole text."""
    outcome = command("draw", *arguments)
    assert outcome.status == 0, outcome.err
    nodes = dict(re.findall(r'^ *([a-z][\d_]+) \[label="(.*?)(?:"|\\n)', outcome.out, re.MULTILINE))
    edges = re.findall(r'(\w+) -> (\w+) \[(?:label="(.*?)")?', outcome.out)
    return list(nodes.values()), sorted((nodes.get(a, ""), nodes[b], label) for a, b, label in edges), outcome.out


def test_a_net_has_its_places_transitions_and_arcs(tmp_path):
    more = "  reset: {in: {down: 2}, out: {up: down}, inhibit: up, delay: {fixed: 1 h}}\n"
    nodes, edges, text = drawn(write(tmp_path, UNIT + more))
    assert nodes == ["up", "down", "fail", "repair", "reset"]
    assert {("up", "fail", ""), ("fail", "down", ""), ("down", "reset", "2"), ("reset", "up", "down")} < set(edges)
    assert len(edges) == 7 and text.count('"odot"') == 1 and "fixed: 1 h" in text


def test_one_replica_stands_for_all(tmp_path):
    nodes, edges, text = drawn(study(tmp_path), "--set", "n=500")
    assert (len(nodes), len(edges)) == (4, 4)
    assert "Architecture: pair" in text and "unit × 500" in text


def test_an_arc_to_a_hidden_replica_names_it(tmp_path):
    model = "blocks: {b: {places: {p: 1}}}\nparts: {x: {use: b, count: 3}}\ntransitions: {t: {in: 'x[3].p', rate: 1}}"
    assert drawn(write(tmp_path, model))[1] == [("p", "t", "x[3].p")]


def test_names_that_two_layers_share_stay_apart(tmp_path):
    modes = {"modes": {"ANY": "true"}}
    layer = {"places": {"unit": 1}, "transitions": {"fail": {"in": "unit", "rate": 1}}}
    layer["classes"] = {"c": {"modes": ["ANY"]}}
    _, edges, text = drawn(study(tmp_path, service={"name": "own", **layer}, failure_modes=modes))
    assert ("unit", "fail", "") in edges
    assert 'label="unit\\n●"' in text.partition("Service: own")[2]


def test_modes_lead_to_their_classes(tmp_path):
    _, edges, _ = drawn(study(tmp_path, services=["strict"]), "--view", "modes")
    assert edges == [("1. NONE", "1. out", ""), ("2. ONE", "1. out", ""), ("3. BOTH", "2. fine", "")]


def test_a_chain_has_classes_and_lumped_rates(tmp_path):
    nodes, edges, _ = drawn(study(tmp_path), "--view", "chain")
    assert nodes == ["[fine]", "[out]", "[out]"]
    assert edges == [
        ("", "[fine]", ""),
        ("[fine]", "[out]", "unit.fail 2"),
        ("[out]", "[fine]", "unit.repair 3"),
        ("[out]", "[out]", "unit.fail 1"),
        ("[out]", "[out]", "unit.repair 6"),
    ]


def test_a_big_chain_is_refused_unless_it_is_asked_for(tmp_path):
    file = write(tmp_path, UNIT.replace("up: 1", "up: 60"))
    command("draw", file, "--view", "chain").assert_refused("more than 60 states", "--truncate", status=3)
    assert len(drawn(file, "--view", "chain", "--max-states", 61)[0]) == 61
    assert len(drawn(file, "--view", "chain", "--truncate", 2)[0]) == 3


def test_without_graphviz_there_is_dot_and_a_message(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    file = write(tmp_path, UNIT)
    command("draw", file, "-o", tmp_path / "n.svg").assert_refused("Graphviz", ".dot")
    assert command("draw", file, "-o", tmp_path / "n.dot").status == 0
    assert (tmp_path / "n.dot").read_text("utf-8").startswith("digraph")


def test_what_cannot_be_drawn_is_refused(tmp_path):
    file = write(tmp_path, UNIT.replace("rate: mu", "delay: {fixed: 1}"))
    command("draw", file, "--view", "modes").assert_refused("no failure modes")
    command("draw", file, "--view", "chain").assert_refused("general delay")
    command("draw", file, "-o", tmp_path / "n.yaml").assert_refused(".svg")
    command("draw", file, "--service", "a", "--service", "b").assert_refused("one service layer")
    command("draw", "triad.mod").assert_refused("SURE")


@needs_graphviz
@pytest.mark.parametrize("view", ["net", "modes", "chain"])
def test_names_stay_text(tmp_path, view):
    name = HOSTILE + "\\"
    assert command("draw", study(tmp_path, name, (name, "b")), "--view", view, "-o", tmp_path / "n.svg").status == 0
    assert name in texts((tmp_path / "n.svg").read_bytes())


@needs_graphviz
def test_the_multiprocessor_can_be_laid_out(tmp_path):
    assert command("draw", ROOT / "examples" / "mms" / "x4.yaml", "-o", tmp_path / "n.svg").status == 0
    assert {"Architecture: mms/system", "Service: mms/user_x"} <= set(texts((tmp_path / "n.svg").read_bytes()))
