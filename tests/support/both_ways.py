"""Runs each call of a kernel as plain Python and as machine code, and holds the two to the same bits."""

import threading
import time

import numpy as np

from spn.jit.dispatch import Dispatcher


def arrays_in(value):
    if isinstance(value, tuple):
        return [array for member in value for array in arrays_in(member)]
    return [value] if isinstance(value, np.ndarray) and value.flags.writeable else []


def bits(value):
    """NaNs are all alike: processors differ in their sign."""
    array = np.array(value)
    if array.dtype.kind == "f":
        array[np.isnan(array)] = np.nan
    return array.tobytes()


def compare_every_call(monkeypatch, seconds):
    """Gives the set of the kernels compared so far. Plain Python has `seconds` for each kernel."""
    compiled, compared, turn = Dispatcher.__call__, set(), threading.Lock()
    left = {}

    def call(kernel, *arguments):
        if not kernel._may_interpret:
            return compiled(kernel, *arguments)
        with turn:
            if left.setdefault(kernel, seconds) <= 0:
                return compiled(kernel, *arguments)
            started, arrays = time.thread_time(), arrays_in(arguments)
            before = [array.copy() for array in arrays]
            plain = kernel._interpreter.run(arguments, left[kernel])
            after = [array.copy() for array in arrays]
            for array, old in zip(arrays, before, strict=True) if plain else ():
                array[...] = old
            assert all(map(are_same, arrays, before)), f"{kernel.__name__} was not undone"
            left[kernel] -= time.thread_time() - started
            result = compiled(kernel, *arguments)
            if plain:
                assert repr(plain[0]) == repr(result), kernel.__name__
                assert all(map(are_same, arrays, after)), kernel.__name__
                compared.add(f"{kernel.__module__}.{kernel.__name__}")
            return result

    monkeypatch.setattr(Dispatcher, "__call__", call)
    return compared


def are_same(one, other):
    return one.tobytes() == other.tobytes() or bits(one) == bits(other)
