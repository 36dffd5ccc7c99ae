"""Explicit vectors for kernels, as plain LLVM IR that compiles for any CPU.

LLVM does not find these layouts by itself. Arrays must be C-contiguous; they are
indexed as if flat, without bounds checks. Lane counts must be constants. `+ - * / & >>` work lane by lane,
between vectors of one type or with a scalar on the right.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

_I32 = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _is_float(vector: Vector) -> bool:
    return isinstance(vector.dtype, types.Float)


def _suffix(vector: Vector) -> str:
    return f"v{vector.lanes}{'f' if _is_float(vector) else 'i'}{vector.dtype.bitwidth}"


def call_intrinsic(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _broadcast(builder: Any, value: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, lanes), ir.Undefined)
    first = builder.insert_element(empty, value, _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_I32, lanes), None))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, vector: Vector) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), context.get_value_type(vector).as_pointer())


def has_vectors() -> bool:
    """False where Python runs a kernel's source."""
    return False


@overload(has_vectors, inline="always")
def _has_vectors() -> Any:
    return lambda: True


def _is_flat(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C"


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, start: Any, lanes: Any) -> Any:
    if not (_is_flat(array) and isinstance(lanes, types.IntegerLiteral)):
        return None
    vector = Vector(array.dtype, lanes.literal_value)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments, vector), align=1)

    return vector(array, types.intp, lanes), generate


@intrinsic
def store(_: Any, array: Any, start: Any, vector: Any) -> Any:
    if not (_is_flat(array) and array.dtype == vector.dtype):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments, vector), align=1)

    return types.void(array, types.intp, vector), generate


@intrinsic(prefer_literal=True)
def splat(_: Any, value: Any, lanes: Any) -> Any:
    """`value` in every lane."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    vector = Vector(types.unliteral(value), lanes.literal_value)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _broadcast(builder, arguments[0], vector.lanes)

    return vector(vector.dtype, lanes), generate


@intrinsic
def pack(_: Any, values: Any) -> Any:
    """A vector of a tuple's values."""
    vector = Vector(values.dtype, values.count)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        packed = ir.Constant(context.get_value_type(vector), ir.Undefined)
        for lane, value in enumerate(cgutils.unpack_tuple(builder, arguments[0])):
            packed = builder.insert_element(packed, value, _I32(lane))
        return packed

    return vector(values), generate


@intrinsic
def first_lane(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(arguments[0], _I32(0))

    return vector.dtype(vector), generate


@intrinsic
def converted(_: Any, vector: Any, dtype: Any) -> Any:
    """Signed numbers as another NumPy type: floats as anything, and integers as floats or wider integers."""
    result = Vector(dtype.instance_type, vector.lanes)
    if _is_float(vector):
        is_wider = result.dtype.bitwidth > vector.dtype.bitwidth
        how = "fptosi" if not _is_float(result) else "fpext" if is_wider else "fptrunc"
    else:
        how = "sitofp" if _is_float(result) else "sext"

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, how)(arguments[0], context.get_value_type(result))

    return result(vector, dtype), generate


@intrinsic
def square_root(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return call_intrinsic(builder, f"llvm.sqrt.{_suffix(vector)}", arguments[0].type, *arguments)

    return vector(vector), generate


@intrinsic
def muladd(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, fused where the CPU can."""
    if not a == b == c:
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return call_intrinsic(builder, f"llvm.fmuladd.{_suffix(a)}", arguments[0].type, *arguments)

    return a(a, a, a), generate


def _compare(builder: Any, how: str, a: Any, b: Any) -> Any:
    compare = builder.icmp_signed if isinstance(a.type.element, ir.IntType) else builder.fcmp_ordered
    return compare(how, a, b)


@intrinsic
def at_least(_: Any, a: Any, b: Any) -> Any:
    """As int32, 1 in the lanes where a >= b and 0 in the others. Integers count as signed."""
    flags = Vector(types.int32, a.lanes)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.zext(_compare(builder, ">=", *arguments), context.get_value_type(flags))

    return flags(a, a), generate


@intrinsic
def bits_at_least(_: Any, a: Any, b: Any) -> Any:
    """The same as the bits of one integer, from the lowest."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(_compare(builder, ">=", *arguments), ir.IntType(a.lanes))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(a, a), generate


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    """Its position. There must be one."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return types.int64(types.int64), generate


@intrinsic
def where_at_least(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(_compare(builder, ">=", *arguments[:2]), *arguments[2:])

    return then(a, a, then, then), generate


@intrinsic
def where_equal(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(_compare(builder, "==", *arguments[:2]), *arguments[2:])

    return then(a, a, then, then), generate


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(_compare(builder, ">", a, b), a, b)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """The larger value in each lane."""
    return a(a, a), lambda context, builder, signature, arguments: _larger(builder, *arguments)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """The smaller value in each lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(_compare(builder, "<", *arguments), *arguments)

    return a(a, a), generate


def _fold(builder: Any, value: Any, combine: Callable[..., Any]) -> Any:
    """Combine halves until one lane is left: a fixed order, whatever the CPU."""
    while (half := value.type.count // 2) > 0:
        lanes = [ir.Constant(ir.VectorType(_I32, half), list(range(at, at + half))) for at in (0, half)]
        value = combine(*(builder.shuffle_vector(value, value, picked) for picked in lanes))
    return builder.extract_element(value, _I32(0))


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _fold(builder, arguments[0], builder.fadd if _is_float(vector) else builder.add)

    return vector.dtype(vector), generate


@intrinsic
def lane_max(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _fold(builder, arguments[0], lambda a, b: _larger(builder, a, b))

    return vector.dtype(vector), generate


def _define_operator(operators: tuple[Any, ...], on_integers: str, on_floats: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        is_scalar = not isinstance(b, Vector)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            right = _broadcast(builder, arguments[1], a.lanes) if is_scalar else arguments[1]
            return getattr(builder, on_floats if _is_float(a) else on_integers)(arguments[0], right)

        return a(a, a.dtype if is_scalar else a), generate

    def choose(a, b):  # type: ignore[no-untyped-def]
        return (lambda a, b: apply(a, b)) if isinstance(a, Vector) else None

    for function in operators:
        overload(function, jit_options={"forceinline": True})(choose)


_define_operator((operator.add, operator.iadd), "add", "fadd")
_define_operator((operator.sub, operator.isub), "sub", "fsub")
_define_operator((operator.mul, operator.imul), "mul", "fmul")
_define_operator((operator.truediv,), "sdiv", "fdiv")
_define_operator((operator.and_,), "and_", "")
_define_operator((operator.rshift,), "ashr", "")

_BELOW_AVX512 = ("sse", "sse2", "sse3", "ssse3", "sse4.1", "sse4.2", "avx", "avx2", "fma", "f16c")
_RESTS_ON = {
    "avx512f": _BELOW_AVX512,
    "avx512vnni": (*_BELOW_AVX512, "avx512f"),
    "avx512vbmi": (*_BELOW_AVX512, "avx512f", "avx512bw"),
}


def is_switched_on(name: str, features: str) -> bool:
    """LLVM applies features in order, and one that goes takes along all that rest on it."""
    deciding = {f"+{name}", *(f"-{each}" for each in (name, *_RESTS_ON[name]))}
    return [each for each in features.split(",") if each in deciding][-1:] == [f"+{name}"]


@functools.cache
def has_features(*names: str) -> bool:
    """Whether the processor that kernels are compiled for has these, by LLVM's names."""
    features = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    return all(is_switched_on(name, features) for name in names)
