"""Models pickled by each released format must open, predict the same, and go on learning.

Running this file stores models in the current format, unless there are some already.
"""

import io
import pickle
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, clone

import skgrass
from skgrass._base.storage import STATE_VERSION

FOLDER = Path(__file__).parent / "data" / "models"
STORED = sorted(FOLDER.glob("format-*/*.pickle"))
VERSIONS = sorted({int(path.parent.name.removeprefix("format-")) for path in STORED})


def examples():
    """Yield a name, a fitted model, and arguments for its methods."""
    rng = np.random.default_rng(0)
    table = rng.normal(size=(40, 2)) @ rng.normal(size=(2, 12)) + 0.1 * rng.normal(
        size=(40, 12)
    )
    holes = np.where(rng.random(table.shape) < 0.7, table, np.nan)
    labels = np.arange(12) % 2
    bases = rng.normal(size=(2, 6, 2))[labels] + 0.1 * rng.normal(size=(12, 6, 2))
    pairs = np.argwhere(~np.isnan(holes))
    seed = {"random_state": 0}
    mixed = np.column_stack(
        [holes[:, :3].astype(object), np.where(table[:, 0] > 0, "a", "b")]
    )
    mixed[::4, 3] = None
    for name, model, X, y in (
        ("pca", skgrass.StochasticPCA(2, whiten=True, **seed), table, None),
        ("bayes", skgrass.GrassmannMatrixCompletion(2, **seed), holes, None),
        ("ridge", skgrass.GrassmannMatrixCompletion(2, alpha=0.01, **seed), holes, None),
        ("karcher", skgrass.GrassmannKarcherMean(**seed), bases, None),
        ("ratings", skgrass.RatingRegressor(2, **seed), pairs, holes[~np.isnan(holes)]),
        ("parts", skgrass.RatingRegressor(**seed), pairs, holes[~np.isnan(holes)]),
        (
            "recommender",
            skgrass.GrassmannRecommender(**seed),
            pairs,
            holes[~np.isnan(holes)],
        ),
        ("imputer", skgrass.GrassmannImputer(add_indicator=True, **seed), holes, None),
        ("mixed", skgrass.GrassmannImputer(**seed), mixed, None),
        ("centroid", skgrass.GrassmannNearestCentroid(), bases, labels),
        ("kmeans", skgrass.GrassmannKMeans(2, **seed), bases, None),
        ("basis", skgrass.SubspaceBasis(2), rng.normal(size=(3, 4, 6)), None),
    ):
        yield name, model.fit(X, y), X[:10]
    weights = np.arange(len(pairs)) % 3 + 1
    model = skgrass.RatingRegressor(2, robust=True, **seed)
    yield (
        "weighted",
        model.fit(pairs, holes[~np.isnan(holes)], sample_weight=weights),
        pairs,
    )
    skewed = np.exp(rng.normal(size=(200, 1)) + 0.3 * rng.normal(size=(200, 3)))
    skewed[::3, 0] = np.nan
    yield "warped", skgrass.GrassmannImputer(**seed).fit(skewed), skewed[:10]
    purchases = 3 * rng.integers(8, size=(1500, 2)) + np.arange(1500)[:, None] % 3
    model = skgrass.GrassmannRecommender(**seed).fit(purchases, timestamps=np.arange(1500))
    yield "purchases", model, np.argwhere(np.ones((2, 25)))
    for name, fit in FURTHER_KINDS.items():
        yield name, *fit(table, holes)


def streamed(model, X):
    return model.partial_fit(X[:20]).partial_fit(X[20:]), X[:10]


def fitted(model, X, *y, **more):
    return model.fit(X, *y, **more), X[:10]


def completion(*rank, **options):
    return skgrass.GrassmannMatrixCompletion(*rank, random_state=0, **options)


def imputer(**options):
    return skgrass.GrassmannImputer(random_state=0, **options)


def with_text_ids(table, holes):
    is_seen = ~np.isnan(holes)
    pairs = np.char.add("id", np.argwhere(is_seen).astype(str))
    return fitted(skgrass.RatingRegressor(2, random_state=0), pairs, holes[is_seen])


def with_dates(table, holes):
    days = np.datetime64("2020-01-01") + (30 * table[:, :4]).astype("timedelta64[D]")
    return fitted(
        imputer(), np.where(np.isnan(holes[:, :4]), np.datetime64("NaT", "D"), days)
    )


