import base64
import hashlib
import html
import itertools
import json
import math
import os
import re
import shutil
import subprocess
import sys
import time
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import spn
from spn import progress
from spn.report.html.scales import PERCENT, PLAIN, Duration
from spn.study.analyses import sweeping
from tests.support.command import UNIT, command, write
from tests.support.pictures import ESCAPE, HOSTILE, TWO_STATES, study, texts

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
# The report may run no script, so a page around it does the measuring.
FRAME = """<!DOCTYPE html><meta charset="utf-8"><pre id="facts"></pre>
<iframe src="report.html" width="900" height="900" onload="
  const page = this.contentDocument, all = selector => [...page.querySelectorAll(selector)];
  const overflow = width => {
    this.width = width;
    this.offsetWidth;
    const boxes = [page.documentElement, ...all('.table, .card, .box')];
    return [page.defaultView.innerWidth, Math.max(...boxes.map(each => each.scrollWidth - each.clientWidth))];
  };
  facts.textContent = JSON.stringify({
    title: page.title, heading: all('h1')[0].innerText, sections: all('h2').map(each => each.innerText),
    cards: all('.lead > b').map(each => each.innerText), scripts: all('script').length,
    widths: all('img').map(each => each.naturalWidth), styled: getComputedStyle(all('.cards')[0]).display,
    overflow: [900, 375].map(overflow), links: all('nav a').map(each => page.querySelector(each.hash).tagName),
  })"></iframe>"""


def words(markup):
    markup = re.sub(r"</?(b|i|code|sup)>", "", markup.replace("<sup>", "^"))
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def section(page, title):
    return re.search(rf"<h2>\d+\. {title}</h2>(.*?)</section>", page, re.S)[1]


def boxes(page):
    return [words(each) for each in re.findall(r'class="label">(.*?)</div>', section(page, "The system"), re.S)]


def rows(page):
    return [[words(cell) for cell in re.findall(r"<t[hd]\b.*?</t[hd]>", row, re.S)] for row in page.split("<tr")[1:]]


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


def test_the_layers_stand_side_by_side_and_errors_stand_apart(report):
    page = report.read_text()
    assert row(page, "Figure") == [HOSTILE, "lax"]
    assert row(page, "Down time a year") == [
        "3,832 h 30 min unavailability 0.4375",
        "547 h 30 min unavailability 0.0625",
    ]
    assert row(page, "ONE") == [f"{0.375 / 0.4375:.1%}", "3,285 h"]
    assert ["ONE", "sum(unit.up) < n", "out", "fine"] in rows(page)
    # The unavailability u^2 has the elasticity 2 (1 - u) in the failure rate.
    assert row(page, "lambda")[1] == "+1.5"
    before, _, method = page.rpartition("Method and accuracy")
    assert "±" not in words(before) and "gth" not in words(before).split()
    assert row(method, "Service")[0] == "gth" and re.fullmatch(r"\de-1\d, estimated", row(method, "Service")[1])


def test_it_opens_with_findings_and_the_parts(report):
    page = report.read_text()
    findings = words(section(page, "Findings")).partition("Availability for lax")[2]
    # Both units are down for 1/16 of the time, for 10 min at a stretch; for 1/4 with a repair of 1 h, 1/49 with 10 min.
    assert findings.startswith(" 93.75% On average the service is down for 547 h 30 min a year.")
    assert "comes about 3,300 times a year, and lasts 10 min on average" in findings
    assert "Every outage begins with unit.fail." in findings and "raises the down time by 1.5%" in findings
    assert "the down time a year ranges from 178 h 47 min to 2,190 h" in findings
    assert boxes(page) == [HOSTILE, "unit ×2 machine"]


def test_the_params_are_the_models_own_and_not_the_sweeps(report):
    table = rows(report.read_text())
    assert ["mttr", "20 min 0.3333333 h"] in table and ["lambda", "1 per h"] in table
    # With a repair as long as a life, a unit is down with probability (1 - exp(-2t)) / 2.
    swept = rows(section(report.read_text(), "Sweep").partition("<h3>lax")[2])
    assert swept[0][:2] == ["mttr (h)", "Down time a year"] and swept[2][:2] == ["1", "2,190 h"]
    assert swept[2][-1] == "0.8131"


