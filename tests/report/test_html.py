import base64
import html
import json
import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.support.command import UNIT, command, write
from tests.support.pictures import ESCAPE, HOSTILE, TWO_STATES, study, texts

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
# The report may run no script, so a page around it does the measuring.
FRAME = """<!DOCTYPE html><meta charset="utf-8"><pre id="facts"></pre>
<iframe src="report.html" width="700" height="900" onload="
  const page = this.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  facts.textContent = JSON.stringify({
    title: page.title, heading: all('h1')[0].innerText, sections: all('h2').map(each => each.innerText),
    cards: all('.card b').map(each => each.innerText), scripts: all('script').length,
    widths: all('img').map(each => each.naturalWidth), styled: getComputedStyle(all('.cards')[0]).display,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    links: all('nav a').map(each => page.querySelector(each.hash).tagName),
  })"></iframe>"""


def words(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def rows(page):
    return [[words(cell) for cell in re.findall(r"<t[hd]\b.*?</t[hd]>", row, re.S)] for row in page.split("<tr>")[1:]]


def row(page, heading):
    return next(cells[1:] for cells in rows(page) if cells[0].startswith(heading))


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    file = study(folder, HOSTILE, (HOSTILE, "lax"), HOSTILE + "m", sweep={"mttr": ["10 min", "1 h"]})
    outcome = command("report", file, "-o", folder / "report.html")
    assert (outcome.status, outcome.out) == (0, ""), outcome.err
    return folder / "report.html"


def test_the_layers_stand_side_by_side_with_errors_and_methods(report):
    page = report.read_text()
    assert row(page, "Figure") == [HOSTILE, "lax"]
    for cell, value in zip(row(page, "Unavailability"), (1 - 0.75**2, 0.25**2), strict=True):
        assert re.fullmatch(rf"\d+ h 30 min a year {value} ± \de-\d+ \((estimate|bound)\), \S.*", cell)
    assert row(page, "ONE")[-1].startswith("0.375 ±")
    assert ["ONE", "sum(unit.up) < n", "out", "fine"] in rows(page)
    # The unavailability u^2 has the elasticity 2 (1 - u) in the failure rate.
    assert row(page, "lambda")[1].startswith("+1.5 derivative 0.09375 ±")


def test_the_params_are_the_models_own_and_not_the_sweeps(report):
    table = rows(report.read_text())
    assert ["mttr", "20 min 0.3333333 h"] in table and ["lambda", "1 per h"] in table
    # With a repair as long as a life, a unit is down with probability (1 - exp(-2t)) / 2.
    assert next(cells for cells in table if cells[:2] == ["lax", "1"])[-1].startswith("0.813089 ±")


def test_the_page_needs_nothing_else_and_names_stay_text(report):
    page = report.read_text()
    assert "<script" not in page and ESCAPE not in page and "url(" not in page and "@import" not in page
    assert all(link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="([^"]*)"', page))
    pictures = [texts(base64.b64decode(data)) for data in re.findall(r'base64,([^"]*)"', page)]
    assert len(pictures) == 6 and all(any(HOSTILE in text for text in picture) for picture in pictures)


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_a_browser_shows_it(report, tmp_path):
    frame = write(report.parent, FRAME, "frame.html")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync allow-file-access-from-files dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    arguments = [CHROMIUM, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}", frame.as_uri()]
    shown = subprocess.run(arguments, capture_output=True, text=True, timeout=120, check=True).stdout
    facts = json.loads(html.unescape(re.search(r'<pre id="facts">(.*?)</pre>', shown, re.S)[1]))
    titles = ["Service", "Measures", "Sweep", "Down time", "Components", "Sensitivity", "Assumptions"]
    titles.append("Method and accuracy")
    assert facts["sections"] == [f"{number}. {title}" for number, title in enumerate(titles, 1)]
    assert facts["title"] == facts["heading"] == HOSTILE
    assert (facts["scripts"], facts["overflow"], facts["styled"]) == (0, 0, "flex")
    assert facts["cards"] == ["0.5625", "0.9375"] and facts["links"] == ["SECTION"] * 8
    assert len(facts["widths"]) == 6 and min(facts["widths"]) > 500


