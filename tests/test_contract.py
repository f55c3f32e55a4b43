"""What a user may expect of each of the three core estimators."""

import pickle
import re
import warnings

import numpy as np
import pytest
from cases import (
    BAYES,
    COMPLETIONS,
    KARCHER,
    PCA,
    RANK,
    RIDGE,
    TRUTH,
    D,
    angle,
    assert_same_fit,
    assert_sound,
    basis,
    over,
    unconverged,
)
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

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


def test_fit_forgets_what_came_before(case):
    model = case.brief().fit(case.data(seed=2)[:, :8]).partial_fit(case.data()[:, :8])
    assert_same_fit(case.brief().fit(case.data()), model.fit(case.data()), 0)


def test_warm_start_goes_on(case, solver):
    X = case.data()
    model = case.brief(solver=solver, init="random", precondition=False, step_size=1e-3)
    model.set_params(warm_start=True)
    first = model.fit(X).history_["loss"]
    second = model.fit(X).history_["loss"]
    assert model.n_iter_ == 3
    assert second[-1] < second[0] < first[-1]


def test_warm_start_goes_on_with_the_schedule(case):
    params = {"step_size": 0.1, "step_schedule": "decay", "step_decay": 2.0}
    model = case.brief(warm_start=True, **params).fit(case.data()).fit(case.data())
    assert_allclose(model.history_["step_size"], 0.1 / (1 + 0.2 * np.arange(3, 6)))


def test_warm_start_from_a_converged_fit_stops_soon(case):
    model = case.make(warm_start=True).fit(case.data())
    before = basis(model)
    assert model.fit(case.data()).converged_
    assert model.n_iter_ <= 2
    assert angle(basis(model), before) < 1e-2


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_further_fit_refuses_another_shape(case, method):
    X = case.data()
    model = case.brief(warm_start=True).fit(X)
    with pytest.raises(ValueError, match="features"):
        getattr(model, method)(X[:, :8])
    with pytest.raises(ValueError, match="n_components=1"):
        getattr(model.set_params(n_components=1), method)(X)


@pytest.mark.parametrize(
    ("case", "name", "value"),
    [
        (PCA, "center", False),
        (PCA, "n_oversamples", 1),
        (BAYES, "alpha", 0.1),
        (BAYES, "fit_intercept", False),
        (RIDGE, "alpha", "auto"),
    ],
)
def test_further_fit_refuses_another_model(case, name, value):
    model = case.brief().fit(case.data()).set_params(**{name: value})
    with pytest.raises(ValueError, match=name):
        model.partial_fit(case.data())


def test_history_and_the_warning_of_a_fit_cut_short(case, solver):
    model = case.brief(solver=solver, init="random")
    with pytest.warns(ConvergenceWarning, match="max_iter=3") as caught:
        model.fit(case.data())
    assert [warning.filename for warning in caught] == [__file__]
    assert model.n_iter_ == 3 and model.converged_ is False
    history = model.history_
    assert history.keys() == {"grad_evals", "loss", "grad_norm", "step_size", "time"}
    assert {values.shape for values in history.values()} == {(3,)}
    assert (np.diff(history["grad_evals"], prepend=0) > 0).all()
    assert (np.diff(history["time"], prepend=0) >= 0).all()
    assert (history["step_size"] > 0).all() and (history["grad_norm"] >= 0).all()


@pytest.mark.parametrize("solver", ["rsvrg", "rsd"])
@pytest.mark.parametrize("tol", ["auto", 1e-4])
def test_converged_fit_is_silent(case, solver, tol, capsys):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = case.make(solver=solver, tol=tol, max_iter=500).fit(case.data())
    assert model.converged_ is True
    assert model.n_iter_ == len(model.history_["loss"]) < 500
    assert capsys.readouterr() == ("", "")
    if tol != "auto":
        *earlier, last = model.history_["grad_norm"]
        assert last < tol <= min(earlier, default=tol)


def test_partial_fit_does_not_warn_or_claim_convergence(case, solver):
    model = case.make(solver=solver)
    for chunk in np.split(case.data(), 2):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            model.partial_fit(chunk)
        assert model.n_iter_ == len(model.history_["loss"]) == 1
        assert model.converged_ is False


