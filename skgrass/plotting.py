"""Plot how fitted estimators converged."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

__all__ = ["ConvergenceDisplay"]

_X_LABELS = {"grad_evals": "Gradient evaluations / N", "time": "Time (s)", "epoch": "Epoch"}
_Y_LABELS = {
    "loss": "Training loss",
    "val_loss": "Validation loss",
    "grad_norm": "Gradient norm",
    "step_size": "Step size",
}

_LineStyles = Mapping[str, Any] | Sequence[Mapping[str, Any]] | None


class ConvergenceDisplay:
    """Convergence curves of one or several fitted estimators.

    Build one with :meth:`from_estimator` or :meth:`from_estimators`. Needs matplotlib.

    Parameters
    ----------
    histories : dict of str to dict
        Each curve's name and its ``history_``: equal-length arrays, an entry per epoch.
    x : {'grad_evals', 'time', 'epoch'}, default='grad_evals'
        The horizontal axis. Epochs are counted from 1.
    y : {'loss', 'val_loss', 'grad_norm', 'step_size'}, default='loss'
        The vertical axis.
    optimum : float, default=None
        The least possible loss. If given, the curves show the optimality gap,
        ``loss - optimum``.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The axes with the curves.
    figure_ : matplotlib Figure
        The figure that holds them.
    lines_ : list of matplotlib Line2D
        The curves, in the order of `histories`.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from skgrass.plotting import ConvergenceDisplay
    >>> history = {"grad_evals": [1, 2, 3], "loss": [3.0, 2.1, 2.001]}
    >>> display = ConvergenceDisplay({"R-SVRG": history}, optimum=2.0)
    >>> ax = display.plot(Figure().subplots()).ax_
    >>> ax.get_ylabel(), ax.get_yscale()
    ('Optimality gap', 'log')
    """

    def __init__(
        self,
        histories: Mapping[str, Mapping[str, Any]],
        *,
        x: str = "grad_evals",
        y: str = "loss",
        optimum: float | None = None,
    ) -> None:
        self.histories = histories
        self.x = x
        self.y = y
        self.optimum = optimum

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        x: str = "grad_evals",
        y: str = "loss",
        optimum: float | None = None,
        name: str | None = None,
        ax: Any = None,
        yscale: str = "auto",
        line_kw: Mapping[str, Any] | None = None,
    ) -> Self:
        """Plot the convergence of one fitted estimator.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator with a ``history_``, or a pipeline that ends in one.
        x, y, optimum
            What to plot; see :class:`ConvergenceDisplay`.
        name : str, default=None
            The curve's name. None means the estimator's class and solver.
        ax, yscale, line_kw
            How to plot it; see :meth:`plot`.

        Returns
        -------
        display : ConvergenceDisplay
            The drawn display.
        """
        return cls.from_estimators(
            [estimator] if name is None else {name: estimator},
            x=x,
            y=y,
            optimum=optimum,
            ax=ax,
            yscale=yscale,
            line_kw=line_kw,
        )

    @classmethod
    def from_estimators(
        cls,
        estimators: Mapping[str, Any] | Sequence[Any],
        *,
        x: str = "grad_evals",
        y: str = "loss",
        optimum: float | None = None,
        ax: Any = None,
        yscale: str = "auto",
        line_kw: _LineStyles = None,
    ) -> Self:
        """Plot the convergence of several fitted estimators on the same axes.

        Parameters
        ----------
        estimators : dict of str to estimator, or list of estimators
            Fitted estimators with a ``history_``, or pipelines that end in one. A dict's
            keys name the curves; in a list they are named by class and solver.
        x, y, optimum
            What to plot; see :class:`ConvergenceDisplay`.
        ax, yscale, line_kw
            How to plot it; see :meth:`plot`.

        Returns
        -------
        display : ConvergenceDisplay
            The drawn display.
        """
        if hasattr(estimators, "fit"):
            raise TypeError(
                f"estimators must be a dict or a list, but is a {type(estimators).__name__}"
                ". Use from_estimator for a single one."
            )
        if not isinstance(estimators, Mapping):
            estimators = _name_estimators(list(estimators))
        histories = {name: _history(estimator) for name, estimator in estimators.items()}
        display = cls(histories, x=x, y=y, optimum=optimum)
        return display.plot(ax, yscale=yscale, line_kw=line_kw)

    def plot(
        self, ax: Any = None, *, yscale: str = "auto", line_kw: _LineStyles = None
    ) -> Self:
        """Draw the curves.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        yscale : {'auto', 'log', 'linear'}, default='auto'
            'auto' is logarithmic unless a curve on the axes goes below zero or none goes
            above it. On a logarithmic axis a curve that reaches zero, or a gap that
            rounding makes negative, runs off the bottom.
        line_kw : dict or list of dict, default=None
            Keywords for :meth:`matplotlib.axes.Axes.plot`: one dict for all curves, or
            a list with one for each.

        Returns
        -------
        display : ConvergenceDisplay
            This display.
        """
        self._check_quantities()
        _check_choice("yscale", yscale, ("auto", "log", "linear"))
        curves = {name: self._curve(name) for name in self.histories}
        if line_kw is None or isinstance(line_kw, Mapping):
            line_kw = [line_kw or {}] * len(curves)
        if len(line_kw) != len(curves):
            raise ValueError(
                f"line_kw has {len(line_kw)} entries for {len(curves)} curves. Give one "
                "dict for each curve, or a single dict for all."
            )

        self.ax_ = _new_axes() if ax is None else ax
        self.figure_ = self.ax_.figure
        self.lines_ = [
            self.ax_.plot(*curve, **{"label": str(name), **style})[0]
            for (name, curve), style in zip(curves.items(), line_kw, strict=True)
        ]
        self.ax_.set(
            xlabel=_X_LABELS[self.x],
            ylabel=_Y_LABELS[self.y] if self.optimum is None else "Optimality gap",
            yscale=self._auto_scale() if yscale == "auto" else yscale,
        )
        if self.ax_.get_legend_handles_labels()[0]:
            self.ax_.legend(fontsize="small")
            for panel in self.ax_.get_shared_y_axes().get_siblings(self.ax_):
                _make_room_for_legend(panel)
        return self

    def _check_quantities(self) -> None:
        _check_choice("x", self.x, tuple(_X_LABELS))
        _check_choice("y", self.y, tuple(_Y_LABELS))
        if not self.histories:
            raise ValueError("There is nothing to plot. Give at least one estimator.")
        if self.optimum is None:
            return
        if not (isinstance(self.optimum, Real) and np.isfinite(self.optimum)):
            raise ValueError(f"optimum={self.optimum!r} must be a finite number or None.")
        if self.y not in ("loss", "val_loss"):
            raise ValueError(f"optimum applies to a loss, not to y={self.y!r}. Omit it.")

    def _curve(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        history = self.histories[name]
        for key in (self.y, self.x):
            if key != "epoch" and key not in history:
                hint = " Fit with X_val to record it." if key == "val_loss" else ""
                raise ValueError(
                    f"The history of {name!r} has no {key!r}, only {list(history)}.{hint}"
                )
        y = np.asarray(history[self.y], dtype=float) - (self.optimum or 0.0)
        x = np.arange(1, len(y) + 1) if self.x == "epoch" else np.asarray(history[self.x])
        return x, y

    def _auto_scale(self) -> str:
        # Earlier curves count too: a logarithmic axis would hide their negative values.
        values = np.concatenate([line.get_ydata() for line in self.ax_.get_lines()])
        values = values[np.isfinite(values)]
        # A converged gap is zero only to within the rounding of a float32 loss.
        rounding = 1e-6 * abs(self.optimum or 0.0)
        return "log" if np.any(values > 0) and np.all(values >= -rounding) else "linear"


def _make_room_for_legend(ax: Any) -> None:
    """Raise the top of the y axis by the legend's height, if it has found no free place."""
    legend = ax.get_legend()
    if legend is None or not ax.get_autoscaley_on():
        return
    ax.figure.canvas.draw()  # This settles the limits, the layout and the legend's place.
    box = legend.get_window_extent()
    paths = [line.get_transform().transform_path(line.get_path()) for line in ax.lines]
    if any(path.intersects_bbox(box, filled=False) for path in paths):
        share = min(box.height / ax.bbox.height + 0.1, 0.7)
        _, top = (ax.transAxes - ax.transData).transform((0, 1 / (1 - share)))
        ax.set_ylim(top=top, auto=None)


