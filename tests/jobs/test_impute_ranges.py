"""GrassmannImputer keeps its guesses plausible, and shrugs off odd rows and wild cells."""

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
