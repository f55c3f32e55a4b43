"""A fitted completion model as its users see it: in their units, for any rows."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag

from ..._blocks import Block
from ..._grassmann.geometry import signs
from ..._grassmann.point import Point
from ..._input.values import not_finite
from ..._kernels.packed import dot_cells, triangle
from ..._kernels.sparse import Tile
from .objective import Completion

_FOLDS = 5


class Components:
    """Rows are ``coefficients @ components + mean``."""

    def __init__(self, objective: Completion, point: Point) -> None:
        self.objective, self.point, self.baseline = (
            objective,
            point,
            getattr(objective, "baseline", None),
        )
        model, r, basis = objective.row_model(point), objective.rank, point.basis
        # With an intercept, a row without ratings sits at the origin.
        self.origin = model.mean * objective.intercept
        moment = model.moment[:r, :r] - np.outer(self.origin, self.origin)
        offsets, noise = objective.offsets(point) + basis @ self.origin, model.noise
        mixing = np.eye(r)  # from a row's own coefficients to those in `basis`
        if (
            self.baseline is not None
        ):  # The row's offset in the baseline is one more coefficient.
            w, ones = self.baseline.weight, np.ones((len(basis), 1))
            basis, mixing = np.linalg.qr(np.hstack([(1 - w) * ones, w * basis]))
            if not w:
                basis, mixing = basis[:, :1], mixing[:1]
            moment = (
                mixing
                @ block_diag(self.baseline.noise / self.baseline.row_ridge, moment)
                @ mixing.T
            )
            offsets = w * offsets + (1 - w) * self.baseline.columns
            noise = w * noise + (1 - w) * self.baseline.noise
        rotation = np.linalg.eigh(moment)[1][:, ::-1]
        rotation = rotation * signs(rotation.T @ basis.T)
        self.loadings, self.rotation = basis @ rotation, mixing.T @ rotation
        self.components = self.loadings.T
        self.mean = objective.center + objective.scale * offsets
        self.noise_variance = float(objective.scale**2 * noise)


class FoldIn(Components):
    """Fits any rows to the model. Its tables are built here, before threads share them."""

    def __init__(self, objective: Completion, point: Point) -> None:
        super().__init__(objective, point)
        self._fit_rows = objective.fold_in(point)
        self._read_cells = objective.reader()

    def _tiles(self, block: Block) -> list[Block]:
        return block.tiles(triangle(self.objective.rank + 1))

    def _read(self, tile: Block) -> Tile:
        cells = self._read_cells(tile)
        if cells.values.size and not np.abs(cells.values).max() < 1e150:
            raise not_finite(allow_nan=True)
        return cells

    def _coefficients(self, cells: Tile) -> np.ndarray:
        own = self._fit_rows(cells) - self.origin
        if self.baseline is not None:
            own = np.column_stack([self.baseline.rows(cells), own])
        return own @ (self.objective.scale * self.rotation)

    def _spread(self) -> Callable[[Tile, np.ndarray, np.ndarray], np.ndarray]:
        full, baseline = self.objective.spread(self.point), self.baseline
        if baseline is None:
            return full
        return lambda *at: (
            baseline.weight * full(*at) + (1 - baseline.weight) * baseline.variances(*at)
        )

    def _values(self, cells: Tile, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self.mean[columns] + dot_cells(
            self._coefficients(cells), rows, self.loadings, columns
        )

    def coefficients(self, block: Block) -> np.ndarray:
        return np.vstack(
            [self._coefficients(self._read(tile)) for tile in self._tiles(block)]
        )

    def full_rows(self, block: Block) -> np.ndarray:
        return self.coefficients(block) @ self.components + self.mean

    def entries(
        self, block: Block, rows: np.ndarray, columns: np.ndarray, std: bool
    ) -> np.ndarray:
        """Return the values at these cells, and below them their spread if `std`."""
        order = np.argsort(rows, kind="stable")
        rows, out = rows[order], np.empty((1 + std, len(rows)))
        spread = self._spread() if std else None

        def fill(tile: Block) -> None:
            asked = slice(*np.searchsorted(rows, [tile.index[0], tile.index[-1] + 1]))
            cells, where = self._read(tile), order[asked]
            at = np.searchsorted(tile.index, rows[asked]), columns[where]
            out[0, where] = self._values(cells, *at)
            if spread is not None:
                out[1, where] = self.objective.scale * np.sqrt(spread(cells, *at))

        for _ in block.threads.map(fill, self._tiles(block.take(np.unique(rows)))):
            pass
        return out

    def hidden_errors(self, block: Block) -> np.ndarray:
        """Return each row's sum of squared errors on hidden entries, and their number."""
        return np.vstack(
            [self._hidden_errors(self._read(tile)) for tile in self._tiles(block)]
        )

    def _hidden_errors(self, cells: Tile) -> np.ndarray:
        n, counts = cells.n_rows, cells.counts
        rows = np.repeat(np.arange(n), counts)
        # Deal each row's entries by column, whatever order they were stored in.
        order = np.argsort(rows * len(self.mean) + cells.indices, kind="stable")
        columns, values = cells.indices[order], cells.values[order]
        folds = (np.arange(len(rows)) - cells.indptr.view(np.int64)[rows]) % _FOLDS
        squares = np.zeros(n)
        for fold in range(_FOLDS):
            hidden = folds == fold
            indptr = np.concatenate(
                [[0], np.cumsum(np.bincount(rows[~hidden], minlength=n))]
            )
            shown = Tile(indptr.astype(np.uint64), columns[~hidden], values[~hidden])
            guesses = self._values(shown, rows[hidden], columns[hidden].astype(np.intp))
            truths = self.objective.center + self.objective.scale * values[hidden]
            squares += np.bincount(rows[hidden], (guesses - truths) ** 2, minlength=n)
        return np.column_stack([squares, counts])
