"""The cheapest way to multiply by the covariance, for rows that are in memory.

For centred rows X, the matrices ``X'X`` and ``X X'`` have the same eigenvalues, and the
smaller one has the shorter vectors. Where it is small enough, it is formed once.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._grassmann import geometry
from .._linalg.simd import padded
from .._linalg.sparse import read_tile
from .._rows import Block
from .gram import Gram
from .kernels import image_of
from .krylov import Operator
from .objective import PrincipalComponents


class Covariance(NamedTuple):
    operator: Operator  # multiplies by X'X, or by X X'
    to_features: Callable[[np.ndarray], np.ndarray] | None  # by X', in the second case


def covariance_operator(
    objective: PrincipalComponents, rows: Block, gram: Gram | None
) -> Covariance:
    X = rows.data
    n, d = rows.shape
    mean = objective.mean
    if gram is not None:
        operator = Operator(gram.size, gram.size**2, gram.matrix.__matmul__)
        return Covariance(operator, gram.to_features if gram.is_transposed else None)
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


def right_vectors(
    U: np.ndarray, values: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Make orthonormal axes of ``X' Q``, for eigenvectors `Q` of ``X X'``."""
    n_strong = int(np.sum(values > 1e-3 * values[0]))
    U[:, :n_strong] /= np.sqrt(values[:n_strong])
    if n_strong < len(values):
        # The map magnifies the rounding of weak directions, so they are orthonormalised
        # anew. A trace of noise stands in for any that have vanished.
        weak = U[:, n_strong:] / values[0] ** 0.5
        weak += rng.standard_normal(weak.shape) * 1e-17
        for _ in range(2):
            weak = np.linalg.qr(geometry.project(U[:, :n_strong], weak))[0]
        U[:, n_strong:] = weak
    return U
