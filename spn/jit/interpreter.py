"""Runs a kernel as plain Python, to the same bits as its machine code, or else leaves its arguments as they were.

Arrays are read through memoryviews, so that numbers are Python's own: integers of any width count as 64-bit ones, as
in Numba. Only unsigned 64-bit words stay NumPy's scalars, which wrap round. Each write is logged, and the log is played
backwards if the time is up or anything is raised, as by a division by zero, a number that does not fit its array, or
a type that is not provided for. Other threads may write to other parts of the same arrays meanwhile.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from spn.jit.routines import Routine
from spn.jit.translation import translate

# Arguments of this size are not those of a small model.
_MOST_BYTES = 2**25


class Interpreter:
    """For one thread at a time."""

    def __init__(self, kernel: Routine) -> None:
        self._kernel, self._deadline = kernel, 0.0
        self._log: list[Any] = []
        self._functions: dict[Routine, Callable[..., Any]] = {}

    def run(self, arguments: tuple[Any, ...], seconds: float) -> tuple[Any] | None:
        """The result in a tuple, or None if it cannot be had in so much of this thread's time."""
        log = self._log
        try:
            # Before NumPy 2, an unsigned word and an integer made a float.
            if _bytes(arguments) > _MOST_BYTES or np.__version__.startswith("1."):
                return None
            values, function = _plain(arguments), self._function(self._kernel)
            self._deadline = time.thread_time() + seconds
            with np.errstate(all="ignore"):
                return (_boxed(function(*values)),)
        except Exception:
            while log:
                old, index, array = log.pop(), log.pop(), log.pop()
                array[index] = old
            return None
        finally:
            log.clear()

    def _function(self, routine: Routine) -> Callable[..., Any]:
        if routine not in self._functions:
            self._functions[routine] = translate(routine, self._function, self._log.extend, self._check_time)
        return self._functions[routine]

    def _check_time(self) -> None:
        if time.thread_time() > self._deadline:
            raise TimeoutError


class _Rows(dict[int, Any]):
    """An array of several dimensions, whose rows are made plain as they are asked for."""

    __slots__ = ("_array", "shape")

    def __init__(self, array: Any) -> None:
        self._array, self.shape = array, array.shape

    def __missing__(self, index: int) -> Any:
        return self.setdefault(index, _plain_array(self._array[index]))

    def __setitem__(self, index: int, value: Any) -> None:
        if value is not self[index]:  # As when the write is undone.
            raise NotImplementedError

    def __len__(self) -> int:
        return len(self._array)

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    def sliced(self, part: slice) -> _Rows:
        return _Rows(self._array[part])


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(_plain, value))
    if value is None:
        return None
    array = np.asarray(value)
    # Python has no single precision, and divides complex numbers in a way of its own.
    if array.dtype.kind not in "biu" and array.dtype != np.float64:
        raise NotImplementedError
    if isinstance(value, np.ndarray):
        return _plain_array(value)
    return array[()] if array.dtype == np.uint64 else array.item()


def _plain_array(array: Any) -> Any:
    return _Rows(array) if array.ndim > 1 else array if array.dtype == np.uint64 else memoryview(array)


def _boxed(result: Any) -> Any:
    if isinstance(result, tuple):
        return tuple(map(_boxed, result))
    return result.item() if isinstance(result, np.generic) else result


def _bytes(value: Any) -> int:
    return sum(map(_bytes, value)) if isinstance(value, tuple) else getattr(value, "nbytes", 0)
