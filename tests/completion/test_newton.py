"""The Newton step of the columns' prior, against the dense normal equations."""

import numpy as np
from numpy.testing import assert_allclose

from skgrass._completion.bayes import newton
from skgrass._completion.bayes.covariances import FullCovariances
from skgrass._completion.bayes.priors import GIVEN, Prior, Vectors
from skgrass._linalg.packed import pack
from skgrass._linalg.simd import padded


def test_enough_steps_reach_the_mean_of_greatest_evidence(monkeypatch):
    monkeypatch.setattr(newton, "_STEPS", 20)
    rng = np.random.default_rng(0)
    d = 40
    features = rng.normal(size=(d, 2))
    roots = rng.normal(size=(d, 3, 3))
    H = roots @ roots.swapaxes(1, 2)
    h = rng.normal(size=(d, 3))
    is_rated = np.arange(d) > 4
    prior = Prior.broad(3, 0.5, [GIVEN] * 2).mapped(rng.normal(size=(3, 3)))
    P = prior.precision
    S = np.linalg.inv(H + P)
    means = np.einsum("jpq,jq->jp", S, h) * is_rated[:, None]
    columns = Vectors(means.copy(), features, is_rated, S[is_rated].sum(axis=0))
    covariances = FullCovariances(padded(pack(S)))
    stepped = newton.newton_step(prior, columns, covariances, 0.5, damping=1.0)

    # With the vector integrated out, a column pulls on its prior mean by P - P S P.
    f = np.column_stack([np.ones(d), features])[is_rated]
    curvature = np.kron(np.diag(np.append(1, prior.ridges)), P)
    for row, covariance in zip(f, S[is_rated], strict=True):
        curvature += np.kron(np.outer(row, row), P - P @ covariance @ P)
    best = np.linalg.solve(curvature, (f.T @ means[is_rated] @ P).ravel())
    assert_allclose(stepped.coefficients.ravel(), best, atol=1e-9)
