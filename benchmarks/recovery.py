"""Recovery of noiseless matrices from few cells, by default and in the paper's setting."""

import warnings
from argparse import Namespace
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skgrass import GrassmannMatrixCompletion

from .harness import header, row, timed

NEEDS_DATA = False
RECOVERED = 1e-4  # the relative error of all cells, at most
OVERSAMPLINGS = 1.5, 2, 3  # cells for each degree of freedom
CONDITIONS = 1, 10, 1e3, 1e5
# Each has its number of draws. A fit in the paper's setting takes far longer.
SETTINGS = {
    "The paper's setting": (GrassmannMatrixCompletion.as_in_paper, 3),
    "Default": (GrassmannMatrixCompletion, 5),
}


class Trial(NamedTuple):
    error: float
    seconds: float
    passes: float
    converged: bool


def draw(
    size: int, rank: int, oversampling: float, condition: float, seed: int
) -> tuple[sparse.csr_array, np.ndarray]:
    """Return some cells of a square matrix, and the matrix.

    The cells are drawn anew until each row and each column has at least `rank` of them.
    """
    rng = np.random.default_rng(seed)
    U, V = np.linalg.qr(rng.normal(size=(2, size, rank)))[0]
    truth = size * (U * np.geomspace(1, 1 / condition, rank)) @ V.T
    count = int(oversampling * rank * (2 * size - rank))
    while True:
        cells = np.divmod(rng.choice(size**2, count, replace=False), size)
        if min(np.bincount(own, minlength=size).min() for own in cells) >= rank:
            return sparse.csr_array((truth[cells], cells), shape=truth.shape), truth


