"""Galileo fault trees, against closed forms and Storm."""

import math
from math import exp

import mpmath
import pytest
from hypothesis import assume, given, settings
from pytest import approx

import spn
from tests.support.command import command, write
from tests.support.random_nets import randoms
from tests.support.random_trees import random_tree, storm_range

ABC = "A lambda=1; B lambda=2; C lambda=3;"


def tree(folder, text):
    return write(folder, "toplevel T;\n" + text.replace("; ", ";\n"), "tree.dft")


def solved(folder, text, params=None, **options):
    return spn.load(tree(folder, text), params).solve(**options)


def ever(folder, text, **params):
    """The chance that the top event ever occurs, and the warnings about anything but the infinite mean."""
    solution = solved(folder, text, {"t": 60, **params}, measures=["unreliability"])
    return solution["unreliability"].value, "\n".join(solution.warnings)


@pytest.mark.parametrize(
    ("text", "mean"),
    [
        (f"T or A B C; {ABC}", 1 / 6),
        (f"T and A B; {ABC}", 1 + 1 / 2 - 1 / 3),
        (f"T 2of3 A B C; {ABC}", 1 / 3 + 1 / 4 + 1 / 5 - 2 / 6),
        (f"T vot2 A B C; {ABC}", 1 / 3 + 1 / 4 + 1 / 5 - 2 / 6),
        ("T csp A B C; A lambda=1; B lambda=2 dorm=0; C lambda=4 dorm=0;", 1 + 1 / 2 + 1 / 4),
        ("T wsp A B; A lambda=1 dorm=0; B lambda=2 dorm=0.25;", 1 + (1 / 1.5) / 2),
        (f"T hsp A B; {ABC}", 1 + 1 / 2 - 1 / 3),
        # A spare subtree, and a spare gate that is itself a spare.
        ("T spare A G; G or B C; A lambda=1; B lambda=2 dorm=0; C lambda=3 dorm=0;", 1 + 1 / 5),
        ("T spare A G; G spare B C; A lambda=1; B lambda=2 dorm=0; C lambda=3 dorm=0;", 1 + 1 / 2 + 1 / 3),
        # An event of both the primary and the spare is active from the start.
        ("T csp G H; G or A C; H or B C; A lambda=1 dorm=0; B lambda=2 dorm=0; C lambda=3 dorm=0;", 1 / 4 + 1 / 4 / 5),
        # One spare for two gates: after the first failure two units are at work again.
        ("T or G H; G csp A S; H csp B S; A lambda=1; B lambda=1; S lambda=1 dorm=0;", 1 / 2 + 1 / 2),
        ("T and G H; G csp A S; H csp B S; A lambda=1; B lambda=1; S lambda=1 dorm=0;", 1 / 2 + 1 / 2 + 1),
        (f"T or A F; F fdep B A; {ABC}", 1 / 3),
        (f"T and A B; F fdep A B; G fdep B A; {ABC}", 1 / 3),
        (f"T or A; F pdep=0.25 B A; {ABC}", 0.25 / 3 + 0.75),
        # One coin serves all dependents.
        ("T and A B; F pdep=0.5 C A B; G fdep D A B; A prob=0; B prob=0; C lambda=1; D lambda=1;", 0.5 / 2 + 0.5),
        (f"T or C; S seq A B C; {ABC}", 1 + 1 / 2 + 1 / 3),
        ("T and B C; S seq A T; A lambda=1; B lambda=1; C lambda=1;", 1 / 3 + 1 / 3 * 1.5 + 2 / 3 * 2),
        # A dependent event waits for its turn in a sequence.
        ("T or B; S seq A B; F fdep C B; A lambda=1; B lambda=0; C lambda=1;", 1.5),
        ("T or A; A lambda=2 phases=3;", 1.5),
        ("T or A; A shape=2 rate=3;", 3 * math.gamma(1.5)),
        ("T or A; A mean=-1 stddev=0.5;", exp(-1 + 0.125)),
        ("T csp A B; A lambda=1; B shape=2 rate=3 dorm=0;", 1 + 3 * math.gamma(1.5)),
        ("T or A B; A prob=0.25; B lambda=1 cov=0 res=0 repl=1 repair=0;", 0.75),
        ("T and A B; A lambda=1 repair=10; B lambda=1 repair=10;", (3 + 10) / 2),
    ],
)
def test_the_mean_time_to_failure(tmp_path, text, mean):
    solution = solved(tmp_path, text)
    assert solution["mttf"].value == approx(mean, rel=1e-8)
    assert solution.warnings == []


