"""Lists in daily use: thumbs, counts, updates, slips, and a mostly idle catalogue."""

import pickle

import logs
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skgrass import GrassmannMatrixCompletion, GrassmannRecommender, RatingRegressor
from skgrass._recommend.picks import examples
from skgrass.metrics import ndcg_at_n

PAIR = ["user", "item"]


def draw(kind, size=6000):
    return kind(np.random.default_rng(0), size)


def fit(*arguments, **options):
    return GrassmannRecommender(random_state=0, **options).fit(*arguments)


@pytest.mark.parametrize("share_up", [0.3, 0.7])
def test_a_thumb_down_was_seen(share_up):
    pairs = draw(logs.niches).drop_duplicates(PAIR)[PAIR]
    thumbs = 1 * (np.random.default_rng(1).random(len(pairs)) < share_up)
    model = fit(pairs, thumbs)
    assert model.feedback_ == "ratings"
    assert model.recommend(model.user_ids_, as_frame=True).merge(pairs).empty


def test_a_zero_in_a_table_of_all_pairs_is_no_pick():
    bought = np.random.default_rng(0).random((60, 30)) < 0.6
    model = fit(np.argwhere(np.ones_like(bought)), 1 * bought.ravel())
    assert model.feedback_ == "counts"
    assert sorted(model.recommend(5, 30)[0]) == np.flatnonzero(~bought[5]).tolist()


@pytest.mark.parametrize(
    "values, feedback",
    [
        (lambda rng, n: rng.geometric(0.6, n), "counts"),
        (lambda rng, n: 1 + rng.poisson(1.5, n), "counts"),
        (lambda rng, n: rng.exponential(30, n), "counts"),
        (lambda rng, n: rng.choice(5, n, p=[0.5, 0.2, 0.15, 0.1, 0.05]) + 1, "ratings"),
        (lambda rng, n: rng.binomial(10, 0.7, n), "ratings"),
    ],
)
@pytest.mark.usefixtures("brief_recommenders")
def test_counts_thin_out_and_ratings_end(values, feedback):
    pairs = draw(logs.niches, 3000).drop_duplicates(PAIR)[PAIR]
    assert fit(pairs, values(np.random.default_rng(0), len(pairs))).feedback_ == feedback


@pytest.mark.parametrize("kind", [logs.news, logs.niches])
@pytest.mark.parametrize("n_fitted", [3000, 7500])  # The first grows by more than half.
def test_lists_after_a_large_update_are_nearly_those_of_a_refit(kind, n_fitted):
    log = draw(kind, 10_000)
    past = log[:9700]
    wanted = log[~log.duplicated(PAIR)].loc[9700:].groupby("user")["item"].agg(set)
    updated = logs.fitted(past[:n_fitted])
    updated.add_ratings(past[PAIR][n_fitted:], timestamps=past["time"][n_fitted:])
    ours, refitted = (
        ndcg_at_n(model.recommend(wanted.index, as_frame=True), wanted)
        for model in (updated, logs.fitted(past))
    )
    assert ours > 0.9 * refitted


@pytest.mark.parametrize("n_lines", [1, 30])
def test_one_user_makes_no_trend(n_lines):
    log = draw(logs.news)
    model = logs.fitted(log)
    typo = pd.DataFrame({"user": 3, "item": [9999] * n_lines})
    model.add_ratings(typo, timestamps=np.full(n_lines, len(log)))
    lists, _ = model.recommend(model.user_ids_)
    assert np.mean([9999 in own for own in lists]) < 0.01


def test_a_launch_that_many_pick_is_a_trend():
    log = draw(logs.news)
    launch = pd.DataFrame({"user": np.arange(40), "item": 9999})
    model = logs.fitted(log).add_ratings(launch, timestamps=len(log) + np.arange(40))
    assert 9999 in model.recommend(10**6)[0]


def test_items_of_one_pick_cost_little():
    rng = np.random.default_rng(0)
    items = np.append(np.arange(60_000), logs.zipf(rng, 100, 20_000))
    model = fit(np.column_stack([rng.integers(400, size=len(items)), items]))
    assert model._model.signals.neighbors.nnz < 30 * 60_000
    assert set(model.recommend(0)[0]) < set(range(100))


def test_lists_are_as_good_if_few_items_are_on_the_shortlist(monkeypatch):
    log = draw(logs.niches)
    with_all, _ = logs.race(log)
    monkeypatch.setattr(examples, "_SHORTLIST", 100)
    assert logs.race(log)[0] > 0.95 * with_all


@pytest.mark.usefixtures("brief_recommenders")
def test_empty_rows_and_columns_of_a_sparse_matrix_cost_nothing():
    pairs = 1000 * draw(logs.niches).drop_duplicates(PAIR)[PAIR].to_numpy()
    of_matrix = fit(sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T))))
    of_pairs = fit(pairs)
    assert_array_equal(of_matrix.item_ids_, of_pairs.item_ids_)
    assert_allclose(of_matrix.predict(pairs[:50]), of_pairs.predict(pairs[:50]))
    assert len(pickle.dumps(of_matrix)) < 1.01 * len(pickle.dumps(of_pairs))


@pytest.mark.parametrize("kind", [RatingRegressor, GrassmannRecommender])
def test_a_new_item_reads_only_its_raters(kind, monkeypatch):
    rng = np.random.default_rng(0)
    ratings = 3 + rng.normal(size=(300, 2)) @ rng.normal(size=(2, 40)) / 2
    pairs = np.argwhere(rng.random(ratings.shape) < 0.4)
    y = np.round(ratings[tuple(pairs.T)] + 0.3 * rng.normal(size=len(pairs))).clip(1, 5)
    model = kind(2, random_state=0).fit(pairs, y)
    _, before = model.recommend(9, items=range(40))
    heights = []
    transform = GrassmannMatrixCompletion.transform

    def counted(self, X, **options):
        heights.append(X.shape[0])
        return transform(self, X, **options)

    monkeypatch.setattr(GrassmannMatrixCompletion, "transform", counted)
    model.add_ratings([[5, 77], [6, 77]], [5, 1])
    assert heights == [2]
    assert_allclose(model.recommend(9, items=range(40))[1], before, rtol=1e-4)
