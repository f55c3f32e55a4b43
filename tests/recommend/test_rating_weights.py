"""RatingRegressor with sample_weight, and with robust=True."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rating_tables import HIDDEN, TRUTH, X, Y
from sklearn import config_context
from sklearn.model_selection import cross_validate

from skgrass import RatingRegressor

RNG = np.random.default_rng(0)
IS_BAD = RNG.random(len(Y)) < 0.1
SPOILT = Y + 3 * IS_BAD * RNG.choice([-1, 1], len(Y))
WEIGHTS = np.where(IS_BAD, 0.01, 10)


def make(**options):
    return RatingRegressor(random_state=0, **options)


def error(model):
    return np.std(model.predict(HIDDEN) - TRUTH[tuple(HIDDEN.T)])


@pytest.fixture(scope="module")
def plain():
    return make().fit(X, Y)


@pytest.fixture(scope="module")
def weighted():
    return make().fit(X, SPOILT, sample_weight=WEIGHTS)


def test_equal_weights_and_rows_of_weight_zero_change_nothing(plain):
    weights = np.append(np.full(len(Y), 7), [0, 0])
    model = make().fit(np.r_[X, [[-1, -1]], X[:1]], np.append(Y, [99, 99]), None, weights)
    assert_allclose(model.predict(HIDDEN, True), plain.predict(HIDDEN, True), atol=1e-7)
    assert_array_equal(model.user_ids_, plain.user_ids_)


def test_weights_or_a_robust_loss_discount_bad_ratings(plain, weighted):
    assert error(make().fit(X, SPOILT)) > 2 * error(plain)
    assert error(weighted) < 1.25 * error(plain)
    assert error(make(robust=True).fit(X, SPOILT)) < 1.5 * error(plain)


def test_the_factors_of_a_weighted_fit_give_its_predictions(weighted):
    table = (
        weighted.user_factors_ @ weighted.item_factors_.T + weighted.completion_.mean_[:-1]
    )
    expected = np.clip(table[tuple(HIDDEN.T)], *weighted.rating_range_)
    assert_allclose(weighted.predict(HIDDEN), expected)


@pytest.mark.parametrize("name", ["plain", "weighted"])
def test_added_ratings_count_by_their_weights(name, request):
    model = pickle.loads(pickle.dumps(request.getfixturevalue(name)))
    before = model.predict(HIDDEN)
    low, high = np.quantile(Y, [0.1, 0.9])
    model.add_ratings([[-1, 0], [-2, 0], [-3, 0]], [high] * 3, [1e-9, 1e4, 0])
    found = model.predict([[-1, 0], [-2, 0], [-9, 0]])
    assert_allclose(found[1], high, atol=0.05)
    assert abs(found[0] - found[2]) < 0.3 * (high - found[2])
    assert -3 not in model.user_ids_
    model.add_ratings([[-4, 0]], [low]).add_ratings([[-5, 0]], [low], [0])
    assert_allclose(model.predict(HIDDEN), before, atol=1e-8)

    # A new item follows its heavier raters.
    pairs = [[user, 999] for user in range(60)]
    model.add_ratings(pairs, np.resize([low, high], 60), np.resize([1e-3, 10], 60))
    assert_allclose(model.predict(pairs).mean(), high, atol=0.2)


def test_a_repeated_pair_gets_the_weighted_mean():
    with pytest.warns(UserWarning, match="repeat"):
        model = make().fit([[0, 0], [0, 0], [1, 1]], [1, 5, 2], sample_weight=[1, 3, 5])
    assert_allclose(
        [model._model.table.matrix.data, model._model.table.weights], [[4, 2], [2, 5]]
    )


@pytest.mark.parametrize(
    ("weights", "message"),
    [(-WEIGHTS, "negative"), (np.nan * WEIGHTS, "NaN"), (WEIGHTS[1:], "has shape")],
)
def test_bad_weights_are_named_and_the_fit_is_kept(plain, weights, message):
    before = plain.predict(HIDDEN)
    for method in plain.fit, plain.add_ratings:
        with pytest.raises(ValueError, match=f"sample_weight.*{message}"):
            method(X, Y, sample_weight=weights)
    assert_array_equal(plain.predict(HIDDEN), before)


def test_weights_that_are_all_zero_are_refused():
    with pytest.raises(ValueError, match="at least one non-zero"):
        make().fit(X, Y, sample_weight=[0] * len(Y))


def test_cross_validation_routes_the_weights(weighted):
    folds = [(np.arange(len(Y)), np.arange(10))]
    with config_context(enable_metadata_routing=True):
        model = (
            make().set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        )
        params = {"sample_weight": WEIGHTS}
        found = cross_validate(model, X, SPOILT, params=params, cv=folds)["test_score"]
    assert_allclose(found, weighted.score(X[:10], SPOILT[:10], WEIGHTS[:10]))
