"""Several vectors as one value inside a kernel: a block of a matrix, held in registers.

A `Strip` supports ``+ - *`` with another, and a vector or a number on the left. So a
rank-one update reads ``block += vector * spread(A, i, p)``, and has no loop around it.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from .simd import Lanes, address, broadcast, intrinsic

# A strip takes about twelve registers. Fewer sums would wait for each other, and more would
# spill. Without AVX-512, a vector takes two or more.
LONGEST_STRIP = 12
STRIP = LONGEST_STRIP if binding.get_host_cpu_features().get("avx512f") else 6


class Strip(types.Type):
    def __init__(self, vector: Lanes) -> None:
        super().__init__(name=f"Strip({vector.dtype})")
        self.vector = vector


@register_model(Strip)
class _StripModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Strip) -> None:
        vector = manager.lookup(kind.vector).get_value_type()
        super().__init__(manager, kind, ir.ArrayType(vector, STRIP))


def _joined(builder: Any, vectors: list[Any]) -> Any:
    strip = ir.ArrayType(vectors[0].type, STRIP)(ir.Undefined)
    for k, vector in enumerate(vectors):
        strip = builder.insert_value(strip, vector, k)
    return strip


def _parts(builder: Any, strip: Any) -> list[Any]:
    return [builder.extract_value(strip, k) for k in range(STRIP)]


def _rows(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """Point at ``matrix[i, j]`` and at the same place in the rows below it.

    Empty assembly hides how each address follows from the last. Otherwise LLVM keeps a
    counter for each row, and spends more on those than on the arithmetic.
    """
    address(context, builder, signature, args, STRIP - 1)  # This checks the bounds.
    first = address(context, builder, signature, args)
    matrix = context.make_array(signature.args[0])(context, builder, args[0])
    stride = builder.extract_value(matrix.strides, 0)
    hide = ir.FunctionType(first.type, [first.type])
    places = [builder.asm(hide, "", "=r,0", [first], side_effect=False)]
    for _ in range(STRIP - 1):
        place = cgutils.pointer_add(builder, places[-1], stride)
        places.append(builder.asm(hide, "", "=r,0", [place], side_effect=False))
    return places


@intrinsic
def load_strip(_: Any, matrix: Any, i: Any, j: Any) -> Any:
    """Read the vectors at ``matrix[i, j]`` and in the rows below it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        places = _rows(context, builder, signature, args)
        return _joined(builder, [builder.load(place, align=4) for place in places])

    return Strip(Lanes(matrix.dtype))(matrix, i, j), generate


@intrinsic
def store_strip(_: Any, matrix: Any, i: Any, j: Any, strip: Any) -> Any:
    """Undo `load_strip`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        places = _rows(context, builder, signature, args)
        for vector, place in zip(_parts(builder, args[3]), places, strict=True):
            builder.store(vector, place, align=4)

    return types.void(matrix, i, j, strip), generate


def _spread(down: int, across: int) -> Callable[..., Any]:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = signature.return_type.vector
        number = context.get_value_type(kind.dtype).as_pointer()
        vectors = []
        for k in range(STRIP):
            row = address(context, builder, signature, args, k * down, 1 + k * across)
            place = builder.gep(builder.bitcast(row, number), [ir.IntType(32)(k * across)])
            vectors.append(
                broadcast(context, builder, builder.load(place), kind.dtype, kind)
            )
        return _joined(builder, vectors)

    return generate


@intrinsic
def spread(_: Any, matrix: Any, i: Any, j: Any) -> Any:
    """Fill each vector with one number: ``matrix[i, j]`` and those to its right."""
    return Strip(Lanes(matrix.dtype))(matrix, i, j), _spread(down=0, across=1)


@intrinsic
def spread_down(_: Any, matrix: Any, i: Any, j: Any) -> Any:
    """Do the same with ``matrix[i, j]`` and the numbers below it."""
    return Strip(Lanes(matrix.dtype))(matrix, i, j), _spread(down=1, across=0)


@intrinsic
def strip_sum(_: Any, strip: Any) -> Any:
    """Add up the vectors, in two sums that run side by side."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first, second, *others = _parts(builder, args[0])
        for vector in others:
            first, second = second, builder.fadd(first, vector, flags=["contract"])
        return builder.fadd(first, second, flags=["contract"])

    return strip.vector(strip), generate


def _define_operator(python_operator: Any, instruction: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right = signature.args
        if left == right:
            lefts = _parts(builder, args[0])
        else:
            lefts = [broadcast(context, builder, args[0], left, right.vector)] * STRIP
        pairs = zip(lefts, _parts(builder, args[1]), strict=True)
        apply = getattr(builder, instruction)
        return _joined(builder, [apply(*pair, flags=["contract"]) for pair in pairs])

    def result_type(left: Any, right: Any) -> Any:
        return right if isinstance(right, Strip) else None

    extending.type_callable(python_operator)(lambda _: result_type)
    for left in (Strip, Lanes, types.Number):
        extending.lower_builtin(python_operator, left, Strip)(generate)


_define_operator(operator.add, "fadd")
_define_operator(operator.iadd, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
