"""SURE's input language, and the command on a SURE file."""

import json
import math
import re

import pytest

import spn
from spn.cli.main import run
from tests.sure.exact import runs_of, solved


def test_expressions():
    values = {
        "-2**2": -4,
        "2^3**2": 512,
        "2**-1 + [1 - 2 - 3]*(8/4/2)": -3.5,
        "exp(ln(3)) + SQRT[4] + abs(-1) + sin(0) + cos(0)": 7,
        "fact(4) + comb(5,2) + perm(5,2) + gam(4)": 60,
        "7 div 2 + 7 mod 4 + 6 cyc 3": 9,
        "arctan(1) + arcsin(1) + arccos(1)": 0.75 * math.pi,
        "1. + .5 + 1e1 + time": 21.5,
        "(" * 5000 + "1" + ")" * 5000: 1,
    }
    (found,) = runs_of("".join(f"fast_{index} = {text};" for index, text in enumerate(values)) + "1,2 = 1;")
    assert [found.params[f"FAST_{i}"] for i in range(len(values))] == pytest.approx(list(values.values()), rel=1e-14)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("X = 1 TO 10;", list(range(1, 11))),
        ("X = 0 TO+ 0.3 BY 0.1;", [0, 0.1, 0.2, 0.3]),
        ("X = 5 to 0 by -2;", [5, 3, 1]),
        ("X = 1E-3 TO* 1E-1 BY 10;", [1e-3, 1e-2, 1e-1]),
        ("X = 1 TO* 16 BY 2; POINTS = 3;", [1, 4, 16]),
        ("POINTS = 1; X = 2 TO 3;", [2]),
    ],
)
def test_ranges(text, values):
    runs = runs_of(text + "Y = X/100; 1,2 = Y;")
    assert [each.params["X"] for each in runs] == values
    assert [each["failure"].value for each in runs] == pytest.approx([-math.expm1(-x / 10) for x in values], rel=1e-9)


@pytest.mark.parametrize(
    ("text", "params", "exponent"),
    [
        ("L = 1; M = L; L = 2; 1(* a\n *),{ b }2 = M/100;", {}, 0.1),
        ("input A, b; 1,2 = a*B;", {"a": 0.5, "B": "1/10"}, 0.5),
        ("L = 1 TO 2; 1,2 = L;", {"L": 0.1, "time": 2}, 0.2),
        ("N = 2; IF N >= 2 THEN IF N < 3 THEN 1,2 = 0.1; if (N = 1) then 1,3 = 1;", {}, 1),
        ("2,3 = 1E9; 7,2 = 0.1;", {}, 1),
        ("7,9 = 1; 4,9 = 0.1;", {}, 1),
        ("DEBUG PARSE; 1,2 = 1D-1;", {}, 1),
        ("1,2 = 5; 2,3 = 5; INITIAL_PROB(3: 0, 4: [1, 1]); 4,5 = 0.1;", {}, 1),
        ("L = 0.1; 1,3 = 5; 1,4 = <1, 1>; CLEAR; 1,2 = L;", {}, 1),
        ("PRUNESTATES = 2; PRUNESTATES = 3; 1,2 = 0.1; 1,3 = 0;", {}, 1),
        ("1,2 = 1; 2,3 = 0.1; START = 2;", {}, 1),
        ("1,2 = 0.1;\r\nLIST = 3; ECHO = 0;\r\nRUN\r\nPLOT+ XYLOG\r\nEXIT\r\nanything $", {}, 1),
        ("(* é *) 1,2 = 0.1;".encode("utf-16"), {}, 1),
    ],
)
def test_statements(text, params, exponent):
    assert solved(text, params).value == pytest.approx(-math.expm1(-exponent), rel=1e-8, abs=0)


def test_a_state_whose_rate_is_zero_is_no_death_state():
    assert solved("1,2 = 1; 2,3 = 0;").upper == 0


def test_initial_probabilities_and_prune_states():
    result = solved("1,3 = 0.1; 2,4 = 0.2; INITIAL_PROBS(1: (0.2, 0.3), 2: 0.7); PRUNESTATES = (4);")
    expected = [0.2 * -math.expm1(-1), 0.3 * -math.expm1(-1) + 0.7 * -math.expm1(-2)]
    assert [result.lower, result.upper] == pytest.approx(expected, rel=1e-8, abs=0)


