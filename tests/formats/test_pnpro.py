"""GreatSPN's files, against birth-death chains and renewal cycles solved by hand."""

import math
from functools import partial

import pytest

import spn
from tests.formats.files import edge, machines, mean_of, page, project, solve, tag, warnings_of
from tests.support.command import command, write

approx = partial(pytest.approx, rel=1e-9, abs=0)
ONE_SERVER, TWO_SERVERS = mean_of(1, 1 / 3, 1 / 9), mean_of(1, 2 / 3, 2 / 9)
CONSTANTS = (
    tag("constant", name="r", consttype="REAL", value="1.0"),
    tag("constant", name="k", consttype="INTEGER", value="3 / 2"),
)


def measures_page(*formulas, solver="", assignment=None):
    assignments = tag("assignments", tag("assignment", varname="n", type="INTEGER", **assignment) if assignment else "")
    return tag("measures", assignments, solver, tag("formulas", *formulas), gspn_name="net", name="figures")


def index(text):
    return tag("formula", language="PERFORMANCE_INDEX", expr=text)


@pytest.mark.parametrize(
    ("fail", "options", "down", "warns"),
    [
        ({}, [], TWO_SERVERS, False),
        ({"delay": "r", "nservers": "k + 1"}, [], TWO_SERVERS, False),
        ({"delay": "1e0", "nservers": "Single"}, [], ONE_SERVER, False),
        ({"delay": "2 * r / 2"}, [], ONE_SERVER, True),
        ({"delay": "k"}, [], ONE_SERVER, True),
        ({"delay": "2 * r / 2"}, ["--dialect", "storm"], TWO_SERVERS, False),
        ({"delay": "#up"}, [], TWO_SERVERS, False),
        ({"guard": "#down == 0"}, [], mean_of(1, 2 / 3), False),
    ],
)
def test_servers_apply_to_a_bare_delay_only(tmp_path, fail, options, down, warns):
    outcome = solve(tmp_path, project(machines(fail, *CONSTANTS)), *options)
    assert outcome.values["down"] == approx(down)
    assert ("net.xml:5: transition 'fail'" in warnings_of(outcome)) == warns


@pytest.mark.parametrize(("tokens", "queued"), [(1, 0.1052631579), (2, 0.2178630778), (3, 0.3342532464)])
def test_fork_and_join_gives_greatspns_own_results(tmp_path, tokens, queued):
    nodes = [tag("place", name=name) for name in "abcd"] + [tag("place", name="Queue", marking=tokens)]
    nodes += [tag("transition", name=name, type="EXP") for name in ("A", "B", "Join")]
    nodes += [tag("transition", name="Fork", type="EXP", delay="3.4")]
    paths = [["Queue", "Fork", "a", "A", "c", "Join", "Queue"], ["Fork", "b", "B", "d", "Join"]]
    # The ends decide between INPUT and OUTPUT.
    edges = [edge(path[step], path[step + 1]) for path in paths for step in range(len(path) - 1)]
    assert solve(tmp_path, project(page(nodes, edges))).values["Queue"] == pytest.approx(queued, rel=0, abs=1e-10)


