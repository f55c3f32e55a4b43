"""Completion's accuracy by default: python -m benchmarks.accuracy --data FOLDER."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from skgrass import GrassmannMatrixCompletion
from skgrass.datasets import make_low_rank_ratings

from . import data
from .harness import header, present, row, run_parts


def feed(model: Any, X: Any, size: int) -> Any:
    for start in range(0, X.shape[0], size):
        model.partial_fit(X[start : start + size])
    return model


def ratings(folder: Path) -> None:
    header(
        "Ratings", "Data", "In 90% intervals", "Epochs", "One pass, RMSE over that of fit"
    )
    for name, file in data.RATINGS.items():
        if present(folder / file):
            split = data.split_ratings(folder / file)
            model = GrassmannMatrixCompletion(random_state=0).fit(split.train)
            values, std = model.predict_entries(split.train, split.rows, split.cols, True)
            covered = np.mean(np.abs(values - split.values) < 1.645 * std)
            shuffled = split.train[
                np.random.default_rng(0).permutation(split.train.shape[0])
            ]
            streamed = feed(GrassmannMatrixCompletion(random_state=0), shuffled, 100)
            ratio = split.rmse_of(streamed) / split.rmse(values)
            row(name, f"{covered:.1%}", model.n_iter_, f"{ratio:.3f}")


def recovery(_folder: Path) -> None:
    header(
        "Noiseless recovery, 20 draws",
        "Condition number",
        "Worst relative error",
        "Most epochs",
    )
    for condition in (5, 100):
        errors, epochs = [], []
        for seed in range(20):
            X, held = make_low_rank_ratings(condition_number=condition, random_state=seed)
            model, held = (
                GrassmannMatrixCompletion(5, random_state=seed).fit(X),
                held.tocoo(),
            )
            error = model.predict_entries(X, held.row, held.col) - held.data
            errors.append(np.linalg.norm(error) / np.linalg.norm(held.data))
            epochs.append(model.n_iter_)
        row(condition, f"{max(errors):.0e}", max(epochs))


if __name__ == "__main__":
    warnings.simplefilter("error", UserWarning)  # A ConvergenceWarning is a failure.
    run_parts(__doc__, ratings, recovery)
