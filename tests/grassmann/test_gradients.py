"""Each problem's gradient against finite differences of its loss."""

import numpy as np
import pytest
from cases import with_features_of
from scipy.stats import multivariate_normal

from skgrass import GrassmannKarcherMean, GrassmannMatrixCompletion, StochasticPCA
from skgrass._completion import robust
from skgrass._completion.bayes import posteriors
from skgrass._completion.models import completion_problem
from skgrass._grassmann import geometry
from skgrass._grassmann.epoch import Settings
from skgrass._grassmann.point import Tangent
from skgrass._linalg.packed import unpack
from skgrass._linalg.tiles import WeightedCells
from skgrass._pca.problem import pca_problem
from skgrass._rows import Block
from skgrass._rows.threads import Threads
from skgrass._subspaces.problem import karcher_problem
from skgrass._subspaces.start import read_samples

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

MODELS = [
    StochasticPCA(n_oversamples=0),
    StochasticPCA(n_oversamples=0, center=False),
    GrassmannKarcherMean(),
    GrassmannMatrixCompletion(noise="column"),
    GrassmannMatrixCompletion(noise="both", pattern_components=3),
    GrassmannMatrixCompletion(noise="row", pattern_components=3, fit_intercept=False),
    *(
        GrassmannMatrixCompletion(alpha=alpha, fit_intercept=intercept)
        for alpha in ("auto", 0, 0.3)
        for intercept in (True, False)
    ),
]


def snapshot_of(model):
    """Return rows, and a snapshot of them well short of the solution."""
    rng = np.random.default_rng(0)
    X = 7 * rng.normal(size=(60, 2)) @ rng.normal(size=(2, 16)) + rng.normal(5, 3, (60, 16))
    if isinstance(model, GrassmannMatrixCompletion):
        X[rng.random(X.shape) < 0.3] = np.nan
    model.set_params(n_components=2, init="random", max_iter=1, random_state=0).fit(X)
    objective, point = model._model
    rows = Block.whole(X)
    if isinstance(model, StochasticPCA):
        problem = pca_problem(objective, precondition=True)
    elif isinstance(model, GrassmannKarcherMean):
        rows = read_samples(X, 2, None, Threads()).rows
        problem = karcher_problem(objective, precondition=True)
    else:
        objective = with_features_of(X, objective)
        problem = completion_problem(objective, Settings(), streaming=True)
    return X, rows, problem.snapshot(problem.evaluate(rows, point))


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_gradient_matches_finite_differences(model, monkeypatch):
    monkeypatch.setattr(
        posteriors, "_ROUNDS", 20
    )  # The gradient takes each row as settled.
    _, rows, snapshot = snapshot_of(model)
    problem = snapshot.problem
    point = snapshot.point
    rng = np.random.default_rng(1)
    turn = geometry.project(point.basis, rng.normal(size=point.basis.shape))
    for xi in (
        Tangent(turn, 0 * point.euclidean),
        Tangent(turn, rng.normal(size=point.euclidean.shape)),
    ):
        ahead, behind = (
            problem.evaluate(rows, point.exp(xi * h)).loss for h in (1e-6, -1e-6)
        )
        slope = snapshot.gradient.dot(xi) / problem.objective.gradient_scale
        assert (ahead - behind) / 2e-6 == pytest.approx(slope, rel=1e-5)
    assert np.abs(point.basis.T @ snapshot.gradient.horizontal).max() < 1e-10


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_scaled_step_and_a_refit_both_go_downhill(model):
    _, rows, snapshot = snapshot_of(model)
    problem = snapshot.problem
    moved = problem.evaluate(rows, snapshot.after_step(0.1))
    assert moved.loss < snapshot.measured_loss
    learned = problem.after_epoch(moved)
    assert learned.problem.evaluate(rows, learned.point).loss <= moved.loss + 1e-10


def test_bayesian_row_posteriors_match_plain_numpy(monkeypatch):
    monkeypatch.setattr("skgrass._completion.bayes.objective.PRECISE_NOISE", np.inf)
    model = GrassmannMatrixCompletion()
    X, _, snapshot = snapshot_of(model)
    problem = snapshot.objective
    x = (X[0] - problem.center) / problem.scale
    V = problem.column_means(snapshot.point)
    S = unpack(problem.covariance.triangles, 3)
    noise = problem.noise.level
    seen = ~np.isnan(x)
    T = V[seen].T @ V[seen] + S[seen].sum(axis=0)
    C = np.linalg.inv(T[:2, :2] / noise + problem.row_prior.precision)
    a = C @ (
        (x[seen] @ V[seen, :2] - T[2, :2]) / noise
        + problem.row_prior.precision @ problem.row_prior.mean
    )

    values, std = model.predict_entries(
        X, np.zeros(16, int), np.arange(16), return_std=True
    )
    assert values == pytest.approx(problem.center + problem.scale * (V @ [*a, 1]))
    # The spread of simulated ratings, with both the row and the column drawn anew.
    rng = np.random.default_rng(0)
    z = np.column_stack([multivariate_normal(a, C).rvs(200_000, rng), np.ones(200_000)])
    v = multivariate_normal(V[5], S[5]).rvs(200_000, rng)
    simulated = np.sqrt((z * v).sum(axis=1).var() + noise)
    assert std[5] == pytest.approx(problem.scale * simulated, rel=2e-3)


@pytest.mark.parametrize("is_robust", [False, True])
@pytest.mark.parametrize(
    "options", [{"noise": "both", "pattern_components": 3}, {"alpha": 0.3}], ids=str
)
def test_weighted_gradients_match_finite_differences(options, is_robust, monkeypatch):
    monkeypatch.setattr(posteriors, "_ROUNDS", 20)
    monkeypatch.setattr(robust, "_SETTLED", 1e-9)
    monkeypatch.setattr(robust, "_MOST_ROUNDS", 150)
    X, _, snapshot = snapshot_of(GrassmannMatrixCompletion(robust=is_robust, **options))
    rng = np.random.default_rng(1)
    rows = Block.whole(WeightedCells(X, rng.lognormal(size=X.shape)))
    problem = snapshot.problem
    point = snapshot.point
    turn = geometry.project(point.basis, rng.normal(size=point.basis.shape))
    xi = Tangent(turn, rng.normal(size=point.euclidean.shape))
    ahead, behind = (problem.evaluate(rows, point.exp(xi * h)).loss for h in (1e-6, -1e-6))
    gradient = problem.snapshot(problem.evaluate(rows, point)).gradient
    slope = gradient.dot(xi) / problem.objective.gradient_scale
    assert (ahead - behind) / 2e-6 == pytest.approx(slope, rel=1e-5)
