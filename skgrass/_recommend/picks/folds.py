"""Which picks are held out: the latest by the clock, each user's latest, or random ones."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .log import Log

_MOST_FOLDS = 5
_LATEST_SHARE = 0.05
_RANDOM_SHARE = 0.1
_FEWEST_RETURNING = 0.2  # of the held-out picks must be by users with earlier ones
_SMALL_LOG = 5000  # picks. A log of fewer gives up twice those shares.


class Fold(NamedTuple):
    train: Log
    held: Log
    # If the log has no repeated entries, these counts were taken from those in `train`.
    held_counts: np.ndarray | None


def folds(log: Log, with_clock: bool, rng: np.random.Generator) -> Iterator[Fold]:
    """Yield up to five folds, whose held-out picks are all different."""
    factor = 2 if len(log.items) < _SMALL_LOG else 1
    share = factor * (_RANDOM_SHARE if log.times is None else _LATEST_SHARE)
    # Counts draw from their own generator, so that they do not change which picks are held.
    count_rng = np.random.default_rng(rng.integers(2**63))
    draws = rng.permutation(len(log.items)) // max(share * len(log.items), 1)
    is_aggregated = len(log.distinct().items) == len(log.items)
    for fold in range(_MOST_FOLDS):
        if log.times is None:
            is_held = draws == fold
        elif with_clock:
            is_held = _with_histories_left(log, _latest_by_clock(log.times, share))
        else:
            is_held = _with_histories_left(log, _latest_of_each_user(log, share))
        if is_held.all() or not is_held.any():
            return
        train = log.where(~is_held)
        held = log.where(is_held)
        if is_aggregated:
            yield _with_counts_held(train, held, share, count_rng)
        else:
            yield Fold(train, held, None)
        if log.times is not None:  # The next fold goes further back in time.
            log = train


def _latest_by_clock(times: np.ndarray, share: float) -> np.ndarray:
    cut = np.quantile(times, 1 - share, method="higher")
    return times >= cut if cut > times.min() else times > cut


def _latest_of_each_user(log: Log, share: float) -> np.ndarray:
    _, later = log.earlier_and_later()
    quota = np.maximum(np.rint(share * log.lengths), 1)
    return later < np.repeat(quota, log.lengths)


def _with_histories_left(log: Log, is_held: np.ndarray) -> np.ndarray:
    """Give the users half of their picks back, if most would be left without a history.

    That is so where each "user" is one order or one visit.
    """
    rows = log.picks().rows
    has_history = np.bincount(rows[~is_held], minlength=len(log.lengths))[rows] > 0
    if np.sum(is_held & has_history) >= _FEWEST_RETURNING * is_held.sum():
        return is_held
    places = np.arange(len(rows)) - log.indptr[rows]
    return is_held & (has_history | (2 * places >= log.lengths[rows]))


def _with_counts_held(
    train: Log, held: Log, share: float, rng: np.random.Generator
) -> Fold:
    """Hold out this share of each count too, by binomial thinning, as repeated picks."""
    if train.counts is None:
        return Fold(train, held, None)
    whole = np.minimum(train.counts, 1e9).astype(np.int64)
    taken = rng.binomial(whole, share)
    taken[taken == whole] = 0  # The item would no longer have been picked.
    return Fold(train._replace(counts=train.counts - taken), held, taken)
