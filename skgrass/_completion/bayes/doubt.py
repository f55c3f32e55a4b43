"""What a model knows of its own joint doubt, for a table whose blocks overlap little.

The posterior takes the columns to be independent. That misses the doubt about how whole
blocks of them stand to each other. Refits to resampled rows show it, and `overlap` decides
which fits need them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..._linalg.packed import dot_cells
from ..._linalg.sparse import Tile
from ..kernels.least_squares import fit_rows

_FARTHEST = 5.0  # median absolute deviations, from the median of the refits


class Refit(NamedTuple):
    """A model of resampled rows, in the units of the model that holds it."""

    basis: np.ndarray  # (d, r)
    offsets: np.ndarray  # (d,)
    prior: np.ndarray  # of a row's coefficients, as `fit_rows` takes it

    def values(self, cells: Tile, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        own = cells._replace(values=cells.values.copy())  # `fit_rows` overwrites them.
        coefficients = fit_rows(own, self.basis, self.offsets, self.prior)[0]
        return dot_cells(coefficients, rows, self.basis, columns) + self.offsets[columns]


@dataclass(frozen=True, eq=False)
class JointDoubt:
    parts: np.ndarray  # (d,) No row links two columns of different parts. The largest is 0.
    columns: np.ndarray  # (d, 2) the mean and deviation of each, in the user's units, or 0
    refits: tuple[Refit, ...]  # The first is the model itself.

    @property
    def has_own_values(self) -> bool:
        """Whether predictions differ from those of the model's components."""
        return bool(self.parts.any() or len(self.refits) > 2)

    def consensus(
        self,
        cells: Tile,
        rows: np.ndarray,
        columns: np.ndarray,
        of_model: np.ndarray,
        scales: np.ndarray,
        noise: float,
    ) -> np.ndarray:
        """Return better values than those `of_model`, in the user's units.

        What the cells leave open, each fit settles by chance. So as far as the refits
        disagree beyond the noise, their mean stands in. That in turn gives way to the
        column's mean, as far as they disagree beyond the column's own spread.
        """
        if len(self.refits) <= 2:
            return of_model
        values = scales[columns] * self._values(cells, rows, columns)
        noises = scales[columns] ** 2 * noise
        variances = values.var(axis=0)
        moves = values.mean(axis=0) - values[0]
        agreed = of_model + moves * variances / (variances + noises)
        means, deviations = self.columns[columns].T
        doubt = np.where(deviations > 0, variances, 0)
        return agreed + (means - agreed) * doubt / (doubt + deviations**2 + noises)

    def variances(
        self, cells: Tile, rows: np.ndarray, columns: np.ndarray, scales: np.ndarray
    ) -> np.ndarray:
        """Return how far the refits' values lie from the model's, as a variance.

        It is that of Student's t, because the refits are few, and at most the column's own.
        `scales` are the model's units.
        """
        values = self._values(cells, rows, columns)
        squares = np.square(values - values[0]).sum(axis=0)
        deviations = self.columns[columns, 1] / scales[columns]
        most = np.where(deviations > 0, deviations**2, np.inf)
        return np.minimum(squares / max(len(values) - 3, 1), most)

    def _values(self, cells: Tile, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return each refit's values. One that has gone astray is drawn in to the rest."""
        values = np.array([refit.values(cells, rows, columns) for refit in self.refits])
        median = np.median(values, axis=0)
        reach = _FARTHEST * np.median(np.abs(values - median), axis=0)
        values[1:] = np.clip(values[1:], median - reach, median + reach)
        return values

    def by_part(
        self, cells: Tile, rows: np.ndarray, columns: np.ndarray
    ) -> tuple[Tile, np.ndarray]:
        """Cut each row into one for each part, and say in which the asked cells lie.

        A row's cells say nothing of another part, where it is then a row without cells.
        """
        n_parts = self.parts.max() + 1
        if n_parts == 1:
            return cells, rows
        of_cells = np.repeat(np.arange(cells.n_rows), cells.counts)
        of_cells = of_cells * n_parts + self.parts[cells.indices]
        asked = rows * n_parts + self.parts[columns]
        keys, places = np.unique(np.append(of_cells, asked), return_inverse=True)
        of_cells, asked = np.split(places, [len(of_cells)])
        counts = np.bincount(of_cells, minlength=len(keys))
        return cells.take(np.argsort(of_cells, kind="stable"), counts), asked

    def are_apart(self, cells: Tile, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Mark the asked cells of which only the column is known, in rows cut `by_part`."""
        return (cells.counts[rows] == 0) & (self.columns[columns, 1] > 0) & self.parts.any()

    def after(self, cells: Tile) -> Self:
        """Take in the rows of a stream. They outdate `columns`, and may link the parts."""
        rows = np.repeat(np.arange(cells.n_rows), cells.counts)
        is_linked = np.diff(self.parts[cells.indices])[np.diff(rows) == 0].any()
        parts = np.zeros_like(self.parts) if is_linked else self.parts
        return replace(self, parts=parts, columns=np.zeros_like(self.columns))

    def placed(self, place: Callable[[np.ndarray], np.ndarray]) -> Self:
        """Return the same for more columns. `place` gives the new ones zeros."""
        refits = (Refit(place(U), place(m), prior) for U, m, prior in self.refits)
        return replace(
            self, parts=place(self.parts), columns=place(self.columns), refits=tuple(refits)
        )
