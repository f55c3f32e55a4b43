"""Completion with robust=True, beside a plain fit of the cells without their errors."""

import dask.array as da
import numpy as np
import pytest
from cases import full_rows, unconverged
from numpy.testing import assert_allclose
from scipy import sparse, stats

from skgrass import GrassmannMatrixCompletion
from skgrass._completion import robust

RNG = np.random.default_rng(0)
TRUTH = full_rows(300, noise=0)
CLEAN = TRUTH + 0.02 * RNG.normal(size=TRUTH.shape)
DRAWS = RNG.random(TRUTH.shape)
SIGNS = RNG.choice([-1, 1], TRUTH.shape)
SPOILT = CLEAN + 10 * SIGNS * (DRAWS < 0.05)


def make(**options):
    defaults = {"n_components": 2, "robust": True, "random_state": 0}
    return GrassmannMatrixCompletion(**defaults | options)


def error(model, X):
    return np.sqrt(np.mean((model.predict(X) - TRUTH) ** 2))


@pytest.fixture(scope="module")
def best():
    return error(make(robust=False).fit(CLEAN), CLEAN)


@pytest.mark.parametrize(
    ("X", "most"),
    [
        (CLEAN, 1.2),
        (SPOILT, 1.3),
        (CLEAN + 10 * SIGNS * (DRAWS < 0.2), 1.5),
        (CLEAN + 10 * (DRAWS < 0.2), 1.5),
        (np.where(DRAWS < 0.1, 3.0, CLEAN), 1.5),
        (np.where(DRAWS < 0.05, -1e12, CLEAN), 1.3),
    ],
    ids=["clean", "few", "many", "one-sided", "stuck", "huge"],
)
def test_gross_errors_cost_little_accuracy_and_few_epochs(X, most, best):
    model = make().fit(X)
    assert error(model, X) < most * best
    assert model.n_iter_ <= 15


@pytest.mark.parametrize("seed", [0, 2])
def test_one_sided_errors_cost_a_sparse_matrix_no_direction(seed):
    rng = np.random.default_rng(seed)
    truth = rng.normal(size=(2000, 5)) @ rng.normal(size=(5, 500)) / np.sqrt(5)
    cells = np.divmod(rng.choice(truth.size, 99_800, replace=False), 500)
    values = truth[cells] + 0.01 * rng.normal(size=99_800)
    values += 10 * (rng.random(99_800) < 0.2)
    X = sparse.csr_array((values, cells), shape=truth.shape)
    assert np.std(make(n_components=5).fit(X).predict(X) - truth) < 0.01


def test_a_column_far_from_the_others_is_no_outlier(best):
    shift = 40.0 * (np.arange(30) == 0)
    found = make().fit(SPOILT + shift).predict(SPOILT + shift) - shift
    assert np.std(found - TRUTH) < 1.3 * best


@unconverged
@pytest.mark.parametrize("alpha", ["auto", 0])
def test_every_solver_with_both_models(solver, alpha, best):
    model = make(solver=solver, alpha=alpha, max_iter=12).fit(SPOILT)
    assert error(model, SPOILT) < 2 * best


@pytest.mark.parametrize("alpha", ["auto", 0])
def test_a_stream(alpha):
    model = make(alpha=alpha)
    for rows in np.split(SPOILT, 6):
        model.partial_fit(rows)
    assert error(model, SPOILT) < 0.05


def test_a_stream_of_small_batches_finds_every_direction():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(600, 3)) @ rng.normal(size=(3, 40))
    X = np.where(
        rng.random(truth.shape) < 0.5, truth + 0.1 * rng.normal(size=truth.shape), np.nan
    )
    model = make(n_components=3)
    for rows in np.split(X, 60):
        model.partial_fit(rows)
    assert np.std(model.predict(X) - truth) < 0.1


def test_the_further_parts_of_the_model(best):
    model = make(n_components="auto", noise="both").fit(SPOILT)
    assert model.n_components_ == 2
    assert error(model, SPOILT) < 1.4 * best


def test_dask_gives_the_fit_in_memory():
    found = make(solver="rsd").fit(da.from_array(SPOILT, chunks=(150, -1)))
    assert_allclose(
        found.predict(SPOILT), make(solver="rsd").fit(SPOILT).predict(SPOILT), atol=2e-3
    )


def test_new_rows_are_guarded_and_the_spread_is_that_of_good_cells(best):
    model = make().fit(CLEAN)
    assert error(model, SPOILT) < 1.3 * best
    _, std = model.predict_entries(SPOILT, [0, 1], [0, 1], return_std=True)
    assert_allclose(std, 0.02, rtol=0.15)


@pytest.mark.parametrize("alpha", ["auto", 1e-4])
def test_a_large_row_is_no_outlier(alpha):
    model = make(alpha=alpha).fit(CLEAN)
    assert np.std(model.predict(CLEAN + 5 * TRUTH) - 6 * TRUTH) < 0.05


def test_columns_in_other_units_are_no_outliers():
    units = np.where(np.arange(30) < 3, 30, 1)
    found = make(noise="column").fit(CLEAN * units).predict(CLEAN * units) / units
    assert np.std(found - TRUTH) < 0.02


def test_mostly_equal_ratings_are_not_fitted_by_their_mode():
    chances = np.linspace(0, 0.5, 30) * np.ones((300, 1))
    X = np.where(chances > DRAWS, 1.0, 5.0)
    assert np.std(make().fit(X).predict(X) - (5 - 4 * chances)) < 0.6 * np.std(4 * chances)


def test_an_exact_matrix_is_recovered_exactly():
    X = TRUTH + 10 * SIGNS * (DRAWS < 0.05)
    assert error(make().fit(X), X) < 1e-5


def test_the_weights_average_one_over_gaussian_errors():
    mean = stats.norm.expect(lambda z: 3 / (2 + z**2 / robust.TEMPERING))
    assert_allclose(mean, 1, atol=2e-3)


def test_a_fit_goes_on_with_the_loss_that_it_had():
    model = make(robust=False).fit(CLEAN).set_params(robust=True)
    with pytest.raises(ValueError, match="robust=True differs from the fit"):
        model.partial_fit(CLEAN)
