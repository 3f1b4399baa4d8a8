"""The functions that kernels are made of, which become Numba's objects only when something is compiled."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

_fingerprints: dict[str, str] = {}


class Routine:
    """`py_func`, `targetoptions` and `_numba_type_` are what Numba looks for in a function that compiled code calls."""

    def __init__(self, function: Callable[..., Any], **options: object) -> None:
        functools.update_wrapper(self, function)
        self.py_func, self.targetoptions = function, options

    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)

    @functools.cached_property
    def jitted(self) -> Any:
        import numba

        from spn.jit.compiler import Pipeline

        # Division by zero gives inf or nan, as in NumPy, and other threads may run meanwhile.
        # Compiled code creates no array, and so does without reference counts, which are slow in hot loops.
        common = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
        return numba.njit(pipeline_class=Pipeline, **common, **self.targetoptions)(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        return self.jitted._numba_type_

    def reached(self) -> list[Routine]:
        """This routine and all that it calls, directly or not."""
        found = [self]
        for routine in found:
            found += [each for each in dict.fromkeys(routine._callees()) if each not in found]
        return found

    def _callees(self) -> Iterator[Routine]:
        names, namespace = self.py_func.__code__.co_names, self.py_func.__globals__
        modules = [vars(value) for value in map(namespace.get, names) if _is_our_module(value)]
        for home in (namespace, *modules):
            yield from (value for value in map(home.get, names) if isinstance(value, Routine))


class Intrinsic:
    def __init__(self, definition: Callable[..., Any], plain: Callable[..., Any] | None) -> None:
        self.__wrapped__, self.plain = definition, plain

    def __call__(self, *arguments: Any) -> Any:
        assert self.plain, "only compiled code can call this"
        return self.plain(*arguments)

    @functools.cached_property
    def _numba_type_(self) -> Any:
        import numba.extending

        # Numba holds it weakly.
        self._registered = numba.extending.intrinsic(self.__wrapped__)
        typing = numba.core.registry.cpu_target.typing_context
        typing.refresh()
        return typing.resolve_value_type(self._registered)


def fingerprint(namespace: dict[str, Any]) -> str:
    """Of a module and of all that it has imported from `spn`, since a kernel holds functions and constants of those."""
    name = namespace["__name__"]
    if name.startswith("spn.jit"):
        return ""  # What of it matters to the code is in `machine_code.target`.
    if name not in _fingerprints:
        _fingerprints[name] = ""  # Ends the recursion through the module's own functions.
        digest = hashlib.sha256(Path(namespace["__file__"]).read_bytes())
        for key, value in sorted(namespace.items()):
            source = getattr(value, "__wrapped__", value)  # The function in a routine or an intrinsic.
            if isinstance(value, int | float):
                digest.update(f"{key}={value!r}".encode())
            elif _is_our_module(value):
                digest.update(fingerprint(vars(value)).encode())
            elif hasattr(source, "__globals__") and source.__module__.startswith("spn."):
                digest.update(fingerprint(source.__globals__).encode())
            elif hasattr(value, "_fields"):
                digest.update(repr(value._fields).encode())
        _fingerprints[name] = digest.hexdigest()[:16]
    return _fingerprints[name]


def _is_our_module(value: object) -> bool:
    return isinstance(value, ModuleType) and value.__name__.startswith("spn.")
