"""Models and results under Python's own protocols."""

import copy
import pickle

import numpy as np
import pytest

import spn
from tests.support.command import UNIT, write


@pytest.fixture
def model(tmp_path):
    return spn.load(
        write(tmp_path, UNIT + "measures: {u: {steady: up == 0}, f: {steady: throughput(fail)}}"), {"mu": 4}
    )


@pytest.mark.parametrize("twin", [copy.copy, copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_a_copy_of_a_model_gives_its_numbers(model, twin):
    solution = twin(model).solve()
    assert [solution[name].value for name in solution] == pytest.approx([0.2, 0.8], rel=1e-12, abs=0)


def test_so_does_a_copy_of_a_chain(model):
    chain = copy.deepcopy(model.chain())
    assert chain.stationary() @ chain.reward("throughput(fail)") == pytest.approx(0.8, rel=1e-12, abs=0)


def test_a_solution_holds_names_and_a_part_of_a_sweep_is_a_sweep(model):
    sweep = model.sweep({"mu": [1, 2, 3]}, "u")
    assert "u" in sweep[0] and "f" not in sweep[0]
    assert [record["mu"] for record in sweep[1:].records()] == [2, 3]


def test_ranges_and_values_of_other_types(model):
    assert model.find("mu", np.array([1, 20]), target="u = 0.1").value == pytest.approx(9, rel=1e-7, abs=0)
    with pytest.raises(spn.ModelError, match="pair of ends"):
        model.find("mu", (1, 2, 3), target="u = 0.1")
    with pytest.raises(spn.ModelError, match="name no param"):
        model.sweep([1, 2])
