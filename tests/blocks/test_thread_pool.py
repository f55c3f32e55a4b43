"""The pool of threads cannot wait for itself, and every method may run on it."""

import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import rating_tables
from cases import CASES, KARCHER, bases, ratings, stored, unconverged
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone

import skgrass
from skgrass._blocks import block, threads
from skgrass._common import tiles
from skgrass._jobs.ratings import recipe

pytestmark = unconverged


@pytest.mark.parametrize("count", [2, 3, 8])
def test_a_task_that_asks_for_threads_runs_on_its_own(count):
    def inner_threads(_):
        own = threading.get_ident()
        return {own} == set(pool.map(lambda _: threading.get_ident(), range(count)))

    with threads.threads_for(count) as pool:
        assert all(pool.map(inner_threads, range(2 * count)))


def test_tasks_run_side_by_side_and_come_back_in_order():
    barrier = threading.Barrier(3, timeout=30)

    def meet(item):
        barrier.wait()
        return item

    with threads.threads_for(3) as pool:
        assert list(pool.map(meet, range(6))) == list(range(6))


def test_no_property_takes_the_lock_of_python_3_11():
    for file in Path(skgrass.__file__).parent.rglob("*.py"):
        assert "@cached_property" not in file.read_text(), file


@pytest.fixture
def small_tasks(monkeypatch):
    """Cut small tables into as many tasks as large ones make."""
    monkeypatch.setattr(block, "_SHORTEST_PIECE", 3000)
    monkeypatch.setattr(tiles, "TILE_SIZE", 1000)
    monkeypatch.setattr(threads, "_SHORTEST_SLICE", 100)
    monkeypatch.setattr(recipe, "_TILE", 500)


def core_calls(case, X):
    calls = {
        "transform": lambda model: model.transform(X),
        "inverse_transform": lambda model: model.inverse_transform(model.transform(X)),
        "score": lambda model: model.score(X),
    }
    if not (case.name == "pca" and sparse.issparse(X)):
        calls["predict"] = lambda model: model.predict(X)
    if case.name == "pca":
        calls["score_samples"] = lambda model: model.score_samples(X)
    elif case is not KARCHER:
        cells = np.indices(X.shape)
        calls["entries"] = lambda model: model.predict_entries(X, *cells, return_std=True)
    return calls


def jobs():
    """Yield a name, an estimator, the arguments of its fit, and calls of its methods."""
    for case in CASES:
        X = case.data()
        yield case.name, case.brief(), (X,), core_calls(case, X)
        if case is not KARCHER:
            X = stored(X).tocsr()
            yield f"sparse-{case.name}", case.brief(), (X,), core_calls(case, X)

    pairs = rating_tables.X
    values = rating_tables.Y
    hidden = rating_tables.HIDDEN
    lists = {
        "predict": lambda model: model.predict(hidden),
        "recommend": lambda model: model.recommend(range(150), 3)[1],
        "similar_items": lambda model: model.similar_items(3)[1],
        "score": lambda model: model.score(hidden, rating_tables.TRUTH[tuple(hidden.T)]),
    }
    spread = {"std": lambda model: model.predict(hidden, return_std=True)}
    regressor = skgrass.RatingRegressor(max_iter=4, random_state=0)
    yield "regressor", regressor, (pairs, values), lists | spread
    yield (
        "recommender",
        skgrass.GrassmannRecommender(random_state=0),
        (pairs, values),
        lists,
    )

    holes = ratings()
    imputer = skgrass.GrassmannImputer(max_iter=4, random_state=0)
    yield "imputer", imputer, (holes,), {"transform": lambda model: model.transform(holes)}

    sets = bases(40)
    labels = np.arange(40) % 2
    centroid = skgrass.GrassmannNearestCentroid(2, random_state=0)
    yield "centroid", centroid, (sets, labels), {"d": lambda m: m.decision_function(sets)}
    kmeans = skgrass.GrassmannKMeans(2, n_components=2, random_state=0)
    yield "kmeans", kmeans, (sets,), {"transform": lambda model: model.transform(sets)}


JOBS = pytest.mark.parametrize(
    ("estimator", "data", "calls"), [pytest.param(*job, id=name) for name, *job in jobs()]
)


def learned_further(model, data):
    if hasattr(model, "partial_fit"):
        return model.partial_fit(*data)
    if hasattr(model, "add_ratings"):
        return model.add_ratings([[user, 77] for user in range(60)], np.arange(60) % 3 + 2)
    return model


@JOBS
def test_every_method_gives_one_result_on_2_3_and_8_threads(
    estimator, data, calls, small_tasks
):
    def results(n_jobs):
        model = clone(estimator).set_params(n_jobs=n_jobs).fit(*data)
        fitted = [call(model) for call in calls.values()]
        learned_further(model, data)
        return fitted + [call(model) for call in calls.values()]

    alone = results(1)
    for n_jobs in (2, 3, 8):
        for found, expected in zip(results(n_jobs), alone, strict=True):
            assert_allclose(found, expected, rtol=1e-5, atol=1e-5)


@JOBS
def test_several_threads_may_fit_and_read_at_once(estimator, data, calls, small_tasks):
    estimator = clone(estimator).set_params(n_jobs=2)
    shared = clone(estimator).fit(*data)
    expected = [call(shared) for call in calls.values()]

    def results(fits_its_own):
        model = clone(estimator).fit(*data) if fits_its_own else shared
        return [call(model) for call in calls.values()]

    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(results, [True, False, True, False, False, False]):
            for one, other in zip(found, expected, strict=True):
                assert_allclose(one, other, rtol=1e-9, atol=1e-9)
