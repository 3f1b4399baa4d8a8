"""Kernels as plain Python: the same bits as the machine code, and when they give way to it."""

import itertools
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import spn
from spn import jit
from spn.jit import dispatch, interpreter
from tests.support.both_ways import compare_every_call

ROOT = Path(__file__).parents[2]
COUNT = "@kernel\ndef run(x, turns):\n  for _ in range(turns):\n    for at in range(len(x)): x[at] += 1\n"


@pytest.fixture
def as_for_a_user(monkeypatch):
    monkeypatch.delenv("SPN_COMPILE")
    monkeypatch.setattr(dispatch.Dispatcher, "_seconds_compiling", 0.0)


@pytest.fixture
def clock(monkeypatch):
    """Each look at it takes a millisecond."""
    monkeypatch.setattr(interpreter.time, "thread_time", itertools.count(step=0.001).__next__)


def is_compiled(kernel):
    return bool(kernel.jitted.signatures)


ARITHMETIC = """
@kernel
def run(a, b, narrow, word, x, y, whole, words, real):
  whole[0], whole[1], whole[2] = (a * b) >> 29, (a << 40) >> 7, narrow[0] * narrow[1] + narrow[0]
  whole[3], whole[4], whole[5] = np.int64(word), (word > 0) + (word > 0), ~(a > b)
  whole[6], whole[7] = a // 7, a % 7
  words[0, 0], words[0, 1] = word * 0x9E3779B97F4A7C15 >> np.uint64(3), np.uint64(a) - word
  words[1:][0, 0], words[1, 1] = ~word, trailing_zeros(word | np.uint64(2**63))
  real[0], real[1], real[2], real[3] = x / y, a / b, math.exp(x), math.log(x)
  real[4], real[5], real[6], real[7] = math.pow(x, y), math.sqrt(x), np.floor(x), np.ceil(x)
  real[8], real[9], real[10] = max(x, y), min(x, y), x % y if y else word * 2.0**-3
  return word, a * b, x > y
"""


def test_arithmetic_at_its_edges(load, monkeypatch):
    run, compared = load(ARITHMETIC).run, compare_every_call(monkeypatch, math.inf)
    wholes = itertools.cycle(itertools.product([0, -1, 5, 2**62 + 3, -(2**63)], repeat=2))
    words = itertools.cycle(map(np.uint64, [0, 1, 40, 2**63, 2**64 - 1, 3**40, 2**32]))
    narrow = np.array([2**31 - 1, -(2**31)], np.int32)
    for reals in itertools.product([0.0, -0.0, -0.5, 2.5, 1e3, 1e300, math.inf, -math.inf, math.nan], repeat=2):
        compared.clear()
        run(*next(wholes), narrow, next(words), *reals, np.zeros(8, int), np.zeros((2, 2), np.uint64), np.zeros(11))
        assert compared, reals


@pytest.mark.parametrize(
    ("step", "kind", "expected"),
    [
        ("x[1] /= x[2]", float, math.inf),
        ("x[1] = x[0] * 200", np.uint8, 144),
        ("x[1] = x[0] ** 3", float, 8),
        ("x[1] = x[0] * 0.1", np.float32, np.float32(0.2)),
    ],
)
def test_what_python_cannot_do_is_undone_and_left_to_machine_code(load, as_for_a_user, step, kind, expected):
    run, x = load(f"@kernel\ndef run(x, same):\n  x[0] += 3\n  same[0] -= 2\n  {step}\n").run, np.array([1, 1, 0], kind)
    run(x, x[:1])
    assert x.tolist() == [2, expected, 0] and is_compiled(run)


def test_long_work_is_undone_and_compiled(load, as_for_a_user, clock, notes):
    run, x = load(COUNT).run, np.zeros(500)
    run(x, 2)
    assert not is_compiled(run) and not notes
    run(x, 10**5)
    assert is_compiled(run) and set(x) == {10**5 + 2}


def test_short_runs_add_up_until_the_kernel_is_compiled(load, as_for_a_user, clock, notes, monkeypatch):
    monkeypatch.setattr(dispatch.Dispatcher, "_cost", 0.25)
    monkeypatch.setattr(dispatch, "_SECONDS_TO_READY", 0)
    announced = []
    for _ in range(12):
        load(COUNT).run(np.zeros(1000), 42)
        announced.append(len(notes))
    assert announced == [0] * 7 + [1] * 5


@pytest.mark.parametrize(("cost", "is_expected"), [(0.5, True), (10.0, False)])
def test_after_long_compiling_only_a_costly_kernel_keeps_its_trial(load, as_for_a_user, monkeypatch, cost, is_expected):
    monkeypatch.setattr(dispatch.Dispatcher, "_seconds_compiling", 6.0)
    monkeypatch.setattr(dispatch.Dispatcher, "_cost", cost)
    run = load(COUNT).run
    run(np.zeros(1), 1)
    assert is_compiled(run) == is_expected


def test_work_known_to_be_large_is_compiled_at_once(load, as_for_a_user):
    run = load(COUNT).run
    with jit.expecting(1e-6):
        run(np.zeros(1), 1)
    assert not is_compiled(run)
    with jit.expecting(1.0):
        run(np.zeros(1), 1)
    assert is_compiled(run)
    run = load("@compiled_kernel\ndef run(x): return x\n").run
    assert run(1) == 1 and is_compiled(run)


@pytest.mark.parametrize(
    ("model", "options", "kernels"),
    [
        ("examples/recipes/safety_loop.yaml", {}, "kernels.expand kernels.reduce circuit._add_products"),
        ("examples/fault_trees/cooling.xml", {}, "kernels.combine_families dense._solve"),
        ("examples/meyer/multiprocessor.yaml", {}, "recursion.advance keys.index_keys"),
        ("examples/starter/study.yaml", {"measures": ["reboots_per_year"]}, "expand.expand"),
        ("examples/recipes/stripe.yaml", {"method": "sparse gth"}, "multifrontal._advance"),
    ],
)
def test_the_kernels_give_the_same_bits_either_way(monkeypatch, model, options, kernels):
    """`pytest --both-ways` compares the calls of every test."""
    compared = compare_every_call(monkeypatch, math.inf)
    spn.load(ROOT / model).solve(**options)
    assert set(kernels.split()) <= {".".join(name.split(".")[-2:]) for name in compared}


def test_a_small_model_is_solved_without_a_compiler(cache):
    command = [sys.executable, "-X", "importtime", "-m", "spn", "solve", "examples/recipes/safety_loop.yaml"]
    done = subprocess.run(command, cwd=ROOT, env={**os.environ, "SPN_COMPILE": ""}, capture_output=True, text=True)
    assert done.returncode == 0 and "spn.jit.interpreter" in done.stderr
    assert "numba" not in done.stderr and "llvmlite" not in done.stderr
