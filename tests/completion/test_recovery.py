"""The default fit finds the right answer from few cells, and says so truthfully."""

from unittest.mock import patch

import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_digits
from sklearn.exceptions import ConvergenceWarning

from benchmarks.recovery import draw, draw_uneven, error_where_determined
from skgrass import GrassmannMatrixCompletion, RatingRegressor
from skgrass._completion import problem, search
from skgrass._completion.bayes import spare


def fit(X, rank, **options):
    return GrassmannMatrixCompletion(rank, random_state=0, **options).fit(X)


def relative_error(model, X, truth):
    return np.linalg.norm(model.predict(X) - truth) / np.linalg.norm(truth)


def thin_matrix(seed, size=500, rank=1, share=0.02):
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=(size, rank)) @ rng.normal(size=(rank, size))
    is_seen = rng.random(truth.shape) < share
    return np.where(is_seen, truth + 0.3 * rng.normal(size=truth.shape), np.nan), truth


def staggered_panel(seed, shape=(400, 100), rank=5):
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=(shape[0], rank)) @ rng.normal(size=(rank, shape[1]))
    i, j = np.indices(shape)
    is_seen = abs(i / shape[0] - j / shape[1]) <= 0.25
    return np.where(is_seen, truth + 0.1 * rng.normal(size=shape), np.nan), truth


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("make", "rank"),
    [
        (thin_matrix, 1),
        (lambda seed: thin_matrix(seed, 300, 2, 0.035), 2),
        (staggered_panel, 5),
        (lambda seed: staggered_panel(seed, (240, 90), 8), 8),
    ],
)
def test_the_true_rank_does_as_well_as_a_higher_one(make, rank, seed):
    X, truth = make(seed)
    model = fit(X, rank)
    assert model.components_.shape[0] == model.n_components_ == rank
    assert relative_error(model, X, truth) < 1.1 * relative_error(
        fit(X, rank + 3), X, truth
    )


@pytest.mark.parametrize(
    ("shape", "condition", "cells", "of_rows", "of_columns"),
    [
        ((2000, 60), 1000, 2.5, 0, 0),
        ((1000, 60), 30, 4, 0, 1),
        ((200, 200), 1000, 4, 0.8, 0),
        ((60, 600), 1000, 4, 0.8, 0),
        ((200, 200), 1000, 8, 0.8, 0),
    ],
)
def test_no_large_row_or_column_takes_the_place_of_a_weak_direction(
    shape, condition, cells, of_rows, of_columns
):
    for seed in range(6):
        X, truth = draw_uneven(seed, shape, condition, cells, of_rows, of_columns)
        assert error_where_determined(X, truth) < 1e-4


@pytest.mark.parametrize(("cells", "noise"), [(6, 0.1), (12, 0.2)])
def test_a_good_fit_of_very_uneven_columns_is_not_blended_with_offsets(cells, noise):
    for seed in range(3):
        X, truth = draw_uneven(seed, (60, 600), 1, cells, of_columns=2, noise=noise)
        means = truth.mean(axis=0)
        assert error_where_determined(X - means, truth - means) < 0.1


@pytest.mark.parametrize("seed", [3, 4])
def test_a_blend_that_helps_only_the_small_columns_is_refused(seed):
    X, truth = draw_uneven(2, (60, 600), 1, 12, of_columns=2, noise=0.2)
    means = truth.mean(axis=0)
    model = GrassmannMatrixCompletion(2, random_state=seed).fit(X - means)
    assert np.std(model.predict(X - means) + means - truth) < 0.1


def test_the_fit_begins_as_the_trial_of_its_units_did():
    X, truth = draw_uneven(8, (300, 300), 1000, 4, 0.5, 1.5)
    assert error_where_determined(X, truth) < 1e-4


def test_columns_of_uneven_sizes_are_recovered_from_ample_cells():
    for seed in range(12):
        rng = np.random.default_rng(seed)
        rank = 2 + seed % 3
        loadings = rng.normal(size=(80, rank)) * rng.lognormal(0, 1, (80, 1))
        truth = rng.normal(size=(1000, rank)) @ loadings.T
        is_seen = rng.random(truth.shape) <= 4.5 * (rank + 1) / 80
        X = np.where(is_seen, truth + 0.1 * rng.normal(size=truth.shape), np.nan)
        assert relative_error(fit(X, rank), X, truth) < 0.1


