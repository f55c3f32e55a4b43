"""Keeping gross errors and cells of little weight out of a fit's units and start."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from .._linalg.sparse import Tile, read_tile
from .._rows import Block
from .._rows.rows import Rows
from .scale import are_beyond, are_slips

_SAMPLE = 200_000  # cells
_FEWEST_FOR_MEDIAN = 10  # A column with fewer cells in the sample takes the median of all.
_REACH = 5.0  # median absolute deviations, which are 3.4 standard deviations of a Gaussian
_COMMON = 0.02  # the share of the cells that makes a value one of a scale
_LEAST_STEPS = 0.8
_FULL_WEIGHT = 0.1  # A cell with this share of the usual weight counts in full.


class Influence(NamedTuple):
    """What a fit with weights, outliers or slips knows of its cells before it starts."""

    usual_weight: float  # the mean, with the weights capped at `heavy_weight`; else 1
    heavy_weight: float  # A tenth of the cells weigh more.
    greatest_weight: float
    medians: np.ndarray  # (d,)
    reach: np.ndarray  # (d,) A robust start disregards values further from their median.
    least_deviation: float  # of the noise in a robust fit
    fences: np.ndarray | None  # Any start disregards values beyond these.

    @classmethod
    def of(
        cls, rows: Rows, n_cells: float, robust: bool, fences: np.ndarray | None
    ) -> Self:
        columns, values, weights = sample_cells(rows, n_cells, _SAMPLE)
        heavy = float(np.quantile(weights, 0.9))
        usual = heavy * float(np.minimum(weights / heavy, 1).mean())
        greatest = max(rows.sum(_greatest_weights, row_time=1))

        d = rows.shape[1]
        medians = _medians(columns, values, d)
        deviations = np.abs(values - medians[columns])
        if not (robust and deviations.any()):
            return cls(usual, heavy, greatest, medians, np.full(d, np.inf), 0.0, fences)
        of_all = np.median(deviations[deviations > 0])  # Most cells may be equal.
        reach = _REACH * np.maximum(_medians(columns, deviations, d), of_all)
        return cls(usual, heavy, greatest, medians, reach, _least_deviation(values), fences)

    def take(self, which: np.ndarray) -> Self:
        return self._replace(medians=self.medians[which], reach=self.reach[which])

    def tempered(self, cells: Tile) -> Tile:
        """Put far values at their median, and draw those of little weight towards it."""
        medians = self.medians[cells.indices]
        deviations = cells.values - medians
        deviations *= np.abs(deviations) <= self.reach[cells.indices]
        deviations *= ~are_beyond(self.fences, cells.values)
        if cells.weights is not None:
            deviations *= np.minimum(cells.weights / (_FULL_WEIGHT * self.usual_weight), 1)
        return Tile(cells.indptr, cells.indices, medians + deviations)


def sample_cells(rows: Rows, n_cells: float, count: int) -> tuple[np.ndarray, ...]:
    """Return the columns, values and weights of about `count` cells, or all if few more."""
    # The generator is a fixed one, so that equal weights give the unweighted fit.
    size = int(rows.shape[0] * count / n_cells) + 1
    sample = rows.sample(size, np.random.default_rng(0)) if n_cells > 2 * count else rows
    parts = sample.sum(_cells, row_time=1) or rows.sum(_cells, row_time=1)
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def find_slips(
    rows: Rows, counts: np.ndarray, fences: np.ndarray, most: int
) -> np.ndarray | None:
    """Return the values beyond the fences, or None unless all of them are slips."""
    parts = rows.sum(partial(_beyond, fences), 4 * counts.sum() / rows.shape[0])
    columns, values, in_row, lengths = map(np.concatenate, zip(*parts, strict=True))
    in_column = np.bincount(columns, minlength=len(counts))[columns]
    lines = (in_row, lengths), (in_column, counts[columns])
    return values if are_slips(lines, counts.sum(), most).all() else None


def _beyond(fences: np.ndarray, block: Block) -> list[tuple[np.ndarray, ...]]:
    """Return their columns and values, their number in their rows, and the rows' sizes."""
    found: list[tuple[np.ndarray, ...]] = []
    for cells in _tiles(block):
        entries = np.flatnonzero(are_beyond(fences, cells.values))
        rows = np.searchsorted(cells.indptr.view(np.int64), entries, side="right") - 1
        of_rows = np.bincount(rows)[rows], cells.counts[rows]
        found.append((cells.indices[entries], cells.values[entries], *of_rows))
    return found


def _medians(columns: np.ndarray, values: np.ndarray, d: int) -> np.ndarray:
    counts = np.bincount(columns, minlength=d)
    ordered = values[np.lexsort((values, columns))]
    middles = ordered.take(np.cumsum(counts) - counts + counts // 2, mode="clip")
    return np.where(counts >= _FEWEST_FOR_MEDIAN, middles, np.median(values))


def _tiles(block: Block) -> Iterator[Tile]:
    origin = np.zeros(block.shape[1])
    return (read_tile(tile.data, tile.index, origin) for tile in block.tiles())


def _greatest_weights(block: Block) -> list[float]:
    return [float(cells.weights_or_ones().max(initial=0)) for cells in _tiles(block)]


def _cells(block: Block) -> list[tuple[np.ndarray, ...]]:
    tiles = (cells for cells in _tiles(block) if len(cells.values))
    return [(cells.indices, cells.values, cells.weights_or_ones()) for cells in tiles]


def _least_deviation(values: np.ndarray) -> float:
    """Return about one step, if the values lie on a scale of a few, as ratings do.

    A heavy tail would otherwise fit the most frequent value exactly, and discard the rest.
    """
    distinct, counts = np.unique(values, return_counts=True)
    common = distinct[counts >= max(_COMMON * len(values), 3)]
    if len(common) < 2 or np.isin(values, common).mean() < 0.5:
        return 0.0
    return float(np.diff(common).mean()) * _LEAST_STEPS
