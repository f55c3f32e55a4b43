import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.linalg import subspace_angles

from skgrass.datasets import make_low_rank_ratings, make_pca_data, make_subspaces


def test_default_pca_data_is_standard_normal():
    X = make_pca_data(random_state=0)
    assert X.shape == (10000, 20)
    assert_allclose(np.cov(X.T), np.eye(20), atol=0.06)
    assert stats.kstest(X.ravel(), "norm").pvalue > 0.01


def test_pca_spectrum_is_signal_plus_noise():
    X = make_pca_data(50000, 5, rank=3, condition_number=4, noise=0.1, random_state=0)
    expected = np.array([0, 0, 1 / 16, 1 / 4, 1]) + 0.01
    assert_allclose(np.linalg.eigvalsh(np.cov(X.T)), expected, rtol=0.03)


def test_train_and_test_cells_are_disjoint_parts_of_one_low_rank_matrix():
    train, test = make_low_rank_ratings(
        40, 30, rank=3, condition_number=100, n_test=195, random_state=0
    )
    assert (train.format, train.nnz, test.nnz) == ("csr", 5 * 67 * 3, 195)
    assert train.multiply(test).nnz == 0
    singular_values = np.linalg.svd((train + test).toarray(), compute_uv=False)
    assert_allclose(singular_values[:4], [1000, 100, 10, 0], atol=1e-9)


def test_cells_are_uniform():
    for X in make_low_rank_ratings(300, 200, rank=2, random_state=0):
        assert X.nnz == 4980
        for index in X.nonzero():
            assert stats.chisquare(np.bincount(index)).pvalue > 0.01


def test_noise_has_the_given_deviation():
    clean = make_low_rank_ratings(300, 200, random_state=0)
    noisy = make_low_rank_ratings(300, 200, noise=0.5, random_state=0)
    for a, b in zip(clean, noisy, strict=True):
        assert (a - b).data.std() == pytest.approx(0.5, rel=0.03)


def test_ratings_far_too_large_to_hold_densely():
    train, _ = make_low_rank_ratings(200000, 200000, rank=1, oversampling=1, random_state=0)
    assert train.nnz == 399999


@pytest.mark.parametrize("spread", [None, 0.0, 0.4, 5.0])
@pytest.mark.parametrize("n_features", [4, 20])
def test_bases_are_orthonormal(spread, n_features):
    X = make_subspaces(30, n_features, rank=3, spread=spread, random_state=0)
    assert_allclose(X.transpose(0, 2, 1) @ X, np.tile(np.eye(3), (30, 1, 1)), atol=1e-12)


def test_uniform_subspaces_favour_no_direction():
    X = make_subspaces(5000, 6, rank=2, random_state=0)
    assert_allclose((X @ X.transpose(0, 2, 1)).mean(axis=0), np.eye(6) / 3, atol=0.02)
    assert_allclose(X.mean(axis=0), 0, atol=0.03)


def test_spread_is_the_root_mean_square_distance():
    X, center = make_subspaces(
        400, 10, rank=3, spread=0.6, return_center=True, random_state=0
    )
    squared = [np.sum(subspace_angles(x, center) ** 2) for x in X]
    assert np.sqrt(np.mean(squared)) == pytest.approx(0.6, rel=0.03)


@pytest.mark.parametrize("seed", [int, np.random.RandomState, np.random.default_rng])
@pytest.mark.parametrize(
    "make",
    [
        make_pca_data,
        make_subspaces,
        lambda *args, **kwargs: make_low_rank_ratings(*args, **kwargs)[0].toarray(),
    ],
)
def test_the_seed_decides_the_data(make, seed):
    first, again, other = (make(40, 30, rank=2, random_state=seed(s)) for s in (0, 0, 1))
    assert_array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize(
    ("make", "params", "message"),
    [
        (make_pca_data, {"rank": 21}, "rank=21 exceeds n_features=20"),
        (make_pca_data, {"n_samples": 0}, "n_samples == 0"),
        (make_pca_data, {"condition_number": 0.5}, "condition_number == 0.5"),
        (make_pca_data, {"noise": np.nan}, "noise == nan"),
        (make_low_rank_ratings, {"n_samples": 3}, "rank=5 exceeds n_samples=3"),
        (make_low_rank_ratings, {"oversampling": 100}, "oversampling=100"),
        (make_low_rank_ratings, {"oversampling": 0}, "oversampling=0"),
        (make_low_rank_ratings, {"n_test": 2500000}, "n_test == 2500000"),
        (make_subspaces, {"spread": -1}, "spread == -1"),
        (make_subspaces, {"n_features": 5, "spread": 1}, "one subspace only"),
        (make_subspaces, {"return_center": True}, "needs a spread"),
    ],
)
def test_bad_parameters_are_named(make, params, message):
    with pytest.raises(ValueError, match=message):
        make(**params)