@pytest.mark.parametrize(
    ("text", "chance"),
    [
        (f"T pand A B; {ABC}", 1 / 3),
        (f"T pand A B C; {ABC}", 1 / 6 * 2 / 5),
        (f"T por A B C; {ABC}", 1 / 6),
        *((f"T {kind} G H; G or A C; H or B C; {ABC}", 4 / 6) for kind in ("pand", "pand<=", "por-incl")),
        *((f"T {kind} G H; G or A C; H or B C; {ABC}", 1 / 6) for kind in ("pand<", "pand-excl", "por<")),
        # A dependent event fails after its trigger, not with it.
        (f"T pand A B; F fdep B A; {ABC}", 1 / 3),
        (f"T pand< A B; F fdep A B; {ABC}", 1 / 3),
        (f"T pand A B; F fdep C A; G fdep A B; {ABC}", 4 / 6),
        (f"T or A; M mutex A B C; {ABC}", 1 / 6),
        # A spare that can no longer fail keeps its gate up for ever.
        ("T wsp D G E; G pand A B; A lambda=1; B lambda=2; D lambda=5; E lambda=5;", 1 / 3),
        # A spare that has failed while dormant is never woken, so its cold part triggers nothing.
        ("T or X; W wsp A G; G or B C; F fdep C X; X prob=0; A lambda=1; B lambda=2; C lambda=3 dorm=0;", 1 / 3),
        # The trigger fails the top event in any order.
        (f"T or P C; P pand A B; F fdep C A B; {ABC}", 1),
    ],
)
def test_the_order_of_failures(tmp_path, text, chance):
    assert ever(tmp_path, text) == (approx(chance, rel=1e-8), "")


def test_a_tiny_unreliability_keeps_its_digits(tmp_path):
    events = "".join(f"{name} lambda=0.001 phases=3; " for name in "ABCD")
    one = mpmath.gammainc(3, 0, 0.002, regularized=True)
    expected = 6 * one**2 * (1 - one) ** 2 + 4 * one**3 * (1 - one) + one**4
    found = solved(tmp_path, f"T 2of4 A B C D; {events}", {"t": 2})["unreliability"]
    assert found.value == approx(float(expected), rel=1e-9, abs=0)


def test_repair_adds_the_unavailability(tmp_path):
    solution = solved(tmp_path, "T or A B; A lambda=1 repair=3; B lambda=2 phases=2 repair=1;")
    assert solution["unavailability"].value == approx(1 - 3 / 4 * 1 / 2)
    assert solution["unreliability"].value == approx(1 - exp(-1) * 3 * exp(-2))


