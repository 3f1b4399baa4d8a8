"""Complex arithmetic on slots, each of which holds the real parts of several numbers and then their imaginary ones.

It is written with LLVM's portable vector type. Numba's own loops take twice as long, as slots might overlap.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir

from spn.arrays import Floats
from spn.jit import intrinsic

LANES = 16
_VECTOR, _INDEX = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(64)
_FUSED = ["contract"]


def aligned(slots: int) -> Floats:
    """Memory for so many slots, which starts on a cache line."""
    memory = np.empty(2 * LANES * slots + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][: 2 * LANES * slots]


class _Slots:
    """Emits the code for one operation, whose first argument is the memory."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        from numba import types

        self.builder = builder
        self._work, *self.arguments = (
            context.make_array(kind)(context, builder, argument).data
            if isinstance(kind, types.Array)
            else context.cast(builder, argument, kind, types.int64 if isinstance(kind, types.Integer) else kind)
            for kind, argument in zip(signature.args, arguments, strict=True)
        )

    def row(self, array: Any, index: Any) -> Any:
        return self.builder.gep(self.builder.bitcast(array, _VECTOR.as_pointer()), [index])

    def _halves(self, slot: Any) -> list[Any]:
        return [self.row(self._work, self.builder.add(self.builder.add(slot, slot), _INDEX(half))) for half in (0, 1)]

    def load(self, slot: Any) -> list[Any]:
        return [self.builder.load(half, align=8) for half in self._halves(slot)]

    def store(self, slot: Any, *parts: Any) -> None:
        for half, part in zip(self._halves(slot), parts, strict=True):
            self.builder.store(part, half, align=8)

    def fused(self, total: Any, a: Any, b: Any) -> Any:
        return self.builder.fadd(total, self.builder.fmul(a, b, flags=_FUSED), flags=_FUSED)

    def spread(self, number: Any) -> Any:
        single = self.builder.insert_element(_VECTOR(None), number, _INDEX(0))
        return self.builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), LANES)(None))


def _operation(emit: Callable[..., None], *kinds: Any) -> Any:
    from numba import types

    def generate(*given: Any) -> None:
        slots = _Slots(*given)
        emit(slots, *slots.arguments)

    return types.void(*kinds), generate


@intrinsic()
def add(typing: Any, work: Any, first: Any, second: Any, result: Any) -> Any:
    def emit(slots: _Slots, first: Any, second: Any, result: Any) -> None:
        slots.store(result, *map(slots.builder.fadd, slots.load(first), slots.load(second)))

    return _operation(emit, work, first, second, result)


@intrinsic()
def add_product(typing: Any, work: Any, total: Any, first: Any, second: Any, result: Any) -> Any:
    def emit(slots: _Slots, total: Any, first: Any, second: Any, result: Any) -> None:
        (x, y), (a, b), (c, d), fused = slots.load(total), slots.load(first), slots.load(second), slots.fused
        slots.store(result, fused(fused(x, a, c), slots.builder.fneg(b), d), fused(fused(y, a, d), b, c))

    return _operation(emit, work, total, first, second, result)


@intrinsic()
def add_scaled(typing: Any, work: Any, total: Any, rows: Any, row: Any, real: Any, imaginary: Any) -> Any:
    """Add a row of real numbers, times a complex one."""

    def emit(slots: _Slots, total: Any, rows: Any, row: Any, *factor: Any) -> None:
        numbers, pairs = slots.builder.load(slots.row(rows, row), align=8), zip(slots.load(total), factor, strict=True)
        slots.store(total, *(slots.fused(part, numbers, slots.spread(by)) for part, by in pairs))

    return _operation(emit, work, total, rows, row, real, imaginary)


@intrinsic()
def invert(typing: Any, work: Any, number: Any, result: Any) -> Any:
    """Of a number whose real part is not 0. Nothing is squared, which could leave the range of floats."""

    def emit(slots: _Slots, number: Any, result: Any) -> None:
        (real, imaginary), builder = slots.load(number), slots.builder
        ratio = builder.fdiv(imaginary, real)
        size = builder.fdiv(_VECTOR([1.0] * LANES), slots.fused(real, imaginary, ratio))
        slots.store(result, size, builder.fneg(builder.fmul(ratio, size)))

    return _operation(emit, work, number, result)