def test_old_spellings_are_read(tmp_path):
    old = tag("arc", tail="down", head="fail", type="INHIBITOR", multiplicity="2")
    outcome = solve(tmp_path, project(machines({"nservers": 1}, tokens="5", edges=[old])), name="old.PNPRO")
    assert outcome.values["down"] == approx(ONE_SERVER)


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        ("INTEGER", "7 / 2 * 2", 6),
        ("INTEGER", "(0 - 7) / 2", -3),
        ("REAL", "7 / 2", 3.5),
        ("INTEGER", "Ceil[7 / 2] + Floor[.5] + Round[2.5]", 7),
        ("INTEGER", "Mod[7, 4] - Mod[0 - 7, 4]", 6),
        ("REAL", "Min[1., 2] + Max[1e-3, 0] + Abs[-2] + Fract[1, 4]", 3.251),
        ("REAL", "Pow[-2, 2] - Pow[Pow[2, 3], 2] + Sqrt[9] * Exp[0]", -57),
        ("INTEGER", "Binomial[2 + 4, 3] + Factorial[4] + Binomial[1, 2]", 44),
        ("REAL", "2 - Cos[0] - (3 - 1) / (4 / 2) * -Atan[1]", 1 + 0.7853981633974483),
        ("INTEGER", "If[3 / 2 == 1, 1, 0] + If[3 / 2 > 1.2, 2, 0]", 3),
        ("INTEGER", "If[!1 > 2 && (False || True), 1, 0]", 1),
        ("INTEGER", "If[False -> False, 1, 0] + If[True <-> 1<-1, 2, 0]", 1),
        ("INTEGER", "Fract[7, 2] + If[Fract[3, 2] == 1, 1, 0]", 4),
        ("REAL", "Log[Exp[2]] + Log[8, 2]", 5),
        ("REAL", "Binomial[9 / 2, 2] + Factorial[7 / 2]", 12),
        ("REAL", "when 1 > 2 : 5; when 2 != 3 : 6; ever 7;", 6),
    ],
)
def test_expressions_keep_greatspns_meaning(tmp_path, kind, text, value):
    net = project(machines({}, tag("constant", name="c", consttype=kind, value=text)))
    assert spn.load(write(tmp_path, net, "net.pnpro")).params["c"] == approx(value)


@pytest.mark.parametrize("k", [0, 1, 7, 20, 50])
def test_factorial_and_binomial_follow_a_setting(tmp_path, k):
    texts = {"k": "3", "orders": "Factorial[k]", "choices": "Binomial[30, k]"}
    net = machines({}, *(tag("constant", name=name, consttype="INTEGER", value=text) for name, text in texts.items()))
    params = spn.load(write(tmp_path, project(net), "net.pnpro"), {"k": k}).params
    assert (params["orders"], params["choices"]) == (approx(math.factorial(k)), math.comb(30, k))


def test_factorial_and_binomial_follow_the_marking(tmp_path):
    fail = {"delay": "Factorial[#up] * Binomial[4, #up]"}
    assert solve(tmp_path, project(machines(fail, tokens="3"))).values["down"] == approx(mean_of(1, 8, 32, 128 / 3))


@pytest.mark.parametrize("text", ["Factorial[k + 170]", "Factorial[0 - k]", "Binomial[100, k + 50]", "Factorial[171]"])
def test_counting_beyond_its_range_is_refused(tmp_path, text):
    solve(tmp_path, project(machines({"delay": text}, *CONSTANTS))).assert_refused("net.xml:5")


def test_layout_and_solver_hints_get_no_warning(tmp_path):
    net = machines({"height": "2.0"}, tag("place", name="spare", partition="one"))
    assert not warnings_of(solve(tmp_path, project(net)))


def test_what_may_be_meant_otherwise_is_warned_of(tmp_path):
    outcome = solve(tmp_path, project(machines({"delay": "-1 + 2", "nservers": 1, "policy": "age"})))
    assert outcome.values["down"] == approx(ONE_SERVER)
    assert "-(a+b)" in warnings_of(outcome) and "`policy` is not read" in warnings_of(outcome)


def test_weights_and_priorities_choose(tmp_path):
    choices = {"a": {"weight": "3 * #down"}, "b": {}, "c": {"weight": 9, "priority": 0}}
    nodes = [tag("transition", name=name, type="IMM", **keys) for name, keys in choices.items()]
    edges = [each for name in choices for each in (edge("down", name), edge(name, "up"))]
    values = solve(tmp_path, project(machines({}, *nodes, tokens="1", edges=edges))).values
    assert [values[f"throughput({name})"] for name in choices] == approx([0.75, 0.25, 0])


@pytest.mark.parametrize("density", ["I[2.0]", "Uniform[1, 3]", "Erlang[1.5, 3]"])
def test_general_delays_of_mean_two(tmp_path, density):
    outcome = solve(tmp_path, project(machines({"type": "GEN", "delay": density}, tokens="1")))
    assert outcome.values["up"] == pytest.approx(2 / (2 + 1 / 3), rel=1e-8, abs=0)


