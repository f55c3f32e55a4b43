"""What counts as observed, and rows and columns with next to nothing in them."""

from copy import deepcopy
from itertools import cycle

import numpy as np
import pytest
from cases import (
    COMPLETIONS,
    PCA,
    SOLVERS,
    D,
    N,
    assert_same_fit,
    assert_sound,
    full_rows,
    over,
    stored,
    unconverged,
)
from covering import pairwise
from numpy.testing import assert_allclose
from scipy import sparse

pytestmark = unconverged
completions = over(*COMPLETIONS)


@completions
@pytest.mark.parametrize(
    ("solver", "form"), list(zip(SOLVERS, cycle(["csr", "csc", "coo"])))
)
def test_stored_zero_is_an_observation(case, solver, form):
    X = case.data().round()
    assert (X == 0).sum() > 100
    dense = case.brief(solver=solver).fit(X)
    model = case.brief(solver=solver).fit(stored(X).asformat(form))
    assert_same_fit(dense, model)
    assert_allclose(model.predict(stored(X).asformat(form)), dense.predict(X), atol=1e-8)
    assert model.score(stored(X).asformat(form)) == pytest.approx(dense.score(X))
    without = case.brief(solver=solver).fit(np.where(X == 0, np.nan, X))
    assert np.abs(without.mean_ - model.mean_).max() > 1e-3


@completions
def test_value_that_centring_turns_to_zero_is_still_an_observation(case):
    half = case.data().round()
    X = np.vstack([half, -half]) + 3  # Every column's mean is 3, as many cells are.
    model = case.brief().fit(stored(X))
    shifted = case.brief().fit(stored(X + 0.1))
    assert_allclose(model.predict(stored(X)) + 0.1, shifted.predict(X + 0.1), atol=1e-7)
    row = np.full((2, D), np.nan)
    row[:, 0] = 5
    row[1, 1:] = 3
    alone, among_threes = model.transform(stored(row))
    assert np.linalg.norm(among_threes) < np.linalg.norm(alone) / 2


@completions
@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
def test_diagonal_format_keeps_its_zeros_or_is_refused(case):
    X = np.nan_to_num(case.data()).round()
    try:
        model = case.brief().fit(stored(X).todia())
    except ValueError as error:
        assert "dia" in str(error).lower()
    else:
        assert_same_fit(case.brief().fit(X), model)


@completions
def test_frame_of_sparse_columns_is_sparse_input(case):
    pd = pytest.importorskip("pandas")
    X = case.data()
    table = pd.DataFrame.sparse.from_spmatrix(stored(X))
    assert_same_fit(case.brief().fit(X), case.brief().fit(table))


def with_cell_twice(X, form):
    """Store 4 and 5 in the first cell."""
    X = X.copy()
    X[0, 0] = 4
    cells = stored(X)
    data = np.r_[5, cells.data]
    rows = np.r_[0, cells.row]
    cols = np.r_[0, cells.col]
    if form == "coo":
        return sparse.coo_array((data, (rows, cols)), shape=X.shape)
    indptr = np.searchsorted(rows, np.arange(len(X) + 1))
    return sparse.csr_array((data, cols, indptr), shape=X.shape)


@completions
@pytest.mark.parametrize("form", ["coo", "csr"])
def test_cell_stored_twice_counts_as_its_mean(case, form):
    X = case.data()
    twice = with_cell_twice(X, form)
    X[0, 0] = 4.5
    stored_before = twice.nnz
    with pytest.warns(UserWarning, match="mean") as caught:
        model = case.brief().fit(twice)
    assert_same_fit(case.brief().fit(X), model)
    with pytest.warns(UserWarning, match="mean"):
        assert_allclose(model.transform(twice), model.transform(X))
    assert twice.nnz == stored_before
    assert caught[0].filename == __file__


@pytest.mark.parametrize("form", ["coo", "csr"])
def test_pca_adds_up_a_cell_stored_twice_as_scipy_does(form):
    twice = with_cell_twice(full_rows(), form)
    dense = PCA.brief().fit(twice.toarray())
    model = PCA.brief().fit(twice)
    assert_same_fit(dense, model)
    assert model.score(twice) == pytest.approx(dense.score(twice.toarray()))


@pairwise(
    case=COMPLETIONS,
    solver=SOLVERS,
    method=["fit", "partial_fit"],
    fit_intercept=[True, False],
)
def test_rows_and_columns_with_no_or_one_observation(case, solver, fit_intercept, method):
    X = case.data()
    X[:2] = np.nan
    X[:, :2] = np.nan
    X[1, 5] = 2.0
    X[9, 1] = 1.0
    model = case.make(solver=solver, fit_intercept=fit_intercept, max_iter=15)
    getattr(model, method)(stored(X))
    assert_sound(model)
    filled = model.predict(X)
    assert filled.shape == (N, D)
    assert np.abs(filled).max() < 10 * np.nanmax(np.abs(X))
    values, std = model.predict_entries(X, *np.indices(X.shape), return_std=True)
    assert_allclose(values, filled, atol=1e-8)
    assert np.isfinite(std).all() and (std > 0).all()
    if fit_intercept:
        assert_allclose(filled[0], model.mean_, atol=1e-9)
        assert_allclose(filled[0, 2:], np.nanmean(X[:, 2:], axis=0), atol=0.4)


@completions
def test_stored_nan_is_missing(case, solver):
    X = case.data()
    every_cell = stored(np.zeros(X.shape))
    every_cell.data[:] = X.ravel()
    dense, model = (case.brief(solver=solver).fit(A) for A in (X, every_cell))
    assert_same_fit(dense, model)
    assert_allclose(model.predict(every_cell), dense.predict(X), atol=1e-8)
    assert model.score(every_cell) == pytest.approx(dense.score(X))


@completions
def test_masked_cells_are_missing(case):
    X = case.data()
    masked = np.ma.array(np.nan_to_num(X, nan=99), mask=np.isnan(X))
    assert_same_fit(case.brief().fit(X), case.brief().fit(masked))


NOTHING = {
    "dense": np.full((5, D), np.nan),
    "sparse": sparse.csr_array((5, D)),
    "stored-nan": sparse.csr_array(np.full((5, D), np.nan)),
}


@completions
@pytest.mark.parametrize("X", NOTHING.values(), ids=NOTHING)
def test_nothing_observed(case, X):
    model = case.brief().fit(case.data())
    for call in (case.make().fit, case.make().partial_fit, model.score):
        with pytest.raises(ValueError, match="no observed"):
            call(X)
    assert_allclose(model.predict(X), np.tile(model.mean_, (5, 1)), atol=1e-9)


@completions
def test_empty_rows_in_a_stream_teach_nothing(case, solver):
    data = case.data()
    model = case.make(solver=solver, max_iter=15).fit(data)
    before = model.predict(data)
    for X in NOTHING.values():
        later = deepcopy(model).partial_fit(X)
        assert_sound(later)
        assert_allclose(later.predict(data), before, atol=0.02)
