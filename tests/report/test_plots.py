import math
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import spn
from spn.report.plots import choice
from spn.report.plots.charts import Lines, Mark
from spn.report.plots.rendering import render
from tests.support.command import UNIT, command, write
from tests.support.pictures import HOSTILE, TWO_STATES, study, texts

TRIAD = Path(__file__).parents[2] / "examples" / "sure" / "triad.mod"
# It never fails again once it is down, so the time up by t is min(t, an exponential time).
MORTAL = "places: {up: 1}\ntransitions: {fail: {in: up, rate: 1}}\n"


def close(expected):
    return pytest.approx(expected, rel=1e-7, abs=0)


def load(folder, text):
    return spn.load(write(folder, text))


def points(marks):
    return [mark.x for mark in marks], [mark.y for mark in marks]


def test_a_measure_is_drawn_over_time(tmp_path):
    (chart,) = choice.charts_of([load(tmp_path, TWO_STATES).solve()])
    assert (chart.title, chart.x_label, chart.x_scale, chart.y_scale) == ("down", "time (h)", "linear", "linear")
    assert points(chart.curves[""]) == ([0.1, 0.5, 2], close([-math.expm1(-4 * t) / 4 for t in (0.1, 0.5, 2)]))


def test_a_sweep_runs_along_its_longest_axis_with_the_nines_spread_out(tmp_path):
    rates = [1e-3, 1e-6, 1e-5, 1e-4]
    (chart,) = choice.charts_of(load(tmp_path, TWO_STATES).sweep({"mu": [1, 2], "lambda": rates}, ["a"]))
    assert (chart.x_label, chart.x_scale, chart.y_scale) == ("lambda", "log", "logit")
    for mu in (1, 2):
        assert points(chart.curves[f"mu = {mu}"]) == (sorted(rates), close([mu / (mu + x) for x in sorted(rates)]))
    assert "0.99999" in texts(render([chart], "svg"))


def test_a_point_that_fails_leaves_a_gap(tmp_path):
    model = load(tmp_path, TWO_STATES.replace("rate: mu", "rate: abs(mu) - 1"))
    (chart,) = choice.charts_of(model.sweep({"mu": [-3, 0, 2]}, ["a"]))
    assert [math.isnan(mark.y) for mark in chart.curves[""]] == [False, True, False]
    assert "(not shown: points without a finite value)" in texts(render([chart], "svg"))


def test_a_distribution_shows_its_tail_on_a_log_axis(tmp_path):
    levels = [1, 5, 10, 20]
    measure = f"measures: {{y: {{distribution: up, at: 30, levels: {levels}, quantiles: [0.5, 0.9], bands: [1]}}}}"
    body, tail, quantiles, bands = choice.charts_of([load(tmp_path, MORTAL + measure).solve()])
    assert (body.y_scale, tail.y_scale, tail.y_label) == ("linear", "log", "P(Y > y)")
    assert points(tail.curves[""]) == (levels, close([math.exp(-y) for y in levels]))
    assert points(quantiles.curves[""]) == ([0.5, 0.9], close([math.log(2), math.log(10)]))
    assert bands.series[""]["Y > 1"].value == close(math.exp(-1))
    assert "10⁻⁶" in texts(render([body, tail, quantiles, bands], "svg"))


def test_the_band_of_a_truncation_holds_the_whole_model(tmp_path):
    model = load(tmp_path, TWO_STATES.replace("up: 1", "up: 2").replace("rate: lambda", "rate: lambda * up"))
    (chart,), whole = choice.charts_of([model.solve(truncation=1)]), model.solve()["down"].value
    assert "truncation" in chart.band
    assert all(mark.lower <= value <= mark.upper for mark, value in zip(chart.curves[""], whole, strict=True))


def test_a_service_table_gives_hours_a_year_and_layers_of_one_name_stay_apart(tmp_path):
    file = study(tmp_path, services=("user", "user"), measures={})
    assert command("solve", file, "--plot", tmp_path / "p.svg").status == 0
    assert {"user", "user (2)", "3832 h 30 min", "547 h 30 min"} <= set(texts((tmp_path / "p.svg").read_bytes()))


