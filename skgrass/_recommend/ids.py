"""Ids of users and items: reading them, and numbering them.

Ids are kept as int64. Strings, UUIDs and larger integers are kept as Python objects.
"""

from collections.abc import Iterable
from numbers import Integral
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np
from scipy import sparse
from sklearn.utils.validation import validate_data

from .._input.columns import Column, Factor
from .._input.frames import (
    column_labels,
    first_two_columns,
    library_of,
    read_columns,
    without_arrow,
)
from .._input.lazy import loaded

_PLURALS = {"str": "strings", "int": "integers", "UUID": "UUIDs"}


class Numbered(NamedTuple):
    """A column of ids, as places among the distinct ones."""

    ids: np.ndarray  # each id once, ascending
    places: np.ndarray

    def expanded(self) -> np.ndarray:
        return self.ids[self.places]

    def where(self, is_kept: np.ndarray) -> "Numbered":
        """Return these rows, without the ids that only the others have."""
        places = self.places[is_kept]
        is_used = np.bincount(places, minlength=len(self.ids)) > 0
        return Numbered(self.ids[is_used], (np.cumsum(is_used) - 1)[places])


def check_pairs(estimator: Any, X: Any, *, reset: bool) -> tuple[Numbered, Numbered]:
    """Return the user and item ids of `X`, and record or check its column names."""
    X = loaded(X, type(estimator).__name__)
    if sparse.issparse(X):
        raise TypeError(
            "Sparse data was passed, but X must be two columns of user and item ids. "
            "GrassmannMatrixCompletion takes a sparse matrix of ratings, and so does "
            "GrassmannRecommender.fit."
        )
    if not hasattr(X, "shape"):
        X = np.array(X, dtype=object)  # Integers beside strings stay integers.
    if len(X.shape) == 2 and X.shape[1] > 2:
        names = column_labels(X)
        example = first_two_columns(X)
        raise ValueError(
            f"X has {X.shape[1]} columns{f', {names}' if names else ''}, but must have two "
            f"columns. Select the user ids and then the item ids, as in {example}. Ratings "
            "go in y, and GrassmannRecommender takes times as timestamps=."
        )
    if len(X.shape) != 2 or X.shape[1] != 2 or not X.shape[0]:
        raise ValueError(
            f"X has shape {X.shape}, but must have two columns, the user ids and then the "
            "item ids, and at least one row. Reshape your data; the ratings go in y."
        )
    validate_data(estimator, X, reset=reset, skip_check_array=True)
    if library_of(X):
        users, items = read_columns(X)
        return _ids_of_column(users, "user"), _ids_of_column(items, "item")
    pairs = np.asanyarray(X)
    return numbered(as_ids(pairs[:, 0], "user")), numbered(as_ids(pairs[:, 1], "item"))


def _ids_of_column(column: Column, what: str) -> Numbered:
    if isinstance(column.values, Factor) and not column.missing.any():
        used, index = numbered(column.values.index)  # Each level is then checked only once.
        ids, places = numbered(as_ids(column.values.levels[used], what))
        return Numbered(ids, places[index])
    return numbered(as_ids(column.cells(), what))


def as_ids(values: Any, what: str) -> np.ndarray:
    """Return a 1-D array of integers, strings or UUIDs. Whole floats count as integers."""
    values = without_arrow(values)
    if isinstance(values, Iterable) and not (hasattr(values, "shape") or is_one_id(values)):
        values = list(values)  # Sets, a dict's keys and generators have no array form.
    if np.ma.is_masked(values):
        raise ValueError(f"Some {what} ids are missing (masked). Drop those rows.")
    ids = np.asarray(values, dtype=None if hasattr(values, "dtype") else object)
    if ids.ndim != 1:
        raise ValueError(f"Expected a sequence of {what} ids, got shape {ids.shape}.")
    if ids.dtype.kind == "i" or not ids.size:
        return ids.astype(np.int64, copy=False)
    if ids.dtype.kind == "f" and _whole(ids).all():
        return ids.astype(np.int64)
    if ids.dtype.kind in "mM":
        raise ValueError(f"The {what} ids are dates or times. Use integers or strings.")
    listed = list(ids) if ids.dtype.kind == "f" else ids.tolist()
    kinds = set(map(type, listed))
    if any(all(issubclass(kind, wanted) for kind in kinds) for wanted in (str, UUID)):
        return np.array(listed, dtype=object)
    if kinds != {int}:
        listed = [_as_id(value, what) for value in listed]
        examples = {kind_of([value]): value for value in reversed(listed)}
        if len(examples) > 1:
            (one, first), (other, second), *_ = sorted(examples.items(), reverse=True)
            raise ValueError(
                f"The {what} ids mix {_PLURALS[one]} and {_PLURALS[other]}, such as "
                f"{first!r} and {second!r}. Convert them to one type."
            )
    small = min(listed) >= -(2**63) and max(listed) < 2**63
    return np.array(listed, dtype=np.int64 if small else object)