def test_a_template_takes_its_setting_else_its_assignment_else_its_last_binding(tmp_path):
    net = machines({}, tag("template", name="n", type="INTEGER", last_binding="1"), tokens="n")
    assigned = measures_page(assignment={"bind_model": "SINGLE_VALUE", "single_val": "2"})
    assert solve(tmp_path, project(net)).values["down"] == approx(0.25)
    assert solve(tmp_path, project(net, assigned)).values["down"] == approx(TWO_SERVERS)
    assert solve(tmp_path, project(net, assigned), "--set", "n=1").values["down"] == approx(0.25)
    solve(tmp_path, project(net.replace(' last-binding="1"', ""))).assert_refused("net.xml:7:", "--set n=")


@pytest.mark.parametrize(
    "assignment",
    [
        {"bind_model": "MULTIPLE_VALUES", "multiple_vals": "1, 2"},
        {"bind_model": "RANGE", "range_from": 1, "range_to": 2.5, "range_step": 1},
    ],
)
def test_several_values_are_a_sweep(tmp_path, assignment):
    net = machines({}, tag("template", name="n", type="INTEGER"), tokens="n")
    runs = solve(tmp_path, project(net, measures_page(assignment=assignment))).runs
    assert [run["measures"]["down"]["value"] for run in runs] == approx([0.25, TWO_SERVERS])


def test_performance_indices_join_the_default_measures(tmp_path):
    wanted = {"2.0 P{#up>0} - X{repair}": (30 - 24) / 17, "E{#down / #up==0}": 4 / 17, "E{#down / 2}": 2 / 17}
    others = tag("formula", "AG #up>0", language="CTL"), index("X{absent}")
    outcome = solve(tmp_path, project(machines(), measures_page(*map(index, wanted), *others)))
    assert {name: outcome.values[name] for name in [*wanted, "down"]} == approx({**wanted, "down": 10 / 17})
    for words in ("CTL formula", "unknown transition 'absent'", "not divided by its probability"):
        assert words in warnings_of(outcome)


@pytest.mark.parametrize(
    ("solver", "time", "warns"),
    [
        (tag("greatspn", sol_time="TRANSIENT", time_T="0.25"), 0.25, False),
        (tag("greatspn", sol_time="SIMULATED", time_T="0.25"), math.inf, False),
        (tag("mc4cslta", index_time="TRANSIENT"), 1, True),
        (tag("mc4cslta"), math.inf, False),
    ],
)
def test_a_page_asks_at_its_solvers_time(tmp_path, solver, time, warns):
    formulas = tag("formula", language="ALL"), index("E{#down}")
    outcome = solve(tmp_path, project(machines(tokens="1"), measures_page(*formulas, solver=solver)))
    assert outcome.values["E{#down}"] == pytest.approx(-0.25 * math.expm1(-4 * time), rel=1e-8, abs=0)
    assert ("time-T" in warnings_of(outcome)) == warns


def test_a_page_is_chosen_on_the_command_line_in_yaml_and_in_python(tmp_path):
    text = project(machines(tokens="1", name="one"), machines(name="two"))
    solve(tmp_path, text).assert_refused("one, two", "--page")
    solve(tmp_path, text, "--page", "three").assert_refused("no net 'three'")
    assert solve(tmp_path, text, "--page", "one").values["down"] == approx(0.25)
    assert spn.load(tmp_path / "net.xml", page="two").solve()["down"].value == approx(TWO_SERVERS)
    both = "parts: {a: {use: {file: net.xml, page: one}}, b: {use: {file: net.xml, page: two}}}"
    values = solve(tmp_path, both, name="both.yaml").values
    assert (values["a.down"], values["b.down"]) == approx((0.25, TWO_SERVERS))
    solve(tmp_path, "places: {a: 1}", "--page", "one", name="own.yaml").assert_refused("for PNPRO and PNML")