@over(*COMPLETIONS)
def test_validation_loss_is_recorded_and_changes_nothing(case):
    X = case.data()
    held = np.random.default_rng(0).random(X.shape) < 0.2
    train, X_val = np.where(held, np.nan, X), np.where(held, X, np.nan)
    model = case.brief().fit(train, X_val=X_val)
    assert_same_fit(case.brief().fit(train), model, 0)
    error = np.nanmean((model.predict(train) - X_val) ** 2)
    assert model.history_["val_loss"].shape == (3,)
    assert model.history_["val_loss"][-1] == pytest.approx(error)
    with pytest.raises(ValueError, match="X_val"):
        model.fit(train, X_val=X_val[1:])


@three
def test_verbose_shows_progress_and_changes_nothing(case, capsys):
    model = case.brief(verbose=True).fit(case.data())
    shown = capsys.readouterr().err
    assert all(part in shown for part in (case.kind.__name__, "3/3", "loss"))
    assert_same_fit(case.brief().fit(case.data()), model, 0)


@three
@pytest.mark.parametrize(
    "method",
    ["transform", "inverse_transform", "predict", "score", "get_feature_names_out"],
)
def test_use_before_fit(case, method):
    with pytest.raises(NotFittedError):
        getattr(case.make(), method)(case.data())


@three
@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_feature_names_and_set_output(case, library):
    module, X = pytest.importorskip(library), case.data()
    plain, model = case.brief().fit(X), case.brief().set_output(transform=library)
    scores, expected = model.fit_transform(X), plain.transform(X)
    names = [f"{case.kind.__name__.lower()}{j}" for j in range(expected.shape[1])]
    assert isinstance(scores, module.DataFrame)
    assert list(scores.columns) == list(model.get_feature_names_out()) == names
    assert_allclose(scores.to_numpy(), expected)
    assert_allclose(model.inverse_transform(scores), plain.inverse_transform(expected))
    assert model.score(X) == plain.score(X)


def leaves(value):
    if type(value) is dict:
        assert all(type(key) is str for key in value)
        return [leaf for item in value.values() for leaf in leaves(item)]
    return [value]


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_fitted_state_is_plain_data(case, solver, method):
    model = getattr(case.brief(solver=solver), method)(case.data())
    for leaf in leaves(model.__getstate__()):
        if type(leaf) is np.ndarray:
            assert leaf.dtype.kind in "biuf"
        else:
            assert leaf is None or isinstance(
                leaf, int | float | str | np.number | np.bool_
            )
    assert pickle.dumps(model).count(b"skgrass") == 1  # The estimator's own class.


@three
def test_pickle_names_no_private_module(case):
    assert pickle.dumps(case.brief().fit(case.data())).count(b"skgrass._") == 0


def test_read_only_state_can_predict_and_go_on(case, solver):
    X = case.data()
    plain, model = (case.brief(solver=solver, warm_start=True).fit(X) for _ in range(2))
    for leaf in leaves(vars(model)):  # As joblib.load(mmap_mode="r") leaves them.
        if isinstance(leaf, np.ndarray) and leaf.size:
            leaf.flags.writeable = False
    assert_allclose(model.predict(X), plain.predict(X))
    assert_same_fit(plain.partial_fit(X), model.partial_fit(X))


@three
def test_grid_search_over_a_pipeline_with_pandas_output(case):
    pd = pytest.importorskip("pandas")
    X = case.data()
    y = case.make().fit_transform(X)[:, 0]
    table = pd.DataFrame(X, index=np.arange(len(X)) * 2).add_prefix("x")
    pipeline = Pipeline([("grass", case.make(max_iter=10)), ("ridge", Ridge(1e-3))])
    grid = {"grass__solver": ["rsvrg", "rsgd", "rsd", "grouse"]}
    grid["grass__step_size"] = ["auto", 0.01]
    search = GridSearchCV(
        pipeline.set_output(transform="pandas"), grid, cv=2, n_jobs=2, error_score="raise"
    ).fit(table, y)
    assert search.cv_results_["mean_test_score"].min() > 0.9
    best = search.best_estimator_
    assert_sound(best["grass"])
    assert best[:-1].transform(table).index.equals(table.index)
    assert_array_equal(best["ridge"].feature_names_in_, best[:-1].get_feature_names_out())
