"""The imputer's mixture, warps and blend, against the textbook formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from skgrass._impute import validation
from skgrass._impute.members import Numbers
from skgrass._impute.mixture import em, model
from skgrass._impute.mixture.conditionals import summed_covariances
from skgrass._impute.warps import Warps
from skgrass._rows.threads import Threads

RNG = np.random.default_rng(0)
ROOTS = RNG.normal(size=(2, 6, 6))
COVARIANCES = ROOTS @ ROOTS.swapaxes(1, 2) + np.eye(6)
MEANS = RNG.normal(size=(2, 6))
SHARES = np.array([0.3, 0.7])
Z = 2 * RNG.normal(size=(30, 6))
Z[:, 1:][RNG.random((30, 5)) < 0.5] = np.nan


def mixture(degrees_of_freedom=np.inf):
    return model.Mixture(SHARES, MEANS, np.linalg.cholesky(COVARIANCES), degrees_of_freedom)


def conditional(row, k):
    """Return the mean and the covariance of a row under one Gaussian."""
    seen = ~np.isnan(row)
    slopes = np.linalg.solve(COVARIANCES[k][seen][:, seen], COVARIANCES[k][seen])
    mean = MEANS[k] + (row - MEANS[k])[seen] @ slopes
    return mean, COVARIANCES[k] - COVARIANCES[k][:, seen] @ slopes


def log_joint(row, degrees_of_freedom):
    seen = ~np.isnan(row)
    return np.log(SHARES) + [
        stats.multivariate_t(mean[seen], S[seen][:, seen], degrees_of_freedom).logpdf(
            row[seen]
        )
        for mean, S in zip(MEANS, COVARIANCES, strict=True)
    ]


@pytest.mark.parametrize("degrees_of_freedom", [np.inf, 4.0])
def test_the_shares_follow_bayes_rule(degrees_of_freedom):
    expected = [softmax(log_joint(row, degrees_of_freedom)) for row in Z]
    assert_allclose(mixture(degrees_of_freedom).posterior(Z).shares.T, expected)


def test_the_holes_and_the_loss_of_gaussians():
    found = mixture().posterior(Z)
    total = np.zeros((2, 6, 6))
    for n, k in np.ndindex(30, 2):
        mean, covariance = conditional(Z[n], k)
        assert_allclose(found.means[k, n], mean)
        assert_allclose(found.variances[k, n], np.diag(covariance), atol=1e-12)
        total[k] += found.shares[k, n] * covariance
    sums = summed_covariances(found.missing, mixture().expectations(Z).blocks, found.shares)
    assert_allclose(sums, total, atol=1e-12)

    rows = np.flatnonzero(found.missing[:, 3:5].all(axis=1))
    blocks = [conditional(Z[n], 1)[1][3:5, 3:5] for n in rows]
    assert_allclose(found.moments(rows, slice(3, 5)).covariances[1], blocks)
    loss = -2 * sum(logsumexp(log_joint(row, np.inf)) for row in Z)
    constant = np.sum(~found.missing) * np.log(2 * np.pi)
    assert_allclose(mixture().expectations(Z).loss + constant, loss)


def test_a_step_does_not_depend_on_the_tiles(monkeypatch):
    arguments = np.tile(Z, (3, 1)), mixture(4.0), np.ones(6), np.zeros(6), Threads()
    loss, whole = em._em_step(*arguments)
    monkeypatch.setattr(model, "TILE_SIZE", 1)
    assert len(whole.tiles(arguments[0])) > 3
    tiled_loss, tiled = em._em_step(*arguments)
    assert_allclose([tiled_loss, *tiled.factors.ravel()], [loss, *whole.factors.ravel()])


@pytest.mark.parametrize("degrees_of_freedom", [np.inf, 10.0])
def test_draws_are_like_free_ones_that_share_the_observed_cell(degrees_of_freedom):
    rng = np.random.default_rng(1)
    free = np.vstack(
        [
            stats.multivariate_t(mean, S, degrees_of_freedom, seed=rng).rvs(
                int(4e5 * share)
            )
            for share, mean, S in zip(SHARES, MEANS, COVARIANCES, strict=True)
        ]
    )
    alike = free[np.abs(free[:, 0] - 5) < 0.5]
    rows = np.where(np.arange(6) == 0, alike, np.nan)
    drawn = mixture(degrees_of_freedom).draw(rows, rng)
    scale = alike.std(axis=0)
    assert_allclose(drawn.mean(axis=0) / scale, alike.mean(axis=0) / scale, atol=0.06)
    assert_allclose(np.cov((drawn / scale).T), np.cov((alike / scale).T), atol=0.08)


@pytest.fixture(scope="module")
def warps():
    x = np.random.default_rng(0).normal(size=2000)
    columns = np.column_stack([np.exp(x), x, (x + 3) ** 2])
    return Warps.learn(columns, np.arange(3), np.zeros(3))


def test_the_powers_are_those_that_made_the_columns(warps):
    assert warps.columns.tolist() == [0, 2]
    assert warps.powers.tolist() == [0, 0.5]


def test_a_warp_is_invertible_everywhere(warps):
    values = np.tile([[-50], [0.5], [3], [1e3]], 3)
    warped = warps.forward(values)
    assert_allclose(warps.inverse(warped, np.arange(3)), values)


def test_a_guess_is_the_mean_of_the_lognormal(warps):
    first = np.zeros(1, np.intp)
    cell = Numbers(first, first, np.ones(1), np.array([0.3]), np.array([0.7]))
    log_mean = warps.centers[0] + 0.3 * warps.scales[0]
    expected = stats.lognorm(0.7 * warps.scales[0], scale=np.exp(log_mean)).mean()
    limits = np.array([[-np.inf], [np.inf]])
    assert_allclose(cell.expected(warps, limits), expected, rtol=1e-4)


def test_the_blend_has_the_least_error_on_the_simplex(monkeypatch):
    monkeypatch.setattr(validation, "_EVEN_CELLS", 1e-9)
    errors = np.random.default_rng(0).normal(size=(4, 50))
    errors[3] = 2 * errors[0] + 0.1 * errors[3]
    best = minimize(
        lambda w: np.mean((w @ errors) ** 2),
        np.full(4, 0.25),
        bounds=[(0, 1)] * 4,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-12,
    )
    assert_allclose(validation._best_blend(errors @ errors.T, 50), best.x, atol=1e-4)
