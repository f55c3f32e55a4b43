"""The log of picks: who picked what, when, and how often."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..timestamps import UNIX_TIME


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

    def pattern(self, n_items: int) -> sparse.csr_array:
        """Return users by items, with the number of picks in each cell that has any."""
        parts = (
            np.ones(len(self.items), np.float32),
            self.items.copy(),
            self.indptr[:-1].copy(),
        )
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