def draw_uneven(
    seed: int,
    shape: tuple[int, int],
    condition: float,
    oversampling: float,
    of_rows: float = 0.0,
    of_columns: float = 0.0,
    noise: float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Return a table with holes, and the matrix: offsets plus a rank of 2.

    Its rows and columns have lognormal sizes, of these spreads.
    """
    rng = np.random.default_rng(seed)
    n, d = shape
    A = rng.normal(size=(n, 2)) * rng.lognormal(0, of_rows, (n, 1))
    W = rng.normal(size=(d, 2)) * rng.lognormal(0, of_columns, (d, 1)) * [1, 1 / condition]
    truth = A @ W.T / np.std(A @ W.T) + rng.normal(5, 2, d)
    is_seen = rng.random(shape) < oversampling * 2 * (n + d) / (n * d)
    return np.where(is_seen, truth + noise * rng.normal(size=shape), np.nan), truth


def error_where_determined(X: np.ndarray, truth: np.ndarray) -> float:
    """Return the RMSE of a fit of rank 2, in rows and columns of over three cells."""
    is_seen = ~np.isnan(X)
    guesses = GrassmannMatrixCompletion(2, random_state=0).fit(X).predict(X)
    determined = np.ix_(is_seen.sum(axis=1) > 3, is_seen.sum(axis=0) > 3)
    return float(np.sqrt(np.mean((guesses - truth)[determined] ** 2)))


def trial(
    make: Callable[..., GrassmannMatrixCompletion],
    rank: int,
    X: sparse.csr_array,
    truth: np.ndarray,
) -> Trial:
    with warnings.catch_warnings(action="ignore"):  # `converged_` is reported.
        model, seconds = timed(make(rank, random_state=0).fit, X)
    error = np.linalg.norm(model.predict(X) - truth) / np.linalg.norm(truth)
    return Trial(float(error), seconds, model.history_["grad_evals"][-1], model.converged_)


def grid(options: Namespace) -> None:
    size, rank = (40, 2) if options.tiny else (1000, 5)
    oversamplings = OVERSAMPLINGS[-1:] if options.tiny else OVERSAMPLINGS
    conditions = CONDITIONS[:1] if options.tiny else CONDITIONS
    shares = {}
    for name, (make, n_draws) in SETTINGS.items():
        n_draws = 1 if options.tiny else n_draws
        trial(make, 2, *draw(40, 2, 5, 1, 0))  # Compile.
        columns = "Recovered", "Converged", "Worst error", "Median passes", "Most seconds"
        header(name, "Oversampling", "Condition", *columns)
        found = []
        for cell in product(oversamplings, conditions):
            trials = [
                trial(make, rank, *draw(size, rank, *cell, n)) for n in range(n_draws)
            ]
            errors, seconds, passes, converged = np.transpose(trials)
            found.append(np.mean(errors < RECOVERED))
            row(
                *(f"{value:g}" for value in cell),
                f"{found[-1]:.0%}",
                f"{converged.mean():.0%}",
                f"{errors.max():.0e}",
                f"{np.median(passes):.0f}",
                f"{seconds.max():.2f}",
            )
        shares[name] = np.reshape(found, (len(oversamplings), -1))
    plot(shares, oversamplings, conditions, options.out / "recovery.png")


def plot(
    shares: dict[str, np.ndarray],
    oversamplings: tuple[float, ...],
    conditions: tuple[float, ...],
    path: Path,
) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 3), layout="constrained")
    for ax, (name, own) in zip(figure.subplots(1, 2), shares.items(), strict=True):
        ax.imshow(own.T, cmap="Blues", vmin=0, vmax=1.3, origin="lower", aspect="auto")
        for place, share in np.ndenumerate(own):
            color = "white" if share > 0.5 else "black"
            ax.text(*place, f"{share:.0%}", ha="center", va="center", color=color)
        ax.set_xticks(range(len(oversamplings)), [f"{each:g}" for each in oversamplings])
        ax.set_yticks(range(len(conditions)), [f"{each:,.0f}" for each in conditions])
        ax.set(title=name, xlabel="Cells for each degree of freedom", ylabel="Condition")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def hardest(options: Namespace) -> None:
    size, rank = (40, 2) if options.tiny else (1000, 30)
    columns = "Error", "Seconds", "Passes", "Converged"
    header(f"Rank {rank}, condition 1e10, oversampling 1.5", "Seed", *columns)
    for seed in range(1 if options.tiny else 3):
        X, truth = draw(size, rank, 1.5, 1e10, seed)
        error, seconds, passes, converged = trial(GrassmannMatrixCompletion, rank, X, truth)
        row(seed, f"{error:.0e}", f"{seconds:.1f}", f"{passes:.0f}", converged)


def misses(options: Namespace) -> None:
    size, rank = (40, 2) if options.tiny else (1000, 5)
    header("Many draws at oversampling 1.5", "Condition", "Recovered", "Worst error")
    for condition in 10, 300, 1000:
        seeds = range(1 if options.tiny else 40)
        draws = (draw(size, rank, 1.5, condition, seed) for seed in seeds)
        errors = np.array([trial(GrassmannMatrixCompletion, rank, *d).error for d in draws])
        row(
            condition,
            f"{np.sum(errors < RECOVERED)} of {len(errors)}",
            f"{errors.max():.0e}",
        )


def uneven(options: Namespace) -> None:
    header("Rank 2, with rows and columns of uneven sizes", "Oversampling", "Recovered")
    shapes = [(40, 30)] if options.tiny else [(2000, 60), (300, 300), (80, 800)]
    kinds = list(product(range(1 if options.tiny else 10), shapes, (1, 30, 1000)))
    for oversampling in (8,) if options.tiny else (2, 3, 4, 8):
        with warnings.catch_warnings(action="ignore"):
            errors = [
                error_where_determined(*draw_uneven(*kind, oversampling, 0.5, 1.0))
                for kind in kinds
            ]
        row(oversampling, f"{np.sum(np.less(errors, RECOVERED))} of {len(errors)}")


PARTS = {"grid": grid, "misses": misses, "uneven": uneven, "hardest": hardest}