def test_the_page_needs_nothing_else_and_names_stay_text(report):
    page = report.read_text()
    assert "<script" not in page and ESCAPE not in page and "url(" not in page and "@import" not in page
    assert all(link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="([^"]*)"', page))
    pictures = [texts(base64.b64decode(data)) for data in re.findall(r'base64,([^"]*)"', page)]
    assert len(pictures) == 3 and all(any(HOSTILE in text for text in picture) for picture in pictures)


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_a_browser_shows_it(report, tmp_path):
    frame = write(report.parent, FRAME, "frame.html")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync allow-file-access-from-files dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    arguments = [CHROMIUM, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path}", frame.as_uri()]
    shown = subprocess.run(arguments, capture_output=True, text=True, timeout=120, check=True).stdout
    facts = json.loads(html.unescape(re.search(r'<pre id="facts">(.*?)</pre>', shown, re.S)[1]))
    titles = ["Findings", "The system", "Service", "Down time", "Measures", "Sweep", "Components", "Sensitivity"]
    titles += ["Assumptions", "Method and accuracy"]
    assert facts["sections"] == [f"{number}. {title}" for number, title in enumerate(titles, 1)]
    assert facts["title"] == facts["heading"] == HOSTILE
    assert (facts["scripts"], facts["overflow"], facts["styled"]) == (0, [[900, 0], [375, 0]], "flex")
    assert facts["cards"] == ["56.25%", "93.75%"] and facts["links"] == ["SECTION"] * 10
    assert len(facts["widths"]) == 3 and min(facts["widths"]) > 400


@pytest.mark.parametrize(("condition", "has_cut_sets"), [("a.down and b.down", True), ("a.down != b.down", False)])
def test_the_legend_explains_only_the_importances_shown(tmp_path, no_plots, condition, has_cut_sets):
    write(tmp_path, UNIT, "unit.yaml")
    model = {"parts": {name: {"use": "unit.yaml"} for name in "ab"}, "measures": {"x": {"steady": condition}}}
    text = words(section(command("report", write(tmp_path, json.dumps(model))).out, "Components"))
    assert "Birnbaum:" in text and text.count("Fussell-Vesely") == 2 * has_cut_sets


def test_a_plain_net_without_matplotlib(tmp_path, no_plots):
    outcome = command("report", write(tmp_path, TWO_STATES))
    assert outcome.status == 0 and "Matplotlib" in outcome.err
    assert "no plots" in outcome.out and "<img" not in outcome.out
    assert row(outcome.out, "a long-run mean of up") == ["0.75"] and row(outcome.out, "mu") == ["+0.25"]
    assert boxes(outcome.out) == ["up 1 at the start", "down", "down", "up 1 at the start"]


def test_it_names_its_date_version_and_files(tmp_path, no_plots, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1000000000")
    file = write(tmp_path, "parts: {pump: {use: k_of_n, with: {n: 3, k: 2, lambda: 1}}}", "m.yaml")
    page = command("report", file, "--set", "pump.lambda=2").out
    assert f"9 September 2001 · spn {spn.__version__} · from m.yaml and 1 more file" in words(page)
    assert row(page, "m.yaml") == [hashlib.sha256(file.read_bytes()).hexdigest()[:12]] and row(page, "nets/k_of_n")
    assert "pump.lambda = 2" in page and str(tmp_path) not in page and boxes(page)[1] == "pump works with 2 of 3"
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "noon")
    command("report", file).assert_refused("SOURCE_DATE_EPOCH")


def test_a_measure_without_a_value_gets_one_line(tmp_path, no_plots):
    page = command("report", study(tmp_path, measures={"stay": {"mean_stay": "n > 2"}})).out
    assert words(page).count("never holds") == 1 and "stay has no value: the condition never holds" in words(page)
    assert "n/a" not in page and "<aside" not in page


def test_a_measure_that_cannot_be_solved_is_not_drawn(tmp_path, no_plots):
    model = {
        "params": {"mu": 1},
        "uncertain": {"mu": {"uniform": [1, 2]}},
        "places": {"up": 1},
        "transitions": {"t": {"in": "up", "delay": {"fixed": 1}}, "u": {"in": "up", "rate": "mu"}},
        "measures": {"d": {"distribution": "up", "at": 3, "levels": 1}, "twice": {"value": "2 * mu"}},
    }
    outcome = command("report", write(tmp_path, json.dumps(model)), "--draws", 128)
    assert outcome.status != 0 and "<aside" not in outcome.out
    assert words(outcome.out).count("d has no value") == words(outcome.out).count("has a general delay") == 1
    assert row(outcome.out, "twice") == ["2 90% interval: about 2.1 to 3.9"]


