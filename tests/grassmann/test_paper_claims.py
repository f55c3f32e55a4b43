"""The paper's central claim, in its own setting, on a small instance of each problem."""

from functools import cache

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from skgrass import GrassmannKarcherMean, GrassmannMatrixCompletion, StochasticPCA
from skgrass.datasets import make_low_rank_ratings, make_pca_data, make_subspaces

TOL = 1e-8
QUIET = {"n_jobs": 1, "random_state": 0}


def pca():
    X = make_pca_data(200, 10, condition_number=10, random_state=0)
    return StochasticPCA.as_in_paper(2, 0.05, center=True, **QUIET), X


def karcher():
    X = make_subspaces(200, 10, rank=2, spread=0.8, random_state=0)
    return GrassmannKarcherMean.as_in_paper(2, 0.02, **QUIET), X


def completion(noise=1.0):
    X, _ = make_low_rank_ratings(
        200, 20, rank=2, oversampling=6, condition_number=2, noise=noise, random_state=0
    )
    return GrassmannMatrixCompletion.as_in_paper(2, 2e-5, **QUIET), X


PROBLEMS = (pca, karcher, completion)


@cache
def fitted(problem, **params):
    model, X = problem()
    return model.set_params(**params).fit(X)


def param(problem, *more):
    """The tests of one problem share its fits, and so go to one worker."""
    return pytest.param(problem, *more, marks=pytest.mark.xdist_group(problem.__name__))


@pytest.mark.parametrize("problem", [param(problem) for problem in PROBLEMS])
def test_rsvrg_and_rsvrg_plus_reach_a_gradient_norm_that_rsgd_cannot(problem):
    runs = [fitted(problem).history_, fitted(problem, sgd_warmup=True).history_]
    epochs = [int(np.ceil(svrg["grad_evals"][-1] / 5)) for svrg in runs]
    model, X = problem()
    with pytest.warns(ConvergenceWarning):
        model.set_params(solver="rsgd", max_iter=max(epochs)).fit(X)

    for svrg, count in zip(runs, epochs, strict=True):
        sgd = {name: values[:count] for name, values in model.history_.items()}
        assert sgd["grad_evals"][-1] >= svrg["grad_evals"][-1]
        assert svrg["grad_norm"][-1] < TOL
        assert sgd["grad_norm"].min() > 1e4 * TOL
        assert svrg["loss"][-1] < sgd["loss"].min()
        # R-SGD has stalled, and is not merely slow.
        _, middle, end = np.array_split(sgd["grad_norm"], 3)
        assert np.median(end) > np.median(middle) / 2


@pytest.mark.parametrize(
    ("problem", "params"),
    [*(param(problem, {}) for problem in PROBLEMS), param(karcher, {"snapshot": "mean"})],
)
def test_a_fixed_step_converges_linearly(problem, params):
    model = fitted(problem, **params)
    logs = np.log(model.history_["grad_norm"][2:])
    early, late = (np.diff(half).mean() for half in np.array_split(logs, 2))

    assert model.converged_
    assert 2 / 3 < late / early < 3 / 2


def test_rsvrg_finds_the_exact_principal_subspace():
    model, X = pca()
    axes = np.linalg.eigh(np.cov(X.T))[1][:, -2:]
    found = model.fit(X).components_
    np.testing.assert_allclose(found.T @ found, axes @ axes.T, atol=1e-6)


def test_rsgd_needs_no_variance_reduction_on_noiseless_completion():
    # Every row's gradient vanishes at the optimum, so the claim stops short of this case.
    model, X = completion(noise=0.0)
    assert model.set_params(solver="rsgd").fit(X).history_["grad_norm"][-1] < TOL
