"""Accuracy with default parameters: python -m benchmarks.accuracy --data FOLDER."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_digits
from sklearn.decomposition import PCA, IncrementalPCA

from skgrass import GrassmannMatrixCompletion, StochasticPCA
from skgrass.datasets import make_low_rank_ratings

from . import data
from .harness import header, present, row, timed


def feed(model: Any, X: Any, size: int) -> Any:
    for start in range(0, X.shape[0], size):
        model.partial_fit(X[start : start + size])
    return model


def ratings(folder: Path) -> None:
    header(
        "Ratings", "Data", "RMSE", "In 90% intervals", "Epochs", "Fit, s", "One pass, RMSE"
    )
    for name, file in data.RATINGS.items():
        if present(folder / file):
            split = data.split_ratings(folder / file)
            model = GrassmannMatrixCompletion(random_state=0).fit(split.train)
            seconds = np.median([timed(model.fit, split.train)[1] for _ in range(3)])
            values, std = model.predict_entries(split.train, split.rows, split.cols, True)
            covered = np.mean(np.abs(values - split.values) < 1.645 * std)
            shuffled = split.train[
                np.random.default_rng(0).permutation(split.train.shape[0])
            ]
            streamed = feed(GrassmannMatrixCompletion(random_state=0), shuffled, 100)
            cells = (
                f"{split.rmse(values):.4f}",
                f"{covered:.1%}",
                model.n_iter_,
                f"{seconds:.2f}",
            )
            row(name, *cells, f"{split.rmse_of(streamed):.4f}")


def recovery() -> None:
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


def principal_components(folder: Path) -> None:
    header(
        "PCA at rank 10",
        "Data",
        "Relative variance gap",
        "Largest error in an axis",
        "Epochs",
    )
    tables = {
        "digits": load_digits().data,
        "breast_cancer, unscaled": load_breast_cancer().data,
        "50 x 20,000": data.decaying(50, 20_000),
    }
    if present(folder / data.NEWSGROUPS):
        tables["20 Newsgroups, tf-idf"] = data.newsgroups(folder)
    if present(folder / data.MNIST):
        tables["MNIST"] = data.mnist(folder)
    for name, X in tables.items():
        exact = PCA(10, svd_solver="arpack" if sparse.issparse(X) else "full").fit(X)
        model = StochasticPCA(10, random_state=0).fit(X)
        gap = abs(1 - model.explained_variance_.sum() / exact.explained_variance_.sum())
        error = np.linalg.norm(model.components_ - exact.components_, axis=1).max()
        row(name, f"{gap:.0e}", f"{error:.0e}", model.n_iter_)
    if "MNIST" in tables:
        header(
            "One shuffled pass over MNIST, 200 rows a call", "Model", "Variance captured"
        )
        X = np.random.default_rng(0).permutation(tables["MNIST"])
        for model in (StochasticPCA(10, random_state=0), IncrementalPCA(10)):
            share = feed(model, X, 200).transform(X).var(axis=0).sum() / X.var(axis=0).sum()
            row(type(model).__name__, f"{share:.3%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="see doc/speed.md")
    folder = parser.parse_args().data
    warnings.simplefilter("error", UserWarning)  # A ConvergenceWarning is a failure.
    ratings(folder)
    recovery()
    principal_components(folder)
