"""GrassmannImputer, against the exact Gaussian answer and on awkward tables."""

import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.datasets import load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import parametrize_with_checks

from skgrass import GrassmannImputer


def make_table(n, d, rank, noise=1.0):
    """Return a Gaussian table, the same with holes, and its covariance."""
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(rank, d))
    levels = noise * np.geomspace(0.1, 2, d)
    full = rng.normal(size=(n, rank)) @ loadings + levels * rng.normal(size=(n, d))
    holed = np.where(rng.random(full.shape) < 0.2, np.nan, full)
    return full, holed, loadings.T @ loadings + np.diag(levels**2)


FULL, X, COVARIANCE = make_table(300, 8, 2)
MISSING = np.isnan(X)


def impute(X, **parameters):
    return GrassmannImputer(random_state=0, **parameters).fit_transform(X)


def conditional_means(X, covariance):
    filled = X.copy()
    for row, hole in zip(filled, np.isnan(X), strict=True):
        weights = np.linalg.solve(covariance[~hole][:, ~hole], row[~hole])
        row[hole] = covariance[hole][:, ~hole] @ weights
    return filled


@pytest.fixture(scope="module")
def filled():
    return impute(X)


@parametrize_with_checks([GrassmannImputer(), GrassmannImputer(2, add_indicator=True)])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "name",
    [
        "check_dataframe_column_names_consistency",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
        "check_get_feature_names_out_error",
    ],
)
def test_checks_of_names(name):
    getattr(estimator_checks, name)("GrassmannImputer", GrassmannImputer(2))


def test_new_rows_are_close_to_the_best_possible():
    full, holed, covariance = make_table(1500, 12, 3)
    guess = GrassmannImputer(random_state=0).fit(holed[:1000]).transform(holed[1000:])
    best = conditional_means(holed[1000:], covariance)
    errors = [np.linalg.norm(table - full[1000:], axis=0) for table in (guess, best)]
    assert (errors[0] < 1.1 * errors[1]).all()  # The quiet columns too.


@pytest.mark.parametrize(("rank", "chosen"), [(3, 10), (14, 20)])
def test_the_rank_follows_the_table(rank, chosen):
    full, holed, covariance = make_table(400, 40, rank)
    imputer = GrassmannImputer(random_state=0).fit(holed)
    assert imputer.n_components_ == chosen
    best = np.linalg.norm(conditional_means(holed, covariance) - full)
    assert np.linalg.norm(imputer.transform(holed) - full) < 1.15 * best


def test_a_wide_table():
    full, holed, _ = make_table(30, 200, 3, noise=0.1)
    assert np.linalg.norm(impute(holed) - full) < 0.2 * np.linalg.norm(
        full[np.isnan(holed)]
    )


def test_observed_cells_and_the_callers_table_are_untouched(filled, tmp_path):
    assert_array_equal(filled[~MISSING], X[~MISSING])
    np.save(tmp_path / "X.npy", np.asfortranarray(X))
    assert_allclose(impute(np.load(tmp_path / "X.npy", mmap_mode="r")), filled, atol=1e-8)
    assert_allclose(impute(np.ma.masked_array(FULL, MISSING)), filled, atol=1e-8)
    assert not np.shares_memory(impute(FULL), FULL)


def test_units_do_not_matter(filled):
    scales = np.array([1e-200, 1e-6, 1, 1, 3, 1e3, 1e6, 1e200])
    assert_allclose(impute((X + 50) * scales) / scales - 50, filled, atol=1e-6)


def test_float32_far_from_zero(filled):
    single = (X + 10_000).astype(np.float32)
    result = impute(single, add_indicator=True)[:, :8]
    assert result.dtype == np.float32
    assert_array_equal(result[~MISSING], single[~MISSING])
    assert_allclose(result - 10_000, filled, atol=0.02)


def test_order_of_rows_and_threads(filled):
    order = np.argsort(FULL[:, 0])
    assert np.linalg.norm(impute(X[order]) - FULL[order]) < 1.02 * np.linalg.norm(
        filled - FULL
    )
    assert_allclose(impute(X, n_jobs=1), impute(X, n_jobs=2), atol=1e-8)


def test_empty_constant_and_single_columns_stay(filled):
    extra = np.full((len(X), 3), np.nan)
    extra[::2, 1] = 0.1
    extra[0, 2] = 7
    with pytest.warns(UserWarning, match=r"columns \[0\] have no observed value"):
        result = impute(np.hstack([extra, X]))
    assert_array_equal(result[:, :3], np.tile([0, 0.1, 7], (len(X), 1)))
    assert_allclose(result[:, 3:], filled, atol=1e-8)
    assert_array_equal(impute([[1, np.nan], [np.nan, 2]]), [[1, 2], [1, 2]])


