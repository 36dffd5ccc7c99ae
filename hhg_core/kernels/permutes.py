"""Lookups in tables that are held in vector registers, and counts of bits, on vectors of int16 or int32.

The lookups need AVX-512 (Ice Lake, Zen 4 and later). Ask `are_available` before compiling them.
"""

from typing import Any

from llvmlite import ir
from numba.extending import intrinsic

from hhg_core.kernels.simd import call_intrinsic, has_features

_REGISTER_BITS = 512


def are_available() -> bool:
    return has_features("avx512vbmi")


def _each(value: int, like: Any) -> Any:
    return ir.Constant(like.type, [value] * like.type.count)


def _lanes(builder: Any, first: Any, second: Any, start: int, count: int) -> Any:
    """So many lanes from `start` on, of two vectors end to end."""
    picked = ir.Constant(ir.VectorType(ir.IntType(32), count), list(range(start, start + count)))
    return builder.shuffle_vector(first, second, picked)


def _registers(builder: Any, vector: Any) -> list[Any]:
    lanes = _REGISTER_BITS // vector.type.element.width
    return [_lanes(builder, vector, vector, at, lanes) for at in range(0, vector.type.count, lanes)]


def _look_up(builder: Any, table: Any, places: Any) -> Any:
    """One instruction looks in two registers, and the places' higher bits choose between such pairs."""
    parts = _registers(builder, table)
    name = f"llvm.x86.avx512.vpermi2var.{'hi' if places.type.element.width == 16 else 'd'}.512"
    found = [
        call_intrinsic(builder, name, places.type, low, places, high)
        for low, high in zip(parts[::2], parts[1::2] or parts, strict=True)
    ]
    while len(found) > 1:
        bit = _each(table.type.count // len(found), places)
        is_high = builder.icmp_signed("==", builder.and_(places, bit), bit)
        found = [
            builder.select(is_high, high, low) for low, high in zip(found[::2], found[1::2], strict=True)
        ]
    return found[0]


@intrinsic
def entries_at(_: Any, table: Any, places: Any) -> Any:
    """The lanes of `table` at `places`, which fill one register or two, modulo its length, a power of 2."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        found = [_look_up(builder, arguments[0], part) for part in _registers(builder, arguments[1])]
        return _lanes(builder, found[0], found[-1], 0, places.lanes)

    return (places(table, places), generate) if table.dtype == places.dtype else None


@intrinsic
def ones(_: Any, vector: Any) -> Any:
    """How many bits of each lane are set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name = f"llvm.ctpop.v{vector.lanes}i{vector.dtype.bitwidth}"
        return call_intrinsic(builder, name, arguments[0].type, *arguments)

    return vector(vector), generate


@intrinsic
def running_totals(_: Any, vector: Any) -> Any:
    """The sum of each lane and those before it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        totals, zero = arguments[0], _each(0, arguments[0])
        for level in range((vector.lanes - 1).bit_length()):
            totals = builder.add(totals, _lanes(builder, zero, totals, vector.lanes - 2**level, vector.lanes))
        return totals

    return vector(vector), generate


@intrinsic(prefer_literal=True)
def shifted_up(_: Any, value: Any, counts: Any) -> Any:
    """`value` << each of `counts`, modulo the lanes' width."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        within = builder.and_(arguments[1], _each(counts.dtype.bitwidth - 1, arguments[1]))
        return builder.shl(_each(value.literal_value, within), within)

    return counts(value, counts), generate


@intrinsic(prefer_literal=True)
def shifted_down(_: Any, vector: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.lshr(arguments[0], _each(count.literal_value, arguments[0]))

    return vector(vector, count), generate