def test_an_open_order_of_dependent_events_is_named_and_can_be_turned_round(tmp_path):
    text = f"T pand A B; F fdep C A B; {ABC}"
    chance, warning = ever(tmp_path, text)
    assert chance == approx(4 / 6)
    assert "tree.dft:2: 'T': the tree leaves open in which order 'A', 'B' fail through 'F'" in warning
    assert ever(tmp_path, text, reverse_order=1)[0] == approx(1 / 6)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"T or G; G wsp A S; H wsp B S; F fdep C A B; S lambda=1; {ABC}", "'G', 'H': the tree leaves open"),
        (f"T or G; G wsp X S; H wsp Y S; X or A C; Y or B C; S lambda=1; {ABC}", "'G', 'H': one failure may send"),
        ("T pand A B; A prob=0.5; B prob=0.5;", "events with `prob` fail together"),
        (f"T csp A B; {ABC}", "keep their `dorm`"),
        ("T and G H; G wsp A B; H or B C; A lambda=1; B lambda=1 dorm=0; C lambda=1;", "never dormant"),
        ("T wsp A B; A lambda=1; B lambda=1 phases=2 dorm=0;", "in Storm, only on the last"),
        (f"T and A S; S seq B C; {ABC}", "'S': a restriction has no output"),
    ],
)
def test_what_a_tree_leaves_in_doubt_gets_a_warning(tmp_path, text, words):
    assert words in ever(tmp_path, text)[1]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("T or A X; A lambda=1;", ":2: 'X' is not defined"),
        ("T or G; G and T;", "input of itself"),
        ("T or A; A lambda=1; A lambda=2;", ":4: 'A' is defined twice"),
        ("T or A\nA lambda=1;", "semicolon"),
        ("T or G\nG and A; A lambda=1;", "semicolon"),
        ("T lambda=1", "no semicolon"),
        ('T or "A;', "never closed"),
        ("T or “A”;", "typeset"),
        (f"T xor A B; {ABC}", "'xor', which is not read"),
        (f"T 2of3 A B; {ABC}", "has 2 inputs"),
        (f"T or A; I 2insp4 A; {ABC}", "inspection"),
        ("T lambda=1 res=0.5;", "restoration"),
        ("T lambda=1 repl=2;", "replication"),
        ("T lamda=1;", "Did you mean 'lambda'"),
        ("T lambda=-1;", "0 or more"),
        ("T lambda=0,5;", "0,5"),
        ("T lambda=t;", "no param"),
        ("T prob=1.5;", "from 0 to 1"),
        ("T lambda=1 prob=0.5;", "no law"),
        (f"T fdep A B; {ABC}", "no output"),
        (f"T or A B; F fdep C T; {ABC}", "'T' is a gate"),
        (f"T or G H; G wsp A B; H wsp A C; {ABC}", "primary of both"),
        ("T pand A B; A lambda=1 repair=1; B lambda=1;", "under the dynamic gate 'T'"),
        (f"T pand A B; S seq C T; {ABC}", "depends on order"),
        ("T or B; S seq A B; A lambda=1; B prob=0.5;", "from the start"),
        ("T wsp A B; A lambda=1; B shape=2 rate=1 dorm=0.5;", "warm spare with a weibull law"),
    ],
)
def test_all_else_is_refused_by_name(tmp_path, text, words):
    command("solve", tree(tmp_path, text)).assert_refused("tree.dft:", words)


def test_a_repair_rate_can_be_set_under_static_gates_only(tmp_path):
    path = tree(tmp_path, f"T or P C; P pand A B; {ABC}")
    assert command("solve", path, "--set", "C.mu=1").err == ""
    command("solve", path, "--set", "A.mu=1").assert_refused("tree.dft:", "A.mu == 0", "under the dynamic gate 'P'")


ODD = """/* A pump
   and its spare */ toplevel "top event"; // the system
param x;
"top event" or "t" "not";
"t" WSP "pump 1.a" "pump-2"
   ;
"pump 1.a" lambda = 2*x; "pump-2" lambda=1 dorm=0;
"not" lambda=0;
"""


@pytest.mark.parametrize("encode", [str.encode, lambda text: text.replace("\n", "\r\n").encode("utf-16")])
def test_odd_names_and_params_can_be_set_and_swept(tmp_path, encode):
    path = write(tmp_path, encode(ODD), "pumps.DFT")
    options = "--set", "x=0.5", "--sweep", "pump-2.lambda=1,2", "--sweep", "t=1,2", "--format", "json"
    found = [run["measures"]["unreliability"]["value"] for run in command("solve", path, *options).runs]
    assert found == approx([1 - 2 * exp(-1), 1 - 3 * exp(-2), (1 - exp(-1)) ** 2, (1 - exp(-2)) ** 2])
    command("solve", path).assert_refused("--set x=")


def test_like_subtrees_are_lumped_until_one_differs(tmp_path):
    """The chance that the last of twelve events comes before another is a beta integral."""
    events = "".join(f"e{at} lambda=1; " for at in range(12))
    text = f"T pand G X; G and {' '.join(f'e{at}' for at in range(12))}; X lambda=1; {events}"
    solution = solved(tmp_path, text, {"t": 60})
    assert (solution["unreliability"].value, solution.lumped) == (approx(1 / 13), ["G"])
    assert solution.states < 20
    solution = solved(tmp_path, text, {"t": 60, "e0.lambda": 2}, measures=["unreliability"])
    assert (solution["unreliability"].value, solution.lumped, solution.warnings) == (
        approx(1 / 12 - 2 / (12 * 13 * 14)),
        [],
        [],
    )


def test_events_that_no_longer_matter_are_not_tracked(tmp_path):
    """Twenty events must fail in order, and they have a million subsets."""
    gates = "".join(f"g{at} pand e{at} e{at + 1}; " for at in range(19))
    events = "".join(f"e{at} lambda=1; " for at in range(20))
    solution = solved(tmp_path, f"T and {' '.join(f'g{at}' for at in range(19))}; {gates}{events}", {"t": 2})
    expected = (1 - exp(-2)) ** 20 / math.factorial(20)
    assert solution["unreliability"].value == approx(expected, rel=1e-8, abs=0)
    assert solution.states < 60


