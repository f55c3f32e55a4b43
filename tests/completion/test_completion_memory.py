"""What a fit of completion holds at its peak, and what the fitted model keeps."""

import pickle
import tracemalloc
from typing import get_args

import numpy as np
import pytest
from cases import ratings, unconverged
from numpy.testing import assert_allclose
from scipy import sparse

from benchmarks.recovery import draw
from skgrass import GrassmannMatrixCompletion
from skgrass._completion.bayes import objective
from skgrass._completion.bayes.covariances import Covariances

pytestmark = unconverged

D = 20_000


@pytest.fixture(scope="module")
def wide():
    """Noisy ratings, about four in each of many columns."""
    rng = np.random.default_rng(0)
    rows = rng.integers(1000, size=4 * D)
    columns = np.arange(4 * D) % D
    values = rng.normal(size=1000)[rows] + rng.normal(size=4 * D)
    return sparse.csr_array((np.clip(values + 3, 1, 5).round(), (rows, columns)))


def peak_bytes(X, rank, **options):
    model = GrassmannMatrixCompletion(rank, max_iter=3, n_jobs=1, random_state=0, **options)
    model.fit(X)  # Compiling takes memory too.
    tracemalloc.start()
    try:
        model.fit(X)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("rank", [15, 47])
def test_a_fit_peaks_at_a_few_vectors_for_each_column(wide, rank):
    assert peak_bytes(wide, rank) < 12 * D * (rank + 1) * 8


def test_a_precise_fit_that_has_no_room_for_triangles_finds_the_same(monkeypatch):
    X, truth = draw(300, 4, 4, 10, seed=0)
    monkeypatch.setattr(objective, "_FEW_NUMBERS", 0)
    monkeypatch.setattr(objective, "_NUMBERS_OF_A_RATING", 0)
    model = GrassmannMatrixCompletion(4, random_state=0).fit(X)
    assert model._model.objective.is_lean and model.converged_
    assert_allclose(model.predict(X), truth, atol=1e-4)


def test_the_memory_of_the_ridge_model_is_linear_in_the_rank(wide):
    assert peak_bytes(wide, 40, alpha=0.1) < 2.2 * peak_bytes(wide, 20, alpha=0.1)


@pytest.mark.parametrize("pattern_components", [0, 8])
def test_a_pickle_holds_a_few_vectors_for_each_column(wide, pattern_components):
    model = GrassmannMatrixCompletion(
        15, pattern_components=pattern_components, max_iter=2, random_state=0
    ).fit(wide)
    vectors = 2 * 15 + 8 + pattern_components / 2
    assert len(pickle.dumps(model)) < D * 8 * vectors


@pytest.mark.parametrize("noise", [0.05, 2])
def test_a_stream_goes_on_from_the_covariances_as_from_the_sums(noise, monkeypatch):
    def streamed():
        model = GrassmannMatrixCompletion(2, random_state=0)
        model.fit(ratings(noise=noise))
        assert model._model.objective.is_lean == (noise > 1)
        for seed in 2, 3:
            model.partial_fit(ratings(seed=seed, noise=noise))
        return model.components_

    from_covariances = streamed()
    kept = []
    monkeypatch.setattr(
        "skgrass._completion.estimator.finish", lambda model, _: kept.append(model) or model
    )
    for form in get_args(Covariances):
        monkeypatch.delattr(form, "implied_H")
    assert_allclose(streamed(), from_covariances, atol=1e-9)
    assert kept
