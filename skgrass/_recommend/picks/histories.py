"""Users' histories: a weight for each item that they have picked, in several versions."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from .log import Log

# The whole history comes first. In the other two, a pick counts half after this many more.
HALF_LIVES = 16, 2
_CLOCK_HALF_LIFE = 0.15  # of the log, for how lately an item was picked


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
