"""Reading ratings, and warning of values that a model of ratings would misread."""

from typing import Any

import numpy as np
from sklearn.utils import check_array, check_consistent_length, column_or_1d

from .._input.errors import warn
from .._input.frames import without_arrow
from .._input.lazy import loaded

_FEWEST = 20  # Fewer ratings than this do not show their scale.
_MOST_RETURNS = 0.25  # Quantities may be negative, but only for this share of the rows.
_EARLIEST_TIME = 3e8  # This is 1979 in Unix seconds, and far beyond any rating or count.


def check_ratings(estimator: Any, y: Any, users: np.ndarray) -> np.ndarray:
    """Return `y` as one finite float for each of `users`."""
    y = without_arrow(loaded(y, type(estimator).__name__))
    if np.ma.is_masked(y):
        raise ValueError("Some ratings in y are missing (masked). Drop those rows.")
    y = check_array(y, dtype=np.float64, ensure_2d=False, input_name="y")
    check_consistent_length(users, y)
    return column_or_1d(y, warn=True)


def why_not_ratings(y: np.ndarray) -> str | None:
    """Say why these values look like clicks or counts, if they do."""
    low = y.min()
    high = y.max()
    if low == high:
        return f"Every rating is {low:g}"
    if len(y) < _FEWEST or np.mean(y < 0) > _MOST_RETURNS:
        return None
    with_zeros = _why_counts(y) if low == 0 else None
    return with_zeros or _why_counts(y[y > 0])


def _why_counts(y: np.ndarray) -> str | None:
    """Say so if these values, none of which is negative, have the long tail of counts."""
    if len(y) < _FEWEST:
        return None
    low = y.min()
    high = y.max()
    median, top_percentile = np.quantile(y, [0.5, 0.99])
    unbounded = high > 1.5 * top_percentile
    long_tail = unbounded and top_percentile >= 5 * max(median, y[y > 0].min())
    mostly_once = low == 1 and np.mean(y == 1) > 0.6 and high > 5 and (y == y.round()).all()
    if long_tail or (mostly_once and unbounded):
        return (
            f"The ratings look like counts: half are at most {median:g}, and the "
            f"largest is {high:g}"
        )
    return None


def read_feedback(
    feedback: str, y: np.ndarray | None
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Return the ratings and the counts: one of them is `y`, and the other is None.

    Both are None if each row is just one pick.
    """
    if y is None and feedback == "ratings":
        raise ValueError("feedback='ratings' needs the ratings in y, but y is None.")
    if y is None or (feedback == "auto" and y.min() == y.max()):
        return None, None
    if feedback == "auto" and y.min() > _EARLIEST_TIME:
        warn(
            f"The values of y, such as {y[0]:.0f}, look like Unix times. If they are, pass "
            "them as timestamps=..., and leave y out."
        )
    # A table of all pairs, picked or not, is mostly zeros. No scale of ratings is.
    is_mostly_zero = y.min() == 0 and np.mean(y == 0) > 0.5
    if feedback == "counts" or (
        feedback == "auto" and (is_mostly_zero or why_not_ratings(y))
    ):
        if not (y > 0).any():
            raise ValueError("No count in y is above 0, so X holds no pick.")
        return None, y
    return y, None
