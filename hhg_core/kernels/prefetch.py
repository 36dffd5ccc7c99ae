"""Asking for memory before it is needed."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hhg_core.kernels.simd import call_intrinsic


@intrinsic
def prefetch(_: Any, array: Any, at: Any) -> Any:
    """Start loading the cache line of an entry, indexed as if flat. It changes no result."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        entry = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
        to_read_soon = map(ir.IntType(32), (0, 3, 1))
        address = builder.bitcast(entry, ir.IntType(8).as_pointer())
        call_intrinsic(builder, "llvm.prefetch.p0", ir.VoidType(), address, *to_read_soon)

    return types.void(array, types.intp), generate