def test_a_truly_large_column_costs_no_second_start():
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(2, 60)) * np.where(np.arange(60) < 2, 50, 1)
    truth = rng.normal(size=(500, 2)) @ loadings
    with patch.object(search, "start_with_spare_directions") as second_start:
        fit(np.where(rng.random(truth.shape) < 0.13, truth, np.nan), 2)
    second_start.assert_not_called()


@pytest.mark.parametrize(("share", "rank"), [(0.5, 8), (0.5, 30), (0.2, 10)])
def test_real_measurements_with_random_holes_need_no_second_start(share, rank):
    digits = load_digits().data
    X = np.where(np.random.default_rng(0).random(digits.shape) < share, digits, np.nan)
    with patch.object(search, "start_with_spare_directions") as second_start:
        assert fit(X, rank).converged_
    second_start.assert_not_called()


def test_a_fit_that_may_be_stuck_begins_again_and_counts_all_its_passes(monkeypatch):
    X, truth = staggered_panel(5)  # Of the first ten, this is the one that gets stuck.
    model = fit(X, 5)
    assert model.history_["grad_evals"][0] > 7
    assert (np.diff(model.history_["loss"]) <= 0).all()
    monkeypatch.setattr(spare, "_DENSE", 0)
    assert relative_error(fit(X, 5), X, truth) > 5 * relative_error(model, X, truth)


@pytest.mark.parametrize("seed", range(3))
def test_a_warm_start_joins_parts_that_new_rows_link(seed):
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=(330, 4)) @ rng.normal(size=(4, 60))
    i, j = np.indices(truth.shape)
    is_seen = np.where(i < 300, i % 2 == j // 30, rng.random(truth.shape) < 0.3)
    X = np.where(is_seen, truth + 0.1 * rng.normal(size=truth.shape), np.nan)
    model = fit(X[:300], 4, warm_start=True).fit(X)
    assert relative_error(model, X, truth) < 0.05
    assert relative_error(fit(X, 4), X, truth) < 0.05  # Some of its refits go astray.
    assert model.fit(X).history_["grad_evals"][-1] < 4


@pytest.mark.parametrize("condition", [1, 1e3])
def test_a_thin_matrix_is_recovered_in_few_passes(condition):
    X, truth = draw(1000, 5, 2, condition, 0)
    model = fit(X, 5)
    assert relative_error(model, X, truth) < 1e-7
    assert model.history_["grad_evals"][-1] < 52


@pytest.mark.parametrize("seed", [3, 7, 27])
def test_spare_directions_stay_until_the_weakest_factor_is_clear_of_the_noise(seed):
    X, truth = draw(1000, 5, 1.5, 1e3, seed)
    assert relative_error(fit(X, 5), X, truth) < 1e-4


def test_the_busy_core_of_a_thin_table_keeps_its_directions():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(5000, 12)) * 0.85 ** np.arange(12) @ rng.normal(size=(12, 600))
    chances = np.outer(rng.lognormal(0, 1.8, 5000), 1 / (5 + np.arange(600)))
    is_seen = rng.random(truth.shape) < 0.25 * chances
    X = np.where(is_seen, truth + 0.1 * rng.normal(size=truth.shape), np.nan)
    core = np.ix_(is_seen.sum(axis=1) > 50, is_seen.sum(axis=0) > 50)
    errors = (fit(X, 12).predict(X) - truth)[core]
    assert errors.std() < 0.1 * truth[core].std()


def test_a_table_with_an_exact_total_converges():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(1000, 6))
    truth[:, 2] = truth[:, 0] + truth[:, 1]
    X = np.where(rng.random(truth.shape) < 0.7, truth, np.nan)
    model = fit(X, None)
    is_implied = np.isnan(X[:, 2]) & ~np.isnan(X[:, :2]).any(axis=1)
    assert model.converged_
    np.testing.assert_allclose(
        model.predict(X)[is_implied, 2], truth[is_implied, 2], 0, 1e-4
    )


def test_an_easy_fit_takes_no_spare_directions():
    X, _ = thin_matrix(0, size=300, rank=3, share=0.5)
    assert fit(X, 3).history_["grad_evals"][0] == 1


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("solver", ["rsvrg", "rsgd", "rsd", "grouse"])
def test_every_solver_gets_the_spare_directions(solver):
    X, truth = thin_matrix(0)
    assert relative_error(fit(X, 1, solver=solver, max_iter=20), X, truth) < 0.3


