"""Draw the pictures of the guide into doc/figures: python doc/draw.py.

They are kept in the repository, so that its pages show them too. Most are those of the
examples. The benchmarks draw the rest.
"""

import runpy
from io import BytesIO
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

HERE = Path(__file__).parent
EXAMPLES = {
    "start": "movielens",
    "recommend": "recommend/plot_recommend",
    "impute": "impute/plot_impute_mixed",
    "completion": "core/plot_completion",
    "outliers": "core/plot_outliers",
    "pca": "core/plot_pca",
    "karcher": "core/plot_karcher_mean",
    "classify": "sets/plot_classify",
    "streaming": "large/plot_tracking",
    "large": "large/parquet_to_dask",
    "four-solvers": "core/plot_solvers",
}


def line(ax: Any, degrees: float, **style: Any) -> None:
    end = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    ax.plot(*np.transpose([-end, end]), **style)


def subspace() -> None:
    figure = plt.figure(figsize=(8, 3.6), layout="constrained")
    rng = np.random.default_rng(0)
    ax = figure.add_subplot(1, 2, 1)
    points = np.outer(0.4 * rng.normal(size=60), [np.cos(0.5), np.sin(0.5)])
    ax.scatter(*(points + 0.06 * rng.normal(size=(60, 2))).T, s=12, color="C1")
    line(ax, np.degrees(0.5), color="C0", linewidth=2)
    ax.set(title="Two columns, near a line", aspect=1, xticks=[], yticks=[])

    ax = figure.add_subplot(1, 2, 2, projection="3d", elev=22, azim=-40)
    x, y = np.meshgrid([-1, 1], [-1, 1])
    ax.plot_surface(x, y, 0.3 * x + 0.3 * y, alpha=0.3)
    x, y = rng.uniform(-0.9, 0.9, (2, 80))
    ax.scatter(x, y, 0.3 * x + 0.3 * y + 0.04 * rng.normal(size=80), s=12, color="C1")
    ax.set(title="Three columns, near a plane", xticks=[], yticks=[], zticks=[])


def manifold() -> None:
    _, (left, right) = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
    turn = np.linspace(0, 2 * np.pi, 200)
    right.plot(np.cos(turn), np.sin(turn), color="lightgrey", zorder=0)
    # A line comes back to itself after half a turn, so its point moves twice as fast.
    for degrees in range(15, 76, 10):
        name, color = {15: ("A", "C0"), 75: ("B", "C1")}.get(degrees, ("", "darkgrey"))
        line(left, degrees, color=color, linewidth=2.5 if name else 0.8)
        for ax, angle in ((left, np.radians(degrees)), (right, np.radians(2 * degrees))):
            place = np.array([np.cos(angle), np.sin(angle)])
            ax.text(*1.14 * place, name, color=color, size=14, ha="center", va="center")
        right.scatter(*place, color=color, s=90 if name else 25)
    arc = np.radians(np.linspace(15, 75))
    left.plot(0.5 * np.cos(arc), 0.5 * np.sin(arc), color="black")
    left.annotate(
        "Principal angle", (0.45, 0.22), (0.3, -0.4), arrowprops={"arrowstyle": "->"}
    )
    right.plot(np.cos(2 * arc), np.sin(2 * arc), color="black", zorder=0.5)
    right.text(0, 0.75, "Geodesic", ha="center")
    titles = "Lines in the plane", "The same lines, as points of the manifold"
    for ax, title in zip((left, right), titles, strict=True):
        ax.set(title=title, aspect=1, xlim=(-1.3, 1.3), ylim=(-1.1, 1.25))
        ax.axis("off")


def save(name: str) -> None:
    """Save the current figure with a palette, which makes it a third of the size."""
    plt.savefig(drawn := BytesIO(), dpi=100)
    plt.close("all")
    picture = Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    picture.save(HERE / "figures" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    plt.switch_backend("agg")
    for draw in (subspace, manifold):
        draw()
        save(draw.__name__)
    for name, example in EXAMPLES.items():
        runpy.run_path(str(HERE.parent / "examples" / f"{example}.py"), run_name="__main__")
        save(name)
