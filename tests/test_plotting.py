import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skgrass.plotting import ConvergenceDisplay


class Recorder(BaseEstimator):
    def __init__(self, loss=(4.0, 2.5, 2.01), solver="rsvrg"):
        self.loss = loss
        self.solver = solver

    def fit(self, X=None, y=None):
        self.history_ = {
            "grad_evals": np.array([3.0, 6.0, 9.0]),
            "loss": np.array(self.loss),
            "grad_norm": np.array([1.0, 1e-3, 1e-6]),
            "step_size": np.array([0.5, 0.4, 0.3]),
            "time": np.array([0.1, 0.2, 0.4]),
        }
        return self


@pytest.fixture(autouse=True)
def _headless():
    matplotlib.use("agg")
    yield
    plt.close("all")


def legend(display):
    return [text.get_text() for text in display.ax_.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("params", "xs", "ys", "labels"),
    [
        ({}, [3, 6, 9], [4, 2.5, 2.01], ("Gradient evaluations / N", "Training loss")),
        (
            {"x": "time", "y": "grad_norm"},
            [0.1, 0.2, 0.4],
            [1, 1e-3, 1e-6],
            ("Time (s)", "Gradient norm"),
        ),
        (
            {"x": "epoch", "optimum": 2},
            [1, 2, 3],
            [2, 0.5, 0.01],
            ("Epoch", "Optimality gap"),
        ),
    ],
)
def test_draws_the_chosen_quantities(params, xs, ys, labels):
    estimator = Recorder().fit()
    display = ConvergenceDisplay.from_estimator(estimator, **params)
    (line,) = display.lines_
    assert_allclose(line.get_data(), [xs, ys])
    assert (display.ax_.get_xlabel(), display.ax_.get_ylabel()) == labels
    assert display.figure_ is display.ax_.figure
    assert_array_equal(estimator.history_["loss"], [4, 2.5, 2.01])


@pytest.mark.parametrize(
    ("loss", "params", "scale"),
    [
        ((3, 2, 1), {}, "log"),
        ((3, 2, 0), {}, "log"),
        ((3, np.nan, 1), {}, "log"),
        ((0, 0, 0), {}, "linear"),
        ((3, 1, -1), {}, "linear"),
        ((-1, -2, -3), {"optimum": -3.5}, "log"),
        ((3, 2, 1 - 1e-15), {"optimum": 1}, "log"),
        ((3, 2, 0.5), {"optimum": 1}, "linear"),
        ((3, 2, 1), {"yscale": "linear"}, "linear"),
    ],
)
def test_the_axis_is_logarithmic_where_the_values_allow(loss, params, scale):
    display = ConvergenceDisplay.from_estimator(Recorder(loss).fit(), **params)
    display.figure_.canvas.draw()
    assert display.ax_.get_yscale() == scale


def test_a_second_plot_keeps_earlier_negative_values_visible():
    first = ConvergenceDisplay.from_estimator(Recorder((1, 0, -1)).fit(), name="a")
    second = ConvergenceDisplay.from_estimator(Recorder().fit(), name="b", ax=first.ax_)
    assert second.ax_.get_yscale() == "linear"
    assert legend(second) == ["a", "b"]


@pytest.mark.parametrize("yscale", ["log", "linear"])
@pytest.mark.parametrize("layout", [None, "constrained"])
def test_the_legend_covers_no_curve_in_small_panels(yscale, layout):
    figure, axes = plt.subplots(1, 2, figsize=(6, 2.5), sharey=True, layout=layout)
    fits = [Recorder(loss=(10, end + 1, end)).fit() for end in (1, 2, 4, 8)]
    for ax in axes:
        ConvergenceDisplay.from_estimators(fits, ax=ax, yscale=yscale)
    figure.canvas.draw()
    for ax in axes:
        bottom = ax.get_legend().get_window_extent().y0
        assert bottom > ax.transData.transform((3, 10))[1]


def test_limits_stay_where_the_legend_is_free_or_the_user_has_set_them():
    roomy = ConvergenceDisplay.from_estimator(Recorder().fit(), yscale="linear").ax_
    assert roomy.get_ylim()[1] < 4.2
    _, small = plt.subplots(figsize=(2, 1.5))
    small.set_ylim(2, 4)
    ConvergenceDisplay.from_estimators([Recorder().fit()] * 4, ax=small)
    assert small.get_ylim() == (2, 4)


def test_a_list_gets_distinct_names():
    pipeline = make_pipeline(StandardScaler(), Recorder(solver="rsgd")).fit([[0], [1]])
    display = ConvergenceDisplay.from_estimators(
        [Recorder().fit(), Recorder().fit(), pipeline]
    )
    assert legend(display) == [
        "Recorder (rsvrg) #1",
        "Recorder (rsvrg) #2",
        "Recorder (rsgd)",
    ]


def test_styles_apply_to_each_curve_or_to_all():
    display = ConvergenceDisplay.from_estimators(
        {"a": Recorder().fit(), "b": Recorder().fit()},
        line_kw=[{"ls": "--"}, {"linestyle": ":", "label": "other"}],
    )
    assert [line.get_linestyle() for line in display.lines_] == ["--", ":"]
    assert legend(display) == ["a", "other"]
    display.plot(line_kw={"marker": "o"})
    assert [line.get_marker() for line in display.ax_.get_lines()] == ["o", "o"]


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"x": "steps"}, "x='steps'"),
        ({"y": "error"}, "y='error'"),
        ({"y": "val_loss"}, "no 'val_loss'.*X_val"),
        ({"yscale": "logit"}, "yscale='logit'"),
        ({"optimum": np.nan}, "optimum=nan"),
        ({"optimum": 0, "y": "grad_norm"}, "applies to a loss"),
        ({"line_kw": [{}, {}]}, "2 entries for 1 curves"),
    ],
)
def test_bad_parameters_are_named_before_a_figure_opens(params, message):
    with pytest.raises(ValueError, match=message):
        ConvergenceDisplay.from_estimators([Recorder().fit()], **params)
    assert not plt.get_fignums()


def test_unsuitable_estimators():
    with pytest.raises(NotFittedError):
        ConvergenceDisplay.from_estimator(Recorder())
    with pytest.raises(TypeError, match="StandardScaler has no history_"):
        ConvergenceDisplay.from_estimator(StandardScaler().fit([[0], [1]]))
    with pytest.raises(TypeError, match="Use from_estimator "):
        ConvergenceDisplay.from_estimators(Recorder().fit())
    with pytest.raises(ValueError, match="nothing to plot"):
        ConvergenceDisplay.from_estimators({})
