"""GROUSE for principal components: a rank-one rotation towards each row."""

import numpy as np

from .._grassmann import geometry
from .._grassmann.grouse import damp, rotate
from .._grassmann.point import EMPTY, Point
from .._linalg.jit import kernel
from .._rows import Block
from .._rows.columns import dense_rows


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
