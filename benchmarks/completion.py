"""The accuracy of GrassmannMatrixCompletion with default parameters."""

import warnings
from argparse import Namespace
from collections.abc import Iterator

import numpy as np

from skgrass import GrassmannMatrixCompletion
from skgrass.datasets import make_low_rank_ratings

from . import data
from .baseline import COVERAGE, EPOCHS, RELATIVE_ERROR, RMSE, Figure
from .harness import coverage, feed, header, row
from .splits import Split, split_table

CONDITION_NUMBERS = (5, 100)


def whole_fit(split: Split) -> tuple[float, float, int]:
    """Return the test error, the share inside the 90% intervals, and the epochs."""
    model = GrassmannMatrixCompletion(random_state=0).fit(split.train)
    values, std = model.predict_entries(split.train, split.rows, split.cols, True)
    return split.rmse(values), coverage(values, std, split.values), model.n_iter_


def one_pass(split: Split) -> float:
    """Return the test error after one shuffled pass of `partial_fit`."""
    order = np.random.default_rng(0).permutation(split.train.shape[0])
    model = feed(GrassmannMatrixCompletion(random_state=0), split.train[order], 100)
    return split.rmse_of(model)


def recover(condition: float, tiny: bool) -> tuple[float, int]:
    """Return the worst error and the most epochs, over draws of a noiseless matrix."""
    shape = (300, 100) if tiny else (5000, 500)
    errors = []
    epochs = []
    for seed in range(1 if tiny else 20):
        X, held = make_low_rank_ratings(
            *shape, condition_number=condition, random_state=seed
        )
        held = held.tocoo()
        model = GrassmannMatrixCompletion(5, random_state=seed).fit(X)
        error = model.predict_entries(X, held.row, held.col) - held.data
        errors.append(np.linalg.norm(error) / np.linalg.norm(held.data))
        epochs.append(model.n_iter_)
    return np.max(errors), max(epochs)


def ratings(options: Namespace) -> None:
    columns = "In 90% intervals", "Epochs", "One pass, RMSE over that of fit"
    header("Ratings", "Data", *columns)
    for name, table in data.tables(options.data):
        split = split_table(table)
        error, covered, epochs = whole_fit(split)
        row(name, f"{covered:.1%}", epochs, f"{one_pass(split) / error:.3f}")


def recovery(options: Namespace) -> None:
    columns = "Condition number", "Worst relative error", "Most epochs"
    header("Noiseless recovery, 20 draws", *columns)
    for condition in CONDITION_NUMBERS:
        error, epochs = recover(condition, options.tiny)
        row(condition, f"{error:.0e}", epochs)


PARTS = {"ratings": ratings, "recovery": recovery}


def main(options: Namespace) -> None:
    warnings.simplefilter("error", UserWarning)  # A ConvergenceWarning is a failure.
    for part in options.only:
        PARTS[part](options)


def figures(options: Namespace) -> Iterator[Figure]:
    for name, table in data.tables(options.data):
        error, covered, epochs = whole_fit(split_table(table))
        yield Figure(name, RMSE, error)
        yield Figure(name, COVERAGE, covered)
        yield Figure(name, EPOCHS, epochs)
    for condition in CONDITION_NUMBERS:
        error, epochs = recover(condition, options.tiny)
        name = f"Noiseless, condition number {condition}"
        yield Figure(name, RELATIVE_ERROR, error)
        yield Figure(name, EPOCHS, epochs)


def stream_figures(options: Namespace) -> Iterator[Figure]:
    for name, table in data.tables(options.data):
        yield Figure(f"{name}, one pass", RMSE, one_pass(split_table(table)))