def test_a_tornado_has_signed_elasticities(tmp_path):
    file = write(tmp_path, TWO_STATES)
    assert command("sensitivity", file, "--measure", "a", "--plot", tmp_path / "p.svg").status == 0
    assert {"lambda", "mu", "-0.25", "+0.25"} <= set(texts((tmp_path / "p.svg").read_bytes()))
    (chart,) = choice.tornado([spn.load(file).sensitivity("a")])
    assert chart.series[""]["lambda"].value == close(-0.25)


@pytest.mark.parametrize(
    ("options", "words"), [([], {"LAMBDA", "lower to upper bound"}), (["--set", "LAMBDA=1e-4"], {"91", "92", "93"})]
)
def test_a_sure_file_gives_its_band_or_its_death_states(tmp_path, options, words):
    assert command("solve", TRIAD, *options, "--plot", tmp_path / "p.svg").status == 0
    assert words <= set(texts((tmp_path / "p.svg").read_bytes()))


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("SVG", b"<?xml"), ("pdf", b"%PDF")])
def test_a_plot_is_the_same_at_any_time(tmp_path, monkeypatch, suffix, start):
    pictures, file = [], tmp_path / f"p.{suffix}"
    for epoch in ("0", "1000000000"):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", epoch)
        assert command("solve", write(tmp_path, TWO_STATES), "--plot", file).status == 0
        pictures.append(file.read_bytes())
    assert pictures[0] == pictures[1] and pictures[0].startswith(start)


def test_names_stay_text(tmp_path):
    file = study(tmp_path, HOSTILE + "n", (HOSTILE + "s", "中文"), HOSTILE)
    assert command("solve", file, "--plot", tmp_path / "p.svg").status == 0
    said = texts((tmp_path / "p.svg").read_bytes())
    assert {HOSTILE, HOSTILE + "s", "中文", f"{HOSTILE}n; times in h"} <= set(said)


def test_the_option_is_checked_before_the_model_is_read(tmp_path, monkeypatch):
    command("solve", "absent.yaml", "--plot", "p.jpg").assert_refused("p.jpg", ".png")
    command("sensitivity", "absent.yaml", "--plot", tmp_path / "no" / "p.png").assert_refused("no such folder")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    command("solve", "absent.yaml", "--plot", "p.png").assert_refused("Matplotlib", ".[plot]")


def test_where_there_is_nothing_to_plot_the_numbers_are_still_given(tmp_path):
    outcome = command("solve", write(tmp_path, UNIT), "--plot", tmp_path / "p.png")
    assert outcome.status == 2 and "nothing to plot" in outcome.err and "0.75" in outcome.out
    assert not (tmp_path / "p.png").exists()


SIZES = st.sampled_from([0.0, 1.0, -1.0, 1e-200, 1e-20, 0.99, 1 - 1e-13, 1 - 2e-16, 1e100])


@settings(max_examples=8)
@given(st.lists(st.tuples(SIZES, SIZES), min_size=2, max_size=4, unique_by=lambda pair: pair[0]), st.booleans())
def test_extreme_values_can_be_drawn(pairs, with_band):
    marks = [Mark(x, y, *(min(y, 0), max(y, 1)) * with_band) for x, y in sorted(pairs)]
    assert "title" in texts(render([Lines("title", "x", "y", {"": marks}, "band" * with_band)], "svg"))


def test_bands_over_different_times_say_so(tmp_path):
    model = load(tmp_path, MORTAL)
    layers = [
        {"name": name, "classes": {"any": {"when": True}}, "measures": {"y": {"distribution": 1, "at": at, "bands": 5}}}
        for name, at in (("month", 1), ("year", 12))
    ]
    (chart,) = choice.charts_of([model.with_service(layer).solve() for layer in layers])
    assert [label.split(", ")[:2] for label in chart.series] == [["month", "t = 1"], ["year", "t = 12"]]
    assert [bars["Y ≤ 5"].value for bars in chart.series.values()] == [1, 0]
