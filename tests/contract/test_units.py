"""A change of the data's scale or offset changes the result as it should."""

import pytest
from cases import angle, basis, unconverged
from estimator_table import BY_SOLVER, JOBS, SPARSE
from numpy.testing import assert_allclose, assert_array_equal

pytestmark = unconverged

WAYS = [(entry, way) for entry in BY_SOLVER + SPARSE for way in ("fit", "stream")]
WAYS += [(entry, "fit") for entry in JOBS]


def learn(entry, way, data):
    model = entry.make()
    if hasattr(model, "tol"):  # The test of convergence must not depend on the unit.
        model.set_params(tol="auto", max_iter=15)
    if way == "fit":
        return model.fit(*data)
    (X,) = data
    for start in range(0, X.shape[0], 40):
        model.partial_fit(X[start : start + 40])
    return model


def assert_follows(entry, plain, way, scale=1, offset=0):
    data = entry.with_values(lambda values: values * scale + offset, entry.data)
    model = learn(entry, way, data)
    found = entry.answer(model, data[0])
    if entry.has_unit:
        found = (found - offset) / scale
    assert_allclose(found, entry.answer(plain, entry.data[0]), atol=1e-6)
    # An offset costs digits, which may move the epoch at which a solver stops.
    for name in (
        ("n_components_",) if offset else ("n_components_", "n_iter_", "converged_")
    ):
        assert getattr(model, name, None) == getattr(plain, name, None), name
    if hasattr(model, "solver_"):
        assert angle(basis(model), basis(plain)) < 1e-6
    if hasattr(model, "recommend"):
        assert_array_equal(model.recommend(0)[0], plain.recommend(0)[0])


@pytest.mark.parametrize(
    ("entry", "way"), WAYS, ids=[f"{entry.name}-{way}" for entry, way in WAYS]
)
def test_other_units_give_the_same_fit_in_those_units(entry, way):
    plain = learn(entry, way, entry.data)
    for scale in (1e-6, 1e6):
        assert_follows(entry, plain, way, scale=scale)
    if entry.has_offset:
        assert_follows(entry, plain, way, offset=100)
