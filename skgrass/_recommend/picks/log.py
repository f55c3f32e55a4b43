"""The log of picks: who picked what, when, and how often.

A `Log` holds the picks in order. `Histories` sums them up for the score, as a weight for
each item that a user has picked, in several versions.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..timestamps import UNIX_TIME

# The whole history comes first. In the other two, a pick counts half after this many more.
HALF_LIVES = 16, 2
_CLOCK_HALF_LIFE = 0.15  # of the log, for how lately an item was picked


class Picks(NamedTuple):
    """Picks in any order."""

    rows: np.ndarray
    columns: np.ndarray
    times: np.ndarray | None  # float64
    counts: np.ndarray | None  # None for ratings, which say nothing of how often

    def take(self, which: np.ndarray) -> Self:
        times = None if self.times is None else self.times[which]
        counts = None if self.counts is None else self.counts[which]
        return type(self)(self.rows[which], self.columns[which], times, counts)


class Log(NamedTuple):
    """Picks by user, oldest first. An empty last row stands for an unknown user.

    Without times, the picks of one item by one user are one entry, with their counts added.
    """

    indptr: np.ndarray  # (n_users + 2,) where each user's picks begin
    items: np.ndarray  # int32
    times: np.ndarray | None
    counts: np.ndarray | None  # float32

    @classmethod
    def of(cls, picks: Picks, n_users: int) -> Self:
        """Sort the picks. The result does not depend on the order that they came in."""
        rows, columns, times, counts = picks
        # Within a tie the order is a fixed shuffle, so that no item follows another merely
        # because of its id.
        keys = rows.astype(np.uint64) << np.uint64(32) | _shuffled(rows, columns)
        order = np.argsort(keys)
        if times is not None:
            order = order[np.lexsort((times[order], rows[order]))]
            return cls.of_sorted(picks.take(order), n_users)
        is_first = np.ones(len(order), bool)
        is_first[1:] = np.diff(keys[order]) != 0
        merged = picks.take(order[is_first])
        if counts is not None:
            merged = merged._replace(
                counts=np.bincount(np.cumsum(is_first) - 1, counts[order])
            )
        return cls.of_sorted(merged, n_users)

    @classmethod
    def of_sorted(cls, picks: Picks, n_users: int) -> Self:
        lengths = np.bincount(picks.rows, minlength=n_users + 1)
        indptr = np.append(0, np.cumsum(lengths)).astype(np.int64)
        counts = None if picks.counts is None else picks.counts.astype(np.float32)
        return cls(indptr, picks.columns.astype(np.int32), picks.times, counts)

    @property
    def n_users(self) -> int:
        return len(self.indptr) - 2

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.indptr)

    def picks(self) -> Picks:
        rows = np.repeat(np.arange(len(self.indptr) - 1, dtype=np.int64), self.lengths)
        return Picks(rows, self.items, self.times, self.counts)

    def where(self, is_kept: np.ndarray) -> Self:
        """Return the log of the marked picks alone."""
        kept_before = np.append(0, np.cumsum(is_kept))
        return self._taken(kept_before[self.indptr], is_kept)

    def of_users(self, rows: np.ndarray) -> Self:
        """Return the log of these users alone, in time that grows with their picks."""
        starts = self.indptr[rows]
        lengths = self.indptr[rows + 1] - starts
        indptr = np.append(0, np.cumsum(np.append(lengths, 0)))
        places = np.arange(indptr[-1]) + np.repeat(starts - indptr[:-2], lengths)
        return self._taken(indptr, places)

    def distinct(self) -> Self:
        """Return the log of each user's first pick of each item."""
        if self.times is None:
            return self
        rows = self.picks().rows
        is_first = np.zeros(len(rows), bool)
        is_first[np.unique(rows << 32 | self.items, return_index=True)[1]] = True
        return self.where(is_first)

    def pattern(self, n_items: int, weights: np.ndarray | None = None) -> sparse.csr_array:
        """Return users by items, with the number of picks in a cell, or their `weights`."""
        values = np.ones(len(self.items), np.float32) if weights is None else weights
        parts = values, self.items.copy(), self.indptr[:-1].copy()
        matrix = sparse.csr_array(parts, shape=(self.n_users, n_items))
        matrix.sum_duplicates()
        return matrix

    def earlier_and_later(self) -> tuple[np.ndarray, np.ndarray]:
        """Count, for each pick, that user's picks at an earlier time and at a later one."""
        assert self.times is not None
        rows = self.picks().rows
        is_new = np.ones(len(rows), bool)
        is_new[1:] = (self.times[1:] != self.times[:-1]) | (rows[1:] != rows[:-1])
        edges = np.append(np.flatnonzero(is_new), len(rows))
        tie = np.cumsum(is_new) - 1
        return edges[tie] - self.indptr[rows], self.indptr[rows + 1] - edges[tie + 1]

    def _taken(self, indptr: np.ndarray, which: np.ndarray) -> Self:
        times = None if self.times is None else self.times[which]
        counts = None if self.counts is None else self.counts[which]
        return type(self)(indptr.astype(np.int64), self.items[which], times, counts)


