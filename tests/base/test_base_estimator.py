"""What a user may expect of each of the three core estimators."""

import warnings

import numpy as np
import pytest
from cases import (
    BAYES,
    COMPLETIONS,
    KARCHER,
    PCA,
    RIDGE,
    angle,
    assert_same_fit,
    assert_sound,
    basis,
    over,
    unconverged,
)
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

pytestmark = unconverged
three = over(PCA, BAYES, KARCHER)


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
    assert history.keys() == {
        "grad_evals",
        "inner_steps",
        "loss",
        "grad_norm",
        "step_size",
        "time",
    }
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
    train = np.where(held, np.nan, X)
    X_val = np.where(held, X, np.nan)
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
    module = pytest.importorskip(library)
    X = case.data()
    plain = case.brief().fit(X)
    model = case.brief().set_output(transform=library)
    scores = model.fit_transform(X)
    expected = plain.transform(X)
    names = [f"{case.kind.__name__.lower()}{j}" for j in range(expected.shape[1])]
    assert isinstance(scores, module.DataFrame)
    assert list(scores.columns) == list(model.get_feature_names_out()) == names
    assert_allclose(scores.to_numpy(), expected)
    assert_allclose(model.inverse_transform(scores), plain.inverse_transform(expected))
    assert model.score(X) == plain.score(X)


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
