"""The data of each experiment, laid out as in the paper."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from skgrass import datasets

SEED = 0
_PATTERNS = {"jester": "jester-data-1*", "movielens": "ml-1m*"}
REAL = tuple(_PATTERNS)


@dataclass(frozen=True)
class Instance:
    """One problem at one size: N samples in d dimensions, and the rank r."""

    problem: str
    n: int
    d: int
    rank: int

    @property
    def name(self) -> str:
        return f"{self.problem}-{self.n}x{self.d}-r{self.rank}"


def find(problem: str, folder: Path | None) -> Path | None:
    """Return the file or folder of a real data set, if `folder` has it."""
    return min(folder.glob(_PATTERNS[problem]), default=None) if folder else None


@lru_cache(maxsize=2)
def load(instance: Instance, folder: Path | None) -> tuple[Any, Any]:
    """Return the training data, and the test cells or None."""
    n = instance.n
    d = instance.d
    rank = instance.rank
    if instance.problem == "pca":
        return datasets.make_pca_data(n, d, random_state=SEED), None
    if instance.problem == "karcher":
        return datasets.make_subspaces(n, d, rank=rank, random_state=SEED), None
    if instance.problem == "synthetic":
        return datasets.make_low_rank_ratings(n, d, rank=rank, random_state=SEED)

    path = find(instance.problem, folder)
    if path is None:
        raise FileNotFoundError(f"{folder} has no {_PATTERNS[instance.problem]}.")
    rng = np.random.default_rng(SEED)
    if instance.problem == "jester":
        cells = datasets.load_jester(path).matrix.tocoo()
        held = _two_of_each_row(cells.row, rng)
    else:
        cells = datasets.load_movielens(path).matrix.tocoo()
        held = rng.random(cells.nnz) < 0.1
    if cells.shape != (d, n):
        raise ValueError(
            f"{path} has {cells.shape} users and items; the paper's data has {(d, n)}."
        )
    # The paper's samples are the items, and its subspace lives among the users.
    train, test = (
        sparse.csr_array((cells.data[part], (cells.col[part], cells.row[part])), (n, d))
        for part in (~held, held)
    )
    return train, test


def pca_optimum(X: np.ndarray, rank: int) -> float:
    """Return the least loss: half the variance outside the top eigenvectors."""
    return float(np.linalg.eigvalsh(np.cov(X.T, bias=True))[:-rank].sum() / 2)


def _two_of_each_row(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    order = np.lexsort((rng.random(len(rows)), rows))
    place = np.arange(len(rows)) - np.searchsorted(rows[order], rows[order])
    held = np.zeros(len(rows), dtype=bool)
    held[order[place < 2]] = True
    return held
