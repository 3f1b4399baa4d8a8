"""Bad files get their line, a cause and a cure."""

import pytest
from hypothesis import given, settings

import spn
from spn.spec.decoding import MAX_BYTES
from tests.support.command import SERVER, UNIT, command, solve, write
from tests.support.random_nets import randoms


@pytest.mark.parametrize(
    ("transition", "words"),
    [
        ("{in: up}", "no timing"),
        ("{in: up, rate: 1, mean: 1}", "both `rate` and `mean`"),
        ("{in: up, weight: 1, failure: true}", "for timed"),
        ("{in: up, weight: 1, servers: 2}", "for timed"),
        ("{in: up, rate: 1, priority: 2}", "for immediate"),
        ("{in: up, weight: 1, priority: up}", "constant"),
        ("{out: up, rate: 1, servers: inf}", "no input arc"),
        ("{in: {up: up}, rate: 1, servers: inf}", "Add a guard"),
        ("{in: upp, rate: 1}", "Did you mean 'up'?"),
        ("{in: mu, rate: 1}", "not a place"),
        ("{in: up, down, rate: 1}", "[a, b]"),
        ("{in: {up: 1.5}, rate: 1}", "whole number"),
        ("{in: up, rate:1}", "space after the colon"),
        ("{in: up, rate: 1, in: down}", "twice"),
        ("{in: up, rate: 1, guard: }", "no value"),
        ("{in: up, rate: 1, guard: !down }", "`not`"),
        ("{in: up, rate: [1]}", "single value"),
        ("{in: up, rate: 1, failure: maybe}", "true or false"),
        ("{in: up, rate: throughput(fail)}", "Only measures"),
        ("{in: up, rate: fail}", "is a transition"),
        ("{in: up, rate: 2 * #up}", "comment"),
        ("{in: x[1].up, rate: 1}", "quotes"),
        ("{in: up, rate: *fast}", "no anchor"),
        ("{in: up, rate: !!python/name:os.getcwd x}", "tag"),
        ("{in: up, rate: 1", "closed"),
    ],
)
def test_a_bad_transition(tmp_path, transition, words):
    solve(tmp_path, f"{UNIT}  t: {transition}\n").assert_refused("model.yaml:6:", words)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("measure: {}", "Did you mean 'measures'?"),
        ("spn: 99", "format version"),
        ("time_unit: fortnight", "no unit of time"),
        ("define: {up: 1}", "declared twice"),
        ("define: {a: b, b: a}", "a -> b -> a"),
        ("define: {unused: typo}", "typo"),
        ("define: {not: 1}", "word of the language"),
        ("define: {a-b: 1}", "not a valid name"),
        ("define: [a]", "mapping"),
        ("truncation: 1.5", "whole number"),
        ("ports: [p]", "no value"),
        ("\tname: x", "tab"),
        ("name: \x07", "control character"),
        ("--- {name: x}", "second YAML document"),
        ("parts: {x: {use: nowhere.yaml}}", "nowhere.yaml"),
        ('parts: {x: {use: "a\\0b"}}', "no block"),
        ("parts: {x: {use: model.yaml}}", "contains itself"),
        ("measures: {x: up}", "{steady: up}"),
        ("measures: {x: {stedy: up}}", "Did you mean 'steady'?"),
        ("measures: {x: {steady: up, instant: up}}", "both"),
        ("measures: {x: {steady: up, at: 1}}", "'at'"),
        ("measures: {x: {instant: up}}", "needs `at`"),
        ("measures: {x: {instant: up, at: -1}}", "`at` is -1"),
        ("measures: {x: {instant: up, at: []}}", "empty list"),
        ("measures: {x: {instant: up, at: up}}", "constant"),
        ("measures: {x: {cumulative: up, at: 1, until: down}}", "exactly one"),
        ("measures: {x: {distribution: throughput(fail), at: 1, levels: 1}}", "only a mean"),
        ("measures: {x: {steady: throughput(fial)}}", "Did you mean 'fail'?"),
        ("measures: {x: {steady: 1 / up}}", "up=0"),
        ("measures: {x: {value: up}}", "depends on the marking"),
        ("measures: {x: {value: y}, y: {value: x}}", "defined by itself"),
    ],
)
def test_a_bad_section(tmp_path, line, words):
    solve(tmp_path, f"{UNIT}{line}\n").assert_refused("model.yaml:6:", words)


BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{i}: &a{i} [*a{i - 1}, *a{i - 1}]\n" for i in range(1, 60))
NESTED_PARTS = "".join(f"  b{i}: {{parts: {{x: {{use: b{i + 1}}}}}}}\n" for i in range(40))
FILES = {
    "empty": ("# nothing\n", "empty"),
    "a list": ("- a", "mapping"),
    "no places": ("name: x", "no places"),
    "latin-1": ("name: café".encode("latin-1"), "UTF-8"),
    "a layer": ("modes: {OK: true}", "a layer"),
    "large": (b" " * (MAX_BYTES + 1), "larger than"),
    "nested": ("a: " + "{a: " * 500, "nested"),
    "a line of brackets": ("[" * 1_000_000, "model.yaml:1:"),
    "aliases": (BOMB, "aliases"),
    "replicas": ("parts: {x: {use: {places: {p: 0}}, count: 1e9}}", "replicas"),
    "parts": (f"parts: {{x: {{use: b0}}}}\nblocks:\n{NESTED_PARTS}  b40: {{}}", "nested"),
    "definitions": ("places: {p: 0}\ndefine:\n" + "".join(f"  d{i}: d{i + 1}\n" for i in range(1100)), "chain"),
}


@pytest.mark.parametrize("kind", FILES)
def test_a_bad_file(tmp_path, kind):
    text, words = FILES[kind]
    solve(tmp_path, text).assert_refused("model.yaml", words)


def test_a_missing_file_and_a_folder(tmp_path):
    command("solve", tmp_path / "absent.yaml").assert_refused("absent.yaml", "cannot read")
    command("solve", tmp_path).assert_refused("cannot read")


def damaged(random, text):
    at = random.randrange(len(text))
    words = text.split()
    scraps = [*"{}[]:,#&*!|>'\"-?%\t\n .0", "", "<<: ", "- ", "null", "[]", "{}", "\n  ", *random.sample(words, 20)]
    if random.random() < 0.5:
        return text.replace(random.choice(words).strip("{}[]:,") or " ", random.choice(scraps), 1)
    return text[:at] + random.choice(scraps) + text[at + random.choice([0, 1, 1, 5, 40]) :]


@settings(max_examples=150)
@given(random=randoms)
def test_a_damaged_study_loads_or_is_refused_with_a_line(tmp_path_factory, random):
    folder = tmp_path_factory.getbasetemp() / "damaged"
    names = ["study", "architecture", "modes", "user_x", "processors", "maintenance"]
    victim = random.choice(names)
    for name in names:
        text = (SERVER / f"{name}.yaml").read_text(encoding="utf-8")
        write(folder, (damaged(random, text) if name == victim else text).encode(), f"{name}.yaml")
    try:
        assert spn.load(folder / "study.yaml").params
    except spn.ModelError as error:
        assert error.position.line > 0 and error.cure