def _check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"{name}={value!r} is unknown. Use one of {choices}.")


def _last_step(estimator: Any) -> Any:
    return _last_step(estimator[-1]) if isinstance(estimator, Pipeline) else estimator


def _history(estimator: Any) -> dict[str, np.ndarray]:
    estimator = _last_step(estimator)
    if not hasattr(estimator, "history_"):
        check_is_fitted(estimator)
        raise TypeError(
            f"{type(estimator).__name__} has no history_. Pass an estimator with one."
        )
    # Copied, so that a later partial_fit does not change the display.
    return {key: np.array(values) for key, values in estimator.history_.items()}


def _curve_name(estimator: Any) -> str:
    estimator = _last_step(estimator)
    name = type(estimator).__name__
    if not hasattr(estimator, "solver"):
        return name
    return f"{name} ({getattr(estimator, 'solver_', estimator.solver)})"


def _name_estimators(estimators: list[Any]) -> dict[str, Any]:
    """Key the estimators by class and solver, and number those that share both."""
    names = [_curve_name(estimator) for estimator in estimators]
    return {
        name if names.count(name) == 1 else f"{name} #{position + 1}": estimators[position]
        for position, name in enumerate(names)
    }


def _new_axes() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "ConvergenceDisplay needs matplotlib. Install it with: pip install matplotlib"
        ) from error
    return plt.subplots()[1]
