"""Warnings about ratings that a model of ratings would misread."""

import numpy as np

from ..._common.warnings import warn

_FEWEST = 20  # ratings that show a scale
_OUTLIER_SHARE = 0.005  # of the ratings: more than this many are a tail, not a slip


def warn_of_outliers(y: np.ndarray, scale: np.ndarray) -> None:
    """Warn of ratings that lie far from `scale`, which is a low and a high value."""
    low, high = scale
    # Where nearly all ratings are 4 or 5, a 1 is rare but no slip.
    reach = max(high - low, abs(high) * (0 <= low <= 5 * (high - low)))
    outliers = y[(y < low - reach) | (y > high + reach)]
    if len(outliers) and low < high:
        worst = outliers[np.abs(outliers - (low + high) / 2).argmax()]
        warn(
            f"{len(outliers)} of the ratings, such as {worst:g}, lie far outside the range "
            f"{low:g} to {high:g} of the others. One such value can put its item into many "
            "lists, so correct or drop them if they are slips or codes."
        )


def check_scale(y: np.ndarray) -> None:
    """Warn of a few ratings far off the scale of the rest."""
    few = max(int(_OUTLIER_SHARE * len(y)), 1)
    if len(y) >= _FEWEST:
        ends = np.partition(y, [few, len(y) - 1 - few])
        warn_of_outliers(y, ends[[few, -1 - few]])


def why_not_ratings(y: np.ndarray) -> str | None:
    """Say why these values look like clicks or counts, if they do."""
    low = y.min()
    high = y.max()
    if low == high:
        return f"Every rating is {low:g}"
    if low < 0 or len(y) < _FEWEST:
        return None
    middle, nearly_all = np.quantile(y, [0.5, 0.99])
    unbounded = high > 1.5 * nearly_all
    long_tail = unbounded and nearly_all >= 5 * max(middle, y[y > 0].min())
    mostly_once = low == 1 and np.mean(y == 1) > 0.6 and high > 5 and (y == y.round()).all()
    if long_tail or (mostly_once and unbounded):
        return (
            f"The ratings look like counts: half are at most {middle:g}, and the "
            f"largest is {high:g}"
        )
    return None
