"""The cheapest way to multiply by the covariance, for rows that are in memory.

For centred rows X, the matrices ``X'X`` and ``X X'`` have the same eigenvalues, and the
smaller one has the shorter vectors. Where it is small enough, it is formed once.
"""

import math
from collections.abc import Callable
from functools import reduce
from itertools import pairwise
from operator import iadd
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._blocks import Block
from ..._common.tiles import tile_height
from ..._grassmann.lanczos import Operator
from ..._kernels.simd import padded
from ..._kernels.sparse import read_tile
from .image import image_of
from .objective import PrincipalComponents

_LARGEST_GRAM = 2048  # 32 MB
_GRAM_ROWS_PER_PASS = 40  # Forming a Gram matrix of this order takes as long as a pass.


class Covariance(NamedTuple):
    operator: Operator  # multiplies by X'X, or by X X'
    to_features: Callable[[np.ndarray], np.ndarray] | None  # by X', in the second case


def forms_gram(shape: tuple[int, int], rank: int) -> bool:
    """Say whether dense rows cost less to square once than to pass over many times."""
    passes = 10 + 0.6 * rank
    return min(shape) <= min(_GRAM_ROWS_PER_PASS * passes, _LARGEST_GRAM)


def covariance_operator(objective: PrincipalComponents, rows: Block) -> Covariance:
    X = rows.data
    n, d = rows.shape
    mean = objective.mean
    if not sparse.issparse(X) and forms_gram(rows.shape, objective.rank):
        return _gram_operator(rows, mean)
    if sparse.issparse(X) and n < d:
        return _transposed(rows, objective.centered)
    row_time = 10 + objective.row_length * (3 if sparse.issparse(X) else 1.5)

    def times(Q: np.ndarray) -> np.ndarray:
        return rows.sum(image_of(Q, mean), row_time).total

    return Covariance(Operator(d, n * row_time, times), None)


def _transposed(rows: Block, centered: bool) -> Covariance:
    """Work on a copy of sparse X by columns. Centring X centres the vectors here."""
    n, d = rows.shape
    X = rows.data
    columns = Block.whole(X.T.tocsr(), None, rows.threads)
    origin = np.zeros(n)
    row_time = 10 + 3 * X.nnz / d

    def center(Q: np.ndarray) -> np.ndarray:
        return Q - np.ones(n) @ Q / n if centered else Q

    def times(Q: np.ndarray) -> np.ndarray:
        return center(columns.sum(image_of(center(Q), origin), row_time).total)

    def to_features(Q: np.ndarray) -> np.ndarray:
        thin = padded(center(Q))
        k = Q.shape[1]

        def product(tile: Block) -> np.ndarray:
            return read_tile(tile.data, tile.index, origin).times(thin)[:, :k]

        return columns.map(product, (k,), np.float64)

    return Covariance(Operator(n, d * row_time, times), to_features)


def _gram_operator(rows: Block, mean: np.ndarray) -> Covariance:
    """Sum the Gram matrix of the shorter side, over centred slabs of the longer one."""
    X = rows.data
    n, d = rows.shape
    threads = rows.threads
    size = min(n, d)
    length = max(n, d)
    count = math.ceil(length / max(size, tile_height(size)))
    edges = np.linspace(0, length, count + count % 2 + 1).astype(int)
    spans = [slice(*pair) for pair in pairwise(edges)]

    def slab(span: slice) -> np.ndarray:
        return X[span] - mean if n >= d else (X[:, span] - mean[span]).T

    def square(span: slice) -> np.ndarray:
        part = slab(span)
        return part.T @ part

    def to_features(Q: np.ndarray) -> np.ndarray:
        return np.vstack(list(threads.map(lambda span: slab(span) @ Q, spans)))

    gram = reduce(iadd, threads.map(square, spans))
    operator = Operator(size, size**2, gram.__matmul__)
    return Covariance(operator, None if n >= d else to_features)