def test_an_empty_row_gets_the_column_means():
    row = GrassmannImputer(random_state=0).fit(X).transform(np.full((1, 8), np.nan))
    assert_allclose(row[0], FULL.mean(axis=0), atol=0.1)


def test_a_copied_column_fills_its_twin():
    result = impute(np.column_stack([X, 2 * FULL[:, 7]]))
    assert np.abs(result[:, 7] - FULL[:, 7]).max() < 0.1 * FULL[:, 7].std()


def test_bounds_hold_for_imputed_cells_alone(filled):
    result = impute(X, min_value=0, max_value=np.arange(1, 9))
    assert_allclose(result, np.where(MISSING, np.clip(filled, 0, np.arange(1, 9)), X))


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_frames_keep_their_names(library):
    pd = pytest.importorskip("pandas")
    names = list("abcdefgh")
    holed = np.column_stack([X[:, :2], FULL[:, 2:]])
    table = pd.DataFrame(holed, columns=names, index=range(900, 600, -1)).astype("Float64")
    if library == "polars":
        table = pytest.importorskip("polars").DataFrame(holed, names).fill_nan(None)
    with config_context(transform_output=library):
        result = impute(table, add_indicator=True)
    assert list(result.columns) == [*names, "missingindicator_a", "missingindicator_b"]
    assert_allclose(
        result.to_numpy().astype(float),
        np.hstack([impute(holed), MISSING[:, :2]]),
        atol=1e-8,
    )
    if library == "pandas":
        assert result.index.equals(table.index)


def test_holes_in_columns_that_had_none():
    imputer = GrassmannImputer(add_indicator=True, random_state=0).fit(FULL)
    result = pickle.loads(pickle.dumps(imputer)).transform(X)
    best = np.linalg.norm(conditional_means(X, COVARIANCE) - FULL)
    assert np.linalg.norm(result - FULL) < 1.05 * best


def test_in_a_pipeline_on_real_data():
    table, y = load_wine(return_X_y=True)
    table[np.random.default_rng(0).random(table.shape) < 0.2] = np.nan
    steps = GrassmannImputer(random_state=0), StandardScaler(), LogisticRegression()
    assert cross_val_score(make_pipeline(*steps), table, y, cv=3).mean() > 0.9


@pytest.mark.parametrize(
    ("table", "parameters", "message"),
    [
        (np.where(MISSING, np.inf, X), {}, "infinity"),
        (np.full((3, 2), np.nan), {}, "no observed entries"),
        (sparse.eye(3), {}, "dense table"),
        (X, {"n_components": 0}, "'n_components'"),
        (X, {"missing_values": [[0]]}, "'missing_values'"),
        (X, {"add_indicator": "yes"}, "'add_indicator'"),
        (X, {"min_value": [0, 1]}, "'min_value'.* 8 columns"),
        (X, {"max_value": np.nan}, "'max_value'"),
        (X, {"min_value": 2, "max_value": 1}, "is above"),
    ],
)
def test_bad_input(table, parameters, message):
    with pytest.raises((ValueError, TypeError), match=message):
        impute(table, **parameters)


def test_a_rank_above_the_shape_is_lowered(filled):
    imputer = GrassmannImputer(10, random_state=0).fit(X)
    assert imputer.n_components_ == 8
    assert_array_equal(imputer.transform(X), filled)


def test_too_few_epochs_are_reported_in_the_imputers_terms():
    advice = r"^GrassmannImputer did not converge in max_iter=2 epochs. Raise max_iter.$"
    with pytest.warns(ConvergenceWarning, match=advice):
        impute(X, max_iter=2)


def test_a_clone_of_the_completion_is_the_same_model():
    imputer = GrassmannImputer(random_state=0).fit(X)
    Z = (X - imputer.mean_) / imputer.scale_
    again = clone(imputer.completion_).fit(Z)
    assert_allclose(again.predict(Z), imputer.completion_.predict(Z), atol=1e-8)


def test_only_verbose_shows_a_progress_bar(capsys):
    impute(X[:20])
    assert not capsys.readouterr().err
    impute(X[:20], verbose=1)
    assert re.search(r"GrassmannImputer: [1-9]\d* models", capsys.readouterr().err)
