"""Draw the figures: a row of panels for each instance."""

from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from skgrass.plotting import ConvergenceDisplay

from . import theory
from .plan import BATCH_SIZES, DEFAULTS
from .results import Comparison, Curve

_COLORS = {
    "R-SVRG": "#0072B2",
    "R-SVRG+": "#D55E00",
    "R-SGD": "#009E73",
    "GROUSE": "#CC79A7",
    "R-SD": "#999999",
    DEFAULTS: "#000000",
}
_COLORS |= {f"batch {n}": c for n, c in zip(BATCH_SIZES, _COLORS.values(), strict=False)}
_LINES = {"decay": "--", "hybrid": ":", "1/t": "-."}
_LABELS = {"loss": "Train loss", "val_loss": "Test loss", "grad_norm": "Gradient norm"}
_PCA_PANELS = ("enlarged loss", "gap", "grad_norm")
_ROUNDING = 1e-15  # of a loss, relative to its size


def problem(comparisons: list[Comparison], path: Path) -> None:
    """Draw all the instances of one problem."""
    kind = comparisons[0].instance.problem
    panels = {
        "pca": _PCA_PANELS,
        "karcher": ("loss", "enlarged loss", "grad_norm"),
        "synthetic": ("loss", "val_loss", "grad_norm"),
    }.get(kind, ("enlarged loss", "enlarged val_loss", "grad_norm"))
    figure, grid = _grid(len(comparisons), len(panels))
    for comparison, axes in zip(comparisons, grid, strict=True):
        instance = comparison.instance
        for ax, panel in zip(axes, panels, strict=True):
            _panel(ax, comparison, comparison.curves, panel)
            ax.set_title(f"N = {instance.n}, d = {instance.d}, r = {instance.rank}")
    _save(figure, path)


def batches(comparison: Comparison, path: Path) -> None:
    """Draw the batch sizes at one step, and with a step in proportion."""
    figure, grid = _grid(2, 3)
    for schedule, axes in zip(("fixed", "scaled"), grid, strict=True):
        curves = {
            curve.fit.method: curve
            for curve in comparison.curves.values()
            if curve.fit.schedule == schedule
        }
        title = "step in proportion" if schedule == "scaled" else "one step"
        for ax, panel in zip(axes, _PCA_PANELS, strict=True):
            _panel(ax, comparison, curves, panel)
            ax.set_title(f"R-SVRG, {title}")
    _save(figure, path)


def checks(measured: dict[str, Any], path: Path) -> None:
    """Draw the second moments of the gradients, and the distances to the optimum."""
    figure, grid = _grid(2, len(measured["problems"]))
    for (name, found), (top, bottom) in zip(
        measured["problems"].items(), grid.T, strict=True
    ):
        for method, key in (("R-SVRG", "svrg"), ("R-SGD", "sgd")):
            top.loglog(theory.DISTANCES, found[key], "o-", color=_COLORS[method])
        top.set(
            title=name, xlabel="Distance to the optimum", ylabel="Mean squared gradient"
        )
        for (run, distances), line in zip(
            found["runs"].items(), ("-", "-.", ":", "--", "-"), strict=True
        ):
            epochs = np.arange(len(distances)) + 1
            color = _COLORS[run.split(",")[0]]
            bottom.semilogy(epochs, distances, line, color=color, label=run)
        bottom.set(title=name, xlabel="Epoch", ylabel="Distance to the optimum")
    _save(figure, path)


def _grid(rows: int, columns: int) -> tuple[Figure, np.ndarray]:
    figure = Figure((10, 2.8 * rows + 0.9), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def _panel(ax: Any, comparison: Comparison, curves: dict[str, Curve], panel: str) -> None:
    y = "loss" if panel == "gap" else panel.removeprefix("enlarged ")
    curves = {name: curve for name, curve in curves.items() if y in curve.history}
    histories = {name: curve.history for name, curve in curves.items()}
    optimum = comparison.optimum if panel == "gap" else None
    if optimum is not None:  # A gap that is lost in rounding stays on the axes.
        floor = optimum * (1 + _ROUNDING)
        histories = {
            name: h | {"loss": np.maximum(h["loss"], floor)}
            for name, h in histories.items()
        }
    styles = [
        {
            "color": _COLORS[curve.fit.method],
            "linestyle": _LINES.get(curve.fit.schedule, "-"),
            "marker": "." if curve.fit.method == DEFAULTS else "",
        }
        for curve in curves.values()
    ]
    log = panel in ("gap", "grad_norm") or comparison.instance.problem == "synthetic"
    display = ConvergenceDisplay(histories, y=y, optimum=optimum)
    display.plot(ax, yscale="log" if log else "linear", line_kw=styles)
    ax.get_legend().remove()
    ax.autoscale()
    ax.set_xlim(-0.02 * comparison.budget, 1.02 * comparison.budget)
    if optimum is None:
        ax.set_ylabel(_LABELS[y])
    if panel.startswith("enlarged"):
        _enlarge(ax, list(curves.values()), y)


def _enlarge(ax: Any, curves: list[Curve], y: str) -> None:
    """Leave out the first steep fall, but show where each method settles."""
    middles: dict[str, list[float]] = {}
    for curve in curves:
        middles.setdefault(curve.fit.method, []).append(np.median(curve.history[y]))
    low = min(curve.history[y].min() for curve in curves)
    span = max(map(min, middles.values())) - low
    ax.set(ylim=(low - 0.05 * span, low + 1.5 * span), ylabel=f"{_LABELS[y]} (enlarged)")
    ax.ticklabel_format(axis="y", useOffset=False)


def _save(figure: Figure, path: Path) -> None:
    lines: dict[str, Any] = {}
    for ax in figure.axes:
        ax.grid(alpha=0.25)
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True):
            lines.setdefault(label, handle)
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=5, frameon=False)
    drawn = BytesIO()
    figure.savefig(drawn, dpi=100)
    path.parent.mkdir(parents=True, exist_ok=True)
    # A palette makes the file a third of the size.
    Image.open(drawn).convert("RGB").quantize(256).save(path, optimize=True)
