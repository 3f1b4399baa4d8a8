import csv
import io
import re

import pytest

from tests.support.command import SERVER, UNIT, command, solve, write

USERS = ["--service", SERVER / "user_y.yaml", "--service", "user_x.yaml"]


def test_the_table_has_a_column_for_each_service():
    outcome = command("solve", SERVER / "study.yaml", *USERS)
    rows = {cells[0]: cells[1:] for line in outcome.out.splitlines() if (cells := re.split(r"\s{2,}", line.strip()))}
    # The figures are those of tests/cases/layers.yaml.
    assert rows["user_y"] == ["user_x"]
    assert rows["Unavailability"] == ["3.66822e-04", "3 h 13 min", "1.02338e-04", "54 min"]
    assert rows["Availability"][1::2] == ["3.43 nines", "3.98 nines"]
    assert rows["mD"][0] == "-"


def test_json_has_one_run_for_each_service_in_order():
    runs = command("solve", SERVER / "study.yaml", *USERS, "--set", "r_mD=0.5", "--format", "json").runs
    assert [(run["service"], run["params"].get("r_mD")) for run in runs] == [("user_y", None), ("user_x", 0.5)]
    for result in runs[0]["measures"].values():
        assert {"value", "error", "method"} <= set(result)
        assert result["error_kind"] in ("bound", "estimate")


def test_csv_has_the_numbers_of_json_in_full(tmp_path):
    text = UNIT + "measures: {a: {instant: up, at: [1, 2]}, t: {time_to: false}, s: {mean_stay: false}}"
    first, second = solve(tmp_path, text).values["a"]
    rows = csv.DictReader(io.StringIO(solve(tmp_path, text, form="csv").out))
    assert [(row["measure"], row["at"], row["value"]) for row in rows] == [
        ("a", "1.0", repr(first)),
        ("a", "2.0", repr(second)),
        ("t", "", "inf"),
        ("s", "", ""),
    ]


def test_users_text_stays_text(tmp_path):
    text = UNIT + 'name: "\\e[2Jwipe"\nmeasures: {"=1+1, x": {steady: up}}'
    assert next(csv.DictReader(io.StringIO(solve(tmp_path, text, form="csv").out)))["measure"] == "'=1+1, x"
    assert "\\x1b[2Jwipe" in solve(tmp_path, text, form="text").out


@pytest.mark.parametrize("form", ["text", "json"])
def test_check_reports_what_is_dead_or_idle(tmp_path, form):
    path = write(tmp_path, UNIT + "  idle: {in: {up: 2}, rate: 1}")
    outcome = command("check", path, "--set", "mu=0", "--format", form)
    assert outcome.status == 0
    assert all(words in outcome.out for words in ("{up=0, down=1}", "idle", "repair"))
