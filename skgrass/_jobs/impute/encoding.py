"""From a table to the standardised columns that the model sees."""

from dataclasses import replace
from typing import Self

import numpy as np

from .codes import cells_of, contrasts, random_codes, target_encoding
from .tables.levels import FEW_LEVELS, Levels, find_levels
from .tables.table import Table

_CONTRAST_JITTER = 1e-3
_TARGET_JITTER = 3e-2


class Encoding:
    """A quantity that varies takes one column, and a column of levels takes its codes."""

    def __init__(
        self, mean: np.ndarray, scale: np.ndarray, levels: dict[int, Levels]
    ) -> None:
        self.mean = mean
        self.scale = scale
        self.levels = levels
        self.codes = {j: v.codes for j, v in levels.items() if v.codes is not None}
        # These columns of the table are modelled by their own values.
        self.quantities = np.setdiff1d(np.flatnonzero(scale > 0), list(self.codes))
        widths = np.zeros(len(mean), np.intp)
        widths[self.quantities] = 1
        widths[list(self.codes)] = [codes.shape[1] for codes in self.codes.values()]
        # Where each column of the table begins in the model, and last the model's width.
        self.starts = np.concatenate([[0], np.cumsum(widths)])

    def span(self, j: int) -> slice:
        return slice(self.starts[j], self.starts[j + 1])

    def jitter(self) -> np.ndarray:
        """Return the least noise of each of the model's columns.

        Codes obey exact laws among the training rows, which a new mix of levels breaks.
        Without noise, the model would magnify that without bound.
        """
        jitter = np.zeros(self.starts[-1])
        for j, codes in self.codes.items():
            jitter[self.span(j)] = (
                _TARGET_JITTER if len(codes) > FEW_LEVELS else _CONTRAST_JITTER
            )
        return jitter

    @classmethod
    def learn(cls, table: Table) -> tuple[Self, np.ndarray]:
        """Return the encoding of a training table, and the columns to fit."""
        levels = {j: find_levels(table, j) for j in table.factors}
        mean, scale = _moments(table.numbers)
        text = [j for j in levels if table.words(j)]
        mean[text] = scale[text] = np.nan
        coded = [j for j in levels if levels[j].codes is not None]
        many = {
            j: levels[j].index_of(table.factors[j])
            for j in coded
            if len(levels[j].values) > FEW_LEVELS
        }
        for j in set(coded) - set(many):
            levels[j] = replace(levels[j], codes=contrasts(levels[j].counts))
        encoding = cls(mean, scale, dict(levels))
        Z = encoding.encode(table)
        if not many:
            return encoding, Z
        if len(many) > 1:
            projections = [
                cells_of(random_codes(len(levels[j].values), j), many[j]) for j in many
            ]
            Z = np.hstack([Z, *projections])
        cells = {}
        for j, index in many.items():
            codes, cells[j] = target_encoding(index, levels[j].counts, Z)
            levels[j] = replace(levels[j], codes=codes)
        encoding = cls(mean, scale, levels)
        Z = encoding.encode(table)
        for j in many:
            Z[:, encoding.span(j)] = cells[j]
        return encoding, Z

    def encode(self, table: Table) -> np.ndarray:
        """Return the model's columns, with NaN for a hole and for a level that is new."""
        for j in table.factors.keys() - self.codes.keys():
            if words := table.words(j):
                raise ValueError(
                    f"Column {table.labels[j]!r} held numbers in fit, but now holds "
                    f"{words[0]!r}. Convert it to numbers, with NaN in the missing cells."
                )
        own = self.quantities
        Z = np.empty((len(table.numbers), self.starts[-1]))
        Z[:, self.starts[own]] = (table.numbers[:, own] - self.mean[own]) / self.scale[own]
        for j, codes in self.codes.items():
            Z[:, self.span(j)] = cells_of(codes, self.levels[j].index_of(table.factor(j)))
        return Z


def _moments(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's mean and standard deviation, exactly 0 if it is constant."""
    observed = ~np.isnan(X)
    values = np.where(observed, X, 0).astype(np.float64, copy=False)
    size = np.abs(values).max(axis=0)
    count = np.maximum(observed.sum(axis=0), 1)
    values /= np.where(size > 0, size, 1)  # So that no square overflows or vanishes.
    mean = values.sum(axis=0) / count
    values -= mean
    values *= observed
    return size * mean, size * np.sqrt(np.einsum("nj,nj->j", values, values) / count)