def test_a_plain_net_without_matplotlib(tmp_path, no_plots):
    outcome = command("report", write(tmp_path, TWO_STATES))
    assert outcome.status == 0 and "Matplotlib" in outcome.err
    assert "no plots" in outcome.out and "<img" not in outcome.out
    assert row(outcome.out, "a steady: up")[0].startswith("0.75 ±")
    assert row(outcome.out, "mu")[0].startswith("+0.25 ")


def test_a_truncation_is_told_first(tmp_path, no_plots):
    page = command("report", study(tmp_path), "--truncate", 1).out
    assert "truncated at order 1" in words(page.partition("<section")[0])
    assert "without truncation: " in row(page, "alive at 1")[0]
    assert row(page, "Truncation")[0].startswith("order 1; hit ") and row(page, "Replicas") == ["unit", "unit"]


def test_minor_causes_of_down_time_are_summed(tmp_path, no_plots):
    faults = {f"f{at}": {"in": "up", "rate": 1} for at in range(20)}
    net = {"places": {"up": 1}, "transitions": {**faults, "mend": {"out": "up", "inhibit": "up", "rate": 20}}}
    modes = {"modes": {"NONE": "not up", "ONE": "false", "BOTH": "true"}}
    page = command("report", study(tmp_path, architecture=net, failure_modes=modes)).out
    assert row(page, "9 others")[1] == "45.0%" and row(page, "9 others")[3].startswith("0.225 ±")


@pytest.mark.parametrize("timing", [{"every": "T"}, {"delay": {"fixed": "T"}}])
def test_a_calendar_or_a_general_delay_leaves_nothing_out(tmp_path, no_plots, timing):
    transitions = {"wear": {"in": "up", "rate": 1e-9}, "mend": {"out": "up", "inhibit": "up", **timing}}
    net = {"params": {"T": 100}, "places": {"up": 1}, "transitions": transitions}
    modes = {"modes": {"NONE": "not up", "ONE": "false", "BOTH": "true"}}
    outcome = command("report", study(tmp_path, architecture=net, failure_modes=modes))
    assert outcome.status == 0 and "No s" not in outcome.err
    assert row(outcome.out, "wear")[1] == "100.0%" and row(outcome.out, "T")[0].startswith("+1 ")


def test_what_failed_is_told_and_sets_the_status(tmp_path, no_plots):
    model = TWO_STATES.replace("mu: 3", "mu: ") + "sweep: {mu: [3, -1]}"
    outcome = command("report", write(tmp_path, model))
    assert outcome.status == 2 and "Not solved at mu = -1" in words(outcome.out.partition("<section")[0])
    assert row(outcome.out, "-1")[0] == "failed" and ["mu", "3"] in rows(outcome.out)


def test_an_analysis_that_does_not_apply_is_named(tmp_path, no_plots):
    outcome = command("report", write(tmp_path, TWO_STATES), "--rank", "down")
    assert outcome.status == 0
    assert "No sensitivities: measure 'down'" in outcome.err and "No sensitivities" in words(outcome.out)


def test_bad_requests_are_refused(tmp_path):
    file = write(tmp_path, UNIT)
    command("report", file, "-o", file).assert_refused(".html")
    command("report", file, "-o", tmp_path / "no" / "r.html").assert_refused("no such folder")
    command("report", file, "--rank", "upp").assert_refused("Did you mean 'up'")
    command("report", "triad.mod").assert_refused("SURE")


def test_a_sweep_has_the_unavailability_beside_the_measures(report):
    table = rows(report.read_text().partition("The model is solved again")[2])
    assert table[0][:3] == ["Service", "mttr (h)", "unavailability"]
    assert next(cells for cells in table if cells[:2] == ["lax", "1"])[2].startswith("0.25 ±")


@pytest.mark.parametrize(
    ("measure", "has_y"), [("time_to: down", False), ("distribution: up, at: 1, bands: 0.5", True)]
)
def test_the_measures_say_their_unit_and_what_y_is(tmp_path, no_plots, measure, has_y):
    page = command("report", write(tmp_path, UNIT + f"time_unit: d\nmeasures: {{m: {{{measure}}}}}")).out
    assert "Times are in d, and rates per d." in page
    assert ("Y is the total" in page) == has_y
