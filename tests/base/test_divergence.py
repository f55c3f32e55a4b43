"""Steps that are far too long, and the drift of rounding over many steps."""

import warnings
from contextlib import nullcontext

import numpy as np
import pytest
from cases import (
    COMPLETIONS,
    KARCHER,
    PAPER,
    PCA,
    TRUTH,
    angle,
    assert_sound,
    basis,
    full_rows,
    over,
    unconverged,
)
from sklearn.exceptions import ConvergenceWarning

pytestmark = unconverged


@pytest.mark.parametrize("precondition", [True, False])
def test_step_1000_times_too_large(case, solver, precondition):
    X = case.data()
    params = {"solver": solver, "precondition": precondition}
    step = 1000 * case.brief(**params).fit(X).history_["step_size"][0]
    model = case.make(step_size=step, max_iter=15, **params)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        try:
            model.fit(X)
        except ValueError as error:
            assert "step_size" in str(error)
            return
    assert_sound(model)
    assert np.isfinite(model.predict(X)).all()
    if caught:
        assert "step_size" in str(caught[0].message)
    else:  # A line search may recover.
        assert angle(basis(model), TRUTH) < 0.05


def diverging_stream(case, step_size=1000, **options):
    X = case.data().astype(np.float32)
    model = case.make(step_size=step_size, **options)
    for chunk in np.split(X, 20):
        assert_sound(model.partial_fit(chunk))
        assert np.isfinite(model.transform(X)).all()


@over(PCA, KARCHER)
@pytest.mark.parametrize("precondition", [True, False])
def test_a_diverged_stream_stays_finite_on_the_manifold(case, solver, precondition):
    diverging_stream(case, solver=solver, precondition=precondition)


@over(*COMPLETIONS)
@pytest.mark.parametrize("precondition", [True, False])
def test_a_diverged_stream_is_refused_once_its_offsets_blow_up(case, solver, precondition):
    # GROUSE's greedy step never passes its row. Preconditioned least squares is bounded.
    damped = precondition and (solver == "grouse" or case is PAPER)
    step = 1000 if precondition else 10**12
    with nullcontext() if damped else pytest.raises(ValueError, match="step_size=1000"):
        diverging_stream(case, solver=solver, precondition=precondition, step_size=step)


def test_diverged_steps_along_rounding_errors_keep_the_basis_orthonormal():
    # At full rank the gradient is all rounding, and so not tangent.
    X = 1e6 * np.random.default_rng(0).normal(size=(9, 3))
    model = PCA.brief(n_components=3, solver="rsgd", precondition=False, step_size=1000)
    for seed in range(5):
        assert_sound(model.set_params(random_state=seed, max_iter=1).fit(X))


@pytest.mark.parametrize("precondition", [True, False])
def test_basis_stays_orthonormal_over_100_000_steps(precondition):
    model = PCA.make(
        solver="grouse", precondition=precondition, epoch_size=1000, max_iter=1, tol=0
    )
    assert_sound(model.fit(full_rows(100)))
    assert model.history_["grad_evals"][-1] * 100 >= 100_000
