"""The kernel cache, and each use of Numba's private parts. These must pass before the cap on its version is raised."""

import errno
import logging
import subprocess
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
from packaging.requirements import Requirement

from spn.jit import cache as kernel_cache

TRIPLE = "@kernel\ndef run(x): return 3 * x\n"


def compiles(module, argument=2, result=6):
    assert module.run(argument) == result
    return bool(module.run.jitted.signatures)


@pytest.mark.parametrize("package", ["numba", "llvmlite"])
def test_the_version_under_test_is_within_a_cap(package):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (allowed,) = [each.specifier for each in map(Requirement, project["dependencies"]) if each.name == package]
    assert version(package) in allowed
    assert any(clause.operator == "<" for clause in allowed)


def test_each_signature_is_compiled_once_and_that_is_announced(load, notes):
    assert compiles(load(TRIPLE)) and compiles(load(TRIPLE), 0.5, 1.5)
    assert len(notes) == 2 and "Compiling" in notes[0]
    assert not compiles(load(TRIPLE)) and not compiles(load(TRIPLE), 0.5, 1.5)
    assert len(notes) == 2


@pytest.mark.parametrize("decorator", ["subroutine", "inlined", "spliced"])
def test_a_change_in_another_module_is_noticed(load, decorator):
    for factor in (3, 4):
        load(f"@{decorator}\ndef scale(x): return {factor} * x\n", "spn.tiny_part")
        module = load("from spn.tiny_part import scale\n@kernel\ndef run(x): return scale(x)\n")
        assert compiles(module, 2, 2 * factor)


def test_a_change_in_the_fields_of_an_argument_is_noticed(load):
    for fields, first in (("a b", 1), ("b a", 2)):
        pair = load(f"Pair = namedtuple('Pair', '{fields}')\n", "spn.tiny_part").Pair(1, 2)
        assert compiles(load("@kernel\ndef run(pair): return pair.a\n"), pair, first)


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


