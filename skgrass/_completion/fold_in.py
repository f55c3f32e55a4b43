"""A fitted completion model as its users see it: in their units, for any rows."""

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from .._grassmann.geometry import signs
from .._input.errors import not_finite
from .._linalg.packed import dot_cells, triangle
from .._linalg.sparse import Tile
from .._rows import Block
from .bayes.objective import BayesianCompletion
from .models import CompletionModel
from .objective import VarianceAt

_FOLDS = 5


class Components:
    """Rows are ``coefficients @ components + mean``, with the most used direction first."""

    def __init__(self, model: CompletionModel) -> None:
        objective, point = model
        r = objective.rank
        row_model = objective.row_model(point)
        # With an intercept, the coefficients of a row without ratings become the origin.
        self.origin = row_model.mean * objective.intercept
        moment = row_model.moment[:r, :r] - np.outer(self.origin, self.origin)
        basis = point.basis
        offsets = objective.offsets(point) + basis @ self.origin
        noise = row_model.noise
        to_basis = np.eye(r)  # from a row's own coefficients to those in `basis`

        self.baseline = (
            objective.baseline if isinstance(objective, BayesianCompletion) else None
        )
        if self.baseline is not None:
            # The row's offset in the baseline is one more coefficient, on a constant
            # direction.
            w = self.baseline.blend_weight
            constant = np.full((len(basis), 1), 1 - w)
            basis, to_basis = np.linalg.qr(np.hstack([constant, w * basis]))
            if not w and self.baseline.adds_direction:
                basis = basis[:, :1]
                to_basis = to_basis[:1]
            offset_variance = self.baseline.noise / self.baseline.row_ridge
            moment = to_basis @ block_diag(offset_variance, moment) @ to_basis.T
            offsets = w * offsets + (1 - w) * self.baseline.column_offsets
            noise = w * noise + (1 - w) * self.baseline.noise

        rotation = np.linalg.eigh(moment)[1][:, ::-1]
        if self.baseline is not None and not self.baseline.adds_direction:
            rotation = rotation[:, :r]
        axes = basis @ rotation
        to_axes = to_basis.T @ rotation
        if objective.units is not None:
            axes, to_own = objective.units.axes(axes, rotation.T @ moment @ rotation)
            to_axes = to_axes @ to_own
        self.components = axes.T
        flips = signs(self.components)
        self.components *= flips[:, None]
        self.to_components = objective.scale * to_axes * flips
        self.scales = objective.scales
        self.centers = objective.centers
        self.mean = self.centers + self.scales * offsets
        self.noise = noise  # of standardised values
        self.noise_variance = float(np.mean(self.scales**2) * noise)


