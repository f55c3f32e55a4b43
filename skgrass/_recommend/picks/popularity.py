"""How popular each item is: over the whole log, and lately.

A trend counts an item's picks, with weights that halve as the log goes on. So it does not
depend on the unit of time. It takes several users: one user's picks count only so far, and
the fewer users an item has had, the less of its trend is believed.
"""

from typing import NamedTuple, Self

import numpy as np

from .log import Log, share_since

_HALF_LIVES = np.array([0.01, 0.08])  # shares of the log
_MOST_OF_A_USER = 2.0  # fresh picks of one item
_PSEUDO_PICKS = 0.3  # that every trend holds, or half as many with
_FEW_USERS = 2
_CLOCK_STEPS = 1024
_CLOCK_SAMPLE = 16 * _CLOCK_STEPS  # picks, from which an update sets the clock


class Popularity(NamedTuple):
    counts: np.ndarray  # (n_items,) the users who have picked each, up to now
    shares: np.ndarray  # (n_items,) of all users, as the graphs last saw them
    # The rest are None unless the times of different users can be compared.
    clock: np.ndarray | None = None  # quantiles of the times
    recent: np.ndarray | None = None  # (n_items, 2) the weighted picks
    trends: np.ndarray | None = None  # those, as far as they are believed, over the users

    @classmethod
    def of(cls, log: Log, n_items: int, with_clock: bool) -> Self:
        counts = _counts(log, n_items)
        shares = counts / log.n_users
        if log.times is None or not with_clock:
            return cls(counts, shares)
        clock = _clock(log.times)
        recent = _recent_picks(log, clock, n_items)
        return cls(counts, shares, clock, recent, _trends(recent, counts) / log.n_users)

    def after(self, log: Log, before: Log, after: Log) -> Self:
        """Move on to a longer `log`, in which some users' picks `before` became `after`."""
        n_items = len(self.counts)
        counts = self.counts + _counts(after, n_items) - _counts(before, n_items)
        if self.clock is None or self.recent is None:
            return self._replace(counts=counts)
        assert log.times is not None and after.times is not None
        sample = log.times[:: len(log.times) // _CLOCK_SAMPLE + 1]
        clock = _clock(np.append(sample, max(self.clock[-1], after.times.max())))
        age = np.count_nonzero(after.times > self.clock[-1]) / len(log.times)
        recent = self.recent * 0.5 ** (age / _HALF_LIVES)
        recent = np.maximum(recent - _recent_picks(before, clock, n_items), 0)
        recent += _recent_picks(after, clock, n_items)
        trends = _trends(recent, counts) / log.n_users
        return type(self)(counts, self.shares, clock, recent, trends)

    def logs(self) -> np.ndarray:
        """Return (n_items, 3): the logarithms of the shares, and of the trends or 0."""
        logs = np.zeros((len(self.shares), 3))
        logs[:, 0] = np.log(np.maximum(self.shares, self.shares[self.shares > 0].min()))
        if self.trends is not None:
            logs[:, 1:] = np.log(self.trends)
        return logs


def _counts(log: Log, n_items: int) -> np.ndarray:
    return np.bincount(log.pattern(n_items).indices, minlength=n_items)


def _clock(times: np.ndarray) -> np.ndarray:
    steps = np.linspace(0, len(times) - 1, _CLOCK_STEPS).astype(np.intp)
    return np.sort(times)[steps]


def _recent_picks(log: Log, clock: np.ndarray, n_items: int) -> np.ndarray:
    assert log.times is not None
    # The latest picks have weight 1, also if they are a large tie.
    ages = share_since(log.times, clock) - share_since(clock[-1], clock)
    recent = np.empty((n_items, len(_HALF_LIVES)))
    for k, half_life in enumerate(_HALF_LIVES):
        by_user = log.pattern(n_items, 0.5 ** (ages / half_life))
        picks = np.minimum(by_user.data, _MOST_OF_A_USER)
        recent[:, k] = np.bincount(by_user.indices, picks, n_items)
    return recent


def _trends(recent: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Leave out one user's share of the recent picks, and add the pseudo-picks."""
    users = np.maximum(counts, 1)[:, None]
    return recent * (1 - 1 / users) + _PSEUDO_PICKS * users / (users + _FEW_USERS)
