"""The baseline model of row and column offsets, and the weight that blends it in."""

from copy import deepcopy

import numpy as np
import pytest
from cases import unconverged
from numpy.testing import assert_allclose

from skgrass import GrassmannMatrixCompletion
from skgrass._completion.bayes.blend import blend_weight

pytestmark = unconverged


def table(seed, taste):
    """Return offsets, one direction of size `taste` and unit noise, in 30% of the cells."""
    rng = np.random.default_rng(seed)
    full = rng.normal(size=(150, 1)) + rng.normal(size=40)
    full += taste * rng.normal(size=(150, 1)) * rng.normal(size=40)
    full += rng.normal(size=full.shape)
    return np.where(rng.random(full.shape) < 0.3, full, np.nan)


def interactions(model, X):
    """Return the predictions and their variances, less all that rows and columns add.

    Of the baseline model, this leaves nothing in either.
    """
    values, std = model.predict_entries(X, *np.indices(X.shape), return_std=True)
    both = np.stack([values, std**2])
    both -= both.mean(axis=1, keepdims=True)
    return both - both.mean(axis=2, keepdims=True)


def test_a_table_of_offsets_and_noise_gets_offsets_alone():
    for seed in range(8):
        X = table(seed, taste=0)
        model = GrassmannMatrixCompletion("auto", random_state=0).fit(X)
        assert_allclose(interactions(model, X), 0, atol=1e-10)


def test_the_variance_has_the_blend_weight_of_the_predictions():
    weights = []
    for seed in range(4):
        X = table(seed, taste=0.6)
        blend = GrassmannMatrixCompletion("auto", random_state=0).fit(X)
        # Going on at a fixed rank drops the baseline, and leaves the full model.
        rank = blend._model.objective.rank
        full = deepcopy(blend).set_params(n_components=rank, warm_start=True, max_iter=1)
        ours = interactions(blend, X)
        theirs = interactions(full.fit(X), X)
        of_values, of_variances = np.sum(ours * theirs, (1, 2)) / np.sum(theirs**2, (1, 2))
        assert of_variances == pytest.approx(of_values, abs=0.02)
        weights.append(of_values)
    assert any(0.6 < weight < 0.9 for weight in weights)


@pytest.mark.parametrize(
    ("slope", "error", "weight"),
    [
        (-0.5, 0.1, 0),
        (0.6, 0.25, 0),  # Under 2.5 standard errors, a gain may be chance.
        (0.6, 0.2, 0.6 * (1 - 2 / 3**2)),  # Above, it is shrunk by 1 - 2 / t^2.
        (0.6, 0.06, 0.6 * (1 - 2 / 10**2)),
        (0.95, 0.05, 1),  # The full model is as good as any blend.
        (2.0, 0.7, 1),
    ],
)
def test_the_blend_weight_is_the_held_out_slope_shrunk_by_its_error(slope, error, weight):
    # The residuals are orthogonal to what is offered, so slope and error are exact.
    offered = np.tile([1.0, 1.0, -1.0, -1.0], 25)
    residuals = error * np.sqrt(100) * np.tile([1.0, -1.0], 50)
    assert blend_weight(slope * offered + residuals, offered) == pytest.approx(weight)
