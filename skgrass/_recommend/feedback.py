"""What the values of a log are: ratings on a scale, or counts of picks.

A scale has an end, and many ratings stand at it. Counts have none, and thin out.
"""

import numpy as np
from scipy import stats

from .events import Events

_MOST_RETURNS = 0.25  # Quantities may be negative, but only for this share of the rows.
_EARLIEST_TIME = 3e8  # This is 1979 in Unix seconds, and far beyond any rating or count.
_NEARLY_ALL = 0.8  # of the pairs of users and items
# Counts are at least this skewed: whole numbers from 1 on, and other amounts.
_SKEW_OF_TALLIES = 0.3
_SKEW_OF_AMOUNTS = 1.0


def are_ratings(feedback: str, events: Events) -> bool:
    """Settle the parameter `feedback` for these rows."""
    y = events.values
    if y is None and feedback == "ratings":
        raise ValueError("feedback='ratings' needs the ratings in y, but y is None.")
    if y is None or feedback != "auto":
        return feedback == "ratings"
    if y.min() > _EARLIEST_TIME:
        raise ValueError(
            f"The values of y, such as {y[0]:.0f}, look like Unix times. If they are, pass "
            "them as timestamps=..., and leave y out. If not, say what they are, with "
            "feedback='counts' or feedback='ratings'."
        )
    # In a table of all pairs, a 0 only fills a gap. In any other, it was seen and disliked.
    lists_all = len(y) >= _NEARLY_ALL * len(events.users.ids) * len(events.items.ids)
    has_gaps = y.min() == 0 and (np.mean(y == 0) > 0.5 or np.isin(y, (0, y.max())).all())
    return not ((lists_all and has_gaps) or why_not_ratings(y))


def as_counts(feedback: str, events: Events) -> Events:
    """Return the rows that are picks, with their counts."""
    y = events.values
    if y is None or (feedback == "auto" and y.min() == y.max()):
        return events.with_counts(None)
    if not (y > 0).any():
        raise ValueError("No count in y is above 0, so X holds no pick.")
    return events.with_counts(y)


def why_not_ratings(y: np.ndarray) -> str | None:
    """Say why these values look like clicks or counts, if they do."""
    if y.min() == y.max():
        return f"Every rating is {y[0]:g}"
    picks = y[y > 0]
    if np.mean(y < 0) > _MOST_RETURNS or not len(picks) or not _thin_out(picks):
        return None
    return (
        f"The ratings look like counts: half are at most {np.median(picks):g}, and the "
        f"largest is {picks.max():g}"
    )


def _thin_out(y: np.ndarray) -> bool:
    """Say whether these positive values are skewed, and go on past their top percentile.

    A slip among ratings lies beyond that too, but after a gap.
    """
    top = np.quantile(y, 0.99, method="lower")
    following = y.min(where=y > top, initial=np.inf)
    are_tallies = y.min() == 1 and (y == y.round()).all()
    has_tail = top > 5 * np.median(y) and following < np.inf
    if not (has_tail or following <= top + max(1, top / 2)):
        return False
    skew = stats.skew(np.minimum(y, following) / following)
    return bool(skew > (_SKEW_OF_TALLIES if are_tallies else _SKEW_OF_AMOUNTS))
