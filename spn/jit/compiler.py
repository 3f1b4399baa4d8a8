"""A kernel to machine code, by Numba."""

from __future__ import annotations

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba
from llvmlite import binding as llvm
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.rewrites import Rewrite, register_rewrite

from spn.jit.machine_code import MachineCode
from spn.jit.routines import Routine


def compile_for(kernel: Routine, arguments: tuple[Any, ...]) -> MachineCode:
    signature = tuple(map(numba.typeof, arguments))
    with global_compiler_lock, _without_collection():
        kernel.jitted.compile(signature)
        compiled = kernel.jitted.overloads[signature]
        library, names = compiled.library, compiled.fndesc
        assert not library.has_dynamic_globals, "a kernel holds no address, such as that of a large global array"
        assert not compiled.environment.consts, "a kernel returns only numbers"
        module = library._final_module
        declared = [each.name for each in (*module.functions, *module.global_variables) if each.is_declaration]
        needs = [name for name in declared if not name.startswith("llvm.")]
        return MachineCode(library._get_compiled_object(), names.llvm_cpython_wrapper_name, names.env_name, needs)


class Pipeline(Compiler):  # type: ignore[misc]
    """Numba's own, less the machine code for each subroutine by itself, which nothing calls."""

    def compile_extra(self, function: Any) -> Any:
        if self.state.flags.no_cpython_wrapper:
            self.state.library = _SubroutineLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _SubroutineLibrary(JITCodeLibrary):  # type: ignore[misc]
    _final_module: Any

    def _finalize_final_module(self) -> None:
        """Callers take a subroutine as LLVM code. Of its machine code, Numba needs only a place for the environment."""
        whole = self._final_module
        names = [each.name for each in whole.global_variables if each.name.startswith("_ZN08NumbaEnv")]
        self._final_module = llvm.parse_assembly("\n".join(f'@"{name}" = common global i8* null' for name in names))
        super()._finalize_final_module()
        self._final_module = whole


@contextmanager
def _without_collection() -> Iterator[None]:
    """Looking for garbage would add a tenth to the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _without_sign(index: Any) -> Any:
    if isinstance(index, types.BaseTuple):
        return types.Tuple([_without_sign(each) for each in index])
    return types.uintp if isinstance(index, types.Integer) else index


class _UnsignedIndices(Rewrite):  # type: ignore[misc]
    """Takes array indices as unsigned in a module that sets `UNSIGNED_INDICES = True`, so none counts from the end.

    Numba's test for a negative index otherwise comes with every access, and slows compiling too.
    """

    def match(self, function: Any, block: Any, _: Any, signatures: Any) -> bool:
        self._block, self._signatures = block, signatures
        if not function.func_id.func.__globals__.get("UNSIGNED_INDICES"):
            return False
        self._accesses = [
            access
            for access in (*block.find_exprs("getitem"), *(s for s in block.body if type(s).__name__ == "SetItem"))
            if (signature := signatures.get(access))
            and isinstance(signature.args[0], types.Array)
            and _without_sign(signature.args[1]) != signature.args[1]
        ]
        return bool(self._accesses)

    def apply(self) -> Any:
        for access in self._accesses:
            signature = self._signatures.pop(access)
            array, index, *value = signature.args
            self._signatures[access] = signature.replace(args=(array, _without_sign(index), *value))
        return self._block


register_rewrite("after-inference")(_UnsignedIndices)
