"""Every estimator takes pandas, polars and pyarrow alike, and gives what an array would."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import rating_tables
from cases import bases, full_rows, ratings, unconverged
from covering import pairwise
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import skgrass
from skgrass.metrics import ndcg_at_n

pytestmark = [unconverged, pytest.mark.usefixtures("brief_recommenders")]


def chunked(columns):
    table = pa.table(columns)
    return pa.concat_tables([table[:2], table[2:]])


FRAMES = {
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "Table": chunked,
    "RecordBatch": pa.RecordBatch.from_pydict,
}
every_frame = pytest.mark.parametrize("make", FRAMES.values(), ids=FRAMES)
RATERS = (skgrass.RatingRegressor, skgrass.GrassmannRecommender)
CLASSES = np.array(["a", "b", "c"] * 10)
JOBS = [
    (skgrass.StochasticPCA(2), full_rows(30), None),
    (skgrass.GrassmannMatrixCompletion(2, max_iter=3), ratings(30), None),
    (skgrass.GrassmannKarcherMean(2), bases(30), None),
    (skgrass.GrassmannImputer(2, max_iter=3), ratings(30), None),
    (skgrass.GrassmannNearestCentroid(2), bases(30), CLASSES),
    (skgrass.GrassmannKMeans(2, n_components=2), bases(30), None),
    (skgrass.SubspaceBasis(1), full_rows(30), None),
    *((kind(2), rating_tables.X[:400], rating_tables.Y[:400]) for kind in RATERS),
]


def frame(make, X):
    """Return the columns of an array, with the library's own null in place of NaN."""
    cells = np.where(pd.isna(X), None, X.astype(object))
    return make({f"x{j}": column.tolist() for j, column in enumerate(cells.T)})


def column(make, values):
    return make({"values": list(values)})["values"]


def seeded(model):
    model = clone(model)
    return model.set_params(random_state=0) if hasattr(model, "random_state") else model


def test_all_estimators_are_tried():
    public = {name for name in skgrass.__all__ if hasattr(getattr(skgrass, name), "fit")}
    assert {type(model).__name__ for model, _, _ in JOBS} == public


@every_frame
@pytest.mark.parametrize(("model", "X", "y"), JOBS, ids=[type(j[0]).__name__ for j in JOBS])
def test_a_frame_gives_what_its_array_gives(make, model, X, y):
    table = frame(make, X)
    target = None if y is None else column(make, y.tolist())
    plain = seeded(model).fit(X, y)
    framed = seeded(model).fit(table, target)
    assert framed.feature_names_in_.tolist() == [f"x{j}" for j in range(X.shape[1])]
    if hasattr(model, "transform"):
        assert_allclose(framed.transform(table), plain.transform(X), atol=1e-8)
    if y is CLASSES:
        assert_array_equal(framed.predict(table), plain.predict(X))
    elif hasattr(model, "predict"):
        assert_allclose(framed.predict(table), plain.predict(X), atol=1e-8)
    if isinstance(model, RATERS):  # The recommender scores only pairs that are new to it.
        X = rating_tables.X[400:]
        y = rating_tables.Y[400:]
        table = frame(make, X)
        target = column(make, y)
    if hasattr(model, "score"):
        assert framed.score(table, target) == pytest.approx(plain.score(X, y))


@every_frame
def test_sets_of_vectors_may_be_frames(make):
    sets = [full_rows(5, seed) for seed in range(3)]
    found = skgrass.SubspaceBasis(2).fit_transform([frame(make, one) for one in sets])
    assert_allclose(found, skgrass.SubspaceBasis(2).fit_transform(sets))


@every_frame
def test_subspaces_may_be_frames(make):
    samples = bases(5).reshape(5, -1, 2)
    mean = skgrass.GrassmannKarcherMean(random_state=0)
    found = clone(mean).fit([frame(make, sample) for sample in samples]).mean_
    assert_allclose(found, mean.fit(samples).mean_)


