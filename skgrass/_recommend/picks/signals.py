"""What a log says of the items beside the subspace: their popularity, and two graphs.

The first graph is item-based nearest neighbours, with the weights of a random walk from an
item to its users and on to their items, as in P3alpha (Cooper, Lee, Radzik and Siantos,
2014). The second counts transitions, as a Markov chain of first order does.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._linalg.jit import kernel
from ..._rows.threads import Threads
from .log import Log
from .popularity import Popularity

_NEIGHBORS = 200  # that an item keeps at most
_NEIGHBORS_OF_A_PICK = 25  # So an item costs in proportion to what is known of it.
# An item is paired with this many picks before it and after it. So a user who has picked
# everything costs time in proportion to their picks, and not to the square of that.
_WINDOW = 250
_MOST_SLICES = 128
_FEWEST_SOURCES = 300  # of a slice
_LONGEST_LAG = 5  # picks, over which one item counts as following another


class Signals(NamedTuple):
    popularity: Popularity
    neighbors: sparse.csr_array  # (n_items, n_items)
    transitions: sparse.csr_array | None  # the same shape; None without times

    @classmethod
    def of(cls, log: Log, popularity: Popularity, threads: Threads) -> Self:
        counts = popularity.counts
        neighbors = neighbor_graph(log.distinct(), counts, threads)
        transitions = None if log.times is None else transition_graph(log, counts, threads)
        return cls(popularity, neighbors, transitions)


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
    return _graph(log, weights, which, threads)


def transition_graph(log: Log, counts: np.ndarray, threads: Threads) -> sparse.csr_array:
    """Return how often other items follow each one. Those that precede it count half."""
    following = 1 / np.arange(1, _LONGEST_LAG + 1)
    lag_weights = np.concatenate([following[::-1] / 2, [0.0], following])
    counts = np.maximum(counts, 1)
    weights = _Weights(np.ones(len(log.lengths)), lag_weights, counts**-0.5, counts**-0.25)
    return _graph(log, weights, None, threads)


def _graph(
    log: Log, weights: _Weights, which: np.ndarray | None, threads: Threads
) -> sparse.csr_array:
    """Sum the weights of all pairs of picks by one user, and keep each source's largest."""
    n_items = len(weights.source)
    sources = np.arange(n_items) if which is None else which
    places = np.arange(len(log.items))
    shape = len(log.lengths), n_items
    by_item = sparse.csr_array((places, log.items, log.indptr), shape=shape).tocsc()
    # The arrays of a loaded model may be read-only, which would compile the kernel again.
    picks_of_users = log.indptr.copy(), log.items.copy()
    users = by_item.indices.astype(np.int32, copy=False)
    picks_of_items = by_item.indptr.astype(np.int64), users, by_item.data
    # The kernel then reads the targets' weights in order, and only its sums at random.
    by_pick = weights._replace(target=weights.target.astype(np.float32)[log.items])

    # Each source gets room for the edges of each of its picks.
    partners = np.minimum(log.lengths - 1, min(len(weights.lag) - 1, _NEIGHBORS_OF_A_PICK))
    room = np.bincount(log.items, np.repeat(partners, log.lengths), n_items)[sources]
    room = np.minimum(room, min(_NEIGHBORS, n_items)).astype(np.int64)
    starts = np.append(0, np.cumsum(room))
    targets = np.zeros(starts[-1], np.int32)
    values = np.zeros(starts[-1], np.float32)

    def fill(some: slice) -> None:
        own = sources[some].astype(np.int64), starts[some].copy(), room[some].copy()
        scratch = np.zeros(n_items, np.float32), np.empty(n_items + 1, np.int32)
        _strongest_pairs(
            *own, *picks_of_users, *picks_of_items, *by_pick, *scratch, targets, values
        )

    # Each slice clears a number for every item, so their count must not grow with those.
    size = len(sources) // _MOST_SLICES + _FEWEST_SOURCES
    threads.run(fill, [slice(i, i + size) for i in range(0, len(sources), size)])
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
    pick_weights: np.ndarray,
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
                    weight = user_weights[user] * lag_weights[other - first]
                    totals[target] += weight * pick_weights[np.uint64(other)]

        heap = values[starts[i] : starts[i] + room[i]]
        kept = targets[starts[i] : starts[i] + room[i]]
        for j in touched[:n_touched]:
            value = source_weights[source] * totals[j]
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
