import pytest

from tests.support.command import UNIT, solve, write

CLASSES = "U: {modes: [ok], reward: 2}, D: {modes: [bad], up: false}"
MODES = "modes: {bad: down, ok: true}, signals: {token: up, broken: down > 0}"


def study(folder, more="", *options, service="", classes=CLASSES, modes=MODES):
    """A unit that fails at rate 1 while it may `go`, and is repaired at rate 3."""
    write(folder, UNIT.replace("failure: true", "failure: true, guard: go") + "inputs: {go: true}", "unit.yaml")
    layers = f"architecture: unit.yaml\nfailure_modes: {{{modes}}}\nservice: {{classes: {{{classes}}}, {service}}}\n"
    return solve(folder, layers + more, *options)


def near(**expected):
    return pytest.approx(expected, rel=1e-12, abs=0)


def test_without_measures_the_service_table_is_the_result(tmp_path):
    expected = near(U=0.75, D=0.25, availability=0.75, unavailability=0.25, reward=1.5, mttf=1, mdt=1 / 3)
    assert study(tmp_path).values == expected


def test_the_first_mode_and_the_first_class_win(tmp_path):
    classes = "X: {when: true, modes: bad, reward: 8}, U: {modes: [ok, bad], reward: 4}"
    measures = "measures: {a: {steady: ok}, b: {steady: U}, c: {steady: reward}}"
    assert study(tmp_path, measures, classes=classes).values == near(a=0.75, b=0.75, c=5)


def test_a_class_names_a_mode_with_or_without_its_backticks(tmp_path):
    modes = "modes: {'`not ok`': down, '`all ok`': true}"
    classes = "U: {modes: ['`all ok`']}, D: {modes: not ok, up: false}"
    assert study(tmp_path, "measures: {a: {steady: U}}", classes=classes, modes=modes).values == near(a=0.75)


def test_a_service_drives_inputs_and_puts_arcs_on_signals(tmp_path):
    own = "drives: {go: false}, places: {up: 0}, transitions: {fail: {in: token, out: up, rate: 5}}"
    measures = "measures: {moved: {time_to: up}, failed: {reach: D}}"
    assert study(tmp_path, measures, service=own).values == near(moved=0.2, failed=0)


@pytest.mark.parametrize(("options", "mu"), [([], 7), (["--set", "mu=9"], 9)])
def test_a_param_is_set_in_every_layer_that_declares_it(tmp_path, options, mu):
    own = "params: {mu: 100}, measures: {own: {value: mu}}"
    outcome = study(tmp_path, "params: {mu: 7}\nmeasures: {a: {steady: D}}", *options, service=own)
    assert outcome.values == near(a=1 / (1 + mu), own=mu)


def test_a_study_looks_names_up_from_the_top_layer_down(tmp_path):
    more = "define: {a: 1}\nmeasures: {v: {steady: 1000 * a + 100 * b + 10 * c + mu}}"
    outcome = study(tmp_path, more, service="define: {a: 2, b: 2}", modes=MODES + ", define: {a: 4, b: 4, c: 4}")
    assert outcome.values == near(v=1243)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"service": "define: {x: mu}"}, "only modes and signals"),
        ({"service": "measures: {x: {steady: throughput(fail)}}"}, "only modes and signals"),
        ({"service": "transitions: {t: {in: broken, rate: 1}}"}, "not a place"),
        ({"service": "drives: {goo: 1}"}, "Did you mean 'go'?"),
        ({"service": "places: {U: 0}"}, "declared twice"),
        ({"classes": "U: {modes: [ok, bda]}"}, "Did you mean 'bad'?"),
        ({"classes": "U: {modes: [ok]}, D: {modes: [bad], when: true}"}, "belongs to no class"),
        ({"classes": "U: {modes: [ok, bad]}, D: {modes: [bad]}"}, "belongs to both"),
        ({"classes": CLASSES + ", X: {up: false}"}, "matches nothing"),
        ({"modes": "modes: {bad: down > 1, ok: up}"}, "in no mode"),
        ({"modes": "modes: {bad: D, ok: true}"}, "unknown name 'D'"),
        ({"more": "params: {lamda: 5}"}, "Did you mean 'lambda'?"),
    ],
)
def test_bad_layers(tmp_path, change, words):
    study(tmp_path, **change).assert_refused("model.yaml:", words)


def test_a_service_layer_cannot_change_the_unit_of_time(tmp_path):
    study(tmp_path, service="time_unit: min").assert_refused("time_unit")


def test_a_study_param_does_not_pass_for_an_input(tmp_path):
    assert "'go'" in study(tmp_path, "params: {go: 0}\nmeasures: {a: {steady: go}}").err


def test_a_class_or_mode_that_earlier_ones_hide_is_pointed_out(tmp_path):
    assert "'Late'" in study(tmp_path, classes=CLASSES + ", Late: {when: token, up: false}").err
    assert "'bad'" in study(tmp_path, modes="modes: {ok: true, bad: down}").err
