"""The levels of a column: which they are, and how a cell is matched with one.

Numbers that are stored as text may be amounts or names, and tests here tell which.
"""

import re
from dataclasses import dataclass
from typing import Any
from uuid import UUID

import numpy as np
from scipy.stats import kurtosis, rankdata

from ..._input.columns import Factor
from ..._input.errors import warn
from .table import Table, as_numbers, has_digit

FEW_LEVELS = 24  # Up to here, levels are coded by contrasts.
_FREE_TEXT_LEVELS = 10  # With fewer levels, no column is taken for free text.

_PADDED = re.compile(r"\s*[+-]?0\d")
_ADDRESS = re.compile(r"[^@\s]+@[^@\s]+\.[a-zA-Z]+")  # of e-mail
_SERIAL_DIGITS = 5
_MOST_MARKERS = 3  # different words that mark holes
_EXACT_DIGITS = 15  # Floats hold every integer of so many digits.
_TRIMMED = 0.05  # the share of the largest steps between levels that is left out
_LEAST_SHARE = 0.05  # of a column's variance, for differences between groups to matter
_STANDARD_ERRORS = 3
_CLOSE_CORRELATION = 0.9  # Two groups in the order of their ids reach at most 0.87.


@dataclass(frozen=True, eq=False)
class Levels:
    values: np.ndarray  # (L,) objects: strings, booleans, numbers, bytes or UUIDs
    counts: np.ndarray  # (L,) in the training table
    # (L, k) standardised columns that stand for a level. None if the levels are numbers
    # that the model takes as a quantity, so that a guess is moved to the nearest.
    codes: np.ndarray | None
    are_ids: bool = False  # or free text. Their holes stay holes.

    def index_of(self, factor: Factor) -> np.ndarray:
        """Return the position of each cell among these levels; -1 if it has none."""
        return np.append(positions(factor.levels, self.values), -1)[factor.index]


def plain(levels: np.ndarray, kept: Any = str | int | float | bytes | UUID) -> np.ndarray:
    """Return levels as they can be stored: an interval or a date goes by its text."""
    stored = (v if isinstance(v, kept) else str(v) for v in levels)
    return np.fromiter(stored, object, len(levels))


def no_levels(are_ids: bool) -> Levels:
    """Return a stand-in for the levels of a column that says nothing."""
    return Levels(np.array([""], object), np.ones(1, np.intp), np.empty((1, 0)), are_ids)


