"""Replacing a few rows of a compressed table, at the cost of one plain copy of the rest."""

import numpy as np


class Splice:
    """Turns the arrays of a table, with one value for each entry, into those of the next.

    `indptr` is that of the earlier table, whose rows move to `places`. Then the ascending
    `rows` get other entries, which `of_rows` delimits as an `indptr` does.
    """

    def __init__(
        self, indptr: np.ndarray, places: np.ndarray, rows: np.ndarray, of_rows: np.ndarray
    ) -> None:
        lengths = np.zeros(places[-1] + 1, np.int64)
        lengths[places] = np.diff(indptr)
        ends = np.cumsum(lengths)
        starts = np.append(0, ends[rows]).tolist()
        stops = np.append(ends[rows] - lengths[rows], ends[-1]).tolist()
        self._kept = list(map(slice, starts, stops))
        self._added = list(map(slice, of_rows[: len(rows)].tolist(), of_rows[1:].tolist()))
        lengths[rows] = np.diff(of_rows)[: len(rows)]
        self.indptr = np.append(0, np.cumsum(lengths))

    def of(self, earlier: np.ndarray, added: np.ndarray) -> np.ndarray:
        """Return the `earlier` values, with the `added` ones in the rows that change."""
        parts = [earlier[self._kept[0]]]
        for of_row, kept in zip(self._added, self._kept[1:], strict=True):
            parts += added[of_row], earlier[kept]
        return np.concatenate(parts)

    def of_optional(
        self, earlier: np.ndarray | None, added: np.ndarray | None
    ) -> np.ndarray | None:
        return None if earlier is None or added is None else self.of(earlier, added)


def renumbered(indices: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return ``places[indices]`` for ascending `places`; no copy if nothing has moved."""
    if places[-1] == len(places) - 1:
        return indices
    return places.astype(indices.dtype)[indices]


def earlier_rows(places: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return where these rows stood before. A new one gets the empty last row."""
    found = np.searchsorted(places, rows)
    return np.where(places[found] == rows, found, len(places) - 1)
