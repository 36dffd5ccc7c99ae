"""Counting the bits of vectors, on any processor.

Bytes are counted and added up by themselves, which takes one instruction on ARM and with AVX-512, and a
lookup in a register with AVX2. Only now and then are a word's four bytes added together.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hhg_core.kernels.simd import call_intrinsic

MOST_ADDED = 31
"""So many results of `bits_by_byte` may be added before a byte could overflow."""


@intrinsic
def bits_by_byte(_: Any, words: Any) -> Any:
    """Each byte of these int32 words, replaced by its number of set bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        as_bytes = builder.bitcast(arguments[0], ir.VectorType(ir.IntType(8), 4 * words.lanes))
        counts = call_intrinsic(builder, f"llvm.ctpop.v{4 * words.lanes}i8", as_bytes.type, as_bytes)
        return builder.bitcast(counts, arguments[0].type)

    return (words(words), generate) if words.dtype == types.int32 else None


@intrinsic
def sum_of_bytes(_: Any, words: Any) -> Any:
    """Each int32 word, replaced by the sum of its four unsigned bytes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total = arguments[0]
        for shift, mask in ((8, 0x00FF00FF), (16, 0x0000FFFF)):
            shifts, masks = (ir.Constant(total.type, [each] * words.lanes) for each in (shift, mask))
            total = builder.add(builder.and_(total, masks), builder.and_(builder.lshr(total, shifts), masks))
        return total

    return (words(words), generate) if words.dtype == types.int32 else None
