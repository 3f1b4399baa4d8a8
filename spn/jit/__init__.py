"""Kernels: loops over arrays, which run as plain Python while the work is small and as Numba's machine code after.

Machine code is cached in the user's folder and loaded from there without Numba, which is imported only to compile.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

from spn.jit.dispatch import Dispatcher, expecting
from spn.jit.routines import Intrinsic, Routine

__all__ = ["Function", "compiled_kernel", "expecting", "inlined", "intrinsic", "kernel", "spliced", "subroutine"]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """A function that Python calls. Compiled, it should return within a second, so that Ctrl-C is heard."""
    return cast(Function, Dispatcher(function, may_interpret=True))


def compiled_kernel(function: Function) -> Function:
    """A kernel that never runs as plain Python, because its work is never small or it waits for another thread."""
    return cast(Function, Dispatcher(function, may_interpret=False))


def subroutine(function: Function) -> Function:
    """A function that only kernels call. It has no Python entry to compile."""
    return cast(Function, Routine(function, no_cpython_wrapper=True))


def inlined(function: Function) -> Function:
    """A small subroutine of a hot loop, which LLVM copies into its callers."""
    return cast(Function, Routine(function, no_cpython_wrapper=True, forceinline=True))


def spliced(function: Function) -> Function:
    """A part of one kernel, compiled only there. As a subroutine it would compile all that it calls once more."""
    return cast(Function, Routine(function, inline="always"))


def intrinsic(plain: Callable[..., Any] | None = None) -> Callable[[Callable[..., Any]], Any]:
    """As `numba.extending.intrinsic`, for a definition that imports Numba in its body.

    `plain` does the same on Python's numbers and writes to no array. Without it, the callers are always compiled.
    """
    return lambda definition: Intrinsic(definition, plain)
