"""What the estimators for tables of users and items share: ids, stored cells and lists."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils import check_array, check_consistent_length, column_or_1d
from sklearn.utils.validation import check_is_fitted

from ..._common.state import Versioned
from ..._common.warnings import warn
from ..._input import parameters as p
from ..._input.arrays import as_matrix
from ..._input.frames import without_arrow
from ..._input.lazy import loaded
from ..._input.memory import check_fits
from .ids import as_ids, extended, is_one_id, kind_of, positions
from .ranking import Scorer, best_items

_HALF_TRUSTED = 10  # ratings, at which an item's similarities count half


class Cells(NamedTuple):
    """What `RatingTable._take_in` has changed."""

    rows: np.ndarray  # of the new cells
    columns: np.ndarray
    old_rows: np.ndarray  # where the earlier users now stand, the unknown one last
    old_columns: np.ndarray


class RatingTable(Versioned):
    """Keeps the table as CSR, with an empty last row and column for unknown ids."""

    user_ids_: np.ndarray
    item_ids_: np.ndarray
    item_counts_: np.ndarray
    user_factors_: np.ndarray
    item_factors_: np.ndarray

    def _check_values(self, y: Any, users: np.ndarray) -> np.ndarray:
        y = without_arrow(loaded(y, type(self).__name__))
        if np.ma.is_masked(y):
            raise ValueError("Some ratings in y are missing (masked). Drop those rows.")
        y = check_array(y, dtype=np.float64, ensure_2d=False, input_name="y")
        check_consistent_length(users, y)
        return column_or_1d(y, warn=True)

    def _check_rank(self, n_components: Any) -> None:
        sizes = len(self.user_ids_), len(self.item_ids_)
        if n_components not in (None, "auto") and n_components > min(sizes):
            raise ValueError(
                f"n_components={n_components} is too large for {sizes[0]} users and "
                f"{sizes[1]} items: it must be at most {min(sizes)}."
            )

    def _matrix(self, rows: np.ndarray, columns: np.ndarray, y: np.ndarray | None) -> Any:
        """Return CSR but for the last row. A repeated cell holds its mean, or a 1."""
        shape = len(self.user_ids_), len(self.item_ids_) + 1
        cells = rows.astype(np.int32), columns.astype(np.int32)
        if y is not None:
            return as_matrix(sparse.coo_array((y, cells), shape=shape), ratings=True)
        matrix = sparse.csr_array((np.ones(len(rows)), cells), shape=shape)
        matrix.data[:] = 1
        return matrix

    def _remember(self, matrix: Any) -> None:
        indptr = np.append(matrix.indptr, matrix.indptr[-1])
        self._ratings = {"data": matrix.data, "indices": matrix.indices, "indptr": indptr}

    def _stored(self) -> Any:
        parts = tuple(self._ratings[name] for name in ("data", "indices", "indptr"))
        return sparse.csr_array(
            parts, shape=(len(self.user_ids_) + 1, len(self.item_ids_) + 1)
        )

    def _take_in(self, users: np.ndarray, items: np.ndarray, y: np.ndarray | None) -> Cells:
        """Add these cells, and any new ids.

        A rating replaces the earlier one of its pair. A new cell without one holds NaN.
        """
        old = self._stored().tocoo()
        self.user_ids_, old_rows = extended(self.user_ids_, users, "user")
        self.item_ids_, old_columns = extended(self.item_ids_, items, "item")
        rows = positions(self.user_ids_, users, "user")
        columns = positions(self.item_ids_, items, "item")
        new = self._matrix(rows, columns, y).tocoo()
        before = old_rows[old.row], old_columns[old.col], old.data
        now = new.row, new.col, new.data * (np.nan if y is None else 1)
        first, second = (before, now) if y is None else (now, before)
        # Cells are numbered in 64 bits, though SciPy's indices may have 32.
        taken = np.sort(np.ravel_multi_index(first[:2], new.shape))
        keys = np.ravel_multi_index(second[:2], new.shape)
        kept = taken.take(np.searchsorted(taken, keys), mode="clip") != keys
        self._remember(
            self._matrix(*(np.r_[a, b[kept]] for a, b in zip(first, second, strict=True)))
        )
        return Cells(rows, columns, old_rows, old_columns)

    def _recount(self, cells: Cells, fresh: np.ndarray) -> None:
        """Move `item_counts_` to the new places, and count the `fresh` items anew."""
        counts = moved(self.item_counts_, cells.old_columns)
        counts[fresh] = np.bincount(self._ratings["indices"], minlength=len(counts))[fresh]
        self.item_counts_ = counts

    def _refreshed(
        self, factors: np.ndarray, cells: Cells, fold_in: Callable[[Any], np.ndarray]
    ) -> np.ndarray:
        """Return users' `factors` at their new places, with the changed rows folded in."""
        factors = moved(factors, cells.old_rows)
        rows = np.unique(cells.rows)
        factors[rows] = fold_in(self._stored()[rows])
        return factors

    def _lists(
        self,
        scorer_for: Callable[[Any], Scorer],
        users: Any,
        n: int,
        items: Any,
        exclude_seen: bool,
    ) -> tuple[Any, Any]:
        """Do `recommend`. `scorer_for` takes an index of the candidate columns."""
        check_is_fitted(self)
        p.check_argument("n", n, p.integer(1))
        p.check_argument("exclude_seen", exclude_seen, p.BOOLEAN)
        single = is_one_id(users)
        rows = positions(
            self.user_ids_, as_ids([users] if single else users, "user"), "user"
        )
        candidates, places = self._candidates(items)
        ids = self.item_ids_[candidates]
        shape = 3, len(rows), min(n, len(ids))
        check_fits(
            shape, np.float64, "A result", "Lower n, or ask for fewer users at a time."
        )
        seen = SimpleNamespace(**self._ratings) if exclude_seen else None
        lists = list(best_items(scorer_for(candidates), rows, len(ids), n, seen, places))
        best = [ids[columns] for columns, _ in lists]
        scores = [own for _, own in lists]
        return (best[0], scores[0]) if single else (best, scores)

    def _candidates(self, items: Any) -> tuple[Any, np.ndarray | None]:
        """Return an index of the columns to rank, and each column's place among them."""
        d = len(self.item_ids_)
        if items is None:
            return slice(0, d), None
        items = as_ids([items] if is_one_id(items) else items, "item")
        columns = positions(self.item_ids_, items, "item")
        if (columns == d).any() and kind_of(items) == kind_of(self.item_ids_):
            warn(
                f"{np.sum(columns == d)} of the candidate items, such as "
                f"{items[columns == d].tolist()[0]!r}, are unknown and are left out."
            )
        columns = np.unique(columns[columns < d])
        places = np.full(d, -1)
        places[columns] = np.arange(len(columns))
        return columns, places

    def _neighbours(
        self, similarities_to: Callable[[int], np.ndarray], item: Any, n: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Do `similar_items`, discounting items with few ratings."""
        check_is_fitted(self)
        p.check_argument("n", n, p.integer(1))
        if not is_one_id(item):
            raise ValueError(f"item must be one id. Got {item!r} instead.")
        (column,) = positions(self.item_ids_, as_ids([item], "item"), "item")
        if column == len(self.item_ids_):
            raise ValueError(f"item={item!r} was not seen in fit; item_ids_ lists those.")
        trust = self.item_counts_ / (self.item_counts_ + _HALF_TRUSTED)
        if reason := self._why_all_alike():
            warn(
                f"{reason}, so the model cannot tell which items are alike. All "
                "similarities are 0, and the items are merely the most popular ones."
            )
            similarities = np.zeros(len(trust))
            order = np.argsort(-trust, kind="stable")
        else:
            similarities = np.clip(similarities_to(column), -1, 1) * trust
            order = np.argsort(-similarities, kind="stable")
        order = order[order != column][:n]
        return self.item_ids_[order], similarities[order]

    def _why_all_alike(self) -> str | None:
        """Say why every item would be as similar as any other, if that is so."""
        raise NotImplementedError

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = True
        return tags


def rows_or_zeros(factors: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return these rows of `factors`, with zeros for the unknown id past the last."""
    return factors.take(rows, axis=0, mode="clip") * (rows < len(factors))[:, None]


def moved(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return zeros with `values` at these `places`, of which the last is the new length."""
    out = np.zeros((places[-1], *values.shape[1:]), values.dtype)
    out[places[:-1]] = values
    return out
