"""The ratings that a model holds, with the ids of their rows and columns.

`build_table` makes a table. `add_cells` makes the next one: it builds only the rows that
change, and a `Splice` puts those among the rest.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._input.arrays import as_matrix
from .._linalg.tiles import like
from .ids import extended, positions


class RatingTable(NamedTuple):
    """Users by items. An empty last row and column stand for any unknown id.

    A click in `fit` is stored as 1, and one that was added later as NaN.
    """

    user_ids: np.ndarray  # (n_users,) ascending
    item_ids: np.ndarray  # (n_items,) ascending
    matrix: sparse.csr_array  # (n_users + 1, n_items + 1)
    weights: np.ndarray | None = None  # one for each stored cell

    @property
    def usual_weight(self) -> float:
        return 1.0 if self.weights is None else float(np.median(self.weights))

    def cells(self, rows: np.ndarray | None = None) -> tuple[Any, Any]:
        """Return these rows and their `cell_weight`. None is `known_rows`, not a copy."""
        X = self.known_rows() if rows is None else self.matrix
        weights = None if self.weights is None else like(X, self.weights)
        if rows is None:
            return X, weights
        return X[rows], None if weights is None else weights[rows]

    def known_rows(self) -> sparse.csr_array:
        """Return `matrix` without its last row. It shares the arrays."""
        parts = self.matrix.data, self.matrix.indices, self.matrix.indptr[:-1]
        return sparse.csr_array(parts, shape=(len(self.user_ids), self.matrix.shape[1]))

    def item_counts(self, rows: np.ndarray | None = None) -> np.ndarray:
        """Return the number of each item's users, among these `rows` or all."""
        matrix = self.matrix if rows is None else self.matrix[rows]
        return np.bincount(matrix.indices, minlength=len(self.item_ids))

    def users_of(self, is_marked: np.ndarray) -> np.ndarray:
        """Return the rows that have a cell in any of the marked columns."""
        entries = np.flatnonzero(is_marked[self.matrix.indices])
        return np.unique(np.searchsorted(self.matrix.indptr, entries, "right") - 1)

    def rows_of(self, users: np.ndarray) -> np.ndarray:
        return positions(self.user_ids, users, "user")

    def columns_of(self, items: np.ndarray) -> np.ndarray:
        return positions(self.item_ids, items, "item")


class TableUpdate(NamedTuple):
    """A table with more cells, and what brings a model's arrays in line with it.

    Ids stay ascending, so a new id shifts the rows or columns after it.
    """

    table: RatingTable
    rows: np.ndarray  # of the added cells
    columns: np.ndarray
    row_places: np.ndarray  # where each earlier row now stands, the unknown user's last
    column_places: np.ndarray

    def moved_items(self, values: np.ndarray) -> np.ndarray:
        """Return the earlier items' `values` at their new places, and 0 for new items.

        Without new items, that is `values` itself.
        """
        is_same = self.column_places[-1] == len(values)
        return values if is_same else _moved(values, self.column_places)

    def moved_users(self, values: np.ndarray) -> np.ndarray:
        """Return a copy of the users' `values` at their new places, with 0 for new ones."""
        return _moved(values, self.row_places)


def check_rank(n_components: int | str | None, n_users: int, n_items: int) -> None:
    limit = min(n_users, n_items)
    if n_components is not None and n_components != "auto" and int(n_components) > limit:
        raise ValueError(
            f"n_components={n_components} is too large for {n_users} users and "
            f"{n_items} items: it must be at most {limit}."
        )


def build_table(
    user_ids: np.ndarray,
    item_ids: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    y: np.ndarray | None,
    weights: np.ndarray | None = None,
) -> RatingTable:
    """Return a table of these cells. A repeated cell holds its mean, or 1 without `y`."""
    shape = len(user_ids) + 1, len(item_ids) + 1
    cells = rows.astype(np.int32), columns.astype(np.int32)
    if y is None:
        matrix = sparse.csr_array((np.ones(len(rows)), cells), shape=shape)
        matrix.data[:] = 1
    else:
        matrix = as_matrix(sparse.coo_array((y, cells), shape=shape), ratings=True)
    if y is None or weights is None:
        return RatingTable(user_ids, item_ids, matrix)

    def summed(values: np.ndarray) -> np.ndarray:
        return sparse.csr_array((values, cells), shape=shape).data

    totals = summed(weights)
    if matrix.nnz < len(y):  # A repeated cell gets the weighted mean, and the mean weight.
        matrix = like(matrix, summed(weights * y) / totals)
        totals /= summed(np.ones(len(y)))
    return RatingTable(user_ids, item_ids, matrix, totals)


