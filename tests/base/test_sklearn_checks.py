"""scikit-learn's own estimator checks, for each core estimator and for each solver."""

import pytest
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import parametrize_with_checks

from skgrass import GrassmannKarcherMean, GrassmannMatrixCompletion, StochasticPCA

# On tables as small as those of the checks, "auto" fits by R-SD.
SOLVERS = ("auto", "rsvrg", "rsgd", "grouse")
SPARSE_CHECKS = ("check_estimator_sparse_array", "check_estimator_sparse_matrix")
ESTIMATORS = [
    StochasticPCA(),
    GrassmannMatrixCompletion(),
    GrassmannKarcherMean(),
    StochasticPCA(solver="grouse", max_iter=20),
    GrassmannMatrixCompletion(solver="rsgd", max_iter=5),
    # R-SGD and GROUSE only approach the mean, so weighted and repeated rows would differ.
    GrassmannKarcherMean(solver="rsvrg", max_iter=20),
]


def expected_failures(estimator):
    if isinstance(estimator, GrassmannMatrixCompletion):
        reason = (
            "The check wants one prediction for each row, and predict returns the whole "
            "row. test_sparse_checks_apart_from_predict runs the rest of it."
        )
        return dict.fromkeys(SPARSE_CHECKS, reason)
    return {}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore:.*rank-deficient")
@parametrize_with_checks(ESTIMATORS, expected_failed_checks=expected_failures)
def test_estimator_checks(estimator, check):
    check(estimator)


class FirstColumn(GrassmannMatrixCompletion):
    def predict(self, X):
        full = super().predict(X)
        assert full.shape == X.shape
        return full[:, 0]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("name", SPARSE_CHECKS)
@pytest.mark.parametrize("solver", SOLVERS)
def test_sparse_checks_apart_from_predict(solver, name):
    getattr(estimator_checks, name)("FirstColumn", FirstColumn(solver=solver, max_iter=5))
