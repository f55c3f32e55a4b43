"""What a log says of the items beside the subspace: popularity, trends and two graphs.

The first graph is item-based nearest neighbours, with the weights of a random walk from an
item to its users and on to their items, as in P3alpha (Cooper, Lee, Radzik and Siantos,
2014). The second counts transitions, as a Markov chain of first order does.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._linalg.jit import kernel
from ..._linalg.tiles import row_slices
from ..._rows.threads import Threads
from .log import Log, share_since

_TREND_HALF_LIVES = 0.01, 0.08  # shares of the log
_TREND_PSEUDO_COUNT = 0.3
_CLOCK_STEPS = 1024

_NEIGHBORS = 200  # that each item keeps
# An item is paired with this many picks before it and after it. So a user who has picked
# everything costs time in proportion to their picks, and not to the square of that.
_WINDOW = 250
_LONGEST_LAG = 5  # picks, over which one item counts as following another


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


class _Weights(NamedTuple):
    """A pair of one user's picks counts as the product of these four."""

    user: np.ndarray
    lag: np.ndarray  # by the target's place after the source; the middle one is for 0
    source: np.ndarray
    target: np.ndarray


def neighbor_graph(
    log: Log, counts: np.ndarray, threads: Threads, which: np.ndarray | None = None
) -> sparse.csr_array:
    """Return the similarity of each item, or of `which` items, to its nearest neighbours.

    `log` has each pair once, and `counts` holds each item's number of users.
    """
    user_weights = 1 / np.clip(log.lengths, 1, 2 * _WINDOW)
    item_weights = np.maximum(counts, 1) ** -0.5
    weights = _Weights(user_weights, np.ones(2 * _WINDOW + 1), item_weights, item_weights)
    return _graph(log, weights, np.arange(len(counts)) if which is None else which, threads)


def transition_graph(log: Log, counts: np.ndarray, threads: Threads) -> sparse.csr_array:
    """Return how often other items follow each one. Those that precede it count half."""
    following = 1 / np.arange(1, _LONGEST_LAG + 1)
    lag_weights = np.concatenate([following[::-1] / 2, [0.0], following])
    counts = np.maximum(counts, 1)
    weights = _Weights(np.ones(len(log.lengths)), lag_weights, counts**-0.5, counts**-0.25)
    return _graph(log, weights, np.arange(len(counts)), threads)


def _graph(
    log: Log, weights: _Weights, sources: np.ndarray, threads: Threads
) -> sparse.csr_array:
    """Sum the weights of all pairs of picks by one user, and keep each source's largest."""
    n_items = len(weights.source)
    places = np.arange(len(log.items))
    shape = len(log.lengths), n_items
    by_item = sparse.csr_array((places, log.items, log.indptr), shape=shape).tocsc()
    # The arrays of a loaded model may be read-only, which would compile the kernel again.
    picks_of_users = log.indptr.copy(), log.items.copy()
    users = by_item.indices.astype(np.int32, copy=False)
    picks_of_items = by_item.indptr.astype(np.int64), users, by_item.data

    # Each source gets room for as many edges as its picks could make.
    partners = np.minimum(log.lengths, len(weights.lag)) - 1
    room = np.bincount(log.items, np.repeat(partners, log.lengths), n_items)[sources]
    room = np.minimum(room, min(_NEIGHBORS, n_items)).astype(np.int64)
    starts = np.append(0, np.cumsum(room))
    targets = np.zeros(starts[-1], np.int32)
    values = np.zeros(starts[-1], np.float32)

    def fill(some: slice) -> None:
        own = sources[some].astype(np.int64), starts[some].copy(), room[some].copy()
        scratch = np.zeros(n_items), np.empty(n_items + 1, np.int32)
        _strongest_pairs(
            *own, *picks_of_users, *picks_of_items, *weights, *scratch, targets, values
        )

    threads.run(fill, row_slices(len(sources), 4 * _NEIGHBORS))
    indptr = starts.astype(np.int32 if starts[-1] < 2**31 else np.int64)
    graph = sparse.csr_array((values, targets, indptr), shape=(len(sources), n_items))
    graph.eliminate_zeros()
    return graph


@kernel
def _strongest_pairs(
    sources: np.ndarray,
    starts: np.ndarray,
    room: np.ndarray,
    user_indptr: np.ndarray,
    items: np.ndarray,
    item_indptr: np.ndarray,
    users: np.ndarray,
    places: np.ndarray,
    user_weights: np.ndarray,
    lag_weights: np.ndarray,
    source_weights: np.ndarray,
    target_weights: np.ndarray,
    totals: np.ndarray,
    touched: np.ndarray,
    targets: np.ndarray,
    values: np.ndarray,
) -> None:
    """Fill each source's part of `targets` and `values`, as a heap with the least first."""
    window = len(lag_weights) // 2
    for i, source in enumerate(sources):
        n_touched = 0
        for pick in range(item_indptr[source], item_indptr[source + 1]):
            user = users[pick]
            first = places[pick] - window
            stop = min(places[pick] + window + 1, user_indptr[user + 1])
            for other in range(max(first, user_indptr[user]), stop):
                target = np.uint32(items[np.uint64(other)])
                if target != source:
                    touched[n_touched] = target
                    n_touched += totals[target] == 0
                    totals[target] += user_weights[user] * lag_weights[other - first]

        heap = values[starts[i] : starts[i] + room[i]]
        kept = targets[starts[i] : starts[i] + room[i]]
        for j in touched[:n_touched]:
            value = source_weights[source] * totals[j] * target_weights[j]
            totals[j] = 0
            if value <= heap[0]:
                continue
            # It replaces the least, and sinks to its place.
            place = 0
            while 2 * place + 1 < len(heap):
                child = 2 * place + 1
                child += child + 1 < len(heap) and heap[child + 1] < heap[child]
                if heap[child] >= value:
                    break
                heap[place] = heap[child]
                kept[place] = kept[child]
                place = child
            heap[place] = value
            kept[place] = j
