"""Numbers that are stored as text: whether they are amounts, or names."""

import re
from typing import Any

import numpy as np
from scipy.stats import rankdata

_PADDED = re.compile(r"\s*[+-]?0\d")
_EXACT_DIGITS = 15  # Floats hold every integer of so many digits.
_TRIMMED = 0.05  # the share of the largest steps between levels that is left out
_LEAST_SHARE = 0.05  # of a column's variance, for differences between groups to matter
_STANDARD_ERRORS = 3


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
    """Tell whether rows of one number are more alike than rows of neighbouring numbers.

    Other columns change smoothly with an amount, but jump from one name to the next. So
    this is a test of lack of fit: the steps between the means of neighbouring levels,
    against the variance within levels. Ranks and trimming keep a few odd cells, or one
    threshold, from deciding it.
    """
    for other in others.T:
        seen = ~np.isnan(numbers) & ~np.isnan(other)
        _, index, counts = np.unique(numbers[seen], return_inverse=True, return_counts=True)
        freedom = len(index) - len(counts)
        if freedom < 1 or len(counts) < 3:
            continue
        ranks = rankdata(other[seen])
        means = np.bincount(index, ranks) / counts
        within = np.sum((ranks - means[index]) ** 2) / freedom
        weights = 1 / (1 / counts[1:] + 1 / counts[:-1])
        steps = np.sort(weights * np.diff(means) ** 2)
        excess = steps[: int((1 - _TRIMMED) * len(steps))].mean() - within
        chance = _STANDARD_ERRORS * within * np.sqrt(3 / len(steps) + 2 / freedom)
        if excess > max(chance, _LEAST_SHARE * 2 * weights.mean() * ranks.var()):
            return True
    return False
