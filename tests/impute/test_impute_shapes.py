"""GrassmannImputer on tables of odd shapes: repeated rows, few rows, and many levels."""

import tracemalloc

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from skgrass import GrassmannImputer, GrassmannMatrixCompletion


def filled(X):
    return GrassmannImputer(random_state=0).fit_transform(X)


def test_rows_that_a_join_has_repeated_count_once():
    rng = np.random.default_rng(0)
    X = (rng.normal(size=(80, 1)) + rng.normal(size=(80, 12))).round()
    X[rng.random(X.shape) < 0.2] = np.nan
    rows = np.repeat(np.arange(80), rng.integers(1, 8, 80))
    assert_allclose(filled(X[rows]), filled(X)[rows])


def test_rows_that_repeat_by_chance_all_count():
    X = np.repeat([[0, 0], [0, 1], [1, 0], [1, 1], [1, np.nan]], [90, 10, 10, 90, 5], 0)
    assert filled(X)[-1, 1] > 0.85  # With each row once, it would be a half.


def test_few_rows_of_one_unit_are_filled_as_completion_fills_them():
    rng = np.random.default_rng(0)
    ratios = []
    for shape in (6, 150), (9, 80), (12, 600):
        full = rng.normal(size=(shape[0], 2)) @ rng.normal(size=(2, shape[1]))
        full += 0.2 * rng.normal(size=shape)
        holes = rng.random(shape) < 0.1
        X = np.where(holes, np.nan, full)
        completed = GrassmannMatrixCompletion(random_state=0).fit(X).predict(X)
        ours, theirs = (np.std((own - full)[holes]) for own in (filled(X), completed))
        ratios.append(ours / theirs)
    assert np.mean(ratios) < 1.1


def streets(n_levels, n_rows):
    """Each street has its own place, and a tenth of the rows lack the street."""
    rng = np.random.default_rng(0)
    street = rng.integers(n_levels, size=n_rows)
    places = rng.normal(size=(n_levels, 4))[street] + 0.01 * rng.normal(size=(n_rows, 4))
    names = pd.Series(street).map("street {}".format)
    table = pd.DataFrame(places).add_prefix("x")
    return table.assign(street=names.mask(np.arange(n_rows) % 10 == 0)), names


def test_the_right_level_is_found_among_very_many():
    table, names = streets(400, 4000)
    assert np.mean(filled(table)[::10, -1] == names[::10]) > 0.9


def test_memory_does_not_grow_with_the_number_of_levels():
    peaks = []
    for n_levels in 200, 200, 2000:  # The first run may compile.
        table, _ = streets(n_levels, 8000)
        tracemalloc.start()
        filled(table)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 2 * peaks[1]
