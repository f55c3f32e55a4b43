"""Moving eight rows of a table into the lanes of a scratch array, and back.

The scratch array is float64, with a vector for each slot of a row. The table comes as
`raw` bytes, so that a kernel is compiled once for float32 and float64 tables alike.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .simd import LANES, emit_prefetch, intrinsic

_INDEX, _MASK = cgutils.intp_t, ir.VectorType(ir.IntType(32), LANES)
_SINGLES, _DOUBLES = (ir.VectorType(t, LANES) for t in (ir.FloatType(), ir.DoubleType()))


def raw(table: np.ndarray) -> np.ndarray:
    """Return a view of a padded table, with a third axis for the bytes of a number."""
    return table.view(np.uint8).reshape(*table.shape, table.itemsize)


@intrinsic
def to_lanes(_: Any, table: Any, first: Any, lanes: Any) -> Any:
    """Set ``lanes = table[first : first + 8, : len(lanes)].T``.

    Past the end of the table, its last row stands in.
    """
    return types.void(table, first, lanes), _mover(inward=True)


@intrinsic
def from_lanes(_: Any, table: Any, first: Any, lanes: Any) -> Any:
    """Undo `to_lanes`. Lanes past the end of the table are dropped."""
    return types.void(table, first, lanes), _mover(inward=False)


def _mover(inward: bool) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        table, lanes = (
            context.make_array(signature.args[k])(context, builder, args[k]) for k in (0, 2)
        )
        first = context.cast(builder, args[1], signature.args[1], types.intp)
        height, width, itemsize = cgutils.unpack_tuple(builder, table.shape)
        slots, stride = builder.extract_value(lanes.shape, 0), builder.mul(width, itemsize)
        if context.enable_boundscheck:
            cgutils.do_boundscheck(context, builder, first, height)
            last_slot = builder.or_(builder.sub(slots, _INDEX(1)), _INDEX(LANES - 1))
            for size in (slots, width):
                cgutils.do_boundscheck(context, builder, last_slot, size)
        builder.call(
            _function(builder.module, inward),
            [
                builder.gep(table.data, [builder.mul(first, stride)]),
                builder.sub(builder.sub(height, first), _INDEX(1)),
                stride,
                itemsize,
                builder.bitcast(lanes.data, _DOUBLES.as_pointer()),
                slots,
            ],
        )

    return generate


def _function(module: Any, inward: bool) -> Any:
    """Return the loop as a function of its own, which a kernel then compiles just once."""
    name = "skgrass_to_lanes" if inward else "skgrass_from_lanes"
    if name in module.globals:
        return module.globals[name]
    kinds = [cgutils.voidptr_t, _INDEX, _INDEX, _INDEX, _DOUBLES.as_pointer(), _INDEX]
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), kinds), name)
    function.linkage = "internal"
    function.attributes.add("noinline")
    builder = ir.IRBuilder(function.append_basic_block())
    top, last, stride, itemsize, lanes, slots = function.args

    numbers = [
        builder.select(builder.icmp_signed("<", k, last), k, last)
        for k in map(_INDEX, range(LANES))
    ]
    rows = [builder.gep(top, [builder.mul(k, stride)]) for k in numbers]
    with builder.if_else(builder.icmp_signed("==", itemsize, _INDEX(4))) as branches:
        for branch, stored in zip(branches, (_SINGLES, _DOUBLES), strict=True):
            steps = _INDEX(0), slots, _INDEX(LANES)
            with branch, cgutils.for_range_slice(builder, *steps) as (slot, block):
                # The next eight rows follow these in memory. Fetch a block's worth.
                ahead = builder.add(stride, builder.mul(slot, itemsize))
                ahead = builder.mul(ahead, _INDEX(LANES))
                for line in range(4 if stored is _SINGLES else 8):
                    offset = builder.add(ahead, _INDEX(64 * line))
                    emit_prefetch(builder, builder.gep(top, [offset]))
                outer = [
                    builder.gep(builder.bitcast(row, stored.as_pointer()), [block])
                    for row in rows
                ]
                inner = [
                    builder.gep(lanes, [builder.add(slot, _INDEX(k))]) for k in range(LANES)
                ]
                _move_block(builder, outer, inner, stored, inward)
    builder.ret_void()
    return function


def _move_block(
    builder: Any, outer: list[Any], inner: list[Any], stored: Any, inward: bool
) -> None:
    """Transpose 8 x 8 numbers, from the table's `outer` vectors to the `inner` or back."""
    block = [builder.load(pointer, align=4) for pointer in (outer if inward else inner)]
    if not inward:
        block = [builder.fptrunc(vector, stored) for vector in block]
    for bit in (1, 2, 4):  # Swap this bit between the number of the row and of the lane.
        lower = [k + (LANES - bit) * bool(k & bit) for k in range(LANES)]
        masks = [_MASK([k + shift for k in lower]) for shift in (0, bit)]
        block = [
            builder.shuffle_vector(block[k & ~bit], block[k | bit], masks[bool(k & bit)])
            for k in range(LANES)
        ]
    for k in reversed(range(LANES)):  # The true last row is written after its stand-ins.
        if inward:
            builder.store(builder.fpext(block[k], _DOUBLES), inner[k], align=4)
        else:
            builder.store(block[k], outer[k], align=4)
