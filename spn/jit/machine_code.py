"""Links what Numba has compiled into this process, with LLVM alone. To import Numba would double a short run.

The entry is the CPython wrapper that Numba compiles round a function. It calls Python's C API, the C library, and
the helpers in one small extension module of Numba's, which loads without the rest of the package.
"""

from __future__ import annotations

import builtins
import ctypes
import hashlib
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from typing import Any, NamedTuple

_Wrapper = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
# An engine owns the memory of its code.
_engines: list[object] = []
_linking = threading.Lock()


class MachineCode(NamedTuple):
    """An object file, and the symbols of its wrapper, of the wrapper's environment, and of all that it needs."""

    object_file: bytes
    wrapper: str
    environment: str
    needs: list[str]


@cache
def target() -> object:
    """All that decides, beside a kernel's source and signature, whether its machine code can run here."""
    import llvmlite
    from llvmlite import binding as llvm

    features = ""
    with suppress(RuntimeError):
        features = llvm.get_host_cpu_features().flatten()
    # Numba's version, and the options that it is given.
    ours = map(Path(__file__).with_name, ("__init__.py", "routines.py", "compiler.py"))
    files = _numba_folder() / "_version.py", *ours
    compiler = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()
    settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_") and "CACHE" not in item[0])
    python = sys.implementation.cache_tag, getattr(sys, "abiflags", "")
    processor = llvm.get_process_triple(), llvm.get_host_cpu_name(), features
    return python, llvmlite.__version__, compiler, settings, processor


def link(code: MachineCode) -> Callable[[tuple[Any, ...]], Any]:
    """A function of the tuple of arguments, whose types must be those that the code was compiled for."""
    from llvmlite import binding as llvm

    with _linking:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
        engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
        _engines.append(engine)
        _offer_helpers()
        # LLVM ends the process at a symbol that it cannot find.
        if not all(map(llvm.address_of_symbol, code.needs)):
            from numba.core.registry import cpu_target

            cpu_target.target_context.refresh()
        engine.add_object_file(llvm.ObjectFileRef.from_data(code.object_file))
        engine.finalize_object()
        # The wrapper checks that it has an environment, and takes nothing from it.
        ctypes.c_void_p.from_address(engine.get_global_value_address(code.environment)).value = id(None)
        wrapper = _Wrapper(engine.get_function_address(code.wrapper))
    return lambda arguments: wrapper(None, arguments, None)


@cache
def _offer_helpers() -> None:
    from llvmlite import binding as llvm

    name = "numba._helperlib"
    if not (helpers := sys.modules.get(name)):
        spec = PathFinder.find_spec(name, [str(_numba_folder())])
        assert spec and spec.loader
        spec.loader.exec_module(helpers := module_from_spec(spec))
    for helper, address in helpers.c_helpers.items():
        llvm.add_symbol(f"numba_{helper}", address)
    # Numba's code takes these symbols for the objects themselves.
    llvm.add_symbol("_Py_NoneStruct", id(None))
    for value in vars(builtins).values():
        if isinstance(value, type) and issubclass(value, BaseException):
            llvm.add_symbol(f"PyExc_{value.__name__}", id(value))


def _numba_folder() -> Path:
    spec = find_spec("numba")
    assert spec and spec.origin
    return Path(spec.origin).parent
