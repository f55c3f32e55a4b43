"""The levels of a column: which they are, and how a cell is matched with one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._input.columns import Factor
from .columns import as_numbers
from .table import Table

FEW_LEVELS = 24  # Up to here, levels are coded by contrasts.
_FREE_TEXT_LEVELS = 10  # With fewer levels, no column is taken for free text.


@dataclass(frozen=True, eq=False)
class Levels:
    values: np.ndarray  # (L,) objects: strings, booleans or numbers
    counts: np.ndarray  # (L,) in the training table
    # (L, k) standardised columns that stand for a level. None if the levels are numbers
    # that the model takes as a quantity, so that a guess is moved to the nearest.
    codes: np.ndarray | None

    def index_of(self, factor: Factor) -> np.ndarray:
        """Return the position of each cell among these levels; -1 if it has none."""
        return np.append(positions(factor.levels, self.values), -1)[factor.index]


def plain(levels: np.ndarray) -> np.ndarray:
    """Return levels as they can be stored: an interval or a date goes by its text."""
    stored = (v if isinstance(v, str | int | float) else str(v) for v in levels)
    return np.fromiter(stored, object, len(levels))


def positions(levels: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Return where each level is in `among`, or -1 if it is not.

    Without an equal level, the text "7" matches the number 7, and the other way round.
    """
    levels = plain(levels)
    among = plain(among)
    same = {v: k for k, v in enumerate(among)}
    alike = {
        (isinstance(v, str), x): same[v]
        for v, x in zip(among, as_numbers(among), strict=True)
    }
    found = [
        same.get(v, alike.get((not isinstance(v, str), x), -1))
        for v, x in zip(levels, as_numbers(levels), strict=True)
    ]
    return np.array(found, dtype=np.intp)


def find_levels(table: Table, j: int) -> Levels:
    """Return the levels that occur in a column, with codes that are yet to be learned."""
    index = table.factors[j].index
    values = table.factors[j].levels
    counts = np.bincount(index[index >= 0], minlength=len(values))
    if not counts.any():
        values = plain(values[:1]) if len(values) else np.array(["0"], object)
        return Levels(values, np.ones(1, np.intp), np.empty((1, 0)))
    order = np.flatnonzero(counts)
    if table.kinds[j] != "category":  # The order of the rows must not matter.
        order = order[np.argsort(values[order].astype(str), kind="stable")]
    values = plain(values[order])
    counts = counts[order]
    mostly_unique = bool(np.count_nonzero(counts == 1) > counts.sum() / 2)
    if not np.isnan(as_numbers(values)).any():
        if _is_quantity(table.kinds[j], values, mostly_unique):
            return Levels(values, counts, None)
    elif mostly_unique and len(values) >= _FREE_TEXT_LEVELS:
        raise ValueError(_free_text(table, j, values, counts))
    return Levels(values, counts, np.empty((len(values), 0)))


def _is_quantity(kind: str, numerals: np.ndarray, mostly_unique: bool) -> bool:
    """Tell whether levels that all read as numbers are amounts, and not names."""
    if mostly_unique and kind != "boolean":
        return True
    return kind == "text" and len(numerals) > FEW_LEVELS and not _are_identifiers(numerals)


def _are_identifiers(numerals: np.ndarray) -> bool:
    """Tell whether these look like postal codes, which are digits of one length."""
    return all(str(v).isdigit() and len(str(v)) == len(str(numerals[0])) for v in numerals)


def _free_text(table: Table, j: int, values: Any, counts: np.ndarray) -> str:
    words = table.words(j)
    if len(words) < len(values) / 2:
        return (
            f"Column {table.labels[j]!r} mixes numbers with text such as {words[0]!r}. If "
            f"that marks a missing cell, pass missing_values={words[0]!r}; otherwise "
            "convert the column to numbers."
        )
    return (
        f"Column {table.labels[j]!r} has {len(values)} different values in {counts.sum()} "
        "cells, as free text, ids and dates do, so nothing can be learned about them. Drop "
        "it, group its values, or leave it out with a ColumnTransformer."
    )
