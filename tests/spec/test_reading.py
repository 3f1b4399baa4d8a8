"""The forms in which a model may be written."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import spn
from tests.support.command import UNIT, solve, write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_encodings_and_windows_line_ends(tmp_path, encoding):
    text = UNIT.replace("lambda", "λ").replace("\n", "\r\n").encode(encoding)
    assert spn.load(write(tmp_path, text)).params == {"λ": 1, "mu": 3}


def test_a_merged_mapping_yields_to_its_own_keys(tmp_path):
    text = """
    places: {up: 1, down: 0}
    transitions:
      fail: &fail {in: up, out: down, rate: 1}
      wear: {rate: 2, <<: *fail}
      shock: {<<: *fail, rate: 4}
    measures: {life: {time_to: down}}
    """
    assert solve(tmp_path, text).values == pytest.approx({"life": 1 / 7}, rel=1e-12, abs=0)


@pytest.mark.parametrize("arcs", ["{up: 2}", "[up, up]", "[{up: 1}, up]"])
def test_forms_of_a_double_arc(tmp_path, arcs):
    model = spn.load(write(tmp_path, f"places: {{up: 5}}\ntransitions: {{t: {{in: {arcs}, rate: 1}}}}"))
    assert model.chain().markings.tolist() == [[5], [3], [1]]


@pytest.mark.parametrize("half", [0.5, "30 min", Fraction(1, 2), Decimal("0.5"), np.float32(0.5), np.longdouble(0.5)])
def test_a_dict_takes_any_real_number(half):
    assert spn.from_dict({"params": {"x": half}, "places": {"p": np.int64(1)}}).params == {"x": 0.5}


@pytest.mark.parametrize("bad", [float("nan"), 10**5000, 1j, np.timedelta64(5, "ns"), {1}, print], ids=type)
def test_a_dict_refuses_other_values_by_their_path(bad):
    with pytest.raises(spn.ModelError, match=r"model\[params.x\]"):
        spn.from_dict({"params": {"x": bad}, "places": {"p": 1}})


def test_a_dict_that_holds_itself():
    data = {}
    data["blocks"] = {"again": data}
    with pytest.raises(spn.ModelError, match="nested"):
        spn.from_dict(data)
