"""Noise by row and column, the pattern, features, the automatic rank and its baseline."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from cases import stored, unconverged
from numpy.testing import assert_allclose
from scipy import sparse

from skgrass import GrassmannMatrixCompletion
from skgrass._completion import data
from skgrass._completion.bayes import objective as bayes
from skgrass._linalg.packed import unpack
from skgrass.datasets import make_low_rank_ratings

RNG = np.random.default_rng(0)
N = 500
D = 120
TASTES = RNG.normal(size=(N, 2))
TRAITS = RNG.normal(size=(D, 2))
TRUTH = 3 + TASTES @ TRAITS.T / 2
# People rate what they like, so the pattern tells of tastes and traits.
CHOSEN = RNG.random((N, D)) < 0.3 / (1 + np.exp(3 - 4 * (TRUTH - 3)))
X = np.where(CHOSEN, TRUTH + RNG.normal(size=(N, D)), np.nan)
FEATURES = TRAITS @ RNG.normal(size=(2, 3))
PARTS = {
    "noise": ({"noise": "both"}, {}),
    "pattern": ({"pattern_components": 4}, {}),
    "features": ({}, {"column_features": FEATURES}),
    "auto": ({"n_components": "auto"}, {}),
    "all": (
        {"n_components": "auto", "noise": "both", "pattern_components": "auto"},
        {"column_features": FEATURES},
    ),
}
each_part = pytest.mark.parametrize(("options", "arguments"), PARTS.values(), ids=PARTS)


def make(**options):
    return GrassmannMatrixCompletion(**{"n_components": 3, "random_state": 0} | options)


def error(model, X=X, truth=TRUTH, where=CHOSEN):
    return np.sqrt(np.mean((model.predict(X) - truth)[where] ** 2))


@pytest.mark.parametrize(
    ("noise", "axes"), [("row", [0]), ("column", [1]), ("both", [0, 1])]
)
def test_noise_levels_are_learned(noise, axes):
    rng = np.random.default_rng(1)
    levels = np.ones((N, D))
    for axis in axes:
        levels *= np.expand_dims(np.resize([0.3, 1.0], levels.shape[axis]), 1 - axis)
    X = np.where(rng.random((N, D)) < 0.7, TRUTH + levels * rng.normal(size=(N, D)), np.nan)
    model = make(noise=noise).fit(X)
    assert error(model, X) < 0.95 * error(make().fit(X), X)
    std = model.predict_entries(X, *np.indices((N, D)), return_std=True)[1]
    assert np.corrcoef(std.ravel(), levels.ravel())[0, 1] > 0.95


def test_the_pattern_informs_both_known_and_new_rows():
    plain = make().fit(X[:400])
    informed = make(pattern_components=4).fit(X[:400])
    for rows in (slice(0, 400), slice(400, None)):
        cells = X[rows], TRUTH[rows], CHOSEN[rows]
        assert error(informed, *cells) < 0.95 * error(plain, *cells)


def test_a_pattern_that_says_nothing_does_no_harm():
    everywhere = np.ones((N, D), bool)
    for shown in (everywhere, np.random.default_rng(1).random((N, D)) < 0.2):
        X = np.where(shown, TRUTH + RNG.normal(size=(N, D)), np.nan)
        errors = [
            error(make(pattern_components=k).fit(X), X, where=everywhere)
            for k in (0, "auto")
        ]
        assert errors[1] < 1.02 * errors[0]


@unconverged
def test_a_row_follows_the_formulas_with_every_part(monkeypatch):
    monkeypatch.setattr("skgrass._completion.bayes.objective.PRECISE_NOISE", np.inf)
    model = make(noise="both", pattern_components=4, max_iter=5).fit(X)
    objective, point = model._model
    seen = CHOSEN[7]
    prior = objective.row_prior
    pattern = objective.pattern
    x = (X[7, seen] - objective.center) / objective.scale
    count = seen.sum()
    V = objective.column_means(point)
    weights = 1 / objective.noise.variances[seen]
    second = V[seen, :, None] * V[seen, None, :] + unpack(
        objective.covariance.triangles[seen], 4
    )
    T = np.tensordot(weights, second, 1)
    h = (weights * x) @ V[seen]
    features = np.r_[
        np.log1p(count) * pattern.counts.scale,
        pattern.directions[seen].sum(axis=0) / count**0.5,
    ]
    mean = prior.mean + (features - pattern.counts.center) @ prior.slopes
    precision = 1.0
    for _ in range(2):
        C = np.linalg.inv(precision * T[:3, :3] + prior.precision)
        z = np.r_[C @ (precision * (h[:3] - T[3, :3]) + prior.precision @ mean), 1]
        squares = weights @ x**2 - 2 * h @ z + z @ T @ z + np.vdot(T[:3, :3], C)
        precision = (count + 30) / (squares + 30)
    assert_allclose(model.predict(X[[7]])[0], objective.center + objective.scale * V @ z)


@pytest.mark.parametrize(
    "form", [np.asarray, sparse.csr_array, pd.DataFrame, lambda F: np.tile(F, 50)]
)
@pytest.mark.parametrize("n_new", [3, 40])
def test_features_place_columns_without_entries(form, n_new):
    rng = np.random.default_rng(1)
    X = np.where(rng.random((N, D)) < 0.5, TRUTH + 0.3 * rng.normal(size=(N, D)), np.nan)
    X[:, :n_new] = np.nan
    features = FEATURES.copy()
    features[-5:, 1] = np.nan
    new = np.broadcast_to(np.arange(D) < n_new, X.shape)
    model = make().fit(X, column_features=form(features))
    assert error(model, X, where=new) < 0.3 * error(make().fit(X), X, where=new)


def test_features_go_by_name_where_both_sides_have_names():
    names = [f"item {j}" for j in range(D)]
    table = pd.DataFrame(X, columns=names)
    features = pd.DataFrame(FEATURES, index=names)
    shuffled = make().fit(table, column_features=features[::-1])
    assert_allclose(shuffled.mean_, make().fit(X, column_features=FEATURES).mean_)


@pytest.mark.parametrize("rank", [2, 8, 25])
def test_auto_finds_the_rank(rank):
    X, held = make_low_rank_ratings(
        500, 200, rank=rank, oversampling=4, noise=0.3, random_state=0
    )
    model = make(n_components="auto").fit(X)
    held = held.tocoo()
    assert model.n_components_ == model.transform(X).shape[1] == rank
    errors = [
        np.std(m.predict_entries(X, held.row, held.col) - held.data)
        for m in (model, make(n_components=rank).fit(X))
    ]
    assert errors[0] < 1.02 * errors[1]


@pytest.mark.parametrize("share", [0.04, 0.15])
def test_the_baseline_holds_where_nearly_all_ratings_are_equal(share):
    rng = np.random.default_rng(0)
    chance = share * rng.lognormal(-0.3, 0.8, (800, 1)) * rng.lognormal(-0.1, 0.5, 1500)
    shown = rng.random(chance.shape) < 0.4 / (1 + np.arange(1500) / 30)
    X = np.where(shown, rng.random(chance.shape) < chance, np.nan)
    model = make(n_components="auto").fit(X)
    values, std = model.predict_entries(X, *np.indices(X.shape), return_std=True)
    assert_allclose(
        values, model.transform(X) @ model.components_ + model.mean_, atol=1e-10
    )
    assert_allclose(
        model.components_ @ model.components_.T, np.eye(model.n_components_), atol=1e-12
    )

    def risk(guesses):  # The expected error on new ratings of the same kind.
        return np.sqrt(
            np.mean((chance * (1 - 2 * guesses) + guesses**2)[np.roll(shown, 1, axis=0)])
        )

    def offsets(ridge, users=0.0):
        for _ in range(10):
            items = np.nansum(X - mean - users, axis=0) / (shown.sum(axis=0) + ridge)
            users = (np.nansum(X - mean - items, axis=1) / (shown.sum(axis=1) + ridge))[
                :, None
            ]
        return mean + users + items

    mean = np.nanmean(X)
    assert risk(values) < 1.005 * min(risk(offsets(ridge)) for ridge in (3, 10, 30, 100))
    assert std.mean() == pytest.approx(risk(values), rel=0.1)


@each_part
def test_each_part_works_on_disk_on_dask_and_with_a_watch(options, arguments, tmp_path):
    np.save(tmp_path / "X.npy", X)
    local = make(**options).fit(X, **arguments)
    for other in (np.load(tmp_path / "X.npy", mmap_mode="r"), da.from_array(X, (130, -1))):
        assert error(make(**options).fit(other, **arguments)) == pytest.approx(
            error(local), rel=0.02
        )
    watched = make(**options).fit(X, X_val=np.where(CHOSEN, TRUTH, np.nan), **arguments)
    assert watched.history_["val_loss"][-1] == pytest.approx(error(local) ** 2)


@each_part
def test_each_part_goes_on_from_a_warm_start(options, arguments):
    model = make(warm_start=True, **options).fit(X[:250], **arguments)
    before = error(model)
    assert error(model.fit(X, **arguments)) < 0.98 * before
    assert model.fit(X, **arguments).n_iter_ <= 3


def test_a_large_table_chooses_on_a_sample_of_its_rows(monkeypatch):
    monkeypatch.setattr(data, "_LARGE_SAMPLE", 6000)
    X, held = make_low_rank_ratings(2000, 60, rank=3, noise=0.3, random_state=0)
    model = make(n_components="auto", pattern_components=3).fit(X)
    held = held.tocoo()
    assert 3 <= model.n_components_ <= 6
    assert np.std(model.predict_entries(X, held.row, held.col) - held.data) < 0.36


def test_a_stream_takes_the_noise_and_says_what_it_cannot_take():
    assert np.isfinite(
        make(noise="both").partial_fit(X[:200]).partial_fit(X[200:]).predict(X)
    ).all()
    for name, value in (("pattern_components", 2), ("n_components", "auto")):
        with pytest.raises(ValueError, match=f"{name}=.* needs all rows at once"):
            make(**{name: value}).partial_fit(X)
    with pytest.raises(ValueError, match="partial_fit cannot go on"):
        make().fit(X, column_features=FEATURES).partial_fit(X)


@pytest.mark.parametrize(
    ("options", "features", "message"),
    [
        ({"alpha": 0.1, "noise": "row"}, None, "noise='row' needs alpha='auto'"),
        ({"alpha": 0, "n_components": "auto"}, None, "needs alpha='auto'"),
        ({"alpha": 0}, FEATURES, "column_features needs alpha='auto'"),
        ({"n_components": "auto", "init": TRAITS}, None, "fixes the rank"),
        ({}, FEATURES[1:], "119 rows.* 120 columns"),
        ({}, FEATURES * np.inf, "infinity"),
        ({}, pd.DataFrame({"genre": ["drama"] * D}), "'genre' of column_features"),
    ],
)
def test_bad_parts_are_named(options, features, message):
    with pytest.raises(ValueError, match=message):
        make(**options).fit(X, column_features=features)


def test_empty_columns_are_left_out_and_put_back():
    cells = stored(X)
    spaced = sparse.csr_array((cells.data, (cells.row, 20 * cells.col)), shape=(N, 20 * D))
    wide = make().fit(spaced)
    narrow = make().fit(X[:, CHOSEN.any(axis=0)])
    used = 20 * np.flatnonzero(CHOSEN.any(axis=0))
    assert_allclose(
        wide.predict(spaced)[:, used], narrow.predict(X[:, CHOSEN.any(axis=0)]), atol=1e-8
    )
    assert np.ptp(np.delete(wide.mean_, used)) < 1e-12


def test_float32_tables_change_nothing_that_matters(monkeypatch):
    options = {"noise": "both", "pattern_components": 4}
    double = make(**options).fit(X).predict(X)
    monkeypatch.setattr("skgrass._completion.objective._FLOAT32_RATINGS", 0)
    assert 0 < np.abs(make(**options).fit(X).predict(X) - double).max() < 1e-3


def test_a_newton_step_that_raises_the_loss_is_rolled_back(monkeypatch):
    newton_step = bayes.newton_step
    sound = error(make().fit(X))
    monkeypatch.setattr(
        bayes,
        "newton_step",
        lambda *given: newton_step(*given[:-1], 100 * given[-1]),
    )
    model = make().fit(X)
    changes = np.diff(model.history_["loss"])
    assert (changes <= 1e-12).all() and (changes == 0).any()
    assert error(model) < 1.05 * sound


def test_auto_finds_the_tastes_of_a_tiny_table():
    X = np.where(np.random.default_rng(0).random((19, 12)) < 0.8, TRUTH[:19, :12], np.nan)
    assert error(make(n_components="auto").fit(X), X, TRUTH[:19, :12], np.isnan(X)) < 0.2


def test_a_warm_start_chooses_again_for_a_much_larger_table():
    X = np.where(np.random.default_rng(0).random((N, D)) < 0.3, TRUTH, np.nan)
    assert error(make(n_components="auto", warm_start=True).fit(X[:1]).fit(X), X) < 1e-3


def test_a_stream_goes_on_alike_from_a_fit_that_left_out_empty_columns():
    X = make_low_rank_ratings(600, 30, rank=2, noise=0.2, random_state=0)[0]
    wide = sparse.csr_array((X.data, 2 * X.indices, X.indptr), (600, 60))
    narrow, spaced = (
        GrassmannMatrixCompletion(2, random_state=0).fit(M[:500]).partial_fit(M[500:])
        for M in (X, wide)
    )
    assert_allclose(spaced.predict(wide)[:, ::2], narrow.predict(X), atol=1e-6)
