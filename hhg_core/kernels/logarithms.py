"""Logarithms of a vector of small whole numbers, in single precision, on any processor."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hhg_core.kernels.simd import call_intrinsic

LOG2_UNIT = 2.0**-23
LOG2_ERROR = 4e-7
"""For numbers up to 2^12, and apart from the rounding of the result itself."""
_FRACTION_BITS, _BITS_OF_ONE = (1 << 23) - 1, 127 << 23
# The minimax polynomial for log2(1 + f) - f on 0 <= f < 1, from the seventh power down to the first.
_BEND = (0.0155299064, -0.0795576925, 0.194294269, -0.325901937, 0.473553398, -0.720585467, 0.442667829)


@intrinsic
def log2_near(_: Any, counts: Any, origin: Any) -> Any:
    """log2(counts / origin) in LOG2_UNITs, plus a constant from 0 to 0.09 that `origin` sets. Finite at 0.

    A float's bits, read as an integer, are its logarithm with straight lines between the powers of two.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        floats, integers = arguments[0].type, ir.VectorType(ir.IntType(32), counts.lanes)
        bits, origin_bits = (builder.bitcast(each, integers) for each in arguments)

        def each(vector: Any, value: float) -> Any:
            return ir.Constant(vector, [value] * counts.lanes)

        mantissa = builder.or_(
            builder.and_(bits, each(integers, _FRACTION_BITS)), each(integers, _BITS_OF_ONE)
        )
        fraction = builder.fsub(builder.bitcast(mantissa, floats), each(floats, 1.0))
        total, *terms = (each(floats, coefficient / LOG2_UNIT) for coefficient in _BEND)
        for term in (*terms, builder.sitofp(builder.sub(bits, origin_bits), floats)):
            total = call_intrinsic(builder, f"llvm.fmuladd.v{counts.lanes}f32", floats, total, fraction, term)
        return total

    return (counts(counts, counts), generate) if counts.dtype == types.float32 else None