def add_cells(
    table: RatingTable,
    users: np.ndarray,
    items: np.ndarray,
    y: np.ndarray | None,
    weights: np.ndarray | None = None,
) -> TableUpdate:
    """Add these cells, and any new ids, to a copy of `table`.

    A rating replaces the earlier value of its pair, and a click does not. A rating
    without a weight gets the median one.
    """
    user_ids, row_places = extended(table.user_ids, users, "user")
    item_ids, column_places = extended(table.item_ids, items, "item")
    rows = positions(user_ids, users, "user")
    columns = positions(item_ids, items, "item")

    if weights is None and table.weights is not None:
        weights = np.full(len(rows), table.usual_weight)
    elif weights is not None and table.weights is None:
        table = table._replace(weights=np.ones(table.matrix.nnz))

    # Only the rows of these users are built anew, as a table of their own.
    changed, own_rows = np.unique(rows, return_inverse=True)
    new = build_table(changed, item_ids, own_rows, columns, y, weights)
    added = new.matrix.tocoo()
    X, of_X = table.cells(earlier_rows(row_places, changed))
    old = X.tocoo()
    old_weights = None if of_X is None else of_X.data
    earlier = _Cells(old.row, column_places[old.col], old.data, old_weights)
    if y is None:
        clicks = _Cells(added.row, added.col, np.full(added.nnz, np.nan))
        merged = _merged(earlier, clicks, added.shape)
    else:
        ratings = _Cells(added.row, added.col, added.data, new.weights)
        merged = _merged(ratings, earlier, added.shape)
    own = build_table(changed, item_ids, *merged)

    splice = Splice(table.matrix.indptr, row_places, changed, own.matrix.indptr)
    indices = splice.of(renumbered(table.matrix.indices, column_places), own.matrix.indices)
    indptr = splice.indptr.astype(np.int32 if len(indices) < 2**31 else np.int64)
    matrix = sparse.csr_array(
        (splice.of(table.matrix.data, own.matrix.data), indices, indptr),
        shape=(len(user_ids) + 1, len(item_ids) + 1),
    )
    weights = splice.of_optional(table.weights, own.weights)
    table = RatingTable(user_ids, item_ids, matrix, weights)
    return TableUpdate(table, rows, columns, row_places, column_places)


def rows_or_zeros(factors: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return these rows of `factors`, with zeros for the unknown id past the last."""
    return factors.take(rows, axis=0, mode="clip") * (rows < len(factors))[:, None]


class _Cells(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    weights: np.ndarray | None = None


def _merged(preferred: _Cells, others: _Cells, shape: tuple[int, int]) -> _Cells:
    """Return the `preferred` cells, and those of `others` that stand elsewhere."""
    # The flat indices have 64 bits, though SciPy's row and column indices may have 32.
    taken = np.ravel_multi_index((preferred.rows, preferred.columns), shape)
    flat = np.ravel_multi_index((others.rows, others.columns), shape)
    is_free = ~np.isin(flat, taken)
    fields: Any = zip(preferred, others, strict=True)
    return _Cells(*(np.r_[a, b[is_free]] for a, b in fields if a is not None))


def _moved(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return zeros with `values` at these `places`, of which the last is the new length."""
    out = np.zeros((places[-1], *values.shape[1:]), values.dtype)
    # New ids are few, so the values move in long runs.
    starts = np.flatnonzero(np.diff(places[:-1], prepend=-2) > 1).tolist()
    for start, stop in pairwise([*starts, len(values)]):
        out[places[start] : places[start] + stop - start] = values[start:stop]
    return out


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