def with_a_total(table, holes):
    parts = np.random.default_rng(0).normal(size=(200, 3))
    X = np.column_stack([parts, parts.sum(axis=1)])
    X[::5, 1] = np.nan
    return fitted(imputer(), X)


def wide_and_thin(table, holes):
    """Too many holes for a full covariance, so that the imputer takes a low rank."""
    X = np.tile(table.T[:8], 3)
    is_seen = np.indices(X.shape).sum(axis=0) % 4 == 0
    return fitted(imputer(), np.where(is_seen, X, np.nan))


def with_text(table, holes):
    days = np.datetime64("2020-01-01") + (300 * table[:, 0]).astype("timedelta64[D]")
    signs = np.where(table[:, 1] > 0, "up", "down")
    X = np.column_stack([holes[:, :2].astype(object), days.astype(str), signs])
    X[::4, 2] = X[1::4, 3] = None
    return fitted(imputer(sample_posterior=True), X)


# Each takes a table of low rank, and the same with holes.
FURTHER_KINDS = {
    "pca-stream": lambda table, _: streamed(
        skgrass.StochasticPCA(2, random_state=0), table
    ),
    "karcher-stream": lambda table, _: streamed(
        skgrass.GrassmannKarcherMean(2, random_state=0), 3 + table + np.eye(1, 12) * 9
    ),
    "bayes-stream": lambda _, holes: streamed(completion(2), holes),
    "ridge-stream": lambda _, holes: streamed(completion(2, alpha=0.01), holes),
    "gaps": lambda _, holes: fitted(
        completion(2), np.where(np.arange(12) % 4, holes, np.nan)
    ),
    "own-units": lambda _, holes: fitted(completion(2), holes * np.geomspace(1e-4, 1, 12)),
    "features": lambda table, holes: fitted(
        completion(2, noise="both", pattern_components=2),
        holes,
        column_features=table.T[:, :2],
    ),
    "blend": lambda _, holes: fitted(
        completion("auto"), holes * 0 + np.random.default_rng(0).normal(size=holes.shape)
    ),
    "robust-ridge": lambda _, holes: fitted(completion(2, alpha=0.01, robust=True), holes),
    "text-ids": with_text_ids,
    "dates": with_dates,
    "total": with_a_total,
    "draws": lambda _, holes: fitted(imputer(sample_posterior=True), holes),
    "wide": wide_and_thin,
    "text-draws": with_text,
    "one-unit": lambda _, holes: fitted(imputer(), holes.T),
}


def outputs(model, X):
    methods = [name for name in ("predict", "transform") if hasattr(model, name)]
    return {name: getattr(model, name)(X) for name in methods}


def stored_id(path):
    return f"{path.parent.name}-{path.stem}"


