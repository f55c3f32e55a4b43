"""Completion with cell_weight: what a weight means, in every container and method."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from cases import full_rows, ratings, stored, unconverged
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from skgrass import GrassmannMatrixCompletion

pytestmark = unconverged

X = ratings()
HOLES = np.isnan(X)
W = np.random.default_rng(0).lognormal(size=X.shape)
CSR = stored(X).tocsr()
CSR_W = stored(np.where(HOLES, np.nan, W)).tocsr()
MODELS = [
    {},
    {"alpha": 0.01},
    {"n_components": "auto", "noise": "both", "pattern_components": 3},
    {"robust": True},
]
each_model = pytest.mark.parametrize("options", MODELS, ids=str)


def make(**options):
    defaults = {"n_components": 2, "max_iter": 3, "tol": 0, "random_state": 0}
    return GrassmannMatrixCompletion(**defaults | options)


def answers(model, X, weights):
    cells = np.indices(X.shape)
    found = model.predict_entries(X, *cells, return_std=True, cell_weight=weights)
    return np.append(found, model.score(X, cell_weight=weights))


@each_model
def test_equal_weights_give_the_unweighted_fit(options):
    equal = np.full(X.shape, 1e-7)
    weighted = make(**options).fit(X, cell_weight=equal)
    assert_allclose(
        answers(weighted, X, equal), answers(make(**options).fit(X), X, None), atol=1e-8
    )


@each_model
def test_a_weight_of_zero_gives_the_fit_without_that_cell(options):
    is_out = np.random.default_rng(1).random(X.shape) < 0.2
    is_out[:, 3] = True
    garbage = np.where(is_out, 1e30, X), np.where(is_out, 0, W)
    fewer = np.where(is_out, np.nan, X), W
    results = [
        answers(make(**options).fit(A, cell_weight=w), A, w) for A, w in (garbage, fewer)
    ]
    assert_allclose(*results, atol=1e-8)


def test_a_row_is_folded_in_by_weighted_least_squares():
    model = make(alpha=0).fit(X, cell_weight=W)
    roots = np.sqrt(W[0]) * ~HOLES[0]
    target = roots * np.nan_to_num(X[0] - model.mean_)
    expected = np.linalg.lstsq(roots[:, None] * model.components_.T, target, rcond=None)[0]
    assert_allclose(model.transform(X, cell_weight=W)[0], expected)
    assert_allclose(make(alpha=0).fit_transform(X, cell_weight=W)[0], expected)


@pytest.mark.parametrize("alpha", ["auto", 0.001])
@pytest.mark.parametrize("streams", [False, True])
def test_known_errors_are_put_to_use(solver, alpha, streams):
    rng = np.random.default_rng(0)
    truth = full_rows(400, noise=0)
    errors = np.where(rng.random(truth.shape) < 0.3, 1.0, 0.05)
    noisy = truth + errors * rng.normal(size=truth.shape)
    misses = []
    for weights in errors**-2, np.ones(truth.shape):
        model = make(solver=solver, alpha=alpha, max_iter=10)
        if streams:
            for rows in np.split(np.arange(400), 4):
                model.partial_fit(noisy[rows], cell_weight=weights[rows])
        else:
            model.fit(noisy, cell_weight=weights)
        misses.append(np.linalg.norm(model.predict(noisy, cell_weight=weights) - truth))
    assert misses[0] < 0.35 * misses[1]


def test_the_spread_is_that_of_a_cell_of_the_usual_weight():
    errors = 0.1 / np.sqrt(W)
    noisy = full_rows(noise=0) + errors * np.random.default_rng(1).normal(size=X.shape)
    model = make(max_iter=30, tol="auto").fit(noisy, cell_weight=W)
    assert_allclose(
        model.noise_variance_, 0.1**2 / np.minimum(W, np.quantile(W, 0.9)).mean(), rtol=0.1
    )


def test_garbage_of_next_to_no_weight_does_no_harm():
    is_bad = np.random.default_rng(1).random(X.shape) < 0.05
    spoilt = np.where(is_bad, 1e5, X), np.where(is_bad, 1e-14, 1)
    model = make(max_iter=30, tol="auto").fit(spoilt[0], cell_weight=spoilt[1])
    assert (
        np.std(model.predict(spoilt[0], cell_weight=spoilt[1]) - full_rows(noise=0)) < 0.03
    )


@pytest.mark.parametrize("kind", ["one heavy cell", "many orders"])
def test_very_unequal_weights(kind):
    rng = np.random.default_rng(0)
    errors = 0.05 * rng.lognormal(sigma=2, size=X.shape)
    if kind == "one heavy cell":
        errors[:] = 0.05
        errors[tuple(np.argwhere(~HOLES)[0])] = 5e-6
    noisy = ratings(noise=0) + errors * rng.normal(size=X.shape)
    model = make(max_iter=20, tol="auto").fit(noisy, cell_weight=errors**-2)
    assert np.std(model.predict(noisy, cell_weight=errors**-2) - full_rows(noise=0)) < 0.025


def test_a_stream_whose_first_rows_are_light():
    model = make()
    for seed, weight in enumerate([1e-3] + [1] * 5):
        model.partial_fit(ratings(20, seed), cell_weight=np.full((20, 30), weight))
    assert np.std(model.predict(X) - full_rows(noise=0)) < 0.04


def test_a_few_very_precise_rows_do_not_erase_a_stream():
    model = make().partial_fit(ratings(600, 1), cell_weight=np.full((600, 30), 1e-6))
    before = np.std(model.predict(X) - full_rows(noise=0))
    model.partial_fit(ratings(3, 2, noise=0), cell_weight=np.ones((3, 30)))
    assert np.std(model.predict(X) - full_rows(noise=0)) < 1.1 * before


@pytest.mark.filterwarnings("ignore:.*repeat a cell")
def test_a_repeated_cell_is_refused():
    cells = [0, 0, 1], [0, 0, 1]
    twice = sparse.coo_array(([1.0, 50, 2], cells)), sparse.coo_array(([1.0, 0, 1], cells))
    with pytest.raises(ValueError, match="no cell may be stored twice"):
        make().fit(twice[0], cell_weight=twice[1])


def mapped(array, path):
    np.save(path, array)
    return np.load(path, mmap_mode="r")


def in_chunks(array):
    return da.from_array(array, chunks=(50, -1))


CONTAINERS = {
    "sparse": lambda _: (CSR, CSR_W.tocsc()),
    "sparse and dense": lambda _: (CSR, W),
    "dense and sparse": lambda _: (X, CSR_W),
    "frames": lambda _: (pd.DataFrame(X), pd.DataFrame(W).mask(HOLES)),
    "mapped": lambda tmp: (mapped(X, tmp / "X.npy"), mapped(W, tmp / "W.npy")),
    "dask": lambda _: (in_chunks(X), in_chunks(W)),
    "dask and sparse": lambda _: (in_chunks(X), CSR_W),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_any_containers_give_the_same_fit(name, tmp_path):
    data, weights = CONTAINERS[name](tmp_path)
    found = (
        make(solver="rsd").fit(data, cell_weight=weights).predict(data, cell_weight=weights)
    )
    expected = make(solver="rsd").fit(X, cell_weight=W).predict(X, cell_weight=W)
    assert_allclose(np.asarray(found), expected, atol=1e-8)


@pytest.mark.parametrize(
    "options", [{"solver": "rsvrg", "robust": True}, MODELS[2]], ids=str
)
def test_batches_and_samples_of_small_chunks_keep_their_weights(options):
    spoilt = np.where(W < 0.3, X + 5, X), np.where(W < 0.3, 1e-6, 1)
    data, weights = (da.from_array(each, chunks=(20, -1)) for each in spoilt)
    model = make(**options | {"max_iter": 6}).fit(data, cell_weight=weights)
    assert (
        np.std(model.predict(spoilt[0], cell_weight=spoilt[1]) - full_rows(noise=0)) < 0.05
    )


def with_first_observed(value):
    weights = W.copy()
    weights[tuple(np.argwhere(~HOLES)[0])] = value
    return weights


@pytest.mark.parametrize(
    ("data", "weights", "message"),
    [
        (X, with_first_observed(-1), "must not be negative"),
        (X, with_first_observed(np.nan), r"cell_weight is missing \(NaN\)"),
        (in_chunks(X), with_first_observed(np.nan), r"cell_weight is missing \(NaN\)"),
        (X, with_first_observed(np.inf), "cell_weight holds inf"),
        (X, W[:, 0], r"cell_weight has shape \(120,\)"),
        (X, W.T, r"cell_weight has shape \(30, 120\)"),
        (X, 0 * W, "no observed entries"),
        (CSR, sparse.csr_array(W), "has a weight without a value"),
        (CSR, sparse.csr_array(CSR_W.toarray() * (W > 1)), "has no weight"),
        (pd.DataFrame(X), pd.DataFrame(W)[::-1], "other row or column labels"),
        (dd.from_pandas(pd.DataFrame(X)), pd.DataFrame(W).iloc[:, ::-1], "column labels"),
        (in_chunks(X), da.from_array(W), "chunks of X"),
    ],
)
def test_bad_weights_are_named_and_the_fit_is_kept(data, weights, message):
    model = make().fit(X)
    before = model.predict(X)
    with pytest.raises(ValueError, match=message):
        model.fit(data, cell_weight=weights)
    assert_array_equal(model.predict(X), before)


def test_cross_validation_routes_the_weights():
    folds = [(np.arange(80), np.arange(80, 120))]
    with config_context(enable_metadata_routing=True):
        model = make().set_fit_request(cell_weight=True).set_score_request(cell_weight=True)
        (found,) = cross_val_score(model, CSR, params={"cell_weight": CSR_W}, cv=folds)
    fitted = make().fit(X[:80], cell_weight=W[:80])
    assert_allclose(found, fitted.score(X[80:], cell_weight=W[80:]))


def test_routing_takes_the_weights_through_a_first_step():
    y = np.arange(len(X))
    with config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(make(), Ridge()).fit(X, y, cell_weight=W)
        found = pipeline.predict(X, cell_weight=W)
    scores = make().fit_transform(X, cell_weight=W)
    assert_allclose(found, Ridge().fit(scores, y).predict(scores))
