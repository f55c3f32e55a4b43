"""How a list is scored, and the validation on held-out pairs that chooses the weights.

score = (max(pick, 0) + popularity * share of users) * liking ** liking_power
liking = Phi((predicted rating - mean rating) / noise)
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from ..._blocks.threads import Threads
from ..._common.tiles import row_slices
from ..._core.completion import GrassmannMatrixCompletion
from .list_scores import ndcg
from .pure_svd import PureSVD
from .ranking import top_places

LIST_LENGTH = 10  # of the lists that are judged
_RANKS = (1, 4, 8, 16, 32, 64, 128, 256, 512)
_FIRST_RANK = 256  # The highest rank that is tried, unless the NDCG is still rising there.
_LAST_RANK = 512
_UNVALIDATED_RANK = 32  # the highest rank for a table that is too small to validate
_POPULARITIES = (1e-6, 0.3, 1.0, 10.0)
_LIKING_POWERS = (1.0, 0.0, 2.0)
# Validation takes users until it has this many relevant pairs, and the most picked items.
_ENOUGH_PAIRS = 8000
_FEWEST_USERS = 30
_MOST_USERS = 5000
_MOST_ITEMS = 20_000
_RISING = 1.03


class ScoreWeights(NamedTuple):
    rank: int
    popularity: float = _POPULARITIES[0]  # Even a trace of it breaks the ties at 0.
    liking_power: float = _LIKING_POWERS[0]

    def scores(
        self, picks: np.ndarray, shares: np.ndarray, liking: np.ndarray | None
    ) -> np.ndarray:
        scores = np.maximum(picks, 0) + self.popularity * shares
        if liking is None or not self.liking_power:
            return scores
        return scores * liking**self.liking_power


def liking(
    completion: GrassmannMatrixCompletion, predicted: np.ndarray, mean: float
) -> np.ndarray:
    """Return the chance of a rating above the mean."""
    return ndtr((predicted - mean) / max(completion.noise_variance_**0.5, 1e-150))


def select_weights(
    matrix: sparse.csr_array,
    train: sparse.csr_array,
    held: sparse.coo_array,
    completion: GrassmannMatrixCompletion | None,
    rank: int | None,
    threads: Threads,
    rng: np.random.Generator,
) -> ScoreWeights:
    """Return the weights, and the rank unless it is given, that suit the `held` pairs.

    `train` has the other cells of `matrix`. `completion` is their fit, or None for clicks.
    """
    is_liked = np.ones(held.nnz, bool)
    if completion is not None:
        is_liked = held.data >= matrix.data.mean()
    cells = held.row[is_liked], held.col[is_liked]
    relevant = sparse.csr_array((np.ones(is_liked.sum()), cells), held.shape)
    validation = Validation(train, relevant, completion, threads, rng)
    if not validation.is_large_enough:
        return ScoreWeights(rank or _rank_at_widest_gap(matrix[:, :-1], threads, rng))
    if rank is not None:
        return validation.best_weights(PureSVD.fit(train, rank, threads, rng), rank)

    limit = min(matrix.shape[0], matrix.shape[1] - 1)
    highest = min(_FIRST_RANK, limit)
    svd = PureSVD.fit(train, highest, threads, rng)
    rank, is_rising = validation.best_rank(svd, _ranks_up_to(highest))
    if is_rising and limit >= 4 * _FIRST_RANK:
        svd = PureSVD.fit(train, _LAST_RANK, threads, rng)
        rank, _ = validation.best_rank(svd, _ranks_up_to(_LAST_RANK))
    return validation.best_weights(svd, rank)


def _ranks_up_to(most: int) -> list[int]:
    return [rank for rank in _RANKS if rank < most] + [most]


def _rank_at_widest_gap(
    X: sparse.csr_array, threads: Threads, rng: np.random.Generator
) -> int:
    """Cut where the singular values fall most. The first is popularity, and is left out."""
    highest = min(_UNVALIDATED_RANK, max(min(X.shape) // 2, 1))
    gaps = -np.diff(PureSVD.fit(X, highest, threads, rng).singular_values[1:])
    return 2 + int(gaps.argmax()) if len(gaps) else 1


class Validation:
    """Judges score weights by the lists that they give, against held-out pairs."""

    def __init__(
        self,
        train: sparse.csr_array,
        relevant: sparse.csr_array,
        completion: GrassmannMatrixCompletion | None,
        threads: Threads,
        rng: np.random.Generator,
    ) -> None:
        counts = np.bincount(train.indices, minlength=train.shape[1])
        users = np.flatnonzero(np.diff(relevant.indptr))
        users = rng.permutation(users[np.diff(train.indptr)[users] > 0])[:_MOST_USERS]
        enough = np.searchsorted(np.cumsum(np.diff(relevant.indptr)[users]), _ENOUGH_PAIRS)
        users = np.sort(users[: max(enough, _MOST_USERS // 5)])
        self.items = np.sort(np.argsort(-counts, kind="stable")[:_MOST_ITEMS])
        self.rows = train[users]
        self.relevant = relevant[users]
        self.shares = (counts[self.items] / train.shape[0]).astype(np.float32)
        self.completion = completion
        self.mean = float(train.data.mean())
        self.threads = threads
        if completion is not None and len(users):
            self.user_factors = completion.transform(self.rows)

    @property
    def is_large_enough(self) -> bool:
        return self.rows.shape[0] >= _FEWEST_USERS and len(self.items) > 2 * LIST_LENGTH

    def best_rank(self, svd: PureSVD, ranks: list[int]) -> tuple[int, bool]:
        """Return the best of these ranks, and whether a higher one might well beat it."""
        gains = self._total_ndcg(svd, [ScoreWeights(rank) for rank in ranks])
        is_rising = bool(gains[-1] > _RISING * gains[:-1].max(initial=0))
        return ranks[int(gains.argmax())], is_rising

    def best_weights(self, svd: PureSVD, rank: int) -> ScoreWeights:
        candidates = [ScoreWeights(rank, popularity=value) for value in _POPULARITIES]
        if self.completion is not None:
            candidates += [
                ScoreWeights(rank, liking_power=value) for value in _LIKING_POWERS[1:]
            ]
        return candidates[int(self._total_ndcg(svd, candidates).argmax())]

    def _total_ndcg(self, svd: PureSVD, candidates: list[ScoreWeights]) -> np.ndarray:
        """Return each candidate's NDCG, summed over the users."""
        of_tile = partial(self._tile_ndcg, svd, svd.item_factors[self.items], candidates)
        tiles = row_slices(self.rows.shape[0], len(self.items))
        return np.sum(list(self.threads.map(of_tile, tiles)), axis=0)

    def _tile_ndcg(
        self, svd: PureSVD, factors: np.ndarray, candidates: list[ScoreWeights], tile: slice
    ) -> list[float]:
        rows = self.rows[tile]
        relevant = self.relevant[tile]
        model = self.completion
        projected = svd.project(rows)
        liked = None
        gains = []
        rank = 0
        if model is not None:
            predicted = (
                self.user_factors[tile] @ model.components_[:, self.items]
                + model.mean_[self.items]
            )
            liked = liking(model, predicted.astype(np.float32), self.mean).astype(
                np.float32
            )
        seen = rows[:, self.items].tocoo()
        wanted = relevant[:, self.items].toarray() > 0
        for weights in candidates:
            if weights.rank != rank:
                rank = weights.rank
                picked = (projected[:, :rank] * svd.shrinkage(rank)) @ factors[:, :rank].T
            scores = weights.scores(picked, self.shares, liked)
            scores[seen.row, seen.col] = -1
            hits = np.take_along_axis(wanted, top_places(scores, LIST_LENGTH), axis=1)
            gains.append(ndcg(hits, np.diff(relevant.indptr), LIST_LENGTH).sum())
        return gains
