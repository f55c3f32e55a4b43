"""A cache line of numbers as one value inside a kernel: 8 float64 or 16 float32 lanes.

numba vectorises a loop, but cannot hold a block of a matrix in registers across one,
and that is what a product with a thin matrix needs. A `Lanes` value is an LLVM vector,
which becomes whatever registers the processor has. It supports ``+ - * /``, and a plain
number on the left.
"""

import ctypes
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

_CACHE_LINE = 64
LANES = _CACHE_LINE // 8  # of float64
_INT = ir.IntType(32)

intrinsic: Callable[[Any], Any] = extending.intrinsic  # Callers omit the first argument.


def padded_zeros(n_rows: int, width: int, dtype: Any = np.float64) -> np.ndarray:
    """Return zeros whose rows are whole vectors, each on a cache line of its own."""
    return _aligned(np.zeros, n_rows, width, dtype)


def padded_empty(n_rows: int, width: int, dtype: Any = np.float64) -> np.ndarray:
    """Return what `padded_zeros` does, for a kernel to fill."""
    return _aligned(np.empty, n_rows, width, dtype)


def _aligned(
    make: Callable[..., np.ndarray], n_rows: int, width: int, dtype: Any
) -> np.ndarray:
    itemsize = np.dtype(dtype).itemsize
    count = _CACHE_LINE // itemsize
    width += -width % count
    size = n_rows * width
    buffer = make(size + count, dtype)
    start = (
        -ctypes.addressof(ctypes.c_char.from_buffer(buffer.data)) % _CACHE_LINE // itemsize
    )
    return buffer[start : start + size].reshape(n_rows, width)


def padded(matrix: np.ndarray, dtype: Any = np.float64) -> np.ndarray:
    """Copy `matrix` into the first columns of `padded_zeros`."""
    out = padded_zeros(len(matrix), matrix.shape[1], dtype)
    out[:, : matrix.shape[1]] = matrix
    return out


def scratch(*heights: int) -> list[np.ndarray]:
    """Return arrays of zeros that are one vector wide, and whole blocks high."""
    return [padded_zeros(height + -height % LANES, 1) for height in heights]


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        super().__init__(name=f"Lanes({dtype})")
        self.dtype, self.count = dtype, 8 * _CACHE_LINE // dtype.bitwidth


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        lane = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(lane, kind.count))


def address(
    context: Any, builder: Any, signature: Any, args: Any, down: int = 0, width: int = 0
) -> Any:
    """Point at ``matrix[i + down, j]`` as a vector, or as `width` numbers."""
    matrix_type = signature.args[0]
    if (matrix_type.ndim, matrix_type.layout) != (2, "C"):
        raise TypeError(f"Expected a C-ordered matrix, got {matrix_type}.")
    kind = Lanes(matrix_type.dtype)
    matrix = context.make_array(matrix_type)(context, builder, args[0])
    i, j = (context.cast(builder, args[k], signature.args[k], types.intp) for k in (1, 2))
    last = builder.add(j, j.type((width or kind.count) - 1))
    for column in (last, j):  # Check both ends.
        pointer = cgutils.get_item_pointer(
            context,
            builder,
            matrix_type,
            matrix,
            [builder.add(i, i.type(down)), column],
            boundscheck=context.enable_boundscheck,
        )
    return builder.bitcast(pointer, context.get_value_type(kind).as_pointer())


def broadcast(context: Any, builder: Any, value: Any, given: Any, kind: Lanes) -> Any:
    if given == kind:
        return value
    vector = context.get_value_type(kind)
    value = context.cast(builder, value, given, kind.dtype)
    first = builder.insert_element(vector(ir.Undefined), value, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, kind.count)(None))


@intrinsic
def lanes(_: Any, matrix: Any) -> Any:
    """Return the number of entries of `matrix` that one vector holds."""
    count = Lanes(matrix.dtype).count
    return types.intp(matrix), lambda context, *_: context.get_constant(types.intp, count)


@intrinsic
def zeros_for(_: Any, matrix: Any) -> Any:
    """Return a vector of zeros, of the type that `load` gives for `matrix`."""
    kind = Lanes(matrix.dtype)
    return kind(matrix), lambda context, *_: context.get_value_type(kind)(None)


@intrinsic
def load(_: Any, matrix: Any, i: Any, j: Any) -> Any:
    """Read one vector, from ``matrix[i, j]`` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(address(context, builder, signature, args), align=4)

    return Lanes(matrix.dtype)(matrix, i, j), generate


@intrinsic
def store(_: Any, matrix: Any, i: Any, j: Any, value: Any) -> Any:
    """Write one vector, from ``matrix[i, j]`` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[3], address(context, builder, signature, args), align=4)

    return types.void(matrix, i, j, value), generate


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """Put one number in every float64 lane."""
    kind = Lanes(types.float64)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return broadcast(context, builder, args[0], number, kind)

    return kind(number), generate


@intrinsic
def prefetch(_: Any, matrix: Any, i: Any, j: Any) -> Any:
    """Start to fetch one vector into the cache, from ``matrix[i, j]`` on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        place = address(context, builder, signature, args)
        pointer = builder.bitcast(place, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, _INT(0), _INT(3), _INT(1)])  # read, keep, as data

    return types.void(matrix, i, j), generate


@intrinsic
def lane_sum(_: Any, value: Any) -> Any:
    """Add up the lanes of a vector."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0].type
        symbol = f"llvm.vector.reduce.fadd.v{value.count}f{value.dtype.bitwidth}"
        kind = ir.FunctionType(vector.element, [vector.element, vector])
        function = cgutils.get_or_insert_function(builder.module, kind, symbol)
        return builder.call(function, [vector.element(0), args[0]], fastmath=["reassoc"])

    return value.dtype(value), generate


def _llvm_function(name: str) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, vector = signature.return_type, args[0].type
        symbol = f"llvm.{name}.v{kind.count}f{kind.dtype.bitwidth}"
        function = ir.FunctionType(vector, [vector] * len(args))
        return builder.call(
            cgutils.get_or_insert_function(builder.module, function, symbol), args
        )

    return generate


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    """Take the square root of each lane."""
    return value(value), _llvm_function("sqrt")


@intrinsic
def copysign(_: Any, magnitude: Any, sign: Any) -> Any:
    """Give each lane of `magnitude` the sign of that lane of `sign`."""
    return magnitude(magnitude, sign), _llvm_function("copysign")


def _define_operator(python_operator: Any, instruction: str) -> None:
    # numba's `overload` would compile a function for each operator and pair of types.
    def result_type(left: Any, right: Any) -> Any:
        if isinstance(right, Lanes) and (left == right or isinstance(left, types.Number)):
            return right
        return None

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = broadcast(context, builder, args[0], *signature.args)
        return getattr(builder, instruction)(first, args[1], flags=["contract"])

    extending.type_callable(python_operator)(lambda _: result_type)
    for left in (Lanes, types.Number):
        extending.lower_builtin(python_operator, left, Lanes)(generate)


_define_operator(operator.add, "fadd")
_define_operator(operator.iadd, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