def has_clock(log: Log) -> bool:
    """Say whether the times of different users can be compared.

    They cannot if they start anew for each user, as places in a history do. Then most users
    begin at the very start, and stop well before the end. Unix times always can.
    """
    if log.times is None:
        return False
    is_active = log.lengths > 0
    first = np.median(log.times[log.indptr[:-1][is_active]])
    last = np.median(log.times[log.indptr[1:][is_active] - 1])
    start, end = np.quantile(log.times, [0.05, 0.9], method="lower")
    return bool(start > UNIX_TIME or first > start or last >= end)


def _shuffled(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Map the columns one to one to 32-bit numbers, in another order for each row."""
    mask = np.uint64(2**32 - 1)
    mixed = (
        columns.astype(np.uint64) + rows.astype(np.uint64) * np.uint64(0x85EBCA6B)
    ) & mask
    mixed = mixed * np.uint64(0x9E3779B1) & mask
    return (mixed ^ mixed >> np.uint64(15)) * np.uint64(0x2C1B3C6D) & mask


class Histories(NamedTuple):
    """The distinct items of each user, ascending, in CSR form."""

    indptr: np.ndarray
    items: np.ndarray
    weights: np.ndarray  # (3, n) from `of`, all ones, then two that sum to 1 for a user
    own: np.ndarray  # (4, n) how often and how lately, as logarithms

    @classmethod
    def of(cls, log: Log, clock: np.ndarray | None) -> Self:
        """`clock` holds quantiles of the whole log's times, if those can be compared."""
        rows, items, times, counts = log.picks()
        keys, cell = np.unique(rows << 32 | items, return_inverse=True)
        owners = keys >> 32
        indptr = np.searchsorted(owners, np.arange(log.n_users + 1))

        def by_cell(values: np.ndarray | None) -> np.ndarray:
            return np.bincount(cell, values, minlength=len(keys))

        weights = np.zeros((3, len(keys)))
        weights[0] = 1
        own = np.zeros((4, len(keys)))
        own[0] = np.log(by_cell(None))
        own[1] = np.log(by_cell(counts))
        if times is not None:
            earlier, later = log.earlier_and_later()
            # Picks at the same time share the mean of their places.
            picks_since = (later + log.lengths[rows] - 1 - earlier) / 2
            # A user's latest picks have weight 1, also if they are a large tie.
            latest = picks_since[log.indptr[rows + 1] - 1]
            for k, half_life in enumerate(HALF_LIVES, 1):
                decayed = by_cell(0.5 ** ((picks_since - latest) / half_life))
                weights[k] = decayed / np.bincount(owners, decayed)[owners]
            own[2] = np.log1p(by_cell(0.5 ** (picks_since / HALF_LIVES[0])))
            if clock is not None:
                own[3] = np.log1p(
                    by_cell(0.5 ** (share_since(times, clock) / _CLOCK_HALF_LIFE))
                )
        return cls(indptr, (keys & (2**32 - 1)).astype(np.int32), weights, own)

    def times(self, factors: np.ndarray) -> Self:
        """Multiply each entry's weights by its factor."""
        return self._replace(weights=self.weights * factors)

    @property
    def lengths(self) -> np.ndarray:
        return np.diff(self.indptr)

    @property
    def owners(self) -> np.ndarray:
        """The user of each entry."""
        return np.repeat(np.arange(len(self.indptr) - 1, dtype=np.int64), self.lengths)

    def matrix(self, values: np.ndarray, n_items: int) -> sparse.csr_array:
        """Return users by items, with these values in the cells of the histories."""
        parts = values.astype(np.float32), self.items, self.indptr.astype(np.int32)
        return sparse.csr_array(parts, shape=(len(self.indptr) - 1, n_items))


def share_since(times: np.ndarray, clock: np.ndarray) -> np.ndarray:
    """Return the share of the log that came after each time, whatever their unit."""
    before = np.searchsorted(clock, times, "left") + np.searchsorted(clock, times, "right")
    return 1 - before / (2 * len(clock))
