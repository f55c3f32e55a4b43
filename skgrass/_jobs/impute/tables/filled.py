"""A table with its holes filled, as an array or column by column."""

from typing import Any, NamedTuple

import numpy as np

from ...._common.warnings import warn
from ...._input.columns import LEVEL_KINDS
from .columns import as_numbers
from .levels import Levels, positions
from .table import Table


class Filled(NamedTuple):
    """A table with the guesses for its holes."""

    table: Table
    guesses: np.ndarray  # (n, d) numbers, or positions among the levels
    levels: dict[int, Levels]
    is_integer: np.ndarray  # (d,) whether a column had an integer dtype in `fit`
    bounds: np.ndarray

    def array(self) -> np.ndarray:
        """Return floats, or objects if a level is no number."""
        table = self.table
        if not any(map(self._has_words, self.levels)):
            out = np.where(table.missing, self.guesses, table.numbers)
            for j in self.levels:
                chosen = self._chosen(j)
                out[table.missing[:, j], j] = as_numbers(self.levels[j].values)[chosen]
            _warn_rounded([table.labels[j] for j in table.exact])
            return out.astype(table.numbers.dtype, copy=False)
        return np.column_stack([self.objects(j) for j in range(len(table.labels))])

    def _has_words(self, j: int) -> bool:
        return bool(
            np.isnan(as_numbers(self.levels[j].values)).any() or self.table.words(j)
        )

    def _chosen(self, j: int) -> np.ndarray:
        return self.guesses[self.table.missing[:, j], j].astype(np.intp)

    def floats(self, j: int) -> np.ndarray:
        _warn_rounded([self.table.labels[j]] if j in self.table.exact else [])
        return np.where(
            self.table.missing[:, j], self.guesses[:, j], self.table.numbers[:, j]
        )

    def integers(self, j: int, dtype: Any) -> np.ndarray:
        """Return the guesses for a column, rounded within its bounds and its dtype."""
        limits = np.iinfo(dtype)
        highest = np.floor(np.nextafter(limits.max + 1.0, 0))
        low = np.ceil(self.bounds[0, j])
        high = np.floor(self.bounds[1, j])
        if low > high:
            raise ValueError(
                f"Column {self.table.labels[j]!r} holds integers, but none lies between "
                "its min_value and max_value. Widen them, or convert the column to floats."
            )
        rounded = np.clip(np.rint(self.guesses[self.table.missing[:, j], j]), low, high)
        return np.clip(rounded, limits.min, highest).astype(dtype)

    def objects(self, j: int) -> np.ndarray:
        """Return a filled column as objects, which keeps text and large integers."""
        table = self.table
        holes = self.table.missing[:, j]
        if j not in self.levels:
            out = table.exact.get(j, table.numbers[:, j]).astype(object)
            out[holes] = self.guesses[holes, j]
            return out
        factor = table.factor(j)
        own = factor.levels
        known = self.levels[j].values
        if table.kinds[j] in LEVEL_KINDS and len(own):  # Spell a level as this table does.
            found = positions(known, own)
            known = np.where(found < 0, known, own[found])
        elif len(own):  # They came as numbers, such as 1.0 for True. Spell them as in fit.
            found = positions(own, known)
            own = np.where(found < 0, own, known[found])
        out = np.append(own, np.array(None))[factor.index]
        out[holes] = known[self._chosen(j)]
        return out


def _warn_rounded(labels: list[Any]) -> None:
    if labels:
        warn(
            f"The columns {labels} hold integers that are too large for floats, and their "
            "observed cells come back rounded. To keep them, fit on a frame with an "
            "integer dtype, and call set_output(transform='pandas') or 'polars'."
        )