def test_a_large_tree_is_drawn_from_the_top_as_far_as_there_is_room(tmp_path, no_plots):
    names = ["".join(each) for each in itertools.product("abcdefg", repeat=2)]
    lines = ["toplevel top;", "top or pair many;", "pair and x y;", "x lambda=1;", "y lambda=1;"]
    lines += [f"many or {' '.join(names)};", *(f"{name} lambda=1e-6;" for name in names)]
    page = command("report", write(tmp_path, "\n".join(lines), "t.dft")).out
    assert boxes(page)[:5] == ["top any of these", "pair all of these", "x", "y", "many any of these"]
    assert "and 13 more" in page and page.count("box marked") == 2
    assert f"has a probability of {1 - math.exp(-49e-6) * (1 - (1 - 1 / math.e) ** 2):.4g} at 1 h" in words(page)


def test_a_safety_function_is_given_its_band(tmp_path, no_plots):
    model = "parts: {c: {use: tested_channel, with: {lambda_du: 1e-6, test_interval: 1000, repair_time: 1}}}\n"
    page = command("report", write(tmp_path, model + "measures: {trip: {safety: not c.working}}"), "--rank", "trip_SIL")
    # About lambda (T / 2 + the repair).
    assert re.search(r"probability of 5\.0\d*×10\^−4\. That lies in the band of SIL 3\.", words(page.out))


def read_back(text):
    sizes = {"": 1, "%": 0.01, "s": 1, "min": 60, "h": 3600, "days": 86400, "year": 31536000, "years": 31536000}
    terms = re.findall(r"([-\d.e]+) ?([a-z%]*)", text.replace("−", "-").replace("×10^", "e").replace(",", ""))
    return sum(float(count) * sizes[unit] for count, unit in terms)


@given(st.sampled_from([PLAIN, PERCENT, Duration(1), Duration(1, False)]), st.floats(-12, 12), st.floats(-8, 0))
def test_a_figure_reads_back_as_its_value_and_bounds_hold_as_printed(scale, size, exponent):
    value, error = 10**size, 10 ** (size + exponent)
    shown, _, margin = scale.text(value, error).partition(" ± ")
    allowed = read_back(margin) or value * (0.11 if isinstance(scale, Duration) else 1e-3)
    assert abs(read_back(shown) - value) + error <= allowed * (1 + 1e-6)
    low, high = (read_back(scale.bound(value, side, error)) for side in (-1, 1))
    assert value / 2 <= low * (1 + 1e-9) and low * (1 - 1e-12) <= value <= high * (1 + 1e-12) <= 2.01 * value


def test_a_truncation_is_told_first(tmp_path, no_plots):
    page = command("report", study(tmp_path), "--truncate", 1).out
    assert "truncated at order 1" in words(section(page, "Findings"))
    low, high = re.search(r"without truncation: (\S+) to (\S+)", row(page, "at 1 h")[0]).groups()
    assert float(low) <= (0.75 + 0.25 * math.exp(-4)) ** 2 <= float(high)
    unproved = command("report", study(tmp_path), "--truncate", 1, "--no-bounds").out
    assert re.fullmatch(r"≈ \S+ truncated, with an unknown effect", row(unproved, "at 1 h")[0])
    assert row(page, "Truncation")[0].startswith("order 1; hit ") and row(page, "Replicas") == ["unit", "unit"]


def test_minor_causes_of_down_time_are_summed(tmp_path, no_plots):
    faults = {f"f{at}": {"in": "up", "rate": 1} for at in range(20)}
    net = {"places": {"up": 1}, "transitions": {**faults, "mend": {"out": "up", "inhibit": "up", "rate": 20}}}
    modes = {"modes": {"NONE": "not up", "ONE": "false", "BOTH": "true"}}
    page = command("report", study(tmp_path, architecture=net, failure_modes=modes)).out
    assert row(page, "9 others") == ["45.0%", "1,971 h"]


@pytest.mark.parametrize("timing", [{"every": "T"}, {"delay": {"fixed": "T"}}])
def test_a_calendar_or_a_general_delay_leaves_nothing_out(tmp_path, no_plots, timing):
    transitions = {"wear": {"in": "up", "rate": 1e-9}, "mend": {"out": "up", "inhibit": "up", **timing}}
    net = {"params": {"T": 100}, "places": {"up": 1}, "transitions": transitions}
    modes = {"modes": {"NONE": "not up", "ONE": "false", "BOTH": "true"}}
    outcome = command("report", study(tmp_path, architecture=net, failure_modes=modes))
    assert outcome.status == 0 and "No s" not in outcome.err
    assert row(outcome.out, "wear")[0] == "100.0%" and row(outcome.out, "T") == ["+1", "+1"]


def test_what_failed_is_told_and_sets_the_status(tmp_path, no_plots):
    model = TWO_STATES.replace("mu: 3", "mu: ") + "sweep: {mu: [3, -1]}"
    outcome = command("report", write(tmp_path, model))
    assert outcome.status == 2 and "Not solved at mu = -1" in words(section(outcome.out, "Findings"))
    assert row(outcome.out, "−1")[0] == "failed" and ["mu", "3"] in rows(outcome.out)