def test_derivatives_do_without_them_too(tmp_path):
    """Scaling all rates is scaling the time, so the slopes by the rates add up to that by the time."""
    gates = "".join(f"g{at} pand e{at} e{at + 1}; " for at in range(7))
    events = "".join(f"e{at} lambda=1; " for at in range(8))
    path = tree(tmp_path, f"T and {' '.join(f'g{at}' for at in range(7))}; {gates}{events}")
    slopes = "".join(f"  by{at}: {{derivative: unreliability, by: e{at}.lambda}}\n" for at in range(8))
    solution = spn.load(write(tmp_path, command("convert", path).out + slopes)).solve(max_states=200)
    expected = 8 * (1 - exp(-1)) ** 7 * exp(-1) / math.factorial(8)
    assert sum(solution[f"by{at}"].value for at in range(8)) == approx(expected, rel=1e-7)


def test_a_converted_tree_can_be_edited(tmp_path):
    """Its other gates can be asked about, and so can derivatives, although the top event has no more need of them."""
    gates = "T or P G; P pand A B C; G and H I; H csp D S; I csp E S; D lambda=1; E lambda=1; S lambda=1 dorm=0; "
    text = command("convert", tree(tmp_path, gates + ABC)).out
    assert "use: gates/pand" in text and "use: gates/spare" in text
    text += "  ordered: {reach: P}\n  pool: {time_to: G}\n  slope: {derivative: pool, by: S.lambda}\n"
    # The spare is the last to fail unless the other primary outlives it: the mean is 1/2 + 1/s + 1 - 1/(1 + s).
    for options in ({}, {"decompose": False}):
        solution = spn.load(write(tmp_path, text)).solve(**options)
        assert [solution[name].value for name in ("ordered", "pool", "slope")] == approx([1 / 15, 2, -3 / 4])


def test_simulation_agrees(tmp_path):
    path = tree(tmp_path, "T pand A B; A shape=2 rate=1; B shape=2 rate=1;")
    (run,) = command("simulate", path, "--seed", 1, "--measure", "unreliability", "--format", "json").runs
    found = run["measures"]["unreliability"]
    assert found["value"] == approx((1 - exp(-1)) ** 2 / 2, abs=found["error"])


@pytest.mark.parametrize(
    ("entries", "words"),
    [("{x: [a, d]}", "unknown part 'd'"), ("{x: [a, c]}", "do not follow"), ("{x: [a, b], y: [b, c]}", "overlaps")],
)
def test_alike_lists_parts_that_follow_each_other(tmp_path, entries, words):
    parts = "".join(f"  {name}: {{use: events/exponential, with: {{lambda: 1}}}}\n" for name in "abc")
    command("solve", write(tmp_path, f"parts:\n{parts}alike: {entries}")).assert_refused("model.yaml:5", words)


def unreliability(path, **options):
    try:
        solution = spn.load(path).solve(measures=["unreliability"], **options)
    except spn.ModelError as error:
        assume("restricts" not in error.cause)
        raise
    return solution["unreliability"].value, any("leaves open" in each for each in solution.warnings)


@settings(max_examples=8)
@given(randoms)
def test_random_trees_agree_with_their_plain_chain_and_their_yaml(tmp_path_factory, random):
    path = write(folder := tmp_path_factory.mktemp("tree"), random_tree(random), "tree.dft")
    value, _ = unreliability(path)
    converted = write(folder, command("convert", path).out)
    assert unreliability(converted, symmetry=False, decompose=False)[0] == approx(value, rel=1e-7, abs=0)


@settings(max_examples=20)
@given(randoms)
def test_random_trees_agree_with_storm(tmp_path_factory, random):
    pytest.importorskip("stormpy.dft")
    path = write(tmp_path_factory.mktemp("tree"), random_tree(random, events=5), "tree.dft")
    value, is_open = unreliability(path)
    try:
        least, most = storm_range(path)
    except RuntimeError as error:
        # Storm's solver for nondeterministic models stops so on some of the simplest.
        assume("empty submatrix" not in str(error))
        raise
    assert least - 1e-5 <= value <= most + 1e-5
    assert is_open or most - least < 1e-5
