"""The slips of someone who builds a study from the library are named in the file where they can be mended."""

import pytest

from tests.support.command import command, solve, write

ARCHITECTURE = """\
inputs: {effort: 1}
parts:
  unit: {use: standby, count: 2, with: {lambda: 2 per year, coverage: 0.9, repair_time: 6 h, repair_effort: effort}}
"""
MODES = "modes: {DOWN: not any(unit.working), OK: true}\nsignals: {jobs: sum(unit.jobs)}\n"
SERVICE = """\
classes: {down: {modes: DOWN, up: false}, fine: {modes: OK}}
parts: {crew: {use: repairman, with: {jobs: jobs, resident: false}}}
drives: {effort: crew.effort}
"""
STUDY = """\
architecture: arch.yaml
failure_modes: modes.yaml
service: user.yaml
measures: {visits: {steady: throughput(crew.arrive)}}
"""


def slipped(folder, right="", wrong=""):
    for name, text in (("arch", ARCHITECTURE), ("modes", MODES), ("user", SERVICE)):
        write(folder, text.replace(right, wrong), f"{name}.yaml")
    return solve(folder, STUDY.replace(right, wrong))


def test_the_study_itself_draws_no_remark(tmp_path):
    assert slipped(tmp_path).runs[0]["warnings"] == []


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ("drives: {effort: crew.effort}", "", ["user.yaml:2", "part 'crew' has no effect", "'effort'"]),
        (", repair_effort: effort", "", ["user.yaml:3", "driving 'effort' has no effect"]),
        ("6 h", "0.2 per h", ["arch.yaml:3", "'unit.repair'", "'repair_time' is given as a rate"]),
    ],
)
def test_a_slip_that_gives_numbers_is_warned_of_once(tmp_path, right, wrong, words):
    (warning,) = slipped(tmp_path, right, wrong).runs[0]["warnings"]
    assert [word for word in words if word not in warning] == []


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ("0.9", "90", ["arch.yaml:3", "coverage is 90"]),
        ("2 per year", "-2 per year", ["arch.yaml:3", "unit[1].fail"]),
        ("resident: false", "resident: no", ["user.yaml:2", "`true` or `false`"]),
        ("failure_modes: modes.yaml", "modes: modes.yaml", ["model.yaml:2", "`failure_modes`"]),
        ("failure_modes: modes.yaml", "", ["user.yaml:1", "no failure-mode layer"]),
        ("service: user.yaml", "service: modes.yaml", ["modes.yaml:1", "belongs in a failure-mode layer"]),
        ("architecture: arch.yaml", "architecture: user.yaml", ["user.yaml:1", "belongs in a service layer"]),
    ],
)
def test_a_slip_is_refused_where_it_was_made(tmp_path, right, wrong, words):
    slipped(tmp_path, right, wrong).assert_refused(*words)


def test_a_port_wants_a_place(tmp_path):
    solve(tmp_path, "parts: {cpu: {use: processors, with: {lambda: 1}}}").assert_refused("Bind it to a place")


@pytest.mark.parametrize("name", ["study", "study.yml", "."])
def test_a_near_miss_of_the_file_gets_its_name(tmp_path, name):
    study = write(tmp_path, STUDY, "study.yaml")
    command("solve", tmp_path / name).assert_refused(f"Did you mean '{study}'?")
