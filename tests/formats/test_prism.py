"""The PRISM export, and through it random nets against Storm."""

import re

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from numpy.testing import assert_allclose

import spn
from tests.support.command import UNIT, command, write
from tests.support.random_nets import amount, as_model, condition, random_game, randoms


def export(folder, text, *options):
    return command("export", write(folder, text), "--to", "prism", *options)


@pytest.fixture(scope="module")
def storm():
    return pytest.importorskip("stormpy")


def exported(storm, folder, model):
    """The program, and the properties of each measure."""
    path = folder / "model.prism"
    outcome = export(folder, yaml.safe_dump(model, sort_keys=False), "-o", path)
    assert outcome.status == 0, outcome.err
    asked = re.findall(r"^// Measure (.*):\n((?://   .*\n)+)", path.read_text(), re.MULTILINE)
    program = storm.parse_prism_program(str(path), prism_compatibility=True)
    return program, {name: [line[5:] for line in lines.splitlines()] for name, lines in asked}


def storm_value(storm, program, question):
    question, _, divisor = question.partition(" / ")
    properties = storm.parse_properties(question, program)
    model = storm.build_model(program, properties)
    result = storm.model_checking(model, properties[0], only_initial_states=True, environment=storm.Environment())
    return result.get_value(model.initial_states[0]) / float(divisor or 1)


def test_a_unit_is_written_with_its_bounds_and_property(tmp_path):
    outcome = export(tmp_path, UNIT + "measures: {a: {steady: up}, f: {frequency: up}}", "--set", "mu=2.5")
    assert (outcome.status, outcome.err) == (0, "")
    for line in (
        "down : [0..1] init 0;",
        "[] (down >= 1) -> 2.5 : (down' = down - 1) & (up' = up + 1); // repair",
        'R{"a"}=? [ S ]',
        "Measure f: PRISM has no property for it.",
    ):
        assert line in outcome.out


@pytest.mark.parametrize(("keys", "why"), [("weight: 1", "immediate"), ("delay: {fixed: 2}", "general delay")])
def test_what_a_ctmc_cannot_hold_is_refused_by_name(tmp_path, keys, why):
    kept = write(tmp_path, "before", "kept.prism")
    export(tmp_path, f"{UNIT}  odd: {{in: down, {keys}}}", "-o", kept).assert_refused("model.yaml:6:", "'odd'", why)
    assert kept.read_text() == "before"


def test_counts_beyond_32_bits_are_refused(tmp_path):
    export(tmp_path, UNIT.replace("up: 1", "up: 2^31")).assert_refused("'up'", "32 bits")


@pytest.mark.parametrize("name", ["missing/out.prism", "."])
def test_a_file_that_cannot_be_written_leaves_nothing(tmp_path, name):
    export(tmp_path, UNIT, "-o", tmp_path / name).assert_refused("cannot write")
    assert [path.name for path in tmp_path.iterdir()] == ["model.yaml"]


def test_a_truncation_is_left_out_with_a_warning(tmp_path):
    assert "whole net" in export(tmp_path, UNIT + "truncation: 0").err


def test_awkward_names_and_every_function_reach_storm(storm, tmp_path):
    rate = "exp(init / 3) + ln(1 + λ) + sqrt(S) + mod(-init, 3) + mod(λ, 0.75) + ceil(init / 2) + (λ + 1) ^ -2"
    model = {
        "name": "two\nlines",
        "places": {"init": 3, "λ": 0, "μ": 0, "S": 100000, "never": 0},
        "transitions": {
            "module": {"in": "init", "out": "λ", "rate": f"({rate}) / 300"},
            "on": {"in": "λ", "out": "μ", "rate": "S * S * S / 1e15", "servers": 2},
            "back": {"in": {"μ": "μ"}, "out": {"init": "μ * 0.5 * 2"}, "rate": "max(μ, 1, init) / 7"},
            "idle": {"in": "μ", "guard": "never and 1 / never > mod(3, never)", "rate": 1},
        },
        "measures": {
            "deadlock": {"steady": "init / 2 + throughput(on)"},
            "init": {"time_to": "μ == 3"},
            "until": {"cumulative": "λ", "until": "μ == 2"},
            "first": {"reach": "μ == 2", "avoid": "λ == 2"},
        },
    }
    program, asked = exported(storm, tmp_path, model)
    solution = spn.from_dict(model).solve()
    assert list(asked) == list(model["measures"])
    for name, (question,) in asked.items():
        assert storm_value(storm, program, question) == pytest.approx(solution[name].value, rel=1e-5, abs=0)


