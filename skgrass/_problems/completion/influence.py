"""Keeping gross errors and cells of little weight out of a fit's units and start."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from ..._blocks import Block
from ..._blocks.rows import Rows
from ..._kernels.sparse import Tile, read_tile

_SAMPLE = 200_000  # cells
_FEWEST_FOR_MEDIAN = 10  # A column with fewer cells in the sample takes the median of all.
_REACH = 5.0  # median absolute deviations, which are 3.4 standard deviations of a Gaussian
_FULL_WEIGHT = 0.1  # A cell with this share of the mean weight counts in full.


class Influence(NamedTuple):
    """What a weighted or robust fit knows of its cells before it starts."""

    mean_weight: float  # 1 without weights
    medians: np.ndarray  # (d,)
    reach: float  # A robust start disregards values further than this from their median.

    @classmethod
    def of(cls, rows: Rows, n_cells: float, robust: bool) -> Self:
        # The generator is a fixed one, so that equal weights give the unweighted fit.
        size = int(rows.shape[0] * _SAMPLE / n_cells) + 1
        is_large = n_cells > 2 * _SAMPLE
        sample = rows.sample(size, np.random.default_rng(0)) if is_large else rows
        parts = sample.sum(_cells, row_time=1) or rows.sum(_cells, row_time=1)
        columns, values = map(np.concatenate, zip(*parts, strict=True))
        medians = _medians(columns, values, rows.shape[1])
        deviations = np.abs(values - medians[columns])
        reach = np.inf
        if robust and deviations.any():  # Where most cells are equal, the others set it.
            reach = _REACH * float(np.median(deviations[deviations > 0]))
        return cls(rows.sum(_total_weight, row_time=1) / n_cells, medians, reach)

    def take(self, which: np.ndarray) -> Self:
        return self._replace(medians=self.medians[which])

    def tempered(self, cells: Tile) -> Tile:
        """Put far values at their median, and draw those of little weight towards it."""
        medians = self.medians[cells.indices]
        deviations = cells.values - medians
        deviations *= np.abs(deviations) <= self.reach
        if cells.weights is not None:
            deviations *= np.minimum(cells.weights / (_FULL_WEIGHT * self.mean_weight), 1)
        return Tile(cells.indptr, cells.indices, medians + deviations)


def _medians(columns: np.ndarray, values: np.ndarray, d: int) -> np.ndarray:
    counts = np.bincount(columns, minlength=d)
    ordered = values[np.lexsort((values, columns))]
    middles = ordered.take(np.cumsum(counts) - counts + counts // 2, mode="clip")
    return np.where(counts >= _FEWEST_FOR_MEDIAN, middles, np.median(values))


def _tiles(block: Block) -> Iterator[Tile]:
    origin = np.zeros(block.shape[1])
    return (read_tile(tile.data, tile.index, origin) for tile in block.tiles())


def _total_weight(block: Block) -> float:
    return sum(float(cells.weights_or_ones().sum()) for cells in _tiles(block))


def _cells(block: Block) -> list[tuple[np.ndarray, np.ndarray]]:
    return [(own.indices, own.values) for own in _tiles(block) if len(own.values)]