def test_initial_probabilities_overrule_start_with_a_warning():
    (found,) = runs_of("START = 1; INITIAL_PROBS(2: 1); 1,2 = 1; 2,3 = 0.1;")
    assert found["failure"].value == pytest.approx(-math.expm1(-1), rel=1e-8, abs=0)
    assert "START is not used" in found.warnings[0]


def test_autofast_makes_the_classic_bounds_useful():
    text = "1,2 = 1E-4; 2,3 = 1E-4; 2,1 = 1E4;"
    assert solved(text, classic=True).upper > 1e-5
    assert solved(text + "AUTOFAST = 1;", classic=True).upper == pytest.approx(1e-11, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,2 = LAMDA;", "'LAMDA' is not defined"),
        ("1,2 = 1 2,3 = 1;", "semicolon"),
        ("1,2 = 1 $ 2;", "'$'"),
        ("(* open", "never closed"),
        ("1,1 = 1;", "its own state"),
        ("1.5,2 = 1;", "not a state"),
        ("1,2 = -1;", "the rate of 1,2 is -1"),
        ("1,2 = 1/0;", "no finite value"),
        ("1,2 = 9**9**9**9;", "no finite value"),
        ("1,2 = FACT(1E9);", "no finite value"),
        ("1,2 = EVAL(1);", "not a function"),
        ("1,2 = <1,1,0.5>;", "add up to 0.5"),
        ("1,2 = <1,1>; 1,3 = FAST 1;", "nothing for its FAST"),
        ("1,2 = <1,0,0.9>; 1,3 = FAST 1;", "win too often"),
        ("INPUT BETA; 1,2 = BETA;", "--set BETA"),
        ("A = 1 TO 2; B = 1 TO 2;", "Only one range"),
        ("A = 1 TO 2 BY 1E-300; 1,2 = 1;", "too many"),
        ("A = 1 TO 2 BY 0; 1,2 = 1;", "never leads"),
        ("A = 0 TO* 2; 1,2 = 1;", "above 0"),
        ("START = 9; 1,2 = 1;", "state 9"),
        ("TIME = -1; 1,2 = 1;", "TIME is -1"),
        ("INITIAL_PROBS(1: 0.8, 2: 0.8); 1,2 = 1;", "not a distribution"),
        ("LEE; @1 = <1,2,3>;", "LEE"),
        ("READ OTHER;", "READ"),
        ("1,2 = 1; RUN; RUN;", "second RUN"),
    ],
)
def test_faults_have_a_line_a_cause_and_a_cure(text, words):
    with pytest.raises(spn.ModelError, match=re.escape(words)) as caught:
        runs_of("(* first\nline *) Z = 1;\n" + text)
    assert caught.value.position.line == 3 and caught.value.cure


def test_the_command(tmp_path, capsys):
    path = tmp_path / "MODEL.MOD"
    path.write_text("INPUT N; L = 0.01 TO* 0.1 BY 10; 1,2 = N*L; RUN; PLOT XYLOG;")
    command = [str(path), "--set", "n=1"]
    assert run(["solve", *command]) == 0
    out, err = capsys.readouterr()
    assert re.search(r"0\.01 +9\.51625e-02 +9\.51626e-02.*\n0\.1 +6\.32120e-01 +6\.32121e-01", out)
    assert err.count("skipped: PLOT") == 1
    assert run(["solve", *command, "--classic", "--format", "json"]) == 0
    first = json.loads(capsys.readouterr().out)["runs"][0]["measures"]["failure"]
    assert [first["lower"], first["upper"]] == pytest.approx([0.095, 0.1], rel=1e-8, abs=0)
    assert first["paths"][0]["states"] == [1, 2] and first["error_kind"] == "bound"
    assert run(["solve", *command, "--format", "csv"]) == 0
    assert [line.split(",")[0] for line in capsys.readouterr().out.splitlines()] == ["L", "0.01", "0.1"]
    assert run(["check", *command]) == 0
    assert re.search("Death states +2", capsys.readouterr().out)
    assert run(["check", str(path)]) == run(["solve", *command, "--set", "m=1"]) == 2
    assert run(["solve", *command, "--truncate", "2"]) == 2
