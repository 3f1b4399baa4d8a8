import html
import io
import sys

import pandas
import pytest

import spn
from tests.support.command import command, write
from tests.support.pictures import HOSTILE, TWO_STATES, study


def close(expected):
    return pytest.approx(expected, rel=1e-8, abs=0)


def test_a_sweep_is_a_list_and_a_frame_like_the_csv(tmp_path):
    file = write(tmp_path, TWO_STATES.replace("mu", "level"))
    sweep = spn.load(file).sweep({"level": [1, -1, 3]})
    assert isinstance(sweep, list) and isinstance(sweep, spn.Sweep) and len(sweep) == 3
    frame = sweep.to_frame()
    assert list(frame[frame.measure == "a"].value) == close([0.5, 0.75])
    assert list(frame[frame.failure.notna()]["param level"]) == [-1]
    text = command("solve", file, "--sweep", "level=1,-1,3", "--format", "csv").out
    csv = pandas.read_csv(io.StringIO(text))
    assert set(csv) == set(frame)
    numeric = ["param level", "at", "value", "error"]
    pandas.testing.assert_frame_equal(frame[numeric], csv[numeric], rtol=1e-12, atol=0)


def test_findings_and_single_results_have_frames(tmp_path):
    model = spn.load(study(tmp_path))
    assert list(model.solve()["alive"].to_frame()["at"]) == [0.1, 1]
    assert model.explain().to_frame().set_index("name").value["ONE"] == close(2 * 0.25 * 0.75)
    # The unavailability is 1 - (1 + lambda mttr)^-2.
    assert model.sensitivity().to_frame().set_index("param").derivative["mttr"] == close(2 * 0.75**3)


def test_a_notebook_gets_a_table_with_text_and_warnings(tmp_path):
    solution = spn.load(study(tmp_path, services=[HOSTILE], measure=HOSTILE)).solve(truncation=1)
    shown = solution._repr_html_()
    assert f"<td>{html.escape(HOSTILE)}</td>" in shown and "<script" not in shown
    assert "<th>method</th>" in shown and "<th>stay</th>" not in shown and "truncated at order 1" in shown
    assert "truncated at order 1" in solution.to_frame().attrs["warnings"]


def test_without_pandas_there_is_a_message(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    solution = spn.load(write(tmp_path, TWO_STATES)).solve()
    assert "<table>" in solution._repr_html_()
    with pytest.raises(spn.ModelError, match="pip install pandas"):
        solution.to_frame()


def test_a_solution_prints_as_a_table():
    model = {"places": {"p": 3}, "measures": {"tokens": {"steady": "p"}}}
    head, row = str(spn.from_dict(model).solve()).splitlines()
    assert (head.split()[:3], row.split()[:3]) == (["measure", "quantity", "value"], ["tokens", "value", "3"])


def test_several_service_layers_at_once_are_refused():
    with pytest.raises(spn.ModelError, match="not a list"):
        spn.from_dict({"places": {"p": 3}}).with_service(["a", "b"])
