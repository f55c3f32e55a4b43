"""Completion of generated matrices with gross errors, and with known errors."""

from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skgrass import GrassmannMatrixCompletion

from .harness import header, race, row

NEEDS_DATA = False
RANK = 5


class Task(NamedTuple):
    truth: np.ndarray  # of unit variance
    cells: tuple[np.ndarray, np.ndarray]

    @classmethod
    def draw(cls, oversampling: int, tiny: bool, rng: np.random.Generator) -> "Task":
        n, d = (200, 100) if tiny else (2000, 500)
        truth = rng.normal(size=(n, RANK)) @ rng.normal(size=(RANK, d)) / np.sqrt(RANK)
        chosen = rng.choice(n * d, oversampling * RANK * (n + d - RANK), replace=False)
        return cls(truth, np.divmod(chosen, d))

    def matrix(self, entries: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((entries, self.cells), shape=self.truth.shape)

    def error(self, model: GrassmannMatrixCompletion, X: Any, weights: Any = None) -> float:
        misses = model.predict(X, cell_weight=weights) - self.truth
        return float(np.linalg.norm(misses) / np.linalg.norm(self.truth))


def fitted(X: Any, weights: Any = None, robust: bool = False) -> GrassmannMatrixCompletion:
    model = GrassmannMatrixCompletion(RANK, robust=robust, random_state=0)
    return model.fit(X, cell_weight=weights)


def outliers(options: Namespace) -> None:
    rng = np.random.default_rng(0)
    task = Task.draw(8, options.tiny, rng)
    values = task.truth[task.cells] + 0.01 * rng.normal(size=len(task.cells[0]))
    draws = rng.random(len(values))
    signs = rng.choice([-1, 1], len(values))
    kinds = {"None": values}
    for share in (0.05,) if options.tiny else (0.01, 0.05, 0.2):
        kinds[f"{share:.0%} off by ±10"] = values + 10 * signs * (draws < share)
    kinds["20% off by +10"] = values + 10 * (draws < 0.2)
    kinds["20% stuck at 1"] = np.where(draws < 0.2, 1, values)

    clean = task.matrix(values)
    header(
        "Outliers", "Cells", "Plain", "Robust", "Its time over a plain fit of clean cells"
    )
    for name, spoilt in kinds.items():
        X = task.matrix(spoilt)
        contenders = {
            "skgrass, plain": lambda: fitted(clean),
            "skgrass, robust": lambda X=X: fitted(X, robust=True),
        }
        plain, robust = race(contenders, repeats=1 if options.tiny else 3).values()
        errors = (f"{task.error(model, X):.4f}" for model in (fitted(X), robust.result))
        row(name, *errors, f"{robust.seconds / plain.seconds:.1f}")


def known_errors(options: Namespace) -> None:
    header("Known errors", "Seed", "Without weights", "With weights")
    for seed in range(1 if options.tiny else 5):
        rng = np.random.default_rng(seed)
        task = Task.draw(5, options.tiny, rng)
        errors = 0.2 * rng.lognormal(size=len(task.cells[0]))
        X = task.matrix(task.truth[task.cells] + errors * rng.normal(size=len(errors)))
        weights = None, task.matrix(errors**-2)
        row(seed, *(f"{task.error(fitted(X, own), X, own):.4f}" for own in weights))


PARTS = {"outliers": outliers, "weights": known_errors}