# From the token list of PRISM's PrismParser.jj, with the operators on interval models.
PRISM_WORDS = """
    A bool clock const ctmc C double dtmc E endinit endinvariant endmodule endobservables endrewards endsystem false
    formula filter func F global G init invariant I int label max maxmax maxmin mdp min minmax minmin module X
    nondeterministic observable observables of Pmax Pmaxmax Pmaxmin Pmin Pminmax Pminmin P pomdp popta probabilistic
    prob pta rate rewards Rmax Rmaxmax Rmaxmin Rmin Rminmax Rminmin R S stochastic system true U W
"""
# From `keywordsStruct` in Storm's PrismParserGrammar.h.
STORM_WORDS = "ctmdp ma smg floor ceil atLeastOneOf atMostOneOf exactlyOneOf player endplayer"
WORDS = f"{PRISM_WORDS} {STORM_WORDS}".split()


def ring_of_words():
    """One token goes round places named by the words, and by what starts like them. Place i holds it for time i."""
    names = [*WORDS, *(f"{word}_pos" for word in WORDS), "xtrue_pos", "minmax_2", "_true_neg", "backendmodule"]
    # These two are values in a model, but the export drops an underscore.
    names = [f"{name}_" if name in ("true", "false") else name for name in names]
    transitions = {
        f"t{index}": {"in": name, "out": names[index % len(names)], "mean": index}
        for index, name in enumerate(names, 1)
    }
    measures = {name: {"time_to": f"`{name}` > 0"} for name in names[1 : len(WORDS)]}
    return {"places": {name: int(name == "A") for name in names}, "transitions": transitions, "measures": measures}


def test_no_name_is_a_keyword(tmp_path):
    model = ring_of_words()
    text = export(tmp_path, yaml.safe_dump(model, sort_keys=False)).out
    variables = re.findall(r"^  (\w+) : \[", text, re.MULTILINE)
    labels, rewards = (re.findall(rf'^{word} "(\w+)"', text, re.MULTILINE) for word in ("label", "rewards"))
    assert len(set(variables)) == len(model["places"]) and len(set(labels)) == len(model["measures"]) == len(rewards)
    assert not {*variables, *labels, *rewards} & {*WORDS}
    assert not [name for name in variables if re.search("^true|^false|endmodule", name)]


def test_storm_reads_a_net_named_by_keywords(storm, tmp_path):
    model = ring_of_words()
    program, asked = exported(storm, tmp_path, model)
    assert len(storm.parse_properties(";".join(question for (question,) in asked.values()), program)) == len(asked)
    for name in ("true_", "minmax", "atLeastOneOf"):
        before = list(model["places"]).index(name)
        assert storm_value(storm, program, *asked[name]) == pytest.approx(before * (before + 1) / 2, rel=1e-5, abs=0)


@settings(max_examples=16)
@given(random=randoms)
def test_random_nets_agree_with_storm(storm, tmp_path_factory, random):
    net = random_game(random, immediate=0, truncated=0, wide=0).net
    places = list(net.places)
    reward, goal = amount(random, places).text, condition(random, places).text
    measures = {
        "instant": {"instant": f"{reward} + throughput({random.choice(list(net.transitions))})", "at": [0.5, 2]},
        "cumulative": {"cumulative": reward, "at": [1.5]},
        "average": {"average": goal, "at": [3]},
        "reach": {"reach": goal, "avoid": condition(random, places).text, "at": [1]},
    }
    model = as_model(net, measures=measures)
    program, asked = exported(storm, tmp_path_factory.mktemp("prism"), model)
    ours = spn.from_dict(model)

    # The chains must be equal whatever the accuracy of Storm's solvers. Their numbering differs.
    theirs, chain = storm.build_model(program), ours.chain()
    arcs = [
        entry.value
        for state in range(theirs.nr_states)
        for entry in theirs.transition_matrix.get_row(state)
        if entry.column != state
    ]
    assert theirs.nr_states == len(chain)
    assert_allclose(np.sort(arcs), np.sort(chain.generator.data[chain.generator.data > 0]), rtol=1e-12, atol=0)

    solution = ours.solve()
    for name in measures:
        values = [storm_value(storm, program, question) for question in asked[name]]
        # Storm truncates its Poisson sums at an absolute 1e-6.
        assert_allclose(values, solution[name].value, rtol=1e-5, atol=1e-6)
