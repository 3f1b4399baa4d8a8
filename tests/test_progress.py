"""The note that foretells a long run. The clock is simulated."""

import re
from itertools import count
from types import SimpleNamespace

import pytest

from spn import progress
from spn.explore import explorer
from tests.support.command import UNIT, command, solve, write


def heard(monkeypatch, reports, patience=15):
    """The notes after reports of (time, fraction). A fraction of "compiled" restarts the watch instead."""
    clock, notes = SimpleNamespace(now=0), []
    monkeypatch.setattr(
        progress, "time", SimpleNamespace(monotonic=lambda: clock.now, process_time=lambda: 4 * clock.now)
    )
    listener = SimpleNamespace(note=notes.append, report=lambda *_: None)
    with progress.listening(listener), progress.watching(lambda: "Advice.", patience):
        for clock.now, fraction in reports:
            if fraction == "compiled":
                progress.restart_watches()
            else:
                progress.report(f"Step {clock.now}", fraction)
    return notes


@pytest.mark.parametrize(
    ("reports", "outlook"),
    [
        ([(0, 0), (2, 0.01), (4, 0.02), (6, 0.03)], "Step 4 (2%), with about 3 min to go"),
        ([(0, 0), (4, 0.1), (20, 0.5)], None),
        ([(0, 0.5), (4, 0), (5, 0.6)], None),
        ([(0, 0), (5, 1), (5, 0.03), (5.2, 0.032), (9, 0.2)], None),
        ([(1, None), (16, None), (17, None)], "Step 16"),
        ([(0, 0), (30, "compiled"), (31, None), (32, 0.01)], None),
    ],
)
def test_only_slow_work_is_noted_and_once(monkeypatch, reports, outlook):
    assert heard(monkeypatch, reports) == ([f"{progress.SLOW}. {outlook}.\n  Advice."] if outlook else [])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("places: {q: 0}\ntransitions: {t: {out: q, rate: 1, guard: q < 9000}}", "Still growing: 'q'"),
        ("parts: {u: {use: component, count: 14, with: {lambda: 1}}}", "28 places, in u. What could help: --truncate"),
    ],
)
def test_an_exploration_says_what_makes_it_large(tmp_path, monkeypatch, text, words):
    monkeypatch.setattr(explorer, "_PATIENCE", -1)
    outcome = command("check", write(tmp_path, text), "--no-symmetry")
    assert outcome.status == 0 and outcome.err.count(progress.SLOW) == 1 and words in outcome.err


def test_a_sweep_says_so_once_and_a_quick_run_not_at_all(tmp_path, monkeypatch):
    assert progress.SLOW not in solve(tmp_path, UNIT, "--sweep", "mu=1..20").err
    ticks = count()
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(ticks) / 2, process_time=lambda: 0))
    errors = solve(tmp_path, UNIT, "--sweep", "mu=1..20").err
    assert errors.count(progress.SLOW) == 1 and "--jobs" in errors


def test_a_report_suggests_only_its_own_options(tmp_path, monkeypatch):
    ticks = count()
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(ticks) / 2, process_time=lambda: 0))
    monkeypatch.setattr("spn.cli.report.has_matplotlib", lambda: False)
    errors = command("report", write(tmp_path, UNIT), "--sweep", "mu=1..20").err
    flags, usage = re.findall(r"--\w+", errors.partition(progress.SLOW)[2]), command("report", "--help").out
    assert flags and all(flag in usage for flag in flags)