@pytest.mark.parametrize("path", STORED, ids=stored_id)
def test_a_stored_model_gives_the_same_results(path):
    model, X, expected = pickle.loads(path.read_bytes())
    for name, values in expected.items():
        found = getattr(model, name)(X)
        is_float = np.vectorize(lambda cell: isinstance(cell, float))(values)
        assert (found[~is_float] == values[~is_float]).all()
        numbers = found[is_float].astype(float), values[is_float].astype(float)
        assert_allclose(*numbers, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("path", STORED, ids=stored_id)
def test_a_stored_model_can_be_trained_further(path):
    model, X, expected = pickle.loads(path.read_bytes())
    if hasattr(model, "add_ratings"):
        ratings = {} if path.stem == "purchases" else {"y": model.predict(X[:1])}
        times = {"timestamps": [1500]} if path.stem == "purchases" else {}
        model.add_ratings(np.array([[X[-1, 0], X[0, 1]]]), **ratings, **times)
        assert np.isfinite(model.predict(X)).all()
    elif path.stem in ("features", "blend"):  # These need all rows at once.
        features = np.arange(24).reshape(12, 2) if path.stem == "features" else None
        model.set_params(warm_start=True).fit(np.tile(X, (4, 1)), column_features=features)
        errors = [np.nanstd(each - X) for each in (model.predict(X), expected["predict"])]
        assert errors[0] < 1.1 * errors[1]
    elif hasattr(model, "partial_fit"):
        assert_allclose(model.partial_fit(X).predict(X), expected["predict"], atol=0.5)
    else:  # The others learn only by a new fit, which needs all their parameters.
        assert clone(model).get_params().keys() == type(model)().get_params().keys()


@pytest.fixture(scope="module")
def fresh():
    return {name: (model, X) for name, model, X in examples()}


@pytest.mark.xdist_group("fresh")
def test_each_kind_of_model_comes_back_from_its_pickle_with_the_same_fields(fresh):
    for name, (model, X) in fresh.items():
        copy = pickle.loads(pickle.dumps(model))
        assert shape_of(vars(copy)) == shape_of(vars(model)), name
        for method, values in outputs(model, X).items():
            assert_array_equal(getattr(copy, method)(X), values)


def shape_of(value):
    """Return the classes of a value and of all its parts."""
    if is_dataclass(value):
        return type(value), [shape_of(getattr(value, each.name)) for each in fields(value)]
    if isinstance(value, dict):
        return {key: shape_of(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return type(value), list(map(shape_of, value))
    return type(value)


@pytest.mark.xdist_group("fresh")
@pytest.mark.parametrize("name", ["pca", "bayes", "ridge", "karcher"])
def test_a_migrated_model_has_every_attribute_of_a_new_one(fresh, name):
    old = pickle.loads((FOLDER / "format-1" / f"{name}.pickle").read_bytes())[0]
    new = fresh[name][0]
    assert vars(old).keys() == vars(new).keys()
    assert old.history_.keys() == new.history_.keys()
    assert old.solver == old.solver_ == "rsvrg"


@pytest.mark.parametrize("version", VERSIONS)
def test_a_stream_goes_on_with_all_that_a_stored_model_has_learned(version):
    """Two more rows, after forty, should hardly move a prediction or its spread."""
    path = FOLDER / f"format-{version}" / "bayes.pickle"
    model, X, _ = pickle.loads(path.read_bytes())
    cells = np.indices(X.shape)
    values, std = model.predict_entries(X, *cells, return_std=True)
    after = model.partial_fit(X[:2]).predict_entries(X, *cells, return_std=True)
    assert_allclose(after[0], values, atol=0.05)
    assert_allclose(after[1], std, rtol=0.05)


@pytest.mark.xdist_group("fresh")
def test_a_migrated_imputer_and_its_completion_can_be_cloned(fresh):
    old = pickle.loads((FOLDER / "format-1" / "imputer.pickle").read_bytes())[0]
    new = fresh["imputer"][0]
    assert vars(old).keys() == vars(new).keys()
    assert vars(old.completion_).keys() == vars(new.completion_).keys()
    assert np.isnan(clone(old).missing_values)
    assert clone(old.completion_).noise == "column"
    plain = pickle.loads((FOLDER / "format-1" / "bayes.pickle").read_bytes())[0]
    assert clone(plain).noise == "shared"


@pytest.mark.parametrize("version", VERSIONS)
def test_stored_rating_models_go_on(version):
    def load(name):
        return pickle.loads((FOLDER / f"format-{version}" / f"{name}.pickle").read_bytes())

    model, X, expected = load("ratings")
    assert (
        model.user_factors_.shape == (40, 2)
        and len(model.recommend(0, 3, exclude_seen=False)[0]) == 3
    )
    model.add_ratings([[30, 99], [31, 99]], [1.0, 1.0])
    assert_allclose(model.predict(X), expected["predict"], atol=1e-8)
    model, X, expected = load("bayes")
    model.set_params(warm_start=True).fit(np.tile(X, (4, 1)))
    assert_allclose(model.predict(X), expected["predict"], atol=0.5)


@pytest.mark.xdist_group("fresh")
def test_each_estimator_is_stored_by_public_names_alone(fresh):
    named = set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            if (module, name) == ("pkgutil", "resolve_name"):
                return lambda path: self.find_class(*path.split(":"))
            named.add((module, name))
            return super().find_class(module, name)

    Spy(io.BytesIO(pickle.dumps(fresh))).load()
    public = {name for name in skgrass.__all__ if isinstance(getattr(skgrass, name), type)}
    assert {pair for pair in named if not pair[0].startswith(("numpy", "datetime"))} == {
        ("skgrass", name) for name in public
    }
    assert all(issubclass(getattr(skgrass, name), BaseEstimator) for name in public)


def test_a_later_format_is_refused():
    model = skgrass.StochasticPCA()
    with pytest.raises(ValueError, match="Upgrade skgrass"):
        model.__setstate__(model.__getstate__() | {"_state_version": STATE_VERSION + 1})


if __name__ == "__main__":
    (FOLDER / f"format-{STATE_VERSION}").mkdir(parents=True)
    for name, model, X in examples():
        stored = pickle.dumps((model, X, outputs(model, X)), protocol=4)
        (FOLDER / f"format-{STATE_VERSION}" / f"{name}.pickle").write_bytes(stored)
