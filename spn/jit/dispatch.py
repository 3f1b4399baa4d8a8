"""Chooses how a kernel's call is run: by cached machine code, as plain Python, or by compiling it first.

This is the ski rental problem (Karlin, Manasse, Rudolph and Sleator 1988). A kernel is compiled once plain Python has
taken as long as compiling would, counted over all runs, or a fifth of that within one run.
"""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from spn import progress
from spn.jit import machine_code
from spn.jit.cache import KernelCache
from spn.jit.routines import Routine, fingerprint

if TYPE_CHECKING:
    from spn.jit.interpreter import Interpreter

Arguments = tuple[Any, ...]

_SHARE_IN_ONE_RUN = 1 / 5
# Plain Python is about so many times slower.
_SLOWDOWN = 400
# What compiling takes: to ready Numba, and for each byte of a kernel's bytecode.
_SECONDS_TO_READY, _SECONDS_PER_BYTE = 0.8, 4.5e-4
# After so much compiling the answer is late anyway, and kernels that add little to that get no trial.
_LATE_SECONDS = 5.0

_expected_seconds: ContextVar[float] = ContextVar("expected_seconds", default=0.0)


@contextmanager
def expecting(seconds: float) -> Iterator[None]:
    """Machine code would take about so long for the calls made meanwhile, which may spare a trial as plain Python."""
    token = _expected_seconds.set(seconds)
    try:
        yield
    finally:
        _expected_seconds.reset(token)


class Dispatcher(Routine):
    _seconds_compiling: ClassVar[float] = 0.0

    def __init__(self, function: Callable[..., Any], may_interpret: bool) -> None:
        assert function.__qualname__ == function.__name__, "the cache knows a kernel by its name in its module"
        assert not function.__defaults__, "machine code takes every argument, and by its position"
        super().__init__(function)
        self._cache = KernelCache(f"{function.__module__}.{function.__name__}", fingerprint(function.__globals__))
        self._entries: dict[object, Callable[[Arguments], Any] | None] = {}
        self._may_interpret, self._seconds_interpreted = may_interpret, 0.0
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> Any:
        kinds = _kinds(arguments)
        if entry := self._entries.get(kinds):
            return entry(arguments)
        with self._lock:
            if kinds not in self._entries:
                self._entries[kinds] = self._load(arguments)
            if not self._entries[kinds] and (result := self._interpret(arguments)):
                return result[0]
            entry = self._entries[kinds] = self._entries[kinds] or self._compile(arguments)
        return entry(arguments)

    def _load(self, arguments: Arguments) -> Callable[[Arguments], Any] | None:
        if os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
            return lambda arguments: self.py_func(*arguments)
        code = self._cache.load(_signature(arguments))
        return code and machine_code.link(code)

    def _interpret(self, arguments: Arguments) -> tuple[Any] | None:
        """None, with the arguments as they were, if the call is for machine code."""
        is_wanted = self._may_interpret and os.environ.get("SPN_COMPILE") != "always"
        if not is_wanted or Dispatcher._seconds_compiling > max(_LATE_SECONDS, 2 * self._cost):
            return None
        cost = self._cost + _SECONDS_TO_READY * ("numba" not in sys.modules)
        allowed = _SHARE_IN_ONE_RUN * cost - self._seconds_interpreted
        if allowed <= _SLOWDOWN * _expected_seconds.get() or self._seconds_in_earlier_runs >= cost:
            return None
        interpreter, started = self._interpreter, time.thread_time()
        result = interpreter.run(arguments, allowed)
        before = self._seconds_interpreted
        self._seconds_interpreted += time.thread_time() - started
        self._cache.add_seconds_interpreted(before, self._seconds_interpreted)
        progress.restart_watches()
        return result

    @cached_property
    def _cost(self) -> float:
        return _SECONDS_PER_BYTE * sum(len(routine.py_func.__code__.co_code) for routine in self.reached())

    @cached_property
    def _seconds_in_earlier_runs(self) -> float:
        return self._cache.seconds_interpreted()

    @cached_property
    def _interpreter(self) -> Interpreter:
        from spn.jit.interpreter import Interpreter

        return Interpreter(self)

    def _compile(self, arguments: Arguments) -> Callable[[Arguments], Any]:
        started = time.monotonic()
        with self._cache.in_turn():
            # Another process may have compiled it meanwhile.
            if not (entry := self._load(arguments)):
                progress.note("Compiling numerical kernels for this machine. Later runs will find them ready.")
                from spn.jit.compiler import compile_for

                code = compile_for(self, arguments)
                self._cache.save(_signature(arguments), code)
                entry = machine_code.link(code)
        Dispatcher._seconds_compiling += time.monotonic() - started
        progress.restart_watches()
        return entry


def _kinds(values: Arguments) -> tuple[object, ...]:
    """Tells apart at least what `_signature` does, and quickly, since every call needs it."""
    return tuple(
        [
            (value.dtype, value.ndim, value.flags.num)
            if isinstance(value, np.ndarray)
            else (type(value), _kinds(value))
            if isinstance(value, tuple)
            else np.uint64
            if type(value) is int and value >= 2**63
            else type(value)
            for value in values
        ]
    )


def _signature(value: Any) -> object:
    """What Numba's type of the value depends on. Compiled code finds the members of a named tuple by their names."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        order = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
        return value.dtype.str, value.ndim, order, flags.writeable, flags.aligned
    if isinstance(value, tuple):
        return getattr(value, "_fields", ()), [_signature(member) for member in value]
    assert value is None or isinstance(value, int | float | complex | np.generic), f"no kernel takes a {type(value)}"
    return np.asarray(value).dtype.str
