"""Columns of very different sizes, in one unit or each in its own."""

import numpy as np
import pytest

from skgrass import GrassmannMatrixCompletion


def fit(X, rank=2, **options):
    return GrassmannMatrixCompletion(rank, random_state=0, **options).fit(X)


def table(seed=0, shape=(300, 40)):
    """Return a table of rank 2, noise for it, and the cells to hide."""
    rng = np.random.default_rng(seed)
    signal = rng.normal(size=(shape[0], 2)) @ rng.normal(size=(2, shape[1]))
    return signal, 0.3 * rng.normal(size=shape), rng.random(shape) < 0.4


def rmse(errors, hidden):
    """Return that of each column, in its hidden cells."""
    return np.sqrt(np.sum(errors**2 * hidden, axis=0) / hidden.sum(axis=0))


def deviations_of_column(model, X, j, **weights):
    rows = np.arange(len(X))
    return model.predict_entries(X, rows, 0 * rows + j, return_std=True, **weights)[1]


@pytest.mark.parametrize("size", [1e-3, 1e-11])
@pytest.mark.parametrize("intercept", [True, False])
def test_one_tiny_column_is_guessed_as_well_as_the_others(size, intercept):
    signal, noise, hidden = table()
    sizes = np.where(np.arange(40) == 3, size, 1)
    X = np.where(hidden, np.nan, 5 * intercept + sizes * (signal + noise))
    model = fit(X, fit_intercept=intercept)
    errors = rmse((model.predict(X) - 5 * intercept) / sizes - signal, hidden)
    assert errors[3] < 2 * np.median(errors)
    assert deviations_of_column(model, X, 3).max() < 1.01 * np.nanstd(X[:, 3], ddof=1)


def test_a_constant_column_keeps_its_value_and_some_doubt():
    signal, noise, hidden = table()
    X = np.where(hidden, np.nan, np.where(np.arange(40) == 3, 7, signal + noise))
    model = fit(X)
    np.testing.assert_allclose(model.predict(X)[:, 3], 7, rtol=1e-12)
    assert deviations_of_column(model, X, 3).min() > 0.1


def test_a_dead_sensor_that_comes_to_life_does_not_decide_its_row():
    signal, noise, hidden = table()
    X = np.where(hidden, np.nan, (signal + noise) * np.where(np.arange(40) == 3, 1e-9, 1))
    model = fit(X)
    alive = np.where(np.arange(40) == 3, 1.0, X)
    np.testing.assert_allclose(model.predict(alive), model.predict(X), atol=0.01)


def test_a_column_is_not_small_because_its_cells_are_precise():
    signal, noise, hidden = table()
    weights = np.where(np.arange(40) == 3, 1e4, np.ones(signal.shape))
    signal[:, 3] = 0
    X = np.where(hidden, np.nan, signal + noise / np.sqrt(weights))
    model = GrassmannMatrixCompletion(2, random_state=0).fit(X, cell_weight=weights)
    deviations = deviations_of_column(model, X, 3, cell_weight=weights)
    np.testing.assert_allclose(deviations, 0.3, rtol=0.15)