def test_warnings_are_told_plainly_first_and_name_no_folder(tmp_path, no_plots):
    model = {
        "params": {"mu": 1},
        "uncertain": {"mu": {"normal": {"mean": 1, "std": 1}}},
        "places": {"up": 1},
        "transitions": {
            f"`{HOSTILE}`": {"in": "up", "rate": "8 h"},
            "mend": {"out": "up", "inhibit": "up", "rate": "mu"},
        },
        "measures": {"a": {"steady": "up"}},
    }
    page = command("report", write(tmp_path, json.dumps(model), "m.yaml"), "--draws", 128).out
    findings, method = (words(section(page, title)) for title in ("Findings", "Method and accuracy"))
    assert "are 2 warnings" in findings and "fails at some values" in findings and "m.yaml" not in findings
    assert "m.yaml:1: `rate` of" in method and "should be a rate" in method and "the model fails on" in method
    assert str(tmp_path) not in page and "<script" not in page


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


@pytest.mark.parametrize(
    ("measure", "cells"),
    [
        ("time_to: down", ["m mean time until down holds", "24 h 1 d"]),
        ("frequency: down", ["m frequency with which down comes to hold", "0.75 per d"]),
        ("distribution: up > 0, until: down, levels: 2", ["chance of more than 2", f"{math.exp(-2):.4g}"]),
    ],
)
def test_the_measures_say_what_they_are_and_in_which_unit(tmp_path, no_plots, measure, cells):
    assert cells in rows(command("report", write(tmp_path, UNIT + f"time_unit: d\nmeasures: {{m: {{{measure}}}}}")).out)


DRAWN_ONE_BY_ONE = {
    "params": {"rate": 1},
    "uncertain": {"rate": {"uniform": [1, 2]}},
    "places": {"up": 1},
    "transitions": {"fail": {"in": "up", "rate": "rate"}},
    "measures": {
        "alive": {"instant": "up", "at": 1},
        "life": {"distribution": "up", "at": 9, "quantiles": 0.5},
    },
}


@pytest.mark.parametrize(
    ("seconds", "flags", "draws", "is_left_out"),
    [(0.001, (), 512, False), (0.05, (), 128, False), (5, (), 512, True), (5, ("--draws", 128), 128, False)],
)
def test_slow_draws_are_fewer_or_left_out(tmp_path, no_plots, monkeypatch, seconds, flags, draws, is_left_out):
    """The clock moves only when a draw is solved by itself."""
    now, solve, solved = [0.0], sweeping.solve_point, []

    def timed(point, graphs):
        now[0] += seconds
        progress.report("solving")
        solved[:] = solved or [solve(point, graphs)]
        life = replace(solved[0]["life"], quantiles=math.log(2) / point.values["rate"])
        return replace(solved[0], measures={**solved[0].measures, "life": life})

    monkeypatch.setattr(time, "process_time", lambda: now[0])
    monkeypatch.setattr(sweeping, "solve_point", timed)
    outcome = command("report", write(tmp_path, json.dumps(DRAWN_ONE_BY_ONE)), *flags)
    findings, method = (words(section(outcome.out, title)) for title in ("Findings", "Method and accuracy"))
    assert f"from {draws} draws" in method and "warning" not in findings
    assert ("rest on only 128 draws" in findings) == (draws == 128 and not flags)
    assert ("interval of life is left out" in findings) == is_left_out == ("no interval for life" in outcome.err)
    spreads = words(section(outcome.out, "Uncertainty"))
    assert "alive" in spreads and ("life" in spreads) != is_left_out
    assert flags or now[0] < 30


def test_means_are_given_up_last(tmp_path, no_plots, monkeypatch):
    model = {**DRAWN_ONE_BY_ONE, "measures": {**DRAWN_ONE_BY_ONE["measures"], "alive": {"instant": "up", "at": "rate"}}}
    now, solve, asked = [0.0], sweeping.solve_point, []

    def timed(point, graphs):
        now[0] += 5
        asked.append(point.measures)
        progress.report("solving")
        return solve(point, graphs)

    monkeypatch.setattr(time, "process_time", lambda: now[0])
    monkeypatch.setattr(sweeping, "solve_point", timed)
    outcome = command("report", write(tmp_path, json.dumps(model)))
    assert asked[1:] == [["alive", "life"], ["alive"]]
    assert "could not be computed" in words(section(outcome.out, "Findings")) and "--draws 128" in outcome.err
