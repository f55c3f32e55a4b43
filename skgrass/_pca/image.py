"""The one product that PCA needs: the image of `U` under the sum of ``x_n x_n'``."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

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
