"""Sorted rows are fitted as well as shuffled ones."""

import numpy as np
import pytest
from cases import COMPLETIONS, PCA, RANK, TRUTH, D, full_rows, unconverged
from numpy.testing import assert_allclose

pytestmark = unconverged


def two_classes(case, n=4000):
    """Rows sorted by class; the ratings are also sorted by activity."""
    rng = np.random.default_rng(5)
    X = case.data(n, noise=0.2)
    other = X.reshape(n, D, -1)[n // 2 :]
    other += 0.5 * np.roll(other, 1, axis=1)
    if case in COMPLETIONS:
        X[rng.random(X.shape) < np.linspace(0, 0.4, n)[:, None]] = np.nan
    return X, rng.permutation(X)


def test_sorted_rows_fit_as_well_as_shuffled_ones(case, solver):
    ordered, shuffled = two_classes(case, 400 if solver == "grouse" else 4000)
    first, second = (
        case.make(solver=solver, max_iter=10).fit(X).history_["loss"][-1]
        for X in (ordered, shuffled)
    )
    assert first <= second + 0.02 * abs(second)


@pytest.mark.parametrize("chunks", [2, 20])
def test_sorted_stream_gives_the_variances_of_a_fit(chunks):
    X = full_rows(800)
    model = PCA.make()
    for chunk in np.split(X[np.argsort(X @ TRUTH[:, 0])], chunks):
        model.partial_fit(chunk)
    exact = np.linalg.eigvalsh(np.cov(X.T))[::-1]
    assert_allclose(model.explained_variance_, exact[:RANK], rtol=0.03)