def positions(levels: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Return where each level is in `among`, or -1 if it is not.

    Without an equal level, the text "7" matches the number 7, and the other way round.
    """
    levels = plain(levels, kept=str | int | float)
    among = plain(among, kept=str | int | float)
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
        return no_levels(are_ids=False)
    order = np.flatnonzero(counts)
    words = table.words(j)
    mostly_unique = bool(np.count_nonzero(counts == 1) > counts.sum() / 2)
    are_names = bool(words) or (j not in table.marked and _are_serial(values[order]))
    are_ids = are_names and mostly_unique and len(order) >= _FREE_TEXT_LEVELS
    if words and (are_ids or len(order) - len(words) > FEW_LEVELS):
        _check_for_marker(table.labels[j], values[order], words, are_ids)
    if are_ids:
        return no_levels(are_ids=True)
    if table.kinds[j] != "category":  # The order of the rows must not matter.
        order = np.array(sorted(order, key=lambda k: str(values[k])))
    values = plain(values[order])
    if not words and _is_quantity(table.kinds[j], values, mostly_unique):
        return Levels(values, counts[order], None)
    # These inform the other columns if they repeat, but they belong to one person or thing.
    are_ids = all(_ADDRESS.fullmatch(str(v)) for v in values)
    are_ids |= len(values) > FEW_LEVELS and isinstance(values[0], UUID)
    return Levels(values, counts[order], np.empty((len(values), 0)), are_ids)


def _are_serial(numerals: np.ndarray) -> bool:
    """Tell whether these look like account numbers: many digits, and always as many."""
    is_long = isinstance(numerals[0], str) and len(numerals[0]) >= _SERIAL_DIGITS
    return is_long and are_postal_codes(numerals)


def _is_quantity(kind: str, numerals: np.ndarray, mostly_unique: bool) -> bool:
    """Tell whether levels that all read as numbers look like amounts, and not names."""
    if mostly_unique and kind != "boolean":
        return True
    return kind == "text" and len(numerals) > FEW_LEVELS and not are_postal_codes(numerals)


def _check_for_marker(
    label: Any, values: np.ndarray, words: list[Any], are_ids: bool
) -> None:
    """Object to numerals among which a word such as "?" seems to mark the holes.

    Whole numbers may be ids, and numerals that repeat still serve as levels. So only
    fractions that would be taken for ids give an error.
    """
    if len(words) > _MOST_MARKERS or any(map(has_digit, words)):
        return
    message = (
        f"Column {label!r} mixes numbers with text such as {words[0]!r}. If that marks a "
        f"missing cell, pass missing_values={words[0]!r}; otherwise convert the column to "
        "numbers."
    )
    if are_ids and np.count_nonzero(as_numbers(values) % 1 > 0) > FEW_LEVELS:
        raise ValueError(message)
    warn(message)


def are_digits(numerals: np.ndarray) -> bool:
    return all(str(v).isdigit() for v in numerals)


def are_postal_codes(numerals: np.ndarray) -> bool:
    """Tell whether these look like postal codes, which are digits of one length."""
    return are_digits(numerals) and len({len(str(v)) for v in numerals}) == 1


def survive_as_floats(numerals: np.ndarray, are_names: bool) -> bool:
    """Tell whether floats would say all that these numerals do.

    They would drop the zero of "01234" and the end of a long number. As names, "1.1" and
    "1.10" would become one.
    """
    texts = [v for v in numerals if isinstance(v, str)]
    for text in texts:
        is_long = text.isdigit() and len(text) > _EXACT_DIGITS
        if _PADDED.match(text) or "_" in text or (is_long and int(text) != float(text)):
            return False
    return not are_names or len(set(map(float, texts))) == len(texts)


def name_groups(numbers: np.ndarray, others: np.ndarray) -> bool:
    """Tell whether these whole numbers act on the other columns as names of groups.

    An amount can do so too, as the distance of a flight names its route. If another column
    follows it closely, its holes are better filled as a quantity. That says nothing of
    serial numbers, which follow whatever the groups were sorted by.
    """
    values = np.unique(numbers[~np.isnan(numbers)])
    is_serial = len(values) > np.ptp(values) / 2
    jumps = False
    for other in others.T:
        seen = ~np.isnan(numbers) & ~np.isnan(other)
        own = numbers[seen]
        ranks = rankdata(other[seen])  # These keep a few odd cells from deciding.
        if len(np.unique(own)) <= len(values) / 2 or not np.ptp(ranks):
            continue
        correlation = np.corrcoef(rankdata(own), ranks)[0, 1]
        if not is_serial and abs(correlation) > _CLOSE_CORRELATION:
            return False
        jumps = jumps or _jumps(own, ranks)
    return jumps


def _jumps(numbers: np.ndarray, other: np.ndarray) -> bool:
    """Tell whether rows of one number are more alike than rows of neighbouring numbers.

    A column changes smoothly with an amount, but jumps from one name to the next. So this
    is a test of lack of fit: the steps between the means of neighbouring levels, against
    the variance within levels. Trimming keeps one threshold from deciding it.
    """
    _, index, counts = np.unique(numbers, return_inverse=True, return_counts=True)
    freedom = len(index) - len(counts)
    if not freedom:
        return False
    means = np.bincount(index, other) / counts
    within = np.sum((other - means[index]) ** 2) / freedom
    weights = 1 / (1 / counts[1:] + 1 / counts[:-1])
    steps = np.sort(weights * np.diff(means) ** 2)
    excess = steps[: int((1 - _TRIMMED) * len(steps))].mean() - within
    # Sums of squares vary more by chance if a few cells decide them, as with a rare level.
    heaviness = max(1 + kurtosis(other) / 2, 1)
    standard_error = within * np.sqrt(heaviness * (3 / len(steps) + 2 / freedom))
    chance = _STANDARD_ERRORS * standard_error
    return bool(excess > max(chance, _LEAST_SHARE * 2 * weights.mean() * other.var()))
