"""GrassmannImputer keeps its guesses plausible, and shrugs off odd rows and wild cells."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skgrass import GrassmannImputer

nan = np.nan
RNG = np.random.default_rng(0)
NEAR_50 = 50 + 10 * RNG.normal(size=(300, 1)) + 3 * RNG.normal(size=(300, 4))
WILD = r"columns \[0\] lie far from all the others, such as that in row 0"


def fitted(X, **parameters):
    return GrassmannImputer(random_state=0, **parameters).fit(X)


@pytest.mark.parametrize(("slip", "count"), [(99999, 1), (500, 1), (-999, 9)])
def test_wild_cells_are_kept_and_spoil_nothing(slip, count):
    X = NEAR_50.copy()
    X[200:, 0] = nan
    X[0, 1] = nan
    X[:count, 0] = slip
    with pytest.warns(UserWarning, match=WILD):
        filled = fitted(X).transform(X)
    assert_array_equal(filled[:count, 0], slip)
    X[:count, 0] = nan
    assert_allclose(filled[200:], fitted(X).transform(X)[200:], atol=1)
    assert abs(filled[0, 1] - NEAR_50[0, 1]) < 10


@pytest.mark.parametrize(("code", "count"), [(-99, 5), (-999, 5), (-999, 120)])
def test_a_negative_code_in_an_amount_is_wild_however_near_or_common(code, count):
    X = 10 * NEAR_50
    X[:count, 0] = code
    with pytest.warns(UserWarning, match=f"{WILD}, which is {code}"):
        assert_allclose(fitted(X).mean_[0], X[count:, 0].mean())


def test_minus_99_is_a_value_among_other_negative_ones():
    X = 10 * (NEAR_50 - 50)
    X[:5, 0] = -99
    assert_allclose(fitted(X).mean_[0], X[:, 0].mean())


def test_a_wild_cell_in_a_new_row_counts_as_a_hole():
    model = fitted(NEAR_50)
    with pytest.warns(UserWarning, match=WILD):
        found = model.transform([[99999, nan, 60, 60]])
    assert_allclose(found[0, 1], model.transform([[nan, nan, 60, 60]])[0, 1])


@pytest.mark.parametrize(
    "column",
    [
        np.exp(2 * RNG.normal(size=300)),
        RNG.standard_t(4, size=300),
        np.where(np.arange(300) < 290, 0, np.arange(300)),
        np.where(np.arange(300) < 250, NEAR_50[:, 0], 999),
    ],
    ids=["skewed", "heavy tails", "mostly zero", "a group"],
)
def test_tails_and_groups_are_not_wild(column):
    model = fitted(np.column_stack([column, NEAR_50[:, 1]]))  # A warning would be an error.
    assert_allclose(model.mean_[0], column.mean())


def test_rows_that_agree_across_columns_are_a_group():
    X = NEAR_50.copy()
    X[:12] += 2000
    X[0, 0] = nan
    assert abs(fitted(X).transform(X[:1])[0, 0] - 2000 - NEAR_50[0, 0]) < 15


@pytest.mark.parametrize(
    "column", [NEAR_50[:15, 0], np.where(np.arange(300) < 13, NEAR_50[:, 0], 0)]
)
def test_a_slip_is_found_among_few_values(column):
    X = np.column_stack([column, NEAR_50[: len(column), 1]])
    X[0, 0] = 99999
    with pytest.warns(UserWarning, match=WILD):
        assert_allclose(fitted(X).mean_[0], column[1:].mean())


def test_ties_in_the_tail_of_whole_numbers_are_no_bound():
    z, noise = np.random.default_rng(0).normal(size=(2, 1000))
    y = np.round(2 * z + noise)
    X = np.column_stack([z, np.where(z > 0, nan, y)])
    drawn = fitted(X, sample_posterior=True).transform(X)
    assert abs(drawn[z > 0, 1].mean() - y[z > 0].mean()) < 0.3


def test_a_heap_at_an_extreme_is_a_bound():
    X = np.minimum(NEAR_50, [66, np.inf, np.inf, np.inf])
    assert fitted(X).transform([[nan, 90, 90, 90]])[0, 0] == pytest.approx(66)


def test_a_close_relation_leads_beyond_the_plausible_range():
    x = np.arange(100.0)
    model = fitted(np.column_stack([x, 2 * x + 5 * RNG.normal(size=100)]))
    assert_allclose(model.transform([[200, nan]])[0, 1], 400, rtol=0.03)


def test_an_enormous_cell_gives_a_finite_guess():
    model = fitted(np.column_stack([np.arange(300) < 5, NEAR_50]))
    assert np.isfinite(model.transform([[1e200, nan, 50, 50, 50]])).all()


def test_a_row_that_breaks_a_near_collinearity_gets_a_plausible_guess():
    rng = np.random.default_rng(0)
    term = rng.choice([36.0, 60.0], 300)
    amount = rng.uniform(5000, 30000, 300)
    balance = amount - 20 * term + 50 * rng.normal(size=300)
    model = fitted(np.column_stack([term, amount, balance]))
    found = model.transform([[nan, 20000, 5000], [nan, 6000, 20000]])[:, 0]
    assert ((found >= 36) & (found <= 60)).all()


def test_a_collinearity_that_the_row_breaks_takes_no_guess_far_out():
    x = np.linspace(-1, 1, 50)
    model = fitted(np.column_stack([x, x, 1000 * x]))
    assert_allclose(model.transform([[2.5, 2.5, nan]])[0, 2], 2500, rtol=1e-3)
    assert abs(model.transform([[2.9, 2.0, nan]])[0, 2]) <= 2000


def test_only_min_value_lets_an_amount_be_negative():
    celsius = np.arange(40.0)
    table = np.column_stack([celsius, 1.8 * celsius + 32])
    for low, expected in (None, 0), (-5, -5), (-np.inf, -10):
        found = fitted(table, min_value=low).transform([[nan, 14]])
        assert_allclose(found[0, 0], expected, atol=0.01)
    # A few cells do not show that a column is an amount.
    assert_allclose(fitted(table[:10]).transform([[nan, 14]])[0, 0], -10, atol=0.01)


@pytest.mark.parametrize("sample_posterior", [False, True])
def test_a_positive_column_gets_positive_guesses(sample_posterior):
    rng = np.random.default_rng(0)
    sizes = np.exp(2 * rng.normal(size=(500, 1)) + rng.normal(size=(500, 3)))
    X = np.column_stack([sizes, rng.normal(size=500)])
    X[::3, 0] = nan
    model = fitted(X, sample_posterior=sample_posterior)
    assert model.transform(X)[:, 0].min() > 0


@pytest.mark.parametrize("low", [-5, 1])
def test_a_row_beyond_the_training_rows_follows_a_loose_relation(low):
    rng = np.random.default_rng(0)
    x = rng.uniform(low, low + 10, 400)
    model = fitted(np.column_stack([x, 3 * x + 4 * rng.normal(size=400)]))
    far = np.array([14, 18, 22, 26])
    assert_allclose(model.transform(np.c_[far, far * nan])[:, 1], 3 * far, rtol=0.15)
    with warnings.catch_warnings(action="ignore"):  # It may lie beyond the fence too.
        at_a_code = model.transform([[99, nan]])[0, 1]
    assert_allclose(at_a_code, model.transform([[nan, nan]])[0, 1], rtol=1e-14)


def test_a_far_cell_that_its_row_contradicts_is_ignored():
    model = fitted(NEAR_50)
    found = model.transform([[130, nan, 50, 50], [nan, nan, 50, 50]])[:, 1]
    assert found[0] == pytest.approx(found[1])


def test_one_odd_cell_takes_a_barely_related_column_only_so_far():
    errors = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        full = rng.lognormal(size=(120, 1)) ** 0.5 * rng.lognormal(0, 1.3, (120, 6))
        full[0, 1] = 2.5 * full[:, 1].max()
        full[0, 0] = nan
        guess = fitted(full).transform(full[:1])[0, 0]
        errors.append(abs(guess - np.nanmean(full[:, 0])) / np.nanstd(full[:, 0]))
    assert max(errors) < 2


def test_a_rare_flag_keeps_the_large_effect_that_its_rows_bear_out():
    flag = np.arange(500) < 6
    y = 4 * flag + np.random.default_rng(0).normal(size=500)
    assert fitted(np.column_stack([flag, y])).transform([[1, nan]])[0, 1] > 3


def test_99_is_a_value_just_beyond_the_training_rows():
    x = np.linspace(10, 60, 200)
    assert_allclose(fitted(np.c_[x, 2 * x]).transform([[99, nan]])[0, 1], 198, rtol=1e-3)


@pytest.mark.parametrize("sample_posterior", [False, True])
def test_a_total_holds_also_for_a_small_part(sample_posterior):
    rng = np.random.default_rng(0)
    parts = rng.gamma(3, size=(400, 3)) * [300, 10, 1]
    X = np.column_stack([parts, parts.sum(axis=1)])
    X[rng.random(X.shape) < 0.15] = nan
    filled = fitted(X, sample_posterior=sample_posterior).transform(X)
    assert_allclose(filled @ [1, 1, 1, -1], 0, atol=0.3)


@pytest.mark.parametrize("sample_posterior", [False, True])
def test_a_total_of_many_parts_holds_though_few_rows_are_whole(sample_posterior):
    rng = np.random.default_rng(0)
    parts = rng.lognormal(3, 0.6, size=(1500, 10))
    X = np.column_stack([parts, parts.sum(axis=1), rng.normal(size=(1500, 8))])
    X[rng.random(X.shape) < 0.2] = nan
    filled = fitted(X, sample_posterior=sample_posterior).transform(X)
    assert_allclose(filled[:, :10].sum(axis=1), filled[:, 10], atol=0.5)
