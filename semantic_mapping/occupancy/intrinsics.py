"""Two CPU instructions that LLVM has for every architecture, and Numba does not name."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from semantic_mapping.core.geometry import Array
from semantic_mapping.core.jit import inner_kernel


@intrinsic
def lowest_bit(_: Any, integer: Any) -> Any:
    """The index of the lowest bit that is set; there must be one."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return integer(integer), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring an element of a contiguous array into the cache. Any index is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [pointer], kind)
        data = context.make_array(array)(context, builder, arguments[0]).data
        row = context.cast(builder, arguments[1], index, types.intp)
        first = builder.bitcast(builder.gep(data, [row]), pointer)
        last = builder.gep(
            first, [word(context.get_abi_sizeof(context.get_data_type(array.dtype)) - 1)]
        )
        for address in (first, last):  # a record may straddle two lines
            builder.call(hint, [address, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.none(array, index), generate


@inner_kernel
def ahead(array: Array, index: int, steps: int) -> Any:
    """The element that a loop will reach in so many steps, or else the last."""
    return array[np.uint64(min(index + steps, len(array) - 1))]
