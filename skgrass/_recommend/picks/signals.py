"""What a log says of the items beside the subspace: graphs, popularity and trends."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._rows.threads import Threads
from .graphs import neighbor_graph, transition_graph
from .histories import share_since
from .log import Log

_TREND_HALF_LIVES = 0.01, 0.08  # shares of the log
_TREND_PSEUDO_COUNT = 0.3
_CLOCK_STEPS = 1024


class Popularity(NamedTuple):
    shares: np.ndarray  # (n_items,) the share of the users who picked each
    # These two are None unless the times of different users can be compared.
    clock: np.ndarray | None  # quantiles of the times
    trends: np.ndarray | None  # (n_items, 2) the picks of late, over the number of users

    @classmethod
    def of(cls, log: Log, n_items: int, with_clock: bool) -> Self:
        shares = np.bincount(log.pattern(n_items).indices, minlength=n_items) / log.n_users
        if log.times is None or not with_clock:
            return cls(shares, None, None)
        steps = np.linspace(0, len(log.times) - 1, _CLOCK_STEPS).astype(np.intp)
        clock = np.sort(log.times)[steps]
        since = share_since(log.times, clock)
        # The latest picks have weight 1, also if they are a large tie.
        since -= since.min()
        decayed = [
            np.bincount(log.items, 0.5 ** (since / h), n_items) for h in _TREND_HALF_LIVES
        ]
        return cls(shares, clock, trend_of(np.column_stack(decayed), log.n_users))

    def logs(self) -> np.ndarray:
        """Return (n_items, 3): the logarithms of the shares, and of the trends or 0."""
        logs = np.zeros((len(self.shares), 3))
        logs[:, 0] = np.log(np.maximum(self.shares, self.shares[self.shares > 0].min()))
        if self.trends is not None:
            logs[:, 1:] = np.log(self.trends)
        return logs


class Signals(NamedTuple):
    popularity: Popularity
    neighbors: sparse.csr_array  # (n_items, n_items)
    transitions: sparse.csr_array | None  # the same shape; None without times

    @classmethod
    def of(cls, log: Log, popularity: Popularity, threads: Threads) -> Self:
        distinct = log.distinct()
        counts = np.bincount(distinct.items, minlength=len(popularity.shares))
        neighbors = neighbor_graph(distinct, counts, threads)
        transitions = None if log.times is None else transition_graph(log, counts, threads)
        return cls(popularity, neighbors, transitions)


def trend_of(decayed_counts: np.ndarray, n_users: int) -> np.ndarray:
    return (decayed_counts + _TREND_PSEUDO_COUNT) / n_users