class FoldIn(Components):
    """Fits any rows to the model. Its tables are built here, before threads share them."""

    def __init__(self, model: CompletionModel) -> None:
        super().__init__(model)
        self.objective, self.point = model
        self._fit_rows = self.objective.fold_in(self.point)
        self._doubt = getattr(self.objective, "joint_doubt", None)
        self._read_cells = self.objective.reader()
        self._reweigh = (
            self.objective.reweighter(self.point) if self.objective.robust else None
        )

    def coefficients(self, block: Block) -> np.ndarray:
        return np.vstack(
            [
                self._coefficients(self._guarded(self._read(tile)))
                for tile in self._tiles(block)
            ]
        )

    def full_rows(self, block: Block) -> np.ndarray:
        if self._doubt is None or not self._doubt.has_own_values:
            return self.coefficients(block) @ self.components + self.mean
        rows = np.repeat(np.arange(block.shape[0]), block.shape[1])
        columns = np.tile(np.arange(block.shape[1]), block.shape[0])
        return self.entries(block, rows, columns, std=False).reshape(block.shape)

    def entries(
        self, block: Block, rows: np.ndarray, columns: np.ndarray, std: bool
    ) -> np.ndarray:
        """Return the values at these cells, and with `std` a row of their deviations."""
        order = np.argsort(rows, kind="stable")
        asked_rows = block.take(np.unique(rows))
        rows = block.index[rows[order]]
        out = np.empty((1 + std, len(rows)))
        variance_at = self._predictive_variance() if std else None

        def fill(tile: Block) -> None:
            asked = slice(*np.searchsorted(rows, [tile.index[0], tile.index[-1] + 1]))
            places = order[asked]
            in_tile = np.searchsorted(tile.index, rows[asked])
            at = self._at(self._read(tile), in_tile, columns[places])
            out[0, places] = self._values(*at)
            if variance_at is not None:
                out[1, places] = self.scales[columns[places]] * np.sqrt(variance_at(*at))
            if self._doubt is not None:
                apart = places[self._doubt.are_apart(*at)]
                out[:, apart] = self._doubt.columns[columns[apart], : len(out)].T

        block.threads.run(fill, self._tiles(asked_rows))
        return out

    def mean_squared_error(self, block: Block, held: sparse.coo_array) -> float:
        """Return the error on other cells of the block's rows."""
        cells = held.row.astype(np.intp), held.col.astype(np.intp)
        return float(np.mean((self.entries(block, *cells, std=False)[0] - held.data) ** 2))

    def hidden_errors(self, block: Block) -> np.ndarray:
        """Return each row's weighted squared errors in cross-validation, and its weight."""
        return np.vstack(
            [self._hidden_errors(self._read(tile)) for tile in self._tiles(block)]
        )

    def _tiles(self, block: Block) -> list[Block]:
        return block.tiles(triangle(self.objective.rank + 1))

    def _read(self, tile: Block) -> Tile:
        cells = self._read_cells(tile)
        if cells.values.size and not np.abs(cells.values).max() < 1e150:
            raise not_finite(allow_nan=True)
        return cells

    def _guarded(self, cells: Tile) -> Tile:
        objective = self.objective
        if objective.units is not None:
            values = objective.center + objective.scale * cells.values
            trust = objective.units.trust(values, cells.indices)
            cells = cells._replace(weights=trust * cells.weights_or_ones())
        return cells if self._reweigh is None else self._reweigh(cells)

    def _at(
        self, cells: Tile, rows: np.ndarray, columns: np.ndarray
    ) -> tuple[Tile, np.ndarray, np.ndarray]:
        """Return the rows that the asked cells are predicted from, and their places."""
        if self._doubt is not None:
            cells, rows = self._doubt.by_part(cells, rows, columns)
        return self._guarded(cells), rows, columns

    def _coefficients(self, cells: Tile) -> np.ndarray:
        own = self._fit_rows(cells) - self.origin
        if self.baseline is not None:
            own = np.column_stack([self.baseline.row_offsets(cells), own])
        return own @ self.to_components

    def _values(self, cells: Tile, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        products = dot_cells(self._coefficients(cells), rows, self.components.T, columns)
        values = self.mean[columns] + products
        if self._doubt is None:
            return values
        return self._doubt.consensus(cells, rows, columns, values, self.scales, self.noise)

    def _predictive_variance(self) -> VarianceAt:
        of_model = self.objective.predictive_variance(self.point)
        baseline = self.baseline
        if baseline is None:
            return of_model
        w = baseline.blend_weight
        return lambda *at: w * of_model(*at) + (1 - w) * baseline.variances(*at)

    def _hidden_errors(self, cells: Tile) -> np.ndarray:
        n_rows = cells.n_rows
        rows = np.repeat(np.arange(n_rows, dtype=np.int64), cells.counts)
        # A row's entries go to the folds in the order of their columns, however they are
        # stored.
        order = np.argsort(rows * len(self.mean) + cells.indices, kind="stable")
        cells = cells.take(order, cells.counts)
        columns = cells.indices.astype(np.intp)
        weights = cells.weights_or_ones()
        folds = (np.arange(len(rows)) - cells.indptr.view(np.int64)[rows]) % _FOLDS
        truths = self.centers[columns] + self.scales[columns] * cells.values
        squares = np.zeros(n_rows)
        for fold in range(_FOLDS):
            hidden = folds == fold
            shown = cells.take(~hidden, np.bincount(rows[~hidden], minlength=n_rows))
            guesses = self._values(*self._at(shown, rows[hidden], columns[hidden]))
            errors = weights[hidden] * (guesses - truths[hidden]) ** 2
            squares += np.bincount(rows[hidden], errors, minlength=n_rows)
        return np.column_stack([squares, cells.row_sums(weights)])