DAMAGE = {
    "empty": lambda data: b"",
    "cut off": lambda data: data[: len(data) // 2],
    "zeros": lambda data: bytes(len(data)),
    "a bit of the checksum": lambda data: flipped(data, 0),
    "a bit of the code": lambda data: flipped(data, 300),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_compiled_again_and_replaced(load, cache, damage):
    assert compiles(load(TRIPLE))
    (file,) = cache.glob("*/*.code")
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert compiles(load(TRIPLE))
    assert not compiles(load(TRIPLE))


def test_the_file_of_another_kernel_is_not_run(load, cache):
    text = TRIPLE + "@kernel\ndef other(x): return -x\n"
    module = load(text)
    assert (module.run(2), module.other(2)) == (6, -2)
    other, own = sorted(cache.glob("*/*.code"))
    other.replace(own)
    assert compiles(load(text))


def test_a_full_disk_costs_no_result_and_leaves_no_file(load, cache, notes, monkeypatch):
    def fill(path, data):
        path.write_text("part")
        raise OSError(errno.ENOSPC, "No space left on device")

    module = load(TRIPLE)
    with monkeypatch.context() as full:
        full.setattr(Path, "write_bytes", fill)
        assert compiles(module)
    assert f"Cannot write to {cache} (No space left" in notes[-1]
    assert not [path for path in cache.glob("*/*") if path.stat().st_size]
    assert compiles(load(TRIPLE)) and not compiles(load(TRIPLE))


def test_an_unwritable_folder_is_named_once_and_no_other_is_taken(load, cache, tmp_path, caplog):
    cache.touch()
    with caplog.at_level(logging.WARNING, "spn"):
        assert compiles(load(TRIPLE)) and compiles(load(TRIPLE))
    assert caplog.text.count(f"Cannot write to {cache}") == 1
    assert {path.name for path in tmp_path.rglob("*")} == {"cache", "source", "spn.tiny.py"}


def test_a_kernel_is_loaded_without_numba(load):
    module = load("@kernel\ndef run(x, pair): return math.exp(x[0]) + pair[1], True\n")
    assert module.run(np.zeros(1), (1, 2)) == (3, True)
    check = "assert run(np.zeros(1), (1, 2)) == (3, True) and 'numba' not in sys.modules"
    code = f"import sys; __name__, __file__ = 'spn.tiny', sys.argv[1]; exec(open(__file__).read()); {check}"
    subprocess.run([sys.executable, "-c", code, module.__file__], check=True, cwd=Path(__file__).parents[2])


def test_each_layout_and_type_gets_its_own_code(load):
    run = load("@kernel\ndef run(x): return x[1]\n").run
    numbers = np.arange(4)
    assert [run(each) for each in (numbers, numbers[::2], numbers / 2, (2**63, 2**63))] == [1, 2, 0.5, 2**63]


def test_an_error_in_machine_code_is_raised(load):
    with pytest.raises(ValueError, match="must not be zero"):
        load("@kernel\ndef run(step): return len(range(0, 5, step))\n").run(0)


def llvm_of(routine):
    return routine.jitted.inspect_llvm(routine.jitted.signatures[0])


def test_the_options_reach_the_compiler(load):
    text = "@subroutine\ndef part(x): return 1 / x[0]\n@inlined\ndef small(x): return x[0]\n"
    module = load(text + "@kernel\ndef run(x): return part(x) + small(x)\n")
    assert module.run(np.zeros(1)) == np.inf
    whole, part, small = map(llvm_of, (module.run, module.part, module.small))
    assert "PyEval_SaveThread" in whole and "NRT_" not in whole and "@cfunc" not in whole
    assert "cpython" not in part and "alwaysinline" not in part
    assert "alwaysinline" in small


def test_a_subroutine_gets_no_machine_code_of_its_own(load):
    module = load("@subroutine\ndef part(x): return 3 * x\n@kernel\ndef run(x): return part(x)\n")
    module.part.jitted.compile("(int64,)")
    (part,) = module.part.jitted.overloads.values()
    assert not part.library.get_pointer_to_function(part.fndesc.llvm_func_name)
    assert module.run(2) == 6


def test_a_spliced_function_is_not_compiled_by_itself(load):
    module = load("@spliced\ndef part(x): return 3 * x\n@kernel\ndef run(x): return part(x)\n")
    assert module.run(2) == 6 and not module.part.jitted.signatures


def test_a_prefetch_is_emitted_and_harmless_out_of_range(load):
    run = load("@kernel\ndef run(rows, row):\n  prefetch(rows, row)\n  return rows[1, 0]\n").run
    assert [run(np.arange(4).reshape(2, 2), row) for row in (0, 2**40)] == [2, 2]
    assert "llvm.prefetch" in llvm_of(run)


def test_trailing_zeros(load):
    run = load("@kernel\ndef run(word): return trailing_zeros(word)\n").run
    assert [run(np.uint64(word)) for word in (1, 40, 2**63)] == [0, 3, 63]


@pytest.mark.parametrize(("mark", "touched"), [("UNSIGNED_INDICES = True\n", 1), ("", 3)])
def test_negative_indices_wrap_round_unless_the_module_says_otherwise(load, mark, touched):
    # The arrays are views, so that the entry before their first is ours too.
    run = load(mark + "@kernel\ndef run(line, column, i):\n  column[i, 0] = line[i]\n").run
    line, column = np.arange(10, 15), np.zeros((5, 1), dtype=np.int64)
    run(line[2:4], column[2:4], -1)
    assert column[:, 0].tolist() == [10 + row if row == touched else 0 for row in range(5)]


def test_a_process_waits_for_another_that_compiles_but_not_for_ever(load, monkeypatch):
    pytest.importorskip("fcntl")
    first, second = load(TRIPLE), load(TRIPLE)

    def finish_the_other(_):
        monkeypatch.setattr(kernel_cache, "_LONGEST_WAIT_SECONDS", 0)
        assert compiles(first)
        held.__exit__(None, None, None)

    held = first.run._cache.in_turn()
    held.__enter__()
    monkeypatch.setattr(kernel_cache.time, "sleep", finish_the_other)
    assert not compiles(second)
