"""The two passes of PCA: the image of `U` under the sum of ``x_n x_n'``, and GROUSE's."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._grassmann import geometry
from .._grassmann.point import EMPTY, Point
from .._grassmann.rotations import TurningBasis, damp, rotate
from .._linalg.dense import add_gram_times
from .._linalg.jit import kernel, read_only
from .._linalg.simd import padded, padded_zeros
from .._linalg.sparse import add_sparse_gram_times, read_tile
from .._linalg.tiles import TILE_SIZE
from .._linalg.vectors import add, dot, times
from .._rows import Block
from .._rows.columns import dense_rows, dense_tiles
from .._rows.rows import Sums

_FLOAT32_ROWS = 2048  # These are summed in float32, and then added to a float64 sum.


@dataclass(eq=False)
class Image(Sums):
    total: np.ndarray  # (d, k) the sum of x_n x_n' U, for centred rows x_n


def image_of(
    U: np.ndarray, mean: np.ndarray, dtype: Any = np.float64
) -> Callable[[Block], Image]:
    """Return the summand, whose products are of this type."""
    return partial(_image, mean, padded(U, dtype), mean @ U)


def _image(mean: np.ndarray, U: np.ndarray, shift: np.ndarray, block: Block) -> Image:
    # With Z = X U - 1 mean' U, the sum is X' Z - mean 1' Z: X is never centred.
    k = len(shift)
    total = padded_zeros(*U.shape)
    if sparse.issparse(block.data):
        scores_sum = add_sparse_gram_times(block.data, block.index, U, shift, total)
    else:
        scores_sum = np.zeros(U.shape[1])
        in_float32 = U.dtype == np.float32
        for tile in dense_tiles(block, TILE_SIZE // _FLOAT32_ROWS if in_float32 else k):
            scores = padded_zeros(tile.shape[0], k, U.dtype)
            part = padded_zeros(len(U), k, U.dtype) if in_float32 else total
            add_gram_times(*dense_rows(tile), U, shift, scores, part)
            scores_sum += np.ones(len(scores)) @ scores
            if in_float32:
                total += part
    _subtract_outer(read_only(mean), scores_sum, total)
    return Image(block.shape[0], total[:, :k])


@kernel
def _subtract_outer(left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(left)):
        for k in range(len(right)):
            out[j, k] -= left[j] * right[k]


def grouse_rows(
    mean: np.ndarray,
    point: Point,
    block: Block,
    scaling: np.ndarray,
    step: float,
    greedy: bool,
) -> Point:
    """Rotate along ``residual (scaling @ scores)'``; if `greedy`, never past the row.

    Sparse rows are not centred. The basis is ``(W - mean c') small``, and two more rows of
    its tall factor hold `c` and ``mean' W``.
    """
    d, k = point.basis.shape
    origin = np.zeros(d)
    center, implied = (origin, mean) if sparse.issparse(block.data) else (mean, origin)
    basis = TurningBasis.of(np.vstack([point.basis, np.zeros(k), implied @ point.basis]))
    for tile in block.tiles():
        cells = read_tile(tile.data, tile.index, center)
        size = cells.counts.max(initial=0) + 2
        room = np.empty(size, np.uint32), np.empty(size), np.empty((3, k))
        _grouse_rows(*cells[:3], read_only(implied), basis, scaling, step, greedy, *room)
    U = basis.product()
    return Point(geometry.orthonormalize(U[:d] - np.outer(implied, U[d])), EMPTY)


@kernel
def _grouse_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    mean: np.ndarray,
    basis: TurningBasis,
    scaling: np.ndarray,
    step: float,
    greedy: bool,
    columns: np.ndarray,
    x: np.ndarray,
    vectors: np.ndarray,
) -> None:
    d = len(mean)
    W = basis.tall
    image = vectors[0]
    scores = vectors[1]
    weights = vectors[2]
    of_mean = dot(mean, mean)
    for i in range(len(indptr) - 1):
        count = 0
        overlap = 0.0
        image[:] = 0.0
        for entry in range(indptr[i], indptr[i + 1]):
            columns[count] = indices[entry]
            x[count] = values[entry]
            overlap += x[count] * mean[columns[count]]
            add(image, x[count], W[columns[count]])
            count += 1
        squares = dot(x[:count], x) - 2 * overlap + of_mean
        add(image, of_mean - overlap, W[d])
        add(image, -1.0, W[d + 1])
        times(image, basis.small, scores)

        times(scores, scaling, weights)
        gain = damp(step, dot(weights, scores)) if greedy else step
        for k in range(len(weights)):
            weights[k] *= gain
        columns[count] = d
        x[count] = 1.0
        columns[count + 1] = d + 1
        x[count + 1] = overlap
        rotate(basis, columns[: count + 2], x, squares, scores, weights, greedy)
