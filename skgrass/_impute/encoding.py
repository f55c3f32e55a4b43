"""From a table to the standardised columns that the model sees.

Several numbers stand for a level. Few levels get Helmert contrasts, weighted by their
counts. Many levels get a target encoding (Micci-Barreca, 2001) of all the other columns,
reduced by an SVD.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._rows.threads import lazy_property
from .tables.levels import FEW_LEVELS, Levels, are_digits, find_levels, name_groups
from .tables.table import Table

_CONTRAST_JITTER = 1e-3
_TARGET_JITTER = 3e-2

_RANDOM_WIDTH = 8


@dataclass(frozen=True, eq=False)
class Encoding:
    """A quantity that varies takes one column, and a column of levels takes its codes."""

    mean: np.ndarray  # (d,) NaN for a column of text
    scale: np.ndarray  # (d,) likewise
    levels: dict[int, Levels]  # by the position of their column in the table

    @lazy_property
    def codes(self) -> dict[int, np.ndarray]:
        return {j: own.codes for j, own in self.levels.items() if own.codes is not None}

    @lazy_property
    def quantities(self) -> np.ndarray:
        """The columns of the table that are modelled by their own values."""
        return np.setdiff1d(np.flatnonzero(self.scale > 0), list(self.codes))

    @lazy_property
    def starts(self) -> np.ndarray:
        """Where each column of the table begins in the model; last, the model's width."""
        widths = np.zeros(len(self.mean), np.intp)
        widths[self.quantities] = 1
        widths[list(self.codes)] = [codes.shape[1] for codes in self.codes.values()]
        return np.concatenate([[0], np.cumsum(widths)])

    def span(self, j: int) -> slice:
        """Return the model's columns that stand for column j of the table."""
        return slice(self.starts[j], self.starts[j + 1])

    def jitter(self) -> np.ndarray:
        """Return the variance that is added to each of the model's columns.

        Codes can be exactly collinear in the training rows, and a new combination of
        levels breaks that. Without jitter, such a row would get unbounded guesses.
        """
        jitter = np.zeros(self.starts[-1])
        for j, codes in self.codes.items():
            has_many = len(codes) > FEW_LEVELS
            jitter[self.span(j)] = _TARGET_JITTER if has_many else _CONTRAST_JITTER
        return jitter

    def standardized(self, limits: np.ndarray) -> np.ndarray:
        """Return a pair of limits for each column of the model, from those of the table."""
        own = self.quantities
        pairs = np.tile([[-np.inf], [np.inf]], self.starts[-1])
        pairs[:, self.starts[own]] = (limits[:, own] - self.mean[own]) / self.scale[own]
        return pairs

    def spread(self, marks: np.ndarray) -> np.ndarray:
        """Return marks for the model's columns, from those for the table's."""
        return np.repeat(marks, np.diff(self.starts), axis=1)

    def encoded(self, j: int, cells: np.ndarray) -> np.ndarray:
        """Return the codes of a column's numbers, or of its positions among the levels."""
        if j in self.codes:
            return self.codes[j][cells.astype(np.intp)]
        return (cells[:, None] - self.mean[j]) / self.scale[j]

    def with_guesses(
        self, Z: np.ndarray, cells: np.ndarray, holes: np.ndarray
    ) -> np.ndarray:
        """Return a copy of `Z` in which these holes have the codes of their `cells`."""
        Z = Z.copy()
        for j in np.flatnonzero(holes.any(axis=0)).tolist():
            Z[holes[:, j], self.span(j)] = self.encoded(j, cells[holes[:, j], j])
        return Z

    def encode(self, table: Table) -> np.ndarray:
        """Return the model's columns, with NaN for a hole and for a level that is new."""
        own = self.quantities
        Z = np.empty((len(table.numbers), self.starts[-1]))
        Z[:, self.starts[own]] = (table.numbers[:, own] - self.mean[own]) / self.scale[own]
        for j, codes in self.codes.items():
            if codes.size:
                index = self.levels[j].index_of(table.factor(j))
                Z[:, self.span(j)] = cells_of(codes, index)
        return Z


def learn_encoding(table: Table) -> tuple[Encoding, np.ndarray]:
    """Return the encoding of a training table, and the columns to fit."""
    levels = {j: find_levels(table, j) for j in table.factors}
    mean, scale = _moments(table.numbers)
    text = [j for j in levels if table.words(j)]
    mean[text] = np.nan
    scale[text] = np.nan

    # Few levels get contrasts. Many levels have no codes yet, and so no columns in Z.
    coded = [j for j in levels if levels[j].codes is not None]
    many = [j for j in coded if len(levels[j].values) > FEW_LEVELS]
    for j in set(coded) - set(many):
        levels[j] = replace(levels[j], codes=contrasts(levels[j].counts))
    encoding = Encoding(mean, scale, dict(levels))
    Z = encoding.encode(table)
    if names := _numerals_that_are_names(table, encoding, Z, many):
        for j in names:
            levels[j] = replace(levels[j], codes=np.empty((len(levels[j].values), 0)))
        many = sorted(many + names)
        Z = Encoding(mean, scale, dict(levels)).encode(table)
    if not many:
        return encoding, Z

    # Many levels get a target encoding, with all the columns so far as its targets.
    index = {j: levels[j].index_of(table.factors[j]) for j in many}
    if len(many) > 1:
        Z = np.hstack([Z, *_projections(table, levels, many)])
    left_out = {}
    for j in many:
        codes, left_out[j] = target_encoding(index[j], levels[j].counts, Z)
        levels[j] = replace(levels[j], codes=codes)
    encoding = Encoding(mean, scale, levels)
    Z = encoding.encode(table)
    for j in many:
        Z[:, encoding.span(j)] = left_out[j]
    return encoding, Z


