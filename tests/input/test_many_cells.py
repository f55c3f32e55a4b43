"""Sparse tables of more than 2**32 cells, whose numbers do not fit SciPy's 32-bit indices.

A few rows and columns hold what matters. Results must be those of the small table that
is left without the others, or those of a dict of the ratings.
"""

import numpy as np
import pandas as pd
import pytest
from cases import full_rows, ratings, stored, unconverged
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.metrics import r2_score

from skgrass import (
    GrassmannMatrixCompletion,
    GrassmannRecommender,
    RatingRegressor,
    StochasticPCA,
)
from skgrass._recommend import recommender
from skgrass.datasets import make_low_rank_ratings

pytestmark = unconverged

SIDE = 70_000
ROWS = np.linspace(0, SIDE - 1, 120).astype(np.int32)
COLUMNS = np.linspace(0, SIDE - 1, 30).astype(np.int32)


def spread_out(small):
    cells = stored(small)
    places = ROWS[cells.row], COLUMNS[cells.col]
    large = sparse.csr_array((cells.data, places), shape=(SIDE, SIDE))
    assert large.indices.dtype == np.int32 and SIDE**2 > 2**32
    return large


@pytest.mark.parametrize("alpha", ["auto", 0])
def test_completion(alpha):
    X = spread_out(ratings())
    model = GrassmannMatrixCompletion(2, alpha=alpha, max_iter=10, random_state=0).fit(X)
    rows, columns = np.meshgrid(ROWS, COLUMNS, indexing="ij")
    values, std = model.predict_entries(X, rows, columns, return_std=True)
    assert np.std(values - full_rows(noise=0)) < 0.05
    assert 0.03 < np.median(std) < 0.1
    coefficients = model.transform(X)[ROWS]
    full = coefficients @ model.components_[:, COLUMNS] + model.mean_[COLUMNS]
    assert_allclose(values, full, atol=1e-10)
    assert model.score(X) == pytest.approx(model.score(X[ROWS]))


def test_pca():
    small = full_rows()
    X = spread_out(small)
    tall = np.zeros((SIDE, len(COLUMNS)))
    tall[ROWS] = small
    tall -= tall.mean(axis=0)
    variances, axes = np.linalg.eigh(np.cov(tall.T))
    model = StochasticPCA(2, random_state=0).fit(X)
    assert_allclose(model.explained_variance_, variances[:-3:-1], rtol=1e-6)
    assert_allclose(abs(model.transform(X)), abs(tall @ axes[:, :-3:-1]), atol=1e-3)
    # On its own training rows, probabilistic PCA has this mean log-likelihood.
    noise = variances[:-2].sum() / (SIDE - 2)
    log_det = np.log(variances[-2:]).sum() + (SIDE - 2) * np.log(noise)
    expected = -(SIDE * np.log(2 * np.pi) + log_det + SIDE - 1) / 2
    assert model.score(X) == pytest.approx(expected)


def test_synthetic_ratings():
    side = np.int32(SIDE)
    train, test = make_low_rank_ratings(side, side, rank=1, oversampling=1, random_state=0)
    assert train.nnz == test.nnz == 2 * SIDE - 1
    assert train.multiply(test).nnz == 0
    assert train[-1000:].nnz == pytest.approx(2000, rel=0.1)


@pytest.mark.usefixtures("brief_recommenders")
def test_a_recommender_of_clicks():
    picked = np.where(full_rows() > 0.5, 1.0, np.nan)
    held = np.random.default_rng(0).random(picked.shape) < 0.1
    train = np.where(held, np.nan, picked)
    test = np.where(held, picked, np.nan)
    large = GrassmannRecommender(3, random_state=0).fit(spread_out(train))
    small = GrassmannRecommender(3, random_state=0).fit(stored(train))
    assert_allclose(
        large.user_factors_ @ large.item_factors_.T,
        small.user_factors_ @ small.item_factors_.T,
        atol=0.03,  # Both decompositions are rough ones.
    )
    assert large.score(spread_out(test)) == pytest.approx(
        small.score(stored(test)), abs=0.05
    )


def fitted(kind, table):
    """Return a model with `SIDE` users and items. The padding is added to `table`."""
    others = np.setdiff1d(np.arange(SIDE), ROWS).tolist()
    if kind is GrassmannRecommender:
        model = kind(2, random_state=0).fit(list(table), list(table.values()))
        padding = [(user, user) for user in others] + [(1, item) for item in ROWS.tolist()]
        table |= dict.fromkeys(padding, 1.0)
        return model.add_ratings(padding, np.ones(len(padding)))
    table |= {(user, 0): 1.0 for user in others}
    items = pd.DataFrame({"parity": np.arange(SIDE) % 2})
    model = kind(2, max_iter=1, random_state=0)
    return model.fit(list(table), list(table.values()), item_features=items)


@pytest.mark.filterwarnings("ignore:.*far outside the range")
@pytest.mark.parametrize("kind", [RatingRegressor, GrassmannRecommender])
@pytest.mark.usefixtures("brief_recommenders")
def test_rating_estimators(kind, monkeypatch):
    monkeypatch.setattr(recommender, "_REFIT_GROWTH", np.inf)  # This tests the updates.
    cells = spread_out(ratings()).todok()
    table = {(int(user), int(item)): value for (user, item), value in cells.items()}
    victim = min(table)
    replaced = max(pair for pair in table if pair[0] == ROWS[80])
    # In 32 bits, this cell has the victim's number. Column `SIDE` is for unknown items.
    twin = divmod(victim[0] * (SIDE + 1) + victim[1] + 2**32, SIDE + 1)
    news = {twin: 1.0, replaced: table[replaced] + 1}
    model = fitted(kind, table).add_ratings(list(news), list(news.values()))
    table |= news

    # A new user with the same ratings is the same user to the model.
    users = victim[0], twin[0], replaced[0]
    copies = {(SIDE + who, item): y for (who, item), y in table.items() if who in users}
    model.add_ratings(list(copies), list(copies.values()))
    for user in users:
        own = {item for who, item in copies if who == SIDE + user}
        assert set(range(SIDE)) - set(model.recommend(user, SIDE)[0].tolist()) == own
        asked = [*COLUMNS.tolist(), *own]
        assert_allclose(
            model.predict([[user, item] for item in asked]),
            model.predict([[SIDE + user, item] for item in asked]),
            atol=1e-6,
        )

    best = model.recommend(SIDE - 1, 1)[0][0]
    if kind is GrassmannRecommender:
        assert model.score([[SIDE - 1, best]]) == 1
    else:
        pairs = [victim, twin, replaced]
        truth = [table[pair] for pair in pairs]
        assert model.score(pairs, truth) == r2_score(truth, model.predict(pairs))


@pytest.mark.parametrize(
    "kind", [GrassmannMatrixCompletion, StochasticPCA, GrassmannRecommender]
)
def test_raw_ids_too_large_for_memory_are_refused(kind):
    X = sparse.coo_array(([1.0, 2, 3], ([0, 5, 10**13], [0, 1, 2])))
    with pytest.raises(ValueError, match="renumber"):
        kind(1).fit(X)
