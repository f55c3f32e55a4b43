"""The two passes of PCA: the image of `U` under the sum of ``x_n x_n'``, and GROUSE's."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._grassmann import geometry
from .._grassmann.grouse import damp, rotate
from .._grassmann.point import EMPTY, Point
from .._linalg.dense import add_gram_times
from .._linalg.jit import kernel, read_only
from .._linalg.simd import padded, padded_zeros
from .._linalg.sparse import add_sparse_gram_times
from .._linalg.tiles import TILE_SIZE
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
    """Rotate along ``residual (scaling @ scores)'``; if `greedy`, never past the row."""
    Ut = point.basis.T.copy()
    for tile in block.tiles(block.shape[1]):
        X, rows = dense_rows(tile)
        scores, weights = np.empty((2, len(Ut)))
        _grouse_rows(X[rows] - mean, Ut, scaling, step, greedy, scores, weights)
    return Point(geometry.orthonormalize(Ut.T), EMPTY)


@kernel
def _grouse_rows(
    X: np.ndarray,
    Ut: np.ndarray,
    scaling: np.ndarray,
    step: float,
    greedy: bool,
    scores: np.ndarray,
    weights: np.ndarray,
) -> None:
    for x in X:
        for k in range(len(Ut)):
            total = 0.0
            for j in range(len(x)):
                total += Ut[k, j] * x[j]
            scores[k] = total
        leverage = 0.0
        for p in range(len(Ut)):
            weights[p] = 0.0
            for q in range(len(Ut)):
                weights[p] += scaling[p, q] * scores[q]
            leverage += weights[p] * scores[p]
        for k in range(len(Ut)):
            weights[k] *= damp(step, leverage) if greedy else step
        rotate(Ut, x, weights, greedy)