def _projections(
    table: Table, levels: dict[int, Levels], many: list[int]
) -> list[np.ndarray]:
    """Return stand-ins for the columns of many levels, while these have no codes."""
    return [
        cells_of(
            random_codes(len(levels[j].values), seed=j),
            levels[j].index_of(table.factors[j]),
        )
        for j in many
    ]


def _numerals_that_are_names(
    table: Table, encoding: Encoding, Z: np.ndarray, many: list[int]
) -> list[int]:
    """Return the columns of digits that look like amounts, but that act as groups.

    Digits beside a marker such as "?" are text only because of it, and so are amounts.
    """
    doubtful = [
        j
        for j, own in encoding.levels.items()
        if own.codes is None
        and j not in table.marked
        and len(own.values) > FEW_LEVELS
        and np.count_nonzero(own.counts == 1) <= own.counts.sum() / 2
        and are_digits(own.values)
    ]
    if not doubtful:
        return []
    columns = np.hstack([Z, *_projections(table, encoding.levels, many)])
    return [
        j
        for j in doubtful
        if name_groups(table.numbers[:, j], np.delete(columns, encoding.span(j), axis=1))
    ]


def _moments(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's mean and standard deviation, exactly 0 if it is constant."""
    observed = ~np.isnan(X)
    values = np.where(observed, X, 0).astype(np.float64, copy=False)
    size = np.abs(values).max(axis=0)
    count = np.maximum(observed.sum(axis=0), 1)
    values /= np.where(size > 0, size, 1)  # Then no square overflows or underflows.
    mean = values.sum(axis=0) / count
    values -= mean
    values *= observed
    return size * mean, size * np.sqrt(np.einsum("nj,nj->j", values, values) / count)


def contrasts(counts: np.ndarray) -> np.ndarray:
    """Return (L, L - 1) uncorrelated, standardised codes: each level against later ones."""
    share = counts / counts.sum()
    later = np.cumsum(share[::-1])[::-1][1:]
    codes = np.tril(np.tile(share[:-1], (len(share), 1)), -1)
    np.fill_diagonal(codes, -later)
    return codes / np.sqrt(share @ codes**2)


def cells_of(codes: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Return the code of each cell, and NaN where it has no level."""
    return np.vstack([codes, np.full(codes.shape[1], np.nan)])[index]


def random_codes(n_levels: int, seed: int) -> np.ndarray:
    """Return a random projection of the levels' indicators.

    It serves as a target in the encoding of another column of many levels.
    """
    return np.random.default_rng(seed).normal(size=(n_levels, _RANDOM_WIDTH))


def target_encoding(
    index: np.ndarray, counts: np.ndarray, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Code each level by the shrunk means of the `others` in its rows, in a few directions.

    Returns the codes of the levels, and those of these cells. A cell's code leaves its
    own row out, or the model would trust the mean of a rare level far too much.
    """
    rows = np.flatnonzero(index >= 0)
    index_seen = index[rows]
    observed = 1.0 - np.isnan(others[rows])
    values = np.nan_to_num(others[rows])
    values -= observed * (values.sum(axis=0) / np.maximum(observed.sum(axis=0), 1))
    members = sparse.csr_array((np.ones(len(rows)), (index_seen, np.arange(len(rows)))))
    sums = members @ values
    sizes = members @ observed
    sizes += _pseudo_counts(values, sums, sizes)
    means = sums / sizes
    left_out = (sums[index_seen] - values) / (sizes[index_seen] - observed)
    weights = np.sqrt(counts / counts.sum())[:, None]
    _, singular_values, axes = np.linalg.svd(weights * means, full_matrices=False)
    axes = axes[:FEW_LEVELS][singular_values[:FEW_LEVELS] > 1e-4].T
    left_out = left_out @ axes
    center = left_out.mean(axis=0)
    # Where rare levels decide a direction, their codes vary far more than those left out.
    scale = np.maximum(left_out.std(axis=0), singular_values[: axes.shape[1]])
    cells = np.full((len(index), axes.shape[1]), np.nan)
    cells[rows] = (left_out - center) / scale
    return (means @ axes - center) / scale, cells


def _pseudo_counts(values: np.ndarray, sums: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the pseudo-counts that shrink a level's mean towards that of its column.

    In a model of random effects, they are the variance within levels over that between.
    """
    total = np.maximum(sizes.sum(axis=0), 1)
    used = np.count_nonzero(sizes, axis=0)
    explained = (sums**2 / np.maximum(sizes, 1)).sum(axis=0)
    within = ((values**2).sum(axis=0) - explained) / np.maximum(total - used, 1)
    between = (explained - used * within) / total
    return np.clip(within / np.maximum(between, 1e-12), 1e-3, 1e3)


def nearest(values: np.ndarray, guesses: np.ndarray) -> np.ndarray:
    """Return the position of the value that is nearest to each guess."""
    order = np.argsort(values)
    middles = values[order][1:] / 2 + values[order][:-1] / 2
    return order[np.searchsorted(middles, guesses)]
