"""The pass of the Bayesian model and the two forms of its covariances, against NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from cases import unconverged
from numpy.testing import assert_allclose

from skgrass import GrassmannMatrixCompletion
from skgrass._completion.bayes.covariances import Curvatures
from skgrass._linalg.packed import pack, unpack
from skgrass._linalg.tiles import with_weights
from skgrass._rows import Block

pytestmark = unconverged
N = 45
D = 40


def model_and_cells(rank, intercept, is_lean):
    """Return a model with random covariances of either form, and its rows."""
    rng = np.random.default_rng(rank)
    X = np.where(rng.random((N, D)) < 0.6, rng.normal(size=(N, D)), np.nan)
    X[3] = np.nan
    estimator = GrassmannMatrixCompletion(
        rank, noise="both", fit_intercept=intercept, max_iter=1, random_state=0
    )
    objective, _ = estimator.fit(X)._model
    z = np.column_stack([rng.normal(size=(60, rank)), np.ones(60)])
    H = Curvatures.lean(rng.uniform(0, 20, D), z.T @ z)
    if not is_lean:
        H = H.in_full()
        H.triangles[:, 0] += rng.random(D)
    noise = replace(objective.noise, variances=rng.uniform(0.3, 2, D))
    objective = replace(objective, H=H, noise=noise)
    objective = objective.with_column_prior(objective.column_prior)
    return objective, objective.point_at(rng.normal(size=(D, objective.order)) / 3), X


def dense_covariances(objective):
    H = objective.H
    order = objective.order
    own = H.sizes[:, None, None] * H.shared if H.is_lean else unpack(H.triangles, order)
    own = own[:, :order, :order] / objective.noise.variances[:, None, None]
    return np.linalg.inv(own + objective.column_prior.precision)


def slow_pass(objective, point, X, weights):
    """Return each column's gradient, squared errors and `H_j`, and each cell's error."""
    r = objective.rank
    order = objective.order
    noise = objective.noise.variances
    V = np.zeros((D, r + 1))
    V[:, :order] = objective.column_means(point)
    own = dense_covariances(objective)
    if objective.is_lean:  # A row takes each covariance to be a share of their mean.
        shares = np.einsum("pq,jpq->j", objective.H.shared[:order, :order], own)
        sizes = objective.H.sizes / noise
        own = shares[:, None, None] * np.tensordot(sizes, own, 1) / (sizes @ shares)
    S = np.zeros((D, r + 1, r + 1))
    S[:, :order, :order] = own
    prior = objective.row_prior

    gradients = np.zeros((D, r + 1))
    errors = np.zeros((N, D))
    H = np.zeros((D, r + 1, r + 1))
    for i, x in enumerate((X - objective.center) / objective.scale):
        seen = ~np.isnan(x)
        w = weights[i, seen]
        u = V[seen] - np.outer(x[seen], np.eye(r + 1)[r])
        seconds = u[:, :, None] * u[:, None, :] + S[seen]
        gram = np.tensordot(w / noise[seen], seconds, 1)
        precision = 1.0
        for _ in range(2):
            C = np.linalg.inv(precision * gram[:r, :r] + prior.precision)
            z = np.r_[C @ (prior.precision @ prior.mean - precision * gram[r, :r]), 1]
            moment = np.outer(z, z) + np.pad(C, (0, 1))
            precision = (seen.sum() + 30) / (np.vdot(gram, moment) + 30)
        gradients[seen] += precision * w[:, None] * u @ moment
        errors[i, seen] = precision * np.tensordot(seconds, moment) / noise[seen]
        H[seen] += precision * w[:, None, None] * moment
    return gradients[:, :order], errors, H


# These ranks put the offset and the other slots at the ends of vectors and strips.
@pytest.mark.parametrize("rank", [1, 4, 5, 7, 8, 11, 12, 13, 15, 16, 23, 24, 33])
@pytest.mark.parametrize(
    ("is_lean", "dtype", "is_weighted", "intercept"),
    [
        (True, np.float32, False, True),
        (True, np.float64, True, False),
        (False, np.float64, True, True),
        (False, np.float64, False, False),
    ],
)
def test_a_pass_matches_a_slow_one(
    rank, is_lean, dtype, is_weighted, intercept, monkeypatch
):
    # About half of the rows are longer than this, and are read in two parts.
    monkeypatch.setattr("skgrass._completion.bayes.posteriors._RATINGS_AT_ONCE", 24)
    objective, point, X = model_and_cells(rank, intercept, is_lean)
    weights = np.random.default_rng(0).lognormal(size=X.shape) ** is_weighted
    gradients, errors, H = slow_pass(objective, point, X, weights)

    rows = Block.whole(with_weights(X, weights if is_weighted else None))
    posteriors = objective.posteriors(point, dtype)
    fit = objective.summarize(point, posteriors(rows))
    close = {"rtol": 0, "atol": 1e-10 if dtype == np.float64 else 1e-3}
    assert_allclose(fit.gradients, gradients, **close)
    assert_allclose(fit.counts, np.isfinite(X).sum(axis=0))
    assert_allclose(fit.H.sizes, H[:, -1, -1], **close)
    of_cells = posteriors._errors(posteriors.read(rows))
    assert_allclose(of_cells, errors[~np.isnan(X)], **close)
    of_columns = objective.expected_errors(fit) / objective.noise.variances
    assert_allclose(of_columns.mean(), (weights * errors).sum() / D, **close)
    if not is_lean:
        assert_allclose(of_columns, (weights * errors).sum(axis=0), **close)
        assert_allclose(unpack(fit.H.triangles, rank + 1), H, **close)


@pytest.mark.parametrize("is_lean", [True, False])
@pytest.mark.parametrize("intercept", [True, False])
def test_both_forms_act_as_the_matrices_that_they_stand_for(is_lean, intercept):
    objective, _, _ = model_and_cells(4, intercept, is_lean)
    order = objective.order
    S = objective.covariance
    dense = dense_covariances(objective)
    rng = np.random.default_rng(0)
    G = rng.normal(size=(D, order))
    A = rng.normal(size=(2, order))
    everyone = np.arange(D)

    assert_allclose(objective.log_det, np.linalg.slogdet(dense)[1].sum())
    assert_allclose(S.times(G.copy()), np.einsum("jpq,jq->jp", dense, G))
    assert_allclose(S.sum(G[:, 0], order), np.tensordot(G[:, 0], dense, 1))
    assert_allclose(S.traces(A.T @ A), np.tensordot(dense, A.T @ A))
    assert_allclose(S.mapped(A).packed(everyone)[:, :3], pack(A @ dense @ A.T))
    again = replace(objective, H=None).with_column_prior(objective.column_prior)
    assert_allclose(unpack(again.covariance.packed(everyone), order), dense)
    cold = unpack(S.with_unrated(everyone < 2, A.T @ A).packed(everyone), order)
    assert_allclose(cold, [A.T @ A] * 2 + list(dense[2:]))
