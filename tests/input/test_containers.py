"""The same numbers in another container give the same fit, and are left as they were."""

import pickle

import numpy as np
import pytest
from cases import (
    CASES,
    COMPLETIONS,
    KARCHER,
    MATRICES,
    PCA,
    RANK,
    D,
    N,
    assert_same_fit,
    over,
    stored,
    unconverged,
)
from covering import pairwise
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

pytestmark = unconverged


READERS = ("rsvrg", "grouse")  # The other solvers read as rsvrg does.
SPARSE_TYPES = {  # Those of the indices, and of the values.
    "int64": (np.int32, np.int64),
    "long-indices": (np.int64, np.float64),
    "int16": (np.int32, np.int16),
}


def whole_numbers(case):
    """Odd numbers, since LIL and DOK cannot be relied on to store a zero."""
    return 2 * (10 * case.data()).round() + 1


def assert_same_results(case, X, other, **params):
    plain = case.brief(**params).fit(X)
    model = case.brief(**params).fit(other)
    assert_same_fit(plain, model)
    assert_allclose(model.transform(other), plain.transform(X), atol=1e-7)
    assert model.score(other) == pytest.approx(plain.score(X))
    assert_same_fit(plain.partial_fit(X), model.partial_fit(other))


@pairwise(
    case=MATRICES, form=["csr", "csc", "coo", "lil", "dok"], flavour=["array", "matrix"]
)
def test_sparse_formats(case, form, flavour):
    X = whole_numbers(case)
    assert_same_results(case, X, getattr(sparse, f"{form}_{flavour}")(stored(X)))


@pairwise(case=MATRICES, solver=READERS, types=SPARSE_TYPES)
def test_sparse_index_and_value_types(case, solver, types):
    index, dtype = types
    X = whole_numbers(case)
    other = stored(X).tocsr().astype(dtype)
    other.indices = other.indices.astype(index)
    other.indptr = other.indptr.astype(index)
    assert_same_results(case, X, other, solver=solver)


@over(*MATRICES)
@pytest.mark.parametrize("solver", READERS)
def test_unsorted_read_only_sparse_input(case, solver):
    X = case.data()
    mirrored = stored(X[:, ::-1]).tocsr()
    other = sparse.csr_array(
        (mirrored.data, D - 1 - mirrored.indices, mirrored.indptr), shape=X.shape
    )
    parts = other.data, other.indices, other.indptr
    for part in parts:
        part.flags.writeable = False
    before = pickle.dumps(parts)
    assert_same_results(case, X, other, solver=solver)
    assert pickle.dumps((other.data, other.indices, other.indptr)) == before


def read_only(X, path):
    X = X.copy()
    X.flags.writeable = False
    return X


def mapped(X, path):
    np.save(path, X)
    return np.load(path, mmap_mode="r")


LAYOUTS = {
    "plain": lambda X, path: X.copy(),
    "read-only": read_only,
    "fortran": lambda X, path: np.asfortranarray(X),
    "strided": lambda X, path: np.repeat(X[::-1], 2, axis=1)[::-1, ::2],
    "big-endian": lambda X, path: X.astype(">f8"),
    "mapped": mapped,
    "mapped-fortran": lambda X, path: mapped(np.asfortranarray(X), path),
    "list": lambda X, path: X.tolist(),
    "objects": lambda X, path: X.astype(object),
}


@pairwise(case=CASES, layout=LAYOUTS, solver=READERS)
def test_dense_layouts(case, solver, layout, tmp_path):
    X = case.data()
    other = layout(X, tmp_path / "X.npy")
    assert_same_results(case, X, other, solver=solver)
    assert_array_equal(np.asarray(other, np.float64), case.data())
    assert_array_equal(X, case.data())


@pytest.mark.parametrize("dtype", [np.int64, np.uint8, np.float16, bool])
def test_dense_value_types(case, dtype):
    X = (np.nan_to_num(case.data()) * 5).round().clip(0, 100).astype(dtype)
    X[:, :4] = np.array([1, 0, 0, 1], dtype)  # Every basis keeps its full rank.
    assert_same_results(case, X.astype(np.float64), X)


@pytest.mark.parametrize("order", ["C", "F"])
def test_stacked_and_flattened_bases(order):
    X = KARCHER.data()
    stacked = np.asarray(X.reshape(N, D, RANK), order=order)
    assert_same_results(KARCHER, X, stacked)
    assert_same_fit(KARCHER.brief().fit(X), KARCHER.brief(n_components=None).fit(stacked))


@pytest.mark.parametrize("dtype", [complex, str, "datetime64[s]"])
def test_values_that_are_no_real_numbers_are_refused(case, dtype):
    with pytest.raises(ValueError, match=r"(?i)complex|string|dates"):
        case.make().fit(np.ones((N, D), int).astype(dtype))


def frame(X, dtype):
    pd = pytest.importorskip("pandas")
    names = [f"c{j}" for j in range(X.shape[1])]
    table = pd.DataFrame(X, columns=names, index=np.arange(len(X))[::-1] + 1000)
    return table.astype("Float64").astype(dtype)


@pytest.mark.parametrize("dtype", ["Float64", "Int64", object])
def test_nullable_columns(case, dtype):
    X = whole_numbers(case)
    table = frame(X, dtype)
    plain = case.brief().fit(X)
    model = case.brief().set_output(transform="pandas").fit(table)
    assert_same_fit(plain, model)
    assert_array_equal(model.feature_names_in_, table.columns)
    scores = model.transform(table)
    assert scores.index.equals(table.index)
    assert_allclose(scores, plain.transform(X), atol=1e-7)
    assert_allclose(model.predict(table), plain.predict(X), atol=1e-7)


@over(PCA, KARCHER)
@pytest.mark.parametrize("dtype", ["Float64", object])
def test_pandas_na_is_refused_where_nothing_may_be_missing(case, dtype):
    X = case.data()
    X[3, 3] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        case.make().fit(frame(X, dtype))


@over(*COMPLETIONS)
def test_polars_nulls_are_missing(case):
    pl = pytest.importorskip("polars")
    X = case.data()
    assert_same_results(case, X, pl.DataFrame(X, orient="row").fill_nan(None))


def test_columns_in_another_order_are_refused(case):
    table = frame(case.data(), float)
    model = case.brief().fit(table)
    for call in (model.transform, model.predict, model.score, model.partial_fit):
        with pytest.raises(ValueError, match="same order"):
            call(table.iloc[:, ::-1])


@over(*COMPLETIONS)
def test_validation_columns_in_another_order_are_refused(case):
    table = frame(case.data(), float)
    with pytest.raises(ValueError, match=r"X_val|same order"):
        case.brief().fit(table, X_val=table.iloc[:, ::-1])


@over(*MATRICES)
def test_dense_result_beyond_memory_is_refused(case):
    n = 4_000_000
    d = 50_000
    model = case.brief(max_iter=1).fit(sparse.random(20, d, 0.001, "csr", random_state=0))
    remedy = "inverse_transform" if case is PCA else "predict_entries"
    with pytest.raises(ValueError, match=f"(?s)1,490.1 GiB.*{remedy}"):
        model.predict(sparse.csr_array((n, d)))
