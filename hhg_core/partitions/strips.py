"""The inner loop of the `lr` sums: table[s[k] - s[j]] over all intervals (j, k) of a strip, by width.

A lookup is one scalar instruction: `low` holds the table's address less s[j], `high` holds s[k], both in
bytes, and the processor's addressing does the subtraction.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from hhg_core.arrays import Array
from hhg_core.kernels.jit import helper
from hhg_core.kernels.scalar import emit_peek, peek

PAIR_TABLE_ENTRIES = 2**19  # Beyond this, two cells an entry cost more in cache misses than they save.
UNROLLED_ATOMS = 40  # The default for independence.
UNROLLED_STRIDE = 48
_UNROLLED_WIDTHS = 7  # As many sums as x86 has registers for, beside their edges.
_I64 = ir.IntType(64)


@intrinsic
def add_unrolled_strip(_: Any, rows: Any) -> Any:
    """Add one strip of UNROLLED_ATOMS atoms to its totals, as straight-line code.

    `rows` is low, high, ends and inner, UNROLLED_STRIDE apart, so that one register addresses them all.
    On so short a strip, the set-up of the loops in `sum_intervals` costs as much as the lookups.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(rows)(context, builder, arguments[0]).data
        lows, highs, end_totals, inner_totals = range(0, 4 * UNROLLED_STRIDE, UNROLLED_STRIDE)

        def read(row: int, index: int) -> Any:
            return builder.load(builder.gep(data, [_I64(row + index)]))

        def add_to(row: int, index: int, value: Any) -> None:
            builder.store(builder.add(read(row, index), value), builder.gep(data, [_I64(row + index)]))

        for narrowest in range(1, UNROLLED_ATOMS, _UNROLLED_WIDTHS):
            widths = range(narrowest, min(narrowest + _UNROLLED_WIDTHS, UNROLLED_ATOMS))
            sums, held = dict.fromkeys(widths, _I64(0)), {}
            for j in range(UNROLLED_ATOMS - narrowest + 1):
                at = read(lows, j)
                for k in (j + width for width in widths if j + width <= UNROLLED_ATOMS):
                    if k not in held:
                        held[k] = read(highs, k)
                    entry = emit_peek(builder, at, held[k])
                    if j == 0 or k == UNROLLED_ATOMS:
                        add_to(end_totals, k - j, entry)
                    else:
                        sums[k - j] = builder.add(sums[k - j], entry)
                # A barrier to the compiler only: reordering the additions would spill registers.
                builder.asm(
                    ir.FunctionType(ir.VoidType(), [_I64] * len(sums)),
                    "",
                    ",".join("r" * len(sums)),
                    list(sums.values()),
                    True,
                )
            for width, total in sums.items():
                add_to(inner_totals, width, total)

    return types.void(rows), generate


@intrinsic
def _item(_: Any, array: Any, index: Any) -> Any:
    """array.flat[index], without the check for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        return builder.load(builder.gep(data, [arguments[1]], inbounds=True))

    return types.int64(array, types.intp), generate


@helper
def sum_intervals(low: Array, high: Array, n_strips: int, n_atoms: int, ends: Array, inner: Array) -> None:
    """Set ends[w] and inner[w], w = 1..n_atoms-1, to the totals over the intervals of that width.

    Each row of `low` and `high` is a strip of n_atoms + 1 edges.
    """
    stride = low.shape[1]
    stop = n_strips * stride
    blocked = (n_atoms - 1) // 4 * 4
    for width in range(1, blocked, 4):  # Four widths at once share their loads.
        end0 = end1 = end2 = end3 = sum0 = sum1 = sum2 = sum3 = 0
        for strip in range(0, stop, stride):
            at, tail = _item(low, strip), strip + n_atoms - width - 3
            k0 = _item(high, strip + width + 1)
            k1 = _item(high, strip + width + 2)
            k2 = _item(high, strip + width + 3)
            end0 += peek(at, _item(high, strip + width))
            end1 += peek(at, k0)
            end2 += peek(at, k1)
            end3 += peek(at, k2)
            for j in range(strip + 1, tail):
                at, k3 = _item(low, j), _item(high, j + width + 3)
                sum0 += peek(at, k0)
                sum1 += peek(at, k1)
                sum2 += peek(at, k2)
                sum3 += peek(at, k3)
                k0, k1, k2 = k1, k2, k3
            top = _item(high, strip + n_atoms)
            at0, at1, at2 = _item(low, tail), _item(low, tail + 1), _item(low, tail + 2)
            sum0 += peek(at0, k0) + peek(at1, k1) + peek(at2, k2)
            sum1 += peek(at0, k1) + peek(at1, k2)
            sum2 += peek(at0, k2)
            end0 += peek(_item(low, tail + 3), top)
            end1 += peek(at2, top)
            end2 += peek(at1, top)
            end3 += peek(at0, top)
        ends[width], ends[width + 1], ends[width + 2], ends[width + 3] = end0, end1, end2, end3
        inner[width], inner[width + 1], inner[width + 2], inner[width + 3] = sum0, sum1, sum2, sum3
    for width in range(blocked + 1, n_atoms):
        end0 = sum0 = 0
        for strip in range(0, stop, stride):
            tail = strip + n_atoms - width
            end0 += peek(_item(low, strip), _item(high, strip + width))
            end0 += peek(_item(low, tail), _item(high, strip + n_atoms))
            for j in range(strip + 1, tail):
                sum0 += peek(_item(low, j), _item(high, j + width))
        ends[width], inner[width] = end0, sum0
