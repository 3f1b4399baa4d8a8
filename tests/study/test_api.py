import pickle

import networkx
import pytest
from numpy.testing import assert_allclose

import spn
from tests.support.command import SERVER, UNIT, write


@pytest.fixture
def unit(tmp_path):
    return spn.load(write(tmp_path, UNIT))


def test_without_measures_places_and_throughputs_are_solved(unit):
    values = {name: result.value for name, result in unit.solve().measures.items()}
    expected = {"up": 0.75, "down": 0.25, "throughput(fail)": 0.75, "throughput(repair)": 0.75}
    assert values == pytest.approx(expected, rel=1e-12, abs=0)


def test_setting_params_leaves_the_model_as_it_was(unit):
    changed = unit.with_params({"lambda": 2}, mu="1 / 10 min").with_params({"lambda": 3})
    assert (changed.params, unit.params) == ({"lambda": 3, "mu": 6}, {"lambda": 1, "mu": 3})
    assert changed.solve("down")["down"].value == pytest.approx(1 / 3, rel=1e-12, abs=0)


def test_the_chain(unit):
    chain = unit.chain()
    assert (len(chain), chain.places, chain.markings.tolist()) == (2, ["up", "down"], [[1, 0], [0, 1]])
    assert chain.generator.toarray().tolist() == [[-1, 1], [3, -3]]
    assert chain.initial.tolist() == [1, 0]
    assert chain.reward("mu * down + 1").tolist() == [1, 4]
    assert_allclose(chain.stationary(), [0.75, 0.25], rtol=1e-12, atol=0)
    assert networkx.get_edge_attributes(chain.graph(), "rate") == {(0, 1): 1, (1, 0): 3}
    assert chain.graph().nodes[1]["marking"] == {"up": 0, "down": 1}


def test_another_service_and_the_truncation_option():
    """The figures are those of tests/cases/layers.yaml."""
    model = spn.load(SERVER / "study.yaml")
    assert model.with_service("user_y.yaml").solve("UA")["UA"].value == pytest.approx(3.6682160388e-4, rel=1e-8, abs=0)
    assert len(model.chain(truncation=1)) == 30


@pytest.mark.parametrize(
    "misuse",
    [
        lambda model: model.with_params(nu=1),
        lambda model: model.solve(["dwon"]),
        lambda model: model.solve(tolerance=0),
        lambda model: model.solve(truncation=-1),
        lambda model: model.check(max_states=0),
        lambda model: model.chain().reward("upp"),
        lambda model: spn.load("a\0b"),
    ],
)
def test_misuse_raises_a_model_error_that_can_cross_processes(unit, misuse):
    with pytest.raises(spn.ModelError) as refusal:
        misuse(unit)
    assert str(pickle.loads(pickle.dumps(refusal.value))) == str(refusal.value)


def test_a_net_of_250_places_and_700_transitions():
    """One token walks a ring in steps of 0, 1 and 2. Each place is entered and left alike, so all are as likely."""
    places = {f"p{i}": int(i == 0) for i in range(250)}
    steps = [(i, step) for step in (1, 2) for i in range(250)] + [(i, 0) for i in range(200)]
    transitions = {
        f"t{i}_{step}": {"in": f"p{i}", "out": f"p{(i + step) % 250}", "rate": 1 + step} for i, step in steps
    }
    solution = spn.from_dict({"places": places, "transitions": transitions}).solve()
    assert (solution.states, len(solution.measures)) == (250, 950)
    assert_allclose([solution[name].value for name in places], 1 / 250, rtol=1e-10, atol=0)
    assert solution["throughput(t7_2)"].value == pytest.approx(3 / 250, rel=1e-10, abs=0)


def test_a_misspelt_result_gets_a_suggestion():
    solution = spn.from_dict({"places": {"up": 1}, "measures": {"uptime": {"steady": "up"}}}).solve()
    with pytest.raises(KeyError, match="Did you mean 'uptime'"):
        solution["uptim"]
