"""The ranking of components in `explain` and in the report, against closed forms."""

import csv
import io
import math
from itertools import pairwise, product

import pytest
from scipy.integrate import quad

import spn
from tests.support.command import command, write

FOR_GOOD = """\
parts:
  a: {use: component, with: {lambda: 0.1, repair_effort: 0}}
  b: {use: component, with: {lambda: 0.2, repair_effort: 0}}
  "`=<b>c`": {use: component, with: {lambda: 0.01, repair_effort: 0}}
define: {up: (a.working or b.working) and `=<b>c`.working}
measures:
  reliability: {instant: up, at: [1, 2]}
  lost: {average: not up, at: 2}
"""
RATES = {"a": 0.1, "b": 0.2, "=<b>c": 0.01}


def assert_ranked(found, chances_at, edges, sets):
    """`chances_at` gives each component's probability of having failed at a time, and the edges hold every jump."""
    names = list(chances_at(edges[0]))

    def chance(test):
        def at(time):
            own = chances_at(time)
            cases = (
                {n for n, s in zip(names, state, strict=True) if s} for state in product((0, 1), repeat=len(names))
            )
            return sum(math.prod(p if n in f else 1 - p for n, p in own.items()) for f in cases if test(f))

        if len(edges) == 1:
            return at(edges[0])
        return sum(quad(at, *ends, epsabs=0, epsrel=1e-13)[0] for ends in pairwise(edges)) / (edges[-1] - edges[0])

    def holds(failed):
        return any(each <= failed for each in sets)

    total = chance(holds)
    assert found.total.value == pytest.approx(total, rel=1e-9, abs=0)
    for name in names:
        own = chance(lambda f, n=name: n in f)
        given = chance(lambda f, n=name: n in f and holds(f)) / own
        absent = chance(lambda f, n=name: n not in f and holds(f)) / (1 - own)
        covered = chance(lambda f, n=name: any(n in each and each <= f for each in sets))
        exact = own, given - absent, (given - absent) * own / total, covered / total, given / total, total / absent
        for result, value in zip(found.components[name].values(), exact, strict=True):
            assert abs(result.value - value) <= result.error + 1e-12 * abs(value) + 1e-15
            assert result.error <= 1e-7 * max(abs(value), total)
    listed = {frozenset(each["components"]): each["probability"] for each in found.cut_sets.sets}
    assert listed == pytest.approx({frozenset(each): chance(each.issubset) for each in sets}, rel=1e-9, abs=0)
    ranked = [abs(row["criticality"].value) for row in found.components.values()]
    assert ranked == pytest.approx(sorted(ranked, reverse=True), rel=1e-6, abs=0)


@pytest.mark.parametrize(("condition", "at", "edges"), [("not up", "120 min", [2]), ("lost", None, [0, 2])])
def test_a_system_without_repair_is_explained_at_a_time_or_up_to_it(tmp_path, condition, at, edges):
    found = spn.load(write(tmp_path, FOR_GOOD)).explain(condition, at=at)
    assert (found.at, found.is_averaged) == (2, len(edges) > 1)
    assert_ranked(found, lambda t: {n: -math.expm1(-r * t) for n, r in RATES.items()}, edges, [{"a", "b"}, {"=<b>c"}])


def proof_tested(**measures):
    """The condition does not read `d`, which is nevertheless most often down when the others are."""
    transitions = {"e_fails": {"inhibit": "e", "out": "e", "rate": 1}, "e_repair": {"in": "e", "rate": 99}}
    for name, (rate, period, first) in CALENDARS.items():
        transitions[f"{name}_fails"] = {"inhibit": name, "out": name, "rate": rate}
        transitions[f"{name}_test"] = {"in": name, "every": period, "first": first}
    places = dict.fromkeys("abcde", 0)
    return spn.from_dict({"places": places, "transitions": transitions, "measures": measures or {"m": {"steady": "a"}}})


CALENDARS = {"a": (0.01, 2, 2), "b": (0.03, 4, 4), "c": (0.02, 4, 1), "d": (0.02, 2, 2)}
DOWN = "a and b or c and e"