@pytest.mark.parametrize("kind", ["weights", "robust", "mapped", "dask"])
def test_every_kind_of_input_gets_the_spare_directions(kind, tmp_path):
    X, truth = thin_matrix(0)
    model = GrassmannMatrixCompletion(1, robust=kind == "robust", random_state=0)
    weights = (
        np.random.default_rng(0).uniform(0.5, 2, X.shape) if kind == "weights" else None
    )
    np.save(tmp_path / "X.npy", X)
    given = {
        "mapped": np.load(tmp_path / "X.npy", mmap_mode="r"),
        "dask": da.from_array(X, chunks=(250, -1)),
    }
    model.fit(given.get(kind, X), cell_weight=weights)
    assert relative_error(model, X, truth) < 0.3


@pytest.mark.parametrize(("oversampling", "error"), [(1.5, 1e-4), (2, 1e-6)])
@pytest.mark.parametrize(
    ("size", "rank", "condition"), [(300, 8, 1), (400, 6, 10), (300, 7, 1e5)]
)
def test_a_noiseless_matrix_is_recovered_near_the_information_limit(
    size, rank, condition, oversampling, error
):
    X, truth = draw(size, rank, oversampling, condition, seed=0)
    model = fit(X, rank)
    assert model.converged_ and relative_error(model, X, truth) < error


def test_a_fit_that_is_cut_short_of_recovery_warns():
    X, truth = draw(300, 8, 1.5, 1, seed=0)
    with pytest.warns(ConvergenceWarning):
        model = fit(X, 8, max_iter=15)
    assert not model.converged_ and relative_error(model, X, truth) > 1e-4


@pytest.mark.parametrize("seed", range(3))
def test_a_column_of_just_as_many_cells_as_the_rank_is_recovered(seed):
    """Its offset is one unknown more, which the other columns' offsets must settle."""
    X, truth = draw(200, 4, 4, 1, seed)
    X = X.tocoo()
    is_kept = (X.col > 0) | (np.cumsum(X.col == 0) <= 4)
    X = sparse.csr_array((X.data[is_kept], (X.row[is_kept], X.col[is_kept])), X.shape)
    assert relative_error(fit(X, 4), X, truth) < 1e-6


@pytest.mark.parametrize("options", [{}, {"alpha": 0.0}, {"solver": "rsvrg"}], ids=str)
def test_secants_save_most_epochs_of_a_slow_fit(options, monkeypatch):
    X, truth = draw(300, 6, 2, 1, seed=0)
    fast = fit(X, 6, **options)
    monkeypatch.setattr(problem, "_MOST_SECANTS", 0)
    slow = fit(X, 6, max_iter=2000, **options)
    assert relative_error(fast, X, truth) < 1e-6
    assert fast.n_iter_ < 0.6 * slow.n_iter_


@pytest.mark.parametrize(
    ("per_user", "rank", "noise", "in_stars"),
    [(7, 3, 0.1, False), (6, 2, 0.3, False), (6, 3, 0.1, False), (7, 3, 0.1, True)],
)
def test_the_regressor_finds_the_factors_of_a_thin_table(per_user, rank, noise, in_stars):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(1500, rank))
    W = rng.normal(size=(500, rank))
    users, items = np.divmod(rng.choice(1500 * 500, 1500 * per_user, replace=False), 500)
    y = (A[users] * W[items]).sum(axis=1) + noise * rng.normal(size=len(users))
    if in_stars:
        y = np.round(3 + y / y.std()).clip(1, 5)
    pairs = np.column_stack([users, items])
    test = rng.random(len(y)) < 0.1
    X = sparse.csr_array((y[~test], pairs[~test].T), shape=(1500, 500))
    of_completion = np.std(fit(X, rank).predict_entries(X, *pairs[test].T) - y[test])
    assert of_completion < (0.6 if in_stars else 0.5) * y.std()
    for n_components in "auto", rank:
        model = RatingRegressor(n_components, random_state=0).fit(pairs[~test], y[~test])
        assert np.std(model.predict(pairs[test]) - y[test]) < 1.1 * of_completion
