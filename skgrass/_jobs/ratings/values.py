"""Warnings about ratings that a model of ratings would misread."""

import numpy as np

from ..._common.warnings import warn

_STRAY_SHARE = 0.005  # of the ratings: more than this many are a tail, not a slip


def warn_of_strays(y: np.ndarray, scale: np.ndarray) -> None:
    """Warn of ratings that lie far from `scale`, which is a low and a high value."""
    low, high = scale
    # Where nearly all ratings are 4 or 5, a 1 is rare but no slip.
    reach = max(high - low, abs(high) * (0 <= low <= 5 * (high - low)))
    strays = y[(y < low - reach) | (y > high + reach)]
    if len(strays) and low < high:
        worst = strays[np.abs(strays - (low + high) / 2).argmax()]
        warn(
            f"{len(strays)} of the ratings, such as {worst:g}, lie far outside the range "
            f"{low:g} to {high:g} of the others. One such value can put its item into many "
            "lists, so correct or drop them if they are slips or codes."
        )


def check_scale(y: np.ndarray) -> None:
    """Warn of a few ratings far off the scale of the rest."""
    few = max(int(_STRAY_SHARE * len(y)), 1)
    if len(y) >= 20:
        ends = np.partition(y, [few, len(y) - 1 - few])
        warn_of_strays(y, ends[[few, -1 - few]])
