"""Every estimator, with small data and calls of its methods.

Each test in this folder runs over this table. A new estimator needs one more entry.
"""

import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
import rating_tables
from cases import CASES, KARCHER, PCA, SOLVERS, bases, ratings, stored
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import BaseEstimator, clone
from threadpoolctl import threadpool_info

import skgrass


@dataclass(frozen=True)
class Entry:
    name: str
    estimator: BaseEstimator
    data: tuple  # The arguments of fit.
    other: tuple  # The same, for a table of another shape.
    answer: object  # The main result, from a model and the first argument of its fit.
    calls: tuple = ()  # The results of its other methods, from a model.
    more: tuple = ()  # The arguments of partial_fit or add_ratings.
    measured: int = 0  # Which argument of fit holds the values that have a unit.
    has_unit: bool = False  # Whether the answer is in that unit.
    has_offset: bool = False  # Whether the model allows for an offset of the values.

    def make(self, **params):
        if "n_jobs" not in self.estimator.get_params():
            params.pop("n_jobs", None)
        return clone(self.estimator).set_params(**params)

    def fit(self, **params):
        return self.make(**params).fit(*self.data)

    def learn_more(self, model):
        """Call partial_fit or add_ratings, if the model has one of them."""
        if not self.more:
            return model
        method = getattr(model, "partial_fit", None) or model.add_ratings
        return method(*self.more)

    def results(self, model):
        return [self.answer(model, self.data[0]), *(call(model) for call in self.calls)]

    def with_values(self, change, arguments):
        """Return the arguments of a fit, with `change` applied to the measured values."""
        arguments = list(arguments)
        values = arguments[self.measured].copy()
        if sparse.issparse(values):
            values.data = change(values.data)
        else:
            values = change(values)
        arguments[self.measured] = values
        return arguments

    def assert_alike(self, first, second, tolerance=0):
        """Compare the numeric attributes of two fits, and the results of all methods."""
        expected = attributes(first)
        assert attributes(second).keys() == expected.keys()
        for name, value in expected.items():
            found = getattr(second, name)
            assert_allclose(found, value, rtol=tolerance, atol=tolerance, err_msg=name)
        assert_same_results(self.results(second), self.results(first), 0, tolerance)


def attributes(model):
    return {
        name: value
        for name, value in vars(model).items()
        if name.endswith("_") and np.asarray(value).dtype.kind in "biuf"
    }


def assert_same_results(found, expected, rtol=0, atol=0):
    for one, other in zip(found, expected, strict=True):
        assert_allclose(one, other, rtol=rtol, atol=atol)


def predict(model, X):
    return model.predict(X)


def transform(model, X):
    return model.transform(X)


def reconstruct(model, X):
    return model.inverse_transform(model.transform(X))


def core(case, is_sparse=False):
    def form(X):
        return stored(X).tocsr() if is_sparse else X

    X = form(case.data())
    more = case.data(60, seed=2)
    calls = [
        lambda model: model.transform(X),
        lambda model: reconstruct(model, X),
        lambda model: model.score(X),
    ]
    if case is PCA:
        calls.append(lambda model: model.score_samples(X))
    elif case is not KARCHER:
        cells = np.indices(X.shape)
        calls.append(lambda model: model.predict_entries(X, *cells, return_std=True))
    return Entry(
        "sparse-" * is_sparse + case.name,
        case.brief(),
        data=(X,),
        other=(form(more[:, :8]),),
        more=(form(more),),
        answer=reconstruct if case is PCA and is_sparse else predict,
        calls=tuple(calls),
        has_unit=case is not KARCHER,
        has_offset=case is not KARCHER,
    )


def of_ratings(name, estimator, *calls, has_unit):
    hidden = rating_tables.HIDDEN
    return Entry(
        name,
        estimator,
        data=(rating_tables.X, rating_tables.Y),
        other=(rating_tables.named(rating_tables.X[:600]), rating_tables.Y[:600]),
        # A new item, which new users and known ones rate.
        more=([[user, 77] for user in range(100, 160)], np.arange(60) % 3 + 2.0),
        answer=lambda model, _: model.predict(hidden),
        calls=(
            lambda model: model.recommend(range(150), 3)[1],
            lambda model: model.similar_items(3)[1],
            lambda model: model.score(hidden, rating_tables.TRUTH[tuple(hidden.T)]),
            *calls,
        ),
        measured=1,
        has_unit=has_unit,
        has_offset=True,
    )


def jobs():
    yield of_ratings(
        "regressor",
        skgrass.RatingRegressor(max_iter=4, random_state=0),
        lambda model: model.predict(rating_tables.HIDDEN, return_std=True),
        has_unit=True,
    )
    yield of_ratings(
        "recommender", skgrass.GrassmannRecommender(random_state=0), has_unit=False
    )
    yield Entry(
        "imputer",
        skgrass.GrassmannImputer(max_iter=4, random_state=0),
        data=(ratings(),),
        other=(ratings(60, seed=2)[:, :8],),
        answer=transform,
        has_unit=True,
        has_offset=True,
    )
    X = bases(40)
    labels = np.arange(40) % 2
    yield Entry(
        "centroid",
        skgrass.GrassmannNearestCentroid(2, random_state=0),
        data=(X, labels),
        other=(X[:, :8], labels + 5),
        answer=lambda model, X: model.decision_function(X),
        calls=(lambda model: model.predict(X),),
    )
    yield Entry(
        "kmeans",
        skgrass.GrassmannKMeans(2, n_components=2, random_state=0),
        data=(X,),
        other=(X[:10, :8],),
        answer=transform,
        calls=(lambda model: model.predict(X), lambda model: model.score(X)),
    )
    sets = X.reshape(40, 6, 10)
    yield Entry(
        "basis",
        skgrass.SubspaceBasis(2, center=True),
        data=(sets,),
        other=(sets[:, :, :4],),
        answer=transform,
        has_offset=True,
    )


DENSE = [core(case) for case in CASES]
SPARSE = [core(case, is_sparse=True) for case in CASES if case is not KARCHER]
JOBS = list(jobs())
ENTRIES = DENSE + SPARSE + JOBS
BY_SOLVER = [
    replace(entry, name=f"{entry.name}-{solver}", estimator=entry.make(solver=solver))
    for entry in DENSE
    for solver in SOLVERS
]
WITH_SOLVERS = BY_SOLVER + SPARSE + JOBS


def each(entries):
    return pytest.mark.parametrize("entry", entries, ids=lambda entry: entry.name)


def global_state():
    """Return what a fit must leave alone: BLAS's threads, and NumPy's errors and seed."""
    threads = {library["filepath"]: library["num_threads"] for library in threadpool_info()}
    return threads, np.geterr(), pickle.dumps(np.random.get_state())  # noqa: NPY002
