"""A table of 64 numbers, held in vector registers: one for each byte of the numbers.

These need AVX-512 with VBMI and VNNI (Ice Lake, Zen 4 and later). Ask `are_available` before compiling them.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from hhg_core.arrays import Array
from hhg_core.kernels.simd import Vector, call_intrinsic, has_features

ENTRIES, LANES = 64, 16
"""A vector of indices has four bytes for each lane, whose entries are added together."""
MOST_PARTS = 3
"""A wide table has up to so many parts of 64 entries."""


def are_available() -> bool:
    return has_features("avx512vbmi", "avx512vnni")


def _has_quick_pairs() -> bool:
    """AMD's processors, which alone have SSE4a, look up two parts quicker in one step. Intel's do in two."""
    return "+sse4a" in (get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES)


def split_into_planes(tables: Array, n_planes: int) -> Array:
    """[..., plane, entry] bytes of [..., entry] numbers."""
    return (tables[..., None, :] >> 8 * np.arange(n_planes)[:, None]).astype(np.uint8)


@intrinsic(prefer_literal=True)
def load_planes(_: Any, planes: Any, start: Any, stride: Any, count: Any) -> Any:
    """`count` planes that lie `stride` apart."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    result = types.UniTuple(Vector(types.uint8, ENTRIES), count.literal_value)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        at = builder.gep(context.make_array(planes)(context, builder, arguments[0]).data, [arguments[1]])
        found = []
        for _ in range(result.count):
            pointer = builder.bitcast(at, context.get_value_type(result.dtype).as_pointer())
            found.append(builder.load(pointer, align=1))
            at = builder.gep(at, [arguments[2]])
        return context.make_tuple(builder, result, found)

    return result(planes, types.intp, types.intp, count), generate


@intrinsic(prefer_literal=True)
def no_sums(_: Any, count: Any) -> Any:
    if not isinstance(count, types.IntegerLiteral):
        return None
    result = types.UniTuple(Vector(types.int32, LANES), count.literal_value)
    return result(count), lambda context, builder, signature, arguments: context.get_constant_null(result)


@intrinsic
def opaque(_: Any, counter: Any) -> Any:
    """The same number, hidden from LLVM, which then cannot unroll a loop that it counts or bounds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = arguments[0].type
        return builder.asm(ir.FunctionType(kind, [kind]), "", "=r,0", arguments, False)

    return types.int64(types.int64), generate


def _look_up(builder: Any, parts: list[Any], indices: Any) -> Any:
    if len(parts) == 1:
        return call_intrinsic(builder, "llvm.x86.avx512.permvar.qi.512", indices.type, parts[0], indices)
    if len(parts) == 2 and _has_quick_pairs():
        name = "llvm.x86.avx512.vpermi2var.qi.512"
        return call_intrinsic(builder, name, indices.type, parts[0], indices, parts[1])
    zero = ir.Constant(indices.type, None)
    if len(parts) == 2:
        is_last = builder.icmp_signed("<", builder.add(indices, indices), zero)
    else:
        is_last = builder.icmp_signed(">=", indices, zero)
    return builder.select(is_last, *(_look_up(builder, some, indices) for some in (parts[-1:], parts[:-1])))


@intrinsic
def add_entries(_: Any, sums: Any, parts: Any, indices: Any, counted: Any) -> Any:
    """`sums`, an int32 a plane and lane, plus the entries at `indices` where `counted` is 1.

    The table is a tuple of parts, and `indices` are signed bytes, from -128 for its first entry. An index
    beyond one or two parts wraps around, and one beyond three takes the third part again.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        totals = cgutils.unpack_tuple(builder, arguments[0])
        tables = [cgutils.unpack_tuple(builder, part) for part in cgutils.unpack_tuple(builder, arguments[1])]
        for plane, total in enumerate(totals):
            found = _look_up(builder, [part[plane] for part in tables], arguments[2])
            operands = (builder.bitcast(each, total.type) for each in (found, arguments[3]))
            totals[plane] = call_intrinsic(
                builder, "llvm.x86.avx512.vpdpbusd.512", total.type, total, *operands
            )
        return context.make_tuple(builder, sums, totals)

    return sums(sums, parts, indices, counted), generate


@intrinsic
def joined(_: Any, sums: Any) -> Any:
    """Each lane's total as int64. A plane's sum must be below 2^23."""
    result = Vector(types.int64, LANES)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def moved(shift: Any, value: Any, bits: int) -> Any:
            return shift(value, ir.Constant(value.type, [bits] * LANES))

        def two(low: Any, high: Any, bits: int) -> Any:
            return builder.add(low, moved(builder.shl, high, bits))

        planes = cgutils.unpack_tuple(builder, arguments[0])
        planes += [ir.Constant(planes[0].type, None)] * (8 - len(planes))
        a, b, c, d = (two(planes[at], planes[at + 1], 8) for at in range(0, 8, 2))
        carry = moved(builder.lshr, builder.add(moved(builder.lshr, a, 16), b), 16)
        by_turns = [lane + half for lane in range(LANES) for half in (0, LANES)]
        halves = builder.shuffle_vector(
            two(a, b, 16),
            builder.add(two(c, d, 16), carry),
            ir.Constant(ir.VectorType(ir.IntType(32), 2 * LANES), by_turns),
        )
        return builder.bitcast(halves, context.get_value_type(result))

    return result(sums), generate
