"""Numbers that are stored as text: whether they are amounts, or names."""

import re
from typing import Any

import numpy as np
from scipy.stats import kurtosis, rankdata

_PADDED = re.compile(r"\s*[+-]?0\d")
_EXACT_DIGITS = 15  # Floats hold every integer of so many digits.
_TRIMMED = 0.05  # the share of the largest steps between levels that is left out
_LEAST_SHARE = 0.05  # of a column's variance, for differences between groups to matter
_STANDARD_ERRORS = 3
_CLOSE_CORRELATION = 0.9  # Two groups in the order of their ids reach at most 0.87.


def has_digit(word: Any) -> bool:
    return any(map(str.isdigit, str(word)))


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