def test_components_on_calendars_are_averaged_over_the_periodic_regime():
    def chances_at(time):
        since = {name: rate * ((time - first) % period) for name, (rate, period, first) in CALENDARS.items()}
        return {name: -math.expm1(-hazard) for name, hazard in since.items()} | {"e": 0.01}

    found = proof_tested().explain(DOWN)
    assert_ranked(found, chances_at, [0, 1, 2, 4], [{"a", "b"}, {"c", "e"}])
    measures = proof_tested(**{name: {"importance": DOWN, "of": name} for name in "ade"}).solve()
    for name in "ade":
        assert measures[name].value == pytest.approx(found.components[name]["birnbaum"].value, rel=1e-8, abs=1e-13)
        assert "quadrature" in measures[name].method


@pytest.mark.parametrize("name", ["loop", None])
def test_a_safety_function_is_explained_by_its_name_or_as_the_first_measure(name):
    found = proof_tested(loop={"safety": DOWN}).explain(name)
    assert (found.condition, list(found.components)[:2]) == ("loop_PFDavg", ["a", "b"])


def test_a_safety_function_is_simulated_without_its_peak():
    model = proof_tested(loop={"safety": DOWN, "at": 1000})
    found = model.simulate(seed=1, precision=0.5, jobs=1)
    assert not found.status and list(found.measures) == ["loop_PFDavg", "loop_PFH", "loop_SIL"]
    assert found.warnings == ["loop_peak: left out, as only `spn solve` gives it"]


def test_a_module_without_parts_is_a_component_where_the_condition_sees_two_classes():
    places, transitions = {}, {}
    for n in "ab":
        places |= {f"{n}_up": 1, f"{n}_waits": 0, f"{n}_mended": 0}
        for source, target, rate in (("up", "waits", 1), ("waits", "mended", 4), ("mended", "up", 4)):
            transitions[f"{n}_{target}_next"] = {"in": f"{n}_{source}", "out": f"{n}_{target}", "rate": rate}
    found = spn.from_dict({"places": places, "transitions": transitions}).explain("not a_up and not b_up")
    assert found.components["a_up"]["birnbaum"].value == pytest.approx(1 / 3, rel=1e-12)
    assert found.components["a_up"]["rrw"].value == math.inf
    assert [each["components"] for each in found.cut_sets.sets] == [["a_up", "b_up"]]


def test_every_form_of_output_has_the_table(tmp_path):
    path, birnbaum = write(tmp_path, FOR_GOOD), -math.expm1(-0.4) * math.exp(-0.02)
    asked = "explain", path, "not up", "--at", 2
    (run,) = command(*asked, "--format", "json").runs
    assert run["components"]["a"]["birnbaum"]["value"] == pytest.approx(birnbaum, rel=1e-10)
    rows = {(r["split"], r["name"]): r for r in csv.DictReader(io.StringIO(command(*asked, "--format", "csv").out))}
    assert float(rows["birnbaum", "a"]["value"]) == pytest.approx(birnbaum, rel=1e-10)
    assert ("cut set", "'=<b>c") in rows
    text = command(*asked).out
    assert "not up at 2 h" in text and f"{birnbaum:.4g}" in text and "All minimal cut sets" in text
    page = command("report", path).out
    assert "<b>not reliability</b>, at 2 h" in page and f"{birnbaum:.4g}" in page
    assert "The most critical component" in page and "=<b>c" not in page
    command("explain", path, "not up", "--at", "-1").assert_refused("`at` is -1")
    assert "probability 0" in command("explain", path, "not up", "--at", 0).out


def test_a_ranking_that_is_out_of_reach_leaves_the_splits():
    unit = {"use": "component", "count": 6, "with": {"lambda": 0.1, "repair_effort": "1 / max(sum(c.jobs), 1)"}}
    model = spn.from_dict({"parts": {"c": unit}})
    found = model.explain("sum(c.jobs) > 1", max_states=10)
    assert found.by_block and len(found.components) == 6 and found.cut_sets is None
    assert "no cut sets" in found.notes[0]
    cut = model.explain("sum(c.jobs) > 1", truncation=2)
    assert cut.components["c[1]"]["raw"].leaves_out_truncation
