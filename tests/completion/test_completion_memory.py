"""What a fit of completion holds at its peak, and what the fitted model keeps."""

import pickle
import tracemalloc

import numpy as np
import pytest
from cases import ratings, unconverged
from numpy.testing import assert_allclose
from scipy import sparse

from skgrass import GrassmannMatrixCompletion
from skgrass._completion import models
from skgrass._linalg.packed import triangle

pytestmark = unconverged

D = 20_000


@pytest.fixture(scope="module")
def wide():
    """Noisy ratings, about four in each of many columns."""
    rng = np.random.default_rng(0)
    rows = rng.integers(1000, size=4 * D)
    columns = np.arange(4 * D) % D
    values = rng.normal(size=1000)[rows] + rng.normal(size=4 * D)
    return sparse.csr_array((values, (rows, columns)))


def peak_bytes(X, rank, **options):
    model = GrassmannMatrixCompletion(rank, max_iter=3, n_jobs=1, random_state=0, **options)
    model.fit(X)  # Compiling takes memory too.
    tracemalloc.start()
    try:
        model.fit(X)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_fit_peaks_at_a_few_tables_of_triangles(wide):
    assert peak_bytes(wide, 15) < 4 * D * triangle(16) * 8


def test_the_memory_of_the_ridge_model_is_linear_in_the_rank(wide):
    assert peak_bytes(wide, 40, alpha=0.1) < 2.2 * peak_bytes(wide, 20, alpha=0.1)


@pytest.mark.parametrize("pattern_components", [0, 8])
def test_a_pickle_holds_one_float32_triangle_for_each_column(wide, pattern_components):
    model = GrassmannMatrixCompletion(
        15, pattern_components=pattern_components, max_iter=2, random_state=0
    ).fit(wide)
    vectors = 2 * 15 + 8 + pattern_components / 2
    assert len(pickle.dumps(model)) < D * (4 * triangle(16) + 8 * vectors)


def test_a_stream_goes_on_from_the_covariances_as_from_the_sums(monkeypatch):
    def streamed():
        model = GrassmannMatrixCompletion(2, random_state=0).fit(ratings())
        return model.partial_fit(ratings(seed=2)).partial_fit(ratings(seed=3)).components_

    from_covariances = streamed()
    kept = []
    monkeypatch.setattr(
        "skgrass._completion.estimator.finish", lambda model, _: kept.append(model) or model
    )
    monkeypatch.delattr(models.BayesianCompletion, "implied_H")
    assert_allclose(streamed(), from_covariances, atol=1e-9)
    assert kept