def test_a_project_serves_as_architecture_and_as_submodel_with_its_warnings(tmp_path):
    write(tmp_path, project(machines({"delay": "r * 1"}, *CONSTANTS)), "net.PNPRO")
    study = """
        architecture: net.PNPRO
        params: {r: 3}
        failure_modes: {modes: {out: up == 0, fine: true}}
        service: {classes: {lost: {modes: out, up: false}, kept: {modes: fine}}}
    """
    outcome = solve(tmp_path, study, name="study.yaml")
    assert outcome.values["availability"] == approx(2 / 3)
    assert "net.PNPRO:5" in warnings_of(outcome)
    outer = "places: {p: 1}\nsubmodels: {s: {use: net.PNPRO, with: {r: p}}}\nmeasures: {m: {steady: s.down}}"
    outcome = solve(tmp_path, outer, name="outer.yaml")
    assert outcome.values["m"] == approx(ONE_SERVER)
    assert "net.PNPRO:5" in warnings_of(outcome)


def test_convert_keeps_params_and_results(tmp_path):
    source = write(tmp_path, project(machines({"delay": "r", "guard": "#up / 2 >= k"}, *CONSTANTS)), "net.pnpro")
    assert command("convert", source, "-o", tmp_path / "net.yaml").status == 0
    line = "  fail: {in: up, out: down, rate: r, servers: inf, guard: floor(up / 2) >= k}\n"
    assert line in (tmp_path / "net.yaml").read_text()
    assert spn.load(tmp_path / "net.yaml", {"r": 3}).solve()["down"].value == approx(2 / 3)
    command("convert", tmp_path / "net.yaml").assert_refused("no PNPRO or PNML")
    command("convert", source, "-o", source).assert_refused("overwrite")


@pytest.mark.parametrize(
    ("net", "words"),
    [
        (machines({}, tag("color-class", name="C")), [":7:", "coloured", "'C'"]),
        (machines({}, tag("place", name="p", domain="C")), [":7:", "coloured"]),
        (machines(edges=[edge("down", "fail", mult="<x>")]), [":12:", "coloured"]),
        (machines({}, tag("place", name="tank", type="CONTINUOUS")), [":7:", "fluid", "'tank'"]),
        (machines({"type": "CONT"}), [":5:", "fluid"]),
        (machines({"type": "DET"}), [":5:", "'DET'"]),
        (machines({"type": ""}), [":5:", "no `type`"]),
        (machines({"type": "GEN", "delay": "Pareto[1, 2]"}), [":5:", "Pareto", "not supported"]),
        (machines({"type": "GEN", "delay": "2.0"}), [":5:", "I[2.0]"]),
        (machines({"delay": 'Call["growth", #up]'}), [":5:", "Call takes its value from another file"]),
        (machines({"type": "GEN", "delay": "I[1] + I[2]"}), [":5:", "not supported"]),
        (machines({"delay": "0,5"}), [":5:", "decimal comma"]),
        (machines({"delay": "Sin[#up]"}), [":5:", "Sin"]),
        (machines({"delay": "up"}), [":5:", "#up"]),
        (machines({"guard": "#up"}), [":5:", "condition"]),
        (machines({}, tag("transition", name="source", type="EXP")), [":7:", 'nservers="1"']),
        (machines({}, tag("place", name="up")), [":7:", "twice"]),
        (machines({}, tag("sensor", name="s")), [":7:", "sensor"]),
        (machines(edges=[edge("up", "fail")]), [":12:", "twice"]),
        (machines(edges=[edge("up", "repair", "RESET")]), [":12:", "'RESET'"]),
        (machines(edges=[edge("fail", "up", "INHIBITOR")]), [":12:", "wrong ends"]),
        (machines(edges=[edge("upp", "fail")]), [":12:", "'upp'"]),
        (tag("unfolding", name="u"), [":2:", "recipe"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_nothing_is_dropped_quietly(tmp_path, net, words):
    solve(tmp_path, project(net)).assert_refused(*words)
