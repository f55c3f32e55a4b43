"""What a fit that has not converged advises."""

import pytest
from cases import KARCHER
from sklearn.exceptions import ConvergenceWarning


def advice(**options):
    with pytest.warns(ConvergenceWarning) as caught:
        KARCHER.make(**options).fit(KARCHER.data(60, noise=0.3))
    return str(caught[0].message)


@pytest.mark.parametrize("solver", ["grouse", "rsgd"])
def test_a_collapsed_step_is_not_met_with_more_epochs(solver):
    message = advice(solver=solver, precondition=False, tol=1e-9, batch_size=5)
    assert "Raise max_iter" not in message
    assert "stopped falling" in message and "solver='rsvrg'" in message
    assert KARCHER.make(solver="rsvrg").fit(KARCHER.data(60, noise=0.3)).converged_


def test_nor_is_a_loss_that_jitters_at_a_fixed_step():
    message = advice(solver="rsgd", step_size=0.3)
    assert "stopped falling" in message and "step_size=0.3" in message


def test_a_fit_that_is_cut_short_is(solver):
    assert "Raise max_iter" in advice(solver=solver, max_iter=2, init="random")


def test_no_number_of_epochs_reaches_a_tolerance_of_zero():
    assert "Raise max_iter" not in advice(max_iter=2, tol=0)
