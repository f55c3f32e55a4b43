"""Reading ratings, and warning of values that a model of ratings would misread."""

from typing import Any

import numpy as np
from sklearn.utils import check_array, check_consistent_length, column_or_1d

from .._completion import slips_among
from .._input.errors import warn
from .._input.frames import without_arrow
from .._input.lazy import loaded

_FEWEST = 20  # Fewer ratings than this do not show their scale.
_SAMPLE = 10_000
_OUTLIER_SHARE = 0.005  # If more of the ratings lie far out, they are a tail and no error.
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


def usable_ratings(y: np.ndarray, known: np.ndarray | None = None) -> np.ndarray:
    """Mark the ratings that are no slips, and warn of any that lie far from the others.

    `known` has the ratings of the fit, if `y` are added to it.
    """
    is_usable = np.ones(len(y), bool)
    known = y if known is None else known
    sample = known[:: len(known) // _SAMPLE + 1]
    if len(sample) < _FEWEST:
        return is_usable
    few = max(int(_OUTLIER_SHARE * len(sample)), 1)
    low, high = np.partition(sample, [few, len(sample) - 1 - few])[[few, -1 - few]]
    # Where nearly all ratings are 4 or 5, the scale may well start at 0, so a 1 is valid.
    margin = high if 0 <= low <= 5 * (high - low) else high - low
    outliers = y[(y < low - margin) | (y > high + margin)]
    if not (len(outliers) and low < high):
        return is_usable
    is_slip = slips_among(y, known)
    fate = "They are kept, as they may be a tail. If they are errors, correct them."
    if is_slip.any():
        outliers = y[is_slip]
        fate = "They are left out, as slips or codes."
    worst = outliers[np.abs(outliers - (low + high) / 2).argmax()]
    warn(
        f"{len(outliers)} of the ratings, such as {worst:g}, lie far outside the range "
        f"{low:g} to {high:g} of the others. {fate}"
    )
    return ~is_slip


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