@pairwise(
    make=FRAMES,
    kind=RATERS,
    ids={"strings": rating_tables.named, "long": lambda pairs: pairs + 2**60},
)
def test_ids_and_lists_of_them_may_be_columns(make, kind, ids):
    X = ids(rating_tables.X[:400])
    y = rating_tables.Y[:400]
    plain = kind(2, random_state=0).fit(X[:-30], y[:-30]).add_ratings(X[-30:], y[-30:])
    framed = kind(2, random_state=0).fit(frame(make, X[:-30]), column(make, y[:-30]))
    framed.add_ratings(frame(make, X[-30:]), column(make, y[-30:]))
    users = plain.user_ids_[[-1, 0, 4]].tolist()
    items = plain.item_ids_[::2].tolist()
    found, _ = framed.recommend(column(make, users), 3, items=column(make, items))
    assert_array_equal(found, plain.recommend(users, 3, items=items)[0])


@every_frame
def test_ranked_lists_may_be_columns(make):
    lists = [["a", "b"], ["c", "d"]]
    relevant = [["b"], ["c", "e"]]
    expected = ndcg_at_n(lists, relevant)
    assert ndcg_at_n(column(make, lists), column(make, relevant)) == expected
    assert ndcg_at_n([column(make, own) for own in lists], relevant) == expected
    assert ndcg_at_n([[1, 2]], [column(make, [1, 2])]) == 1


@every_frame
@pytest.mark.parametrize("kind", RATERS)
def test_bad_tables_of_ratings_are_explained(make, kind):
    users = [1, 2, 3]
    y = [1.0, 2.0, 3.0]
    for items in [1, None, 2], ["a", None, "b"]:
        with pytest.raises(ValueError, match=r"One item id is.*missing"):
            kind().fit(make({"user": users, "item": items}), y)
    with pytest.raises(ValueError, match=r"3 columns, \['user', 'item', 'stars'\]"):
        kind().fit(make({"user": users, "item": users, "stars": y}), y)
    with pytest.raises(ValueError, match="y contains NaN"):
        kind().fit(make({"user": users, "item": users}), column(make, [1.0, None, 3.0]))


def test_dictionary_columns_keep_their_values_and_their_nulls():
    words = pa.chunked_array([["b", "a"], ["c", "a"]]).dictionary_encode()
    model = skgrass.GrassmannRecommender().fit(pa.table({"user": words, "item": words}))
    assert model.item_ids_.tolist() == ["a", "b", "c"]

    codes = pa.chunked_array([[10, None, 30, 10, 30, 30]]).dictionary_encode()
    table = pa.table({"x": [1, 2, 3, 1, 3, 4], "code": codes})
    with pytest.raises(ValueError, match="One item id is None"):
        skgrass.GrassmannRecommender().fit(table)
    pairs = np.c_[range(6), range(6)]
    for call in (
        lambda: skgrass.StochasticPCA(1).fit(table),
        lambda: skgrass.StochasticPCA(2).fit(full_rows()).inverse_transform(table),
        lambda: skgrass.SubspaceBasis(1).fit([table, table]),
        lambda: skgrass.GrassmannKarcherMean().fit([table, table]),
        lambda: skgrass.GrassmannKarcherMean().fit(bases(6), sample_weight=codes),
        lambda: skgrass.RatingRegressor().fit(pairs, codes),
    ):
        with pytest.raises(ValueError, match="NaN"):
            call()
    assert skgrass.GrassmannImputer(random_state=0).fit_transform(table)[1, 1] in (10, 30)


@every_frame
def test_the_imputer_takes_text_booleans_and_large_integers(make):
    x = np.linspace(-1, 1, 60)
    truth = np.empty((60, 4), object)
    truth[:, 0] = x
    truth[:, 1] = np.where(x > 0, "high", "low")
    truth[:, 2] = x > 0
    truth[:, 3] = 2**60 + np.arange(60)
    holed = truth.copy()
    holed[[2, 57], 1] = holed[[4, 55], 2] = None
    filled = skgrass.GrassmannImputer(random_state=0).fit_transform(frame(make, holed))
    assert_array_equal(filled, truth)
    day = dt.date(2020, 1, 2)
    filled = skgrass.GrassmannImputer().fit_transform(make({"day": [day, None, day]}))
    assert filled.tolist() == [[day]] * 3