def _whole(values: np.ndarray) -> np.ndarray:
    """Say which floats are integers that cannot have been rounded."""
    return (values == np.floor(values)) & (
        np.abs(values) < 2.0 ** (np.finfo(values.dtype).nmant + 1)
    )


def _as_id(value: Any, what: str) -> int | str | UUID:
    if isinstance(value, str | UUID):
        return value
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, float | np.floating) and _whole(np.asarray(value)):
        return int(value)
    raise ValueError(
        f"One {what} id is {value!r}, but each must be a string, an integer or a UUID: not "
        "missing, NaN, inf, a fraction, or a float too large to be exact."
    )


def is_one_id(value: Any) -> bool:
    return np.isscalar(value) or isinstance(value, UUID)


def kind_of(ids: Any) -> str:
    first = ids[0] if len(ids) else 0
    if isinstance(first, str):
        return "str"
    return "UUID" if isinstance(first, UUID) else "int"


def distinct(ids: np.ndarray) -> np.ndarray:
    """Return each id once, ascending."""
    if ids.dtype == object:  # Hashing is far quicker than sorting Python objects.
        return np.array(sorted(set(ids.tolist())), dtype=object)
    return np.unique(ids)


def extended(
    known: np.ndarray, ids: np.ndarray, what: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return the union of `known` and `ids`, and the position of each known id in it.

    One more position follows: the length of the union, which stands for an unknown id.
    """
    _check_same_kind(known, ids, what)
    dtype = np.result_type(known, ids)
    known = known.astype(dtype, copy=False)
    asked = distinct(ids).astype(dtype, copy=False)
    fresh = asked[_search(known, asked) == len(known)]
    at = np.searchsorted(known, fresh)
    shifts = np.cumsum(np.bincount(at, minlength=len(known) + 1))
    return np.insert(known, at, fresh), np.arange(len(known) + 1) + shifts


def numbered(ids: np.ndarray) -> Numbered:
    """Return each id once, ascending, and the place of every id among those."""
    if ids.dtype == object:
        known = distinct(ids)
        place_of = dict(zip(known.tolist(), range(len(known)), strict=True))
        places = map(place_of.__getitem__, ids.tolist())
        return Numbered(known, np.fromiter(places, np.intp, len(ids)))
    low = int(ids.min())
    high = int(ids.max())
    if high - low > 4 * len(ids):
        return Numbered(*np.unique(ids, return_inverse=True))
    present = np.bincount(ids - low) > 0  # Dense ids need no sorting.
    return Numbered(np.flatnonzero(present) + low, (np.cumsum(present) - 1)[ids - low])


def positions(known: np.ndarray, ids: np.ndarray, what: str) -> np.ndarray:
    """Return where each id is in `known`, which ascends; ``len(known)`` if it is not."""
    _check_same_kind(known, ids, what)
    if ids.dtype != object:
        return _search(known, ids)
    asked = distinct(ids)
    found = dict(zip(asked.tolist(), _search(known, asked).tolist(), strict=True))
    return np.fromiter(map(found.__getitem__, ids.tolist()), np.intp, len(ids))


def _check_same_kind(known: np.ndarray, ids: np.ndarray, what: str) -> None:
    if len(ids) and kind_of(ids) != kind_of(known):
        raise ValueError(
            f"These {what} ids are of type {kind_of(ids)}, and those seen in fit of type "
            f"{kind_of(known)}. Convert them."
        )


def _search(known: np.ndarray, ids: np.ndarray) -> np.ndarray:
    at = np.searchsorted(known, ids)
    return np.where(known[np.minimum(at, len(known) - 1)] == ids, at, len(known))
