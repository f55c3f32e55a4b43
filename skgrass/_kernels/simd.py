"""Eight float64 lanes as one value inside a kernel.

numba vectorises a loop, but cannot hold a block of a matrix in registers across one,
and that is what a product with a thin matrix needs. A `Lanes` value is an LLVM vector,
which becomes whatever registers the processor has. It supports ``+ - * /``.
"""

import ctypes
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

LANES = 8
_CACHE_LINE = 64
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INT = ir.IntType(32)

intrinsic: Callable[[Any], Any] = extending.intrinsic  # Callers omit the first argument.


def padded_zeros(n_rows: int, width: int) -> np.ndarray:
    """Return zeros whose rows are whole vectors, each on a cache line of its own."""
    width += -width % LANES
    size = n_rows * width
    if size < 4096:  # Too small for the alignment to repay finding it.
        return np.zeros((n_rows, width))
    buffer = np.zeros(size + LANES)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(buffer.data)) % _CACHE_LINE // 8
    return buffer[start : start + size].reshape(n_rows, width)


def padded(matrix: np.ndarray) -> np.ndarray:
    """Copy `matrix` into the first columns of `padded_zeros`."""
    out = padded_zeros(*matrix.shape)
    out[:, : matrix.shape[1]] = matrix
    return out


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = Lanes()


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Point at ``matrix[i, j]`` as a vector, honouring ``NUMBA_BOUNDSCHECK``."""
    matrix_type = signature.args[0]
    if (matrix_type.dtype, matrix_type.ndim, matrix_type.layout) != (types.float64, 2, "C"):
        raise TypeError(f"Expected a C-ordered float64 matrix, got {matrix_type}.")
    matrix = context.make_array(matrix_type)(context, builder, args[0])
    i, j = (context.cast(builder, args[k], signature.args[k], types.intp) for k in (1, 2))
    for column in (builder.add(j, j.type(LANES - 1)), j):
        pointer = cgutils.get_item_pointer(
            context,
            builder,
            matrix_type,
            matrix,
            [i, column],
            boundscheck=context.enable_boundscheck,
        )
    return builder.bitcast(pointer, _VECTOR.as_pointer())


@intrinsic
def load(_: Any, matrix: Any, i: Any, j: Any) -> Any:
    """Read ``matrix[i, j : j + LANES]``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=8)

    return _lanes(matrix, i, j), generate


@intrinsic
def store(_: Any, matrix: Any, i: Any, j: Any, value: Any) -> Any:
    """Write ``matrix[i, j : j + LANES]``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[3], _address(context, builder, signature, args), align=8)

    return types.void(matrix, i, j, value), generate


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """Put one number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = context.cast(builder, args[0], signature.args[0], types.float64)
        first = builder.insert_element(_VECTOR(ir.Undefined), value, _INT(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INT, LANES)(None))

    return _lanes(number), generate


def _llvm_function(name: str) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(args))
        symbol = f"llvm.{name}.v{LANES}f64"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, kind, symbol), args
        )

    return generate


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    """Take the square root of each lane."""
    return _lanes(value), _llvm_function("sqrt")


@intrinsic
def copysign(_: Any, magnitude: Any, sign: Any) -> Any:
    """Give each lane of `magnitude` the sign of that lane of `sign`."""
    return _lanes(magnitude, sign), _llvm_function("copysign")


def _define_operator(python_operator: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=["contract"])

        return _lanes(left, right), generate

    def choose(left, right):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
        # numba wants this signature and the lambda's to match, annotations included.
        if left == right == _lanes:
            return lambda left, right: apply(left, right)

    overload(python_operator)(choose)


_define_operator(operator.add, "fadd")
_define_operator(operator.iadd, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
