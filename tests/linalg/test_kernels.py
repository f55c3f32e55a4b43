"""Each kernel against a few lines of NumPy. `.ci/run` repeats these with bounds checks."""

import numba
import numpy as np
import pytest
from cases import with_features_of
from numpy.testing import assert_allclose
from scipy import sparse

from skgrass import GrassmannMatrixCompletion
from skgrass._completion.kernels import columns as column_kernels
from skgrass._completion.kernels.least_squares import fit_rows, grouse_rows
from skgrass._linalg import dense, packed, simd, strips
from skgrass._linalg.simd import padded, padded_zeros
from skgrass._linalg.sparse import observed_cells, read_tile
from skgrass._rows import Block
from skgrass._rows.columns import full_columns, observed_columns
from skgrass._subspaces import kernels

SHAPES = [(1, 1, 1), (5, 7, 3), (13, 6, 8), (61, 25, 11), (30, 2500, 17)]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def with_holes(rng, n, d):
    X = np.where(rng.random((n, d)) < 0.6, rng.normal(size=(n, d)), np.nan)
    X[n // 2] = np.nan
    return X


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(("n", "d", "k"), SHAPES)
def test_dense_products(rng, n, d, k, dtype):
    X = rng.normal(size=(20, d)).astype(dtype)
    rows = rng.integers(20, size=n)
    U = rng.normal(size=(d, k))
    shift = rng.normal(size=k)
    scores = padded_zeros(n, k)
    image = padded(np.ones((d, k)))
    dense.add_gram_times(X, rows, padded(U), shift, scores, image)
    assert_allclose(scores[:, :k], X[rows] @ U - shift, atol=1e-11)
    assert_allclose(image[:, :k], 1 + X[rows].T @ (X[rows] @ U - shift), atol=1e-10)


@pytest.mark.parametrize("form", [np.asarray, observed_cells])
@pytest.mark.parametrize(("n", "d", "k"), SHAPES)
def test_sparse_products(rng, n, d, k, form):
    X = with_holes(rng, 20, d)
    rows = rng.integers(20, size=n)
    center = rng.normal(size=d)
    cells = read_tile(form(X), rows, center, 2.0)
    U = rng.random((d, k))
    Z = rng.random((n, k))
    values = np.nan_to_num((X[rows] - center) / 2)
    mask = ~np.isnan(X[rows])
    for pattern, matrix in ((False, values), (True, mask)):
        assert_allclose(cells.times(padded(U), pattern)[:, :k], matrix @ U, atol=1e-11)
        out = padded(U)
        cells.add_transposed_times(padded(Z), out, pattern)
        assert_allclose(out[:, :k], U + matrix.T @ Z, atol=1e-11)


def test_a_tile_takes_over_the_memory_of_a_spent_one_if_it_fits(rng):
    X = with_holes(rng, 40, 9)
    cells = None
    reused = []
    for rows in (np.arange(10), np.arange(10, 15), np.arange(15, 40)):
        spent = cells
        cells = read_tile(X, rows, np.zeros(9), spent=cells)
        assert_allclose(cells.values, X[rows][~np.isnan(X[rows])])
        reused.append(spent is not None and np.shares_memory(spent.values, cells.values))
    assert reused == [False, True, False]


@pytest.mark.parametrize(
    ("n", "k"), [(1, 1), (8, 2), (9, 4), (19, 11), (4, 12), (4, 26), (5000, 5)]
)
def test_packed_matrices(rng, n, k):
    factors = rng.normal(size=(n, k, k))
    b = rng.normal(size=(n, k))
    noise = rng.uniform(1, 2, n)
    A = factors @ factors.swapaxes(1, 2)
    prior = np.eye(k) + 0.5
    triangles = padded(packed.pack(A))
    C = np.linalg.inv(A / noise[:, None, None] + prior)
    S, log_dets = column_kernels.inverses(triangles, noise, prior)
    assert_allclose(packed.unpack(S, k), C, atol=1e-12)
    assert_allclose(log_dets, np.linalg.slogdet(C)[1])
    product = column_kernels.products(triangles, b)
    assert_allclose(product, np.einsum("npq,nq->np", A, b), atol=1e-12)
    M = rng.normal(size=(2, k))
    assert_allclose(packed.unpack(packed.congruent(triangles, M), 2), M @ A @ M.T)
    forms = packed.dot_cells(triangles, np.arange(n), packed.outer_forms(b), np.arange(n))
    assert_allclose(forms, np.einsum("np,npq,nq->n", b, A, b))


@pytest.mark.parametrize(("n", "r"), [(1, 1), (9, 2), (20, 5), (3, 24)])
def test_jacobi_is_an_svd(rng, n, r):
    M = rng.normal(size=(n, r, r)) / r
    M[0] = np.eye(r)
    M[-1, 0] = 0
    rotated, J = kernels.jacobi(M)
    assert_allclose(J.swapaxes(1, 2) @ rotated, M, atol=1e-13)
    assert_allclose(J @ J.swapaxes(1, 2), np.broadcast_to(np.eye(r), M.shape), atol=1e-13)
    values = np.sort(np.linalg.norm(rotated, axis=2))[:, ::-1]
    assert_allclose(values, np.linalg.svd(M, compute_uv=False), atol=1e-13)


@pytest.mark.parametrize("scale", [1e-250, 1, 1e250])
def test_gram_schmidt(rng, scale):
    Y = rng.normal(size=(4, 9, 3))
    Y[1, :, 2] = Y[1, :, 0] + 1e-8 * Y[1, :, 2]
    Y[3, :, 1] = 2 * Y[3, :, 0]
    Q = kernels.orthonormal_rows(scale * Y.reshape(4, -1), np.arange(4), 3)
    expected = np.stack([np.eye(3)] * 3 + [np.diag([1, 0, 1])])
    assert_allclose(Q @ Q.swapaxes(1, 2), expected, atol=1e-14)
    assert_allclose(Q.swapaxes(1, 2) @ Q @ Y, Y, atol=1e-13)


def test_column_summaries(rng):
    X = 1e8 + with_holes(rng, 50, 7)
    halves = [observed_columns(Block.whole(part)) for part in (X[:20], X[20:])]
    both = halves[0] + halves[1]
    assert_allclose(both.mean, np.nanmean(X, axis=0), rtol=1e-15)
    assert_allclose(both.scatter / both.count, np.nanvar(X, axis=0), rtol=1e-6)
    for form in (np.asarray, sparse.csr_array):
        columns = full_columns(Block.whole(form(np.nan_to_num(X))))
        assert_allclose(columns.scatter / 50, np.nan_to_num(X).var(axis=0))


@pytest.mark.parametrize("ridge", [0.0, 0.5])
def test_row_fits_are_least_squares(rng, ridge):
    X = with_holes(rng, 30, 7)
    U = rng.normal(size=(7, 4))
    offsets = rng.normal(size=7)
    cells = read_tile(X, np.arange(30), np.zeros(7))
    z, _ = fit_rows(cells, U, offsets, np.r_[packed.pack(ridge * np.eye(4)), np.zeros(4)])
    for x, found in zip(X - offsets, z, strict=True):
        seen = ~np.isnan(x)
        design = np.vstack([U[seen], ridge**0.5 * np.eye(4)])
        shortest = np.linalg.lstsq(design, np.r_[x[seen], np.zeros(4)], rcond=None)[0]
        assert_allclose(found, [*shortest, 1], atol=1e-4 if seen.sum() < 4 else 1e-8)


def test_a_greedy_turn_takes_in_the_row(rng):
    x = rng.normal(size=(1, 9))
    tiles = [read_tile(x, np.arange(1), np.zeros(9))]
    steps = np.full(9, 1e15)
    U, _ = grouse_rows(
        tiles, np.eye(9, 2), np.zeros(9), np.zeros(5), np.eye(2), steps, True
    )
    assert_allclose(x @ U @ U.T, x, atol=1e-12)


def test_vector_loads_honour_bounds_checking():
    @numba.njit(boundscheck=True)
    def copy(matrix, j):
        simd.store(matrix, 0, 0, simd.load(matrix, 1, j))

    matrix = np.arange(18.0).reshape(2, 9)
    copy(matrix, 1)
    assert_allclose(matrix[0, :8], matrix[1, 1:])
    with pytest.raises(IndexError):
        copy(matrix, 2)


def test_strips_honour_bounds_checking():
    @numba.njit(boundscheck=True)
    def update(matrix, first, vectors, i, j):
        outer = simd.load(first, 0, 0) * strips.spread(vectors, 1, j)
        strips.store_strip(matrix, i, 0, strips.load_strip(matrix, i, 0) + outer)

    size = strips.STRIP + 1
    matrix = np.ones((size, 8))
    vectors = np.arange(2.0 * size).reshape(2, size)
    first = np.arange(8.0)[None]
    update(matrix, first, vectors, 1, 1)
    assert_allclose(matrix[1:], 1 + np.outer(vectors[1, 1:], first))
    for i, j in (2, 0), (0, 2):
        with pytest.raises(IndexError):
            update(matrix, first, vectors, i, j)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("rank", [1, 6, 7, 15])
@pytest.mark.parametrize("intercept", [True, False])
def test_float32_tables_sum_what_float64_ones_do(rng, rank, intercept):
    X = np.where(rng.random((27, 19)) < 0.6, rng.normal(size=(27, 19)), np.nan)
    model = GrassmannMatrixCompletion(
        rank, noise="both", pattern_components=2, fit_intercept=intercept, max_iter=2
    )
    objective, point = model.set_params(random_state=0).fit(X)._model
    objective = with_features_of(X, objective)
    assert objective.is_lean
    single, double = (
        objective.summarize(point, objective.posteriors(point, t)(Block.whole(X)))
        for t in (np.float32, np.float64)
    )
    assert objective.loss(point, single) == pytest.approx(
        objective.loss(point, double), rel=1e-5
    )
    assert_allclose(
        *(objective.column_gradient(sums) for sums in (single, double)), atol=1e-4
    )


@pytest.mark.parametrize("rows", [np.arange(5, 30), np.array([3, 9, 4, 4, 20])])
def test_statistics_of_some_rows_of_a_table_stored_by_columns(rows):
    X = np.asfortranarray(np.random.default_rng(0).normal(10, size=(40, 3)))
    columns = full_columns(Block.whole(X).take(rows))
    assert_allclose(columns.mean, X[rows].mean(axis=0))
    assert_allclose(columns.scatter, len(rows) * X[rows].var(axis=0))
