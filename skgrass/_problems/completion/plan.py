"""From a table and the user's options to the first point of a fit, and to its last."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._blocks import Block
from ..._grassmann import geometry
from ..._grassmann.minimize import Run, minimize
from ..._grassmann.point import Point
from ..._grassmann.rows import Rows
from ..._grassmann.settings import Settings
from ..._grassmann.steps import StepState
from ..._input.lazy import on_disk
from ..._input.memory import check_fits
from ..._kernels.packed import triangle
from ..._kernels.sparse import observed_cells
from ..columns import Columns
from .bayes.baseline import fit_baseline
from .bayes.objective import BayesianCompletion
from .bayes.pattern import pattern_directions
from .bayes.reshaping import widened, with_cold_columns
from .bayes.selection import choose, first_rank, split
from .problem import completion_problem, leaping
from .starts import Parts, restart, start_completion

_SAMPLE = 4_000_000  # ratings, that the pattern's directions and the choice of rank look at
_PATTERN_COMPONENTS = 64
_FEW_EMPTY = 0.05  # the share of empty columns that is not worth a copy of a large X


@dataclass(frozen=True, eq=False)
class Catalogue:
    """The columns of the rows being fitted, which may be only some of those of `X`."""

    columns: Columns
    given: np.ndarray | None  # the user's features of all the columns of X, prepared
    used: np.ndarray | None = None  # marks the columns of X that these are; None for all

    @property
    def own_features(self) -> np.ndarray | None:
        return (
            self.given if self.given is None or self.used is None else self.given[self.used]
        )


def without_empty_columns(
    rows: Any, catalogue: Catalogue, rank: int
) -> tuple[Rows, Catalogue]:
    """Leave out the columns without ratings, if X is in memory."""
    used = catalogue.columns.count > 0
    X: Any = rows.data if isinstance(rows, Block) else None
    few = _FEW_EMPTY * (catalogue.columns.count.sum() > _SAMPLE)
    if not _is_in_memory(X) or not rank <= used.sum() < (1 - few) * len(used):
        return rows, catalogue
    X = observed_cells(X) if np.isnan(X.data).any() else X
    indices = (np.cumsum(used, dtype=X.indices.dtype) - 1)[X.indices]
    narrow = sparse.csr_array(
        (X.data, indices, X.indptr), shape=(X.shape[0], int(used.sum()))
    )
    columns = Columns(*(values[used] for values in vars(catalogue.columns).values()))
    return Block.whole(narrow, None, rows.threads), Catalogue(
        columns, catalogue.given, used
    )


def finished(
    objective: BayesianCompletion, point: Point, catalogue: Catalogue
) -> tuple[BayesianCompletion, Point]:
    """Give the columns without ratings their values, those that were left out too."""
    objective, point = with_cold_columns(objective, point)
    if catalogue.used is None:
        return objective, point
    return widened(
        objective,
        point,
        np.flatnonzero(catalogue.used),
        len(catalogue.used),
        catalogue.given,
    )


@dataclass(frozen=True)
class Plan:
    parts: Parts
    pattern_components: int | None  # None chooses
    max_iter: int
    from_data: bool
    rng: np.random.Generator

    def start(
        self, rows: Rows, catalogue: Catalogue, rank: int, basis: np.ndarray | None = None
    ) -> tuple[Any, Point]:
        """Return the start at this rank, from `basis` if there is one."""
        parts = self._parts(
            catalogue, rows.shape, partial(_sample, rows, catalogue.columns, self.rng)
        )
        return self._start(parts, rows, catalogue.columns, rank, basis)

    def chosen_start(
        self, rows: Rows, catalogue: Catalogue
    ) -> tuple[BayesianCompletion, Point]:
        """Return a start whose rank and baseline a check on held-out ratings has chosen."""
        sample, counts = _sample(rows, catalogue.columns, self.rng), catalogue.columns.count
        X, held = split(sample.data, self.rng)
        train = Block.whole(X, None, sample.threads)
        parts = self._parts(catalogue, sample.shape, lambda: sample)
        objective, point = choose(train, held, partial(self._fit, parts))
        if sample.shape[0] == rows.shape[0]:
            objective = objective.in_units_of(catalogue.columns, streaming=False)
            return restart(objective, rows, counts, catalogue.own_features), point
        # All the rows support more directions than their sample did.
        most = first_rank(counts.sum(), rows.shape)
        rank = max(objective.rank, min(2 * objective.rank, most))
        whole, point = self._start(parts, rows, catalogue.columns, rank)
        baseline = objective.baseline and fit_baseline(
            rows, whole.reader(), counts, objective.baseline
        )
        return replace(whole, baseline=baseline), point

    def _parts(
        self, catalogue: Catalogue, shape: tuple[int, int], sample: Callable[[], Block]
    ) -> Parts:
        k, directions = self.pattern_components, None
        if k is None:
            k = min(_PATTERN_COMPONENTS, min(shape) // 4)
        if k:
            directions = pattern_directions(sample(), k, self.rng)
        return self.parts._replace(directions=directions, given=catalogue.own_features)

    def _start(
        self,
        parts: Parts,
        rows: Rows,
        columns: Columns,
        rank: int,
        basis: np.ndarray | None = None,
    ) -> tuple[Any, Point]:
        d = rows.shape[1]
        if parts.alpha is None or self.from_data:
            remedy = "Lower n_components, or number the columns without gaps."
            check_fits(
                (8, d, triangle(rank + 1)), np.float64, "The columns' statistics", remedy
            )
        if basis is None:
            basis = geometry.random_basis(d, rank, self.rng)
        return start_completion(rows, columns, basis, parts, self.from_data, self.rng)

    def _fit(
        self, parts: Parts, rows: Block, columns: Columns, rank: int
    ) -> tuple[BayesianCompletion, Point]:
        objective, point = self._start(parts, rows, columns, rank)
        problem = completion_problem(objective)
        settings = Settings(max_iter=self.max_iter).for_problem(problem, rows)
        for progress in minimize(
            leaping(problem, settings),
            point,
            Run(rows, settings, self.rng, StepState(), True),
        ):
            last = progress.snapshot
        return last.objective, last.point


def _is_in_memory(X: Any) -> bool:
    return sparse.issparse(X) and not on_disk(X)


def _sample(rows: Any, columns: Columns, rng: np.random.Generator) -> Block:
    """Return all the rows, or a few million ratings' worth, as CSR in memory."""
    size = math.ceil(rows.shape[0] * _SAMPLE / columns.count.sum())
    some = rows if size >= rows.shape[0] / 2 else rows.sample(size, rng)
    X: Any = rows.data if some is rows and isinstance(rows, Block) else None
    if _is_in_memory(X) and not np.isnan(X.data).any():
        return Block.whole(X, None, rows.threads)
    X = sparse.vstack(some.sum(_observed_rows, row_cost=1), format="csr")
    return Block.whole(X, None, rows.threads if isinstance(rows, Block) else None)


def _observed_rows(block: Block) -> list[Any]:
    return [observed_cells(tile.data[tile.index]) for tile in block.tiles()]
