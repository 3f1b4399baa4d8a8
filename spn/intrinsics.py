"""Instructions that Python has no word for."""

from __future__ import annotations

from typing import Any

import numpy as np

from spn.jit import intrinsic

_BIT_POSITIONS = {np.uint64(1 << bit): np.uint64(bit) for bit in range(64)}


@intrinsic(plain=lambda array, index: None)
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to load a row of a contiguous array into the cache. An index out of range does no harm."""
    from llvmlite import ir
    from numba import types
    from numba.core import cgutils

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        fields = context.make_array(array)(context, builder, arguments[0])
        row = context.cast(builder, arguments[1], signature.args[1], types.intp)
        address = cgutils.pointer_add(
            builder, fields.data, builder.mul(row, builder.extract_value(fields.strides, 0)), cgutils.voidptr_t
        )
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        # For reading, into every level of the cache, as data.
        builder.call(function, [address, *map(cgutils.int32_t, (0, 3, 1))])
        return context.get_dummy_value()

    return types.none(array, index), generate


@intrinsic(plain=lambda word: _BIT_POSITIONS[word & -word])
def trailing_zeros(_: Any, word: Any) -> Any:
    """The position of the lowest bit that is set in an unsigned 64-bit word, as another such."""
    from numba import types

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(types.boolean, False))

    return (word(word), generate) if word == types.uint64 else None
