"""Each parameter has an effect or a clear error, and bad values are named."""

import re

import numpy as np
import pytest
from cases import (
    BAYES,
    KARCHER,
    PCA,
    RANK,
    TRUTH,
    D,
    angle,
    assert_same_fit,
    basis,
    over,
    unconverged,
)
from numpy.testing import assert_array_equal
from sklearn.base import clone

pytestmark = unconverged
three = over(PCA, BAYES, KARCHER)

BAD = {
    "n_components": [0, 1.5, "mle", True],
    "solver": ["svd", None],
    "step_size": [0, -1.0, np.nan, np.inf, None],
    "step_schedule": ["cosine"],
    "step_decay": [-1, "auto"],
    "hybrid_epochs": [-1, 0.5],
    "batch_size": [0, 0.5],
    "epoch_size": [0, np.inf],
    "snapshot": ["first"],
    "sgd_warmup": ["yes", 2],
    "precondition": ["auto", None],
    "init": ["svd", None, 3],
    "max_iter": [0, 2.5, None],
    "tol": [-1, np.nan],
    "half_life": [0, "auto"],
    "warm_start": ["yes"],
    "random_state": [-1, "seed", 0.5],
    "n_jobs": [0, 1.5],
    "verbose": [-1, "yes"],
    "whiten": ["auto"],
    "center": [None],
    "n_oversamples": [-1, 0.5],
    "alpha": [-1, None, np.inf],
    "fit_intercept": ["no"],
    "robust": ["yes"],
    "noise": ["cell", None],
    "pattern_components": [-1, 0.5, None],
}
# For each parameter: another value, and the settings under which it is meant to matter.
DECAY = {"step_schedule": "decay", "step_decay": 1.0}
EFFECTS = {
    "n_components": (1, {}),
    "solver": ("rsgd", {}),
    "step_size": (0.1, {}),
    "step_schedule": ("decay", {"step_size": 0.1}),  # No epoch is taken back.
    "step_decay": (5.0, DECAY),
    "hybrid_epochs": (1, DECAY | {"step_schedule": "hybrid"}),
    "batch_size": (7, {}),
    "epoch_size": (2, {}),
    "snapshot": ("mean", {}),
    "sgd_warmup": (True, {}),
    "precondition": (False, {}),
    "init": ("auto", {}),
    "max_iter": (2, {}),
    "tol": (1e6, {}),
    "half_life": (20, {}),
    "random_state": (1, {}),
    "whiten": (True, {}),
    "center": (False, {}),
    "n_oversamples": (1, {}),
    "alpha": (0.1, {}),
    "fit_intercept": (False, {}),
    "robust": (True, {}),
    "noise": ("both", {}),
    "pattern_components": (3, {}),
}
TESTED_APART = {"warm_start", "n_jobs", "verbose"}


def parameters(names):
    return pytest.mark.parametrize(
        ("case", "name"),
        [
            pytest.param(case, name, id=f"{case.name}-{name}")
            for case in (PCA, BAYES, KARCHER)
            for name in case.make().get_params()
            if name in names
        ],
    )


@three
def test_every_parameter_is_in_the_tables(case):
    assert case.make().get_params().keys() <= BAD.keys() & (EFFECTS.keys() | TESTED_APART)


@parameters(BAD)
def test_bad_value_is_named(case, name):
    for value in BAD[name]:
        model = case.make(**{name: value})
        for call in (model.fit, model.partial_fit):
            with pytest.raises(ValueError, match=f"{name}.*{re.escape(repr(value))}"):
                call(case.data())


@three
@pytest.mark.parametrize(
    "init",
    [np.eye(D, 3), np.ones((D, RANK)), TRUTH * np.nan, TRUTH[:, 0], [], {"a": 1}],
    ids=["shape", "dependent", "nan", "1-d", "empty", "dict"],
)
def test_bad_init_is_named(case, init):
    with pytest.raises(ValueError, match="init"):
        case.make(init=init).fit(case.data())


def outcome(model, X, method="fit"):
    for chunk in [X] if method == "fit" else np.split(X, 4):
        getattr(model, method)(chunk)
    return np.concatenate([model.history_["loss"], model.transform(X).ravel()])


def assert_differ(first, second):
    if first.shape == second.shape and np.abs(first - second).max() < 1e-9:
        pytest.fail("The parameter had no effect.")


def assert_effect_or_error(model, name, value, X, method="fit"):
    first = outcome(clone(model), X, method)
    try:
        second = outcome(model.set_params(**{name: value}), X, method)
    except (ValueError, UserWarning) as error:  # Warnings are errors in these tests.
        assert name in str(error)
    else:
        assert_differ(first, second)


@parameters(EFFECTS)
def test_parameter_has_an_effect(case, name):
    value, context = EFFECTS[name]
    # On so few rows, an automatic epoch would be one step on all of them.
    model = case.brief(init="random", batch_size=5, **context)
    method = "partial_fit" if name == "half_life" else "fit"
    X = case.data(noise=0.3)
    first = outcome(clone(model), X, method)
    second = outcome(model.set_params(**{name: value}), X, method)
    assert_differ(first, second)


@three
@pytest.mark.parametrize(
    ("solver", "name"),
    [
        (solver, name)
        for solver in ("rsgd", "rsd", "grouse")
        for name in ("step_size", "batch_size", "epoch_size", "snapshot", "sgd_warmup")
    ],
)
def test_parameter_is_not_ignored_by_another_solver(case, solver, name):
    model = case.brief(init="random", solver=solver)
    assert_effect_or_error(model, name, EFFECTS[name][0], case.data(noise=0.3))


@three
@pytest.mark.parametrize("name", ["step_size", "step_schedule", "batch_size", "init"])
def test_parameter_is_not_ignored_on_a_stream(case, name):
    model = case.make(init="random", batch_size=20, half_life=1000)
    assert_effect_or_error(model, name, EFFECTS[name][0], case.data(), "partial_fit")


@pytest.mark.parametrize("transposed", [False, True])
def test_init_is_where_the_fit_starts(case, solver, transposed):
    start = np.random.default_rng(4).normal(size=(D, RANK))
    init = start.T.copy() if transposed else start.copy()
    model = case.brief(solver=solver, init=init, step_size=1e-9, precondition=False)
    assert angle(basis(model.fit(case.data())), start) < 1e-4
    assert_array_equal(init, start.T if transposed else start)


def test_parameters_may_be_numpy_scalars(case):
    plain = {"n_components": 2, "batch_size": 9, "max_iter": 3, "random_state": 1}
    plain |= {"step_size": 0.25, "epoch_size": 2, "n_jobs": 2, "sgd_warmup": True}
    scalars = {name: np.array(value)[()] for name, value in plain.items()}
    X = case.data()
    assert_same_fit(case.brief(**plain).fit(X), case.brief(**scalars).fit(X))


@three
@pytest.mark.parametrize("seed", [int, np.random.RandomState, np.random.default_rng])
def test_one_seed_gives_one_fit(case, seed):
    first, second, other = (
        case.brief(solver="rsgd", random_state=seed(n)).fit(case.data()) for n in (1, 1, 2)
    )
    assert_same_fit(first, second, 0)
    assert not np.array_equal(basis(first), basis(other))
