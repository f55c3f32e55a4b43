"""Kernels that fit one incomplete row at a time to a basis, by least squares.

`system` holds the packed triangle of the normal equations ``A a = b``, and then `b`.
`prior` has the same form, and is added to each row's system.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._grassmann.rotations import TurningBasis, damp, rotate
from ..._linalg.jit import kernel
from ..._linalg.sparse import Tile
from ..._linalg.vectors import add, dot, times


@kernel
def _solve(system: np.ndarray, a: np.ndarray) -> None:
    """Solve by Cholesky. The factor L replaces A, and inv(L) b replaces b."""
    rank = len(a)
    last = len(system) - rank
    # A floor under the pivots gives about the shortest coefficients to a row that does not
    # determine them. It is too low to touch a row that does.
    trace = 1e-100
    for p in range(rank):
        trace += system[p * (p + 3) // 2]
    for p in range(rank + 1):
        row = p * (p + 1) // 2
        for q in range(min(p + 1, rank)):
            other = q * (q + 1) // 2
            total = system[row + q]
            for k in range(q):
                total -= system[row + k] * system[other + k]
            if q < p:
                system[row + q] = total / system[other + q]
            else:
                system[row + q] = np.sqrt(max(total, 1e-13 * trace))
    for p in range(rank - 1, -1, -1):
        total = system[last + p]
        for q in range(p + 1, rank):
            total -= system[q * (q + 1) // 2 + p] * a[q]
        a[p] = total / system[p * (p + 3) // 2]


@kernel
def _fit_row(
    loadings: np.ndarray,
    residuals: np.ndarray,
    prior: np.ndarray,
    system: np.ndarray,
    a: np.ndarray,
) -> None:
    """Fit `residuals`, in place, by the first columns of `loadings`, which is (r, any)."""
    rank = len(a)
    count = len(residuals)
    e = 0
    trace = 0.0
    for p in range(rank):
        for q in range(p + 1):
            total = prior[e]
            for t in range(count):
                total += loadings[p, t] * loadings[q, t]
            system[e] = total
            e += 1
        trace += system[e - 1]
    for p in range(rank):
        total = prior[e + p]
        for t in range(count):
            total += loadings[p, t] * residuals[t]
        system[e + p] = total
        # With fewer ratings than coefficients, a tiny ridge picks the shortest solution.
        system[p * (p + 3) // 2] += (1e-10 if count < rank else 1e-15) * trace
    _solve(system, a)
    for p in range(rank):
        for t in range(count):
            residuals[t] -= a[p] * loadings[p, t]


@kernel
def _weigh(weights: np.ndarray, loadings: np.ndarray, residuals: np.ndarray) -> None:
    for t in range(len(weights)):
        root = np.sqrt(weights[t])
        residuals[t] *= root
        for k in range(len(loadings)):
            loadings[k, t] *= root


def fit_rows(
    cells: Tile, U: np.ndarray, offsets: np.ndarray, prior: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``(a, 1)`` for each row, and leave the residuals in ``cells.values``.

    A residual is left times the root of its weight.
    """
    rank = U.shape[1]
    z = np.ones((cells.n_rows, rank + 1))
    systems = np.empty((cells.n_rows, len(prior)))
    loadings = np.empty((rank, cells.counts.max(initial=0)))
    _fit_rows(*cells, U, offsets, prior, loadings, systems, z)
    return z, systems


@kernel
def _fit_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    cell_weights: Any,
    U: np.ndarray,
    offsets: np.ndarray,
    prior: np.ndarray,
    loadings: np.ndarray,
    systems: np.ndarray,
    z: np.ndarray,
) -> None:
    rank = U.shape[1]
    for i in range(len(z)):
        columns = indices[indptr[i] : indptr[i + 1]]
        residuals = values[indptr[i] : indptr[i + 1]]
        for t, j in enumerate(columns):
            residuals[t] -= offsets[j]
            for k in range(rank):
                loadings[k, t] = U[j, k]
        if cell_weights is not None:
            _weigh(cell_weights[indptr[i] : indptr[i + 1]], loadings, residuals)
        _fit_row(loadings, residuals, prior, systems[i], z[i, :rank])


def grouse_rows(
    tiles: Iterable[Tile],
    U: np.ndarray,
    offsets: np.ndarray,
    prior: np.ndarray,
    scaling: np.ndarray,
    steps: np.ndarray,
    greedy: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Take a GROUSE step for each row, and return `U` and the sum of ``z z'``.

    Column `j` moves by ``steps[j]`` times its residual times ``scaling @ z``, for
    ``z = (a, 1)``. The `offsets` move in place.
    """
    rank = U.shape[1]
    basis = TurningBasis.of(U)
    moment = np.zeros((rank + 1, rank + 1))
    for cells in tiles:
        loadings = np.empty((rank, cells.counts.max(initial=0)))
        room = loadings, np.empty(len(prior)), np.zeros((3, rank + 1))
        _grouse_rows(*cells, basis, offsets, prior, scaling, steps, greedy, *room, moment)
    return basis.product(), moment


@kernel
def _grouse_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    values: np.ndarray,
    cell_weights: Any,
    basis: TurningBasis,
    offsets: np.ndarray,
    prior: np.ndarray,
    scaling: np.ndarray,
    steps: np.ndarray,
    greedy: bool,
    loadings: np.ndarray,
    system: np.ndarray,
    vectors: np.ndarray,
    moment: np.ndarray,
) -> None:
    rank = len(loadings)
    z = vectors[0]
    weights = vectors[1]
    inside = vectors[2, :rank]
    z[rank] = 1.0
    for i in range(len(indptr) - 1):
        columns = indices[indptr[i] : indptr[i + 1]]
        residuals = values[indptr[i] : indptr[i + 1]]
        for t, j in enumerate(columns):
            residuals[t] -= offsets[j]
            times(basis.tall[j], basis.small, inside)
            for k in range(rank):
                loadings[k, t] = inside[k]
        if cell_weights is not None:
            _weigh(cell_weights[indptr[i] : indptr[i + 1]], loadings, residuals)
        _fit_row(loadings, residuals, prior, system, z[:rank])
        for p in range(rank + 1):
            add(moment[p], z[p], z)

        times(z, scaling, weights[: len(scaling)])
        leverage = dot(weights, z)
        inside[:] = 0.0
        for t, j in enumerate(columns):
            root = 1.0
            if cell_weights is not None:
                root = np.sqrt(cell_weights[indptr[i] + np.uint64(t)])
            residuals[t] *= damp(steps[j], root**2 * leverage) if greedy else steps[j]
            for k in range(rank):
                inside[k] += residuals[t] * loadings[k, t]
            residuals[t] *= root
            offsets[j] += residuals[t] * weights[rank]
        squares = dot(residuals, residuals)
        rotate(basis, columns, residuals, squares, inside, weights[:rank], greedy)
