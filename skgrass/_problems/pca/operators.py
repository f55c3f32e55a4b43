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
from ..._kernels.simd import padded
from ..._kernels.sparse import read_tile
from .image import image_of
from .objective import PrincipalComponents

_LARGEST_GRAM = 2048  # 32 MB
_GRAM_ROWS_PER_PASS = 40  # Forming a Gram matrix of this order takes as long as a pass.


class Operator(NamedTuple):
    size: int
    cost: float  # rough nanoseconds of one product with 8 vectors
    times: Callable[[np.ndarray], np.ndarray]  # by X'X or X X'
    to_features: Callable[[np.ndarray], np.ndarray] | None  # by X', if `times` is by X X'


def forms_gram(shape: tuple[int, int], rank: int) -> bool:
    """Say whether dense rows cost less to square once than to pass over many times."""
    passes = 10 + 0.6 * rank
    return min(shape) <= min(_GRAM_ROWS_PER_PASS * passes, _LARGEST_GRAM)


def covariance_operator(objective: PrincipalComponents, rows: Block) -> Operator:
    X, (n, d), mean = rows.data, rows.shape, objective.mean
    if not sparse.issparse(X):
        if forms_gram(rows.shape, objective.rank):
            return _formed(rows, mean)
    elif n < d:
        return _transposed(rows, objective.centered)
    row_cost = 10 + objective.row_length * (3 if sparse.issparse(X) else 1.5)
    return Operator(
        d, n * row_cost, lambda Q: rows.sum(image_of(Q, mean), row_cost).total, None
    )


def _transposed(rows: Block, centered: bool) -> Operator:
    """Work on a copy of sparse X by columns. Centring X centres the vectors here."""
    (n, d), X = rows.shape, rows.data
    columns, origin = Block.whole(X.T.tocsr(), None, rows.threads), np.zeros(n)
    row_cost = 10 + 3 * X.nnz / d

    def center(Q: np.ndarray) -> np.ndarray:
        return Q - np.ones(n) @ Q / n if centered else Q

    def times(Q: np.ndarray) -> np.ndarray:
        return center(columns.sum(image_of(center(Q), origin), row_cost).total)

    def to_features(Q: np.ndarray) -> np.ndarray:
        thin, k = padded(center(Q)), Q.shape[1]

        def product(tile: Block) -> np.ndarray:
            return read_tile(tile.data, tile.index, origin).times(thin)[:, :k]

        return columns.map(product, (k,), np.float64)

    return Operator(n, d * row_cost, times, to_features)


def _formed(rows: Block, mean: np.ndarray) -> Operator:
    """Sum the Gram matrix of the shorter side, over centred slabs of the longer one."""
    X, (n, d), threads = rows.data, rows.shape, rows.threads
    size, length = min(n, d), max(n, d)
    count = math.ceil(length / max(size, 2**18 // size))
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
    return Operator(size, size**2, gram.__matmul__, None if n >= d else to_features)
