"""How a list is scored, and the check on held-out pairs that chooses the way.

score = (max(pick, 0) + popularity * share of users) * liking ** liking_power
liking = Phi((predicted rating - mean rating) / noise)
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._blocks.threads import Threads
from .list_scores import ndcg
from .pure_svd import PureSVD
from .ranking import top_places

LIST_LENGTH = 10  # of the lists that are judged
_RANKS = (1, 4, 8, 16, 32, 64, 128, 256, 512)
_POPULARITIES = (1e-6, 0.3, 1.0, 10.0)
_LIKING_POWERS = (1.0, 0.0, 2.0)
# The check looks at users until it has this many relevant pairs, and at the top items.
_ENOUGH_PAIRS = 8000
_FEWEST_USERS = 30
_MOST_USERS = 5000
_MOST_ITEMS = 20_000
_RISING = 1.03
_TILE = 2**18  # scores held at a time


class ScoreWeights(NamedTuple):
    rank: int
    popularity: float = _POPULARITIES[0]  # Even a trace of it breaks the ties at 0.
    liking_power: float = _LIKING_POWERS[0]

    def scores(
        self, picks: np.ndarray, shares: np.ndarray, liking: np.ndarray | None
    ) -> np.ndarray:
        scores = np.maximum(picks, 0) + self.popularity * shares
        return (
            scores
            if liking is None or not self.liking_power
            else scores * liking**self.liking_power
        )


def liking(completion: Any, predicted: np.ndarray, mean: float) -> np.ndarray:
    """Return the chance of a rating above the mean."""
    return ndtr((predicted - mean) / max(completion.noise_variance_**0.5, 1e-150))


def ranks_up_to(most: int) -> list[int]:
    return [rank for rank in _RANKS if rank < most] + [most]


class Validation:
    """Judges candidates by the lists that they give some users, against held-out pairs."""

    def __init__(
        self,
        train: Any,
        relevant: Any,
        completion: Any,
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
        return ranks[int(gains.argmax())], bool(
            gains[-1] > _RISING * gains[:-1].max(initial=0)
        )

    def best_weights(self, svd: PureSVD, rank: int) -> ScoreWeights:
        candidates = [ScoreWeights(rank, popularity=value) for value in _POPULARITIES]
        if self.completion is not None:
            candidates += [
                ScoreWeights(rank, liking_power=value) for value in _LIKING_POWERS[1:]
            ]
        return candidates[int(self._total_ndcg(svd, candidates).argmax())]

    def _total_ndcg(self, svd: PureSVD, candidates: list[ScoreWeights]) -> np.ndarray:
        """Return each weights's NDCG, summed over the users."""
        height = max(_TILE // len(self.items), 1)
        factors = svd.item_factors[self.items]
        tiles = [
            slice(start, start + height) for start in range(0, self.rows.shape[0], height)
        ]
        return np.sum(
            list(
                self.threads.map(partial(self._tile_ndcg, svd, factors, candidates), tiles)
            ),
            axis=0,
        )

    def _tile_ndcg(
        self, svd: PureSVD, factors: np.ndarray, candidates: list[ScoreWeights], tile: slice
    ) -> list[float]:
        rows = self.rows[tile]
        relevant = self.relevant[tile]
        model = self.completion
        own = svd.scores(rows)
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
                picked = (own[:, :rank] * svd.shrinkage(rank)) @ factors[:, :rank].T
            scores = weights.scores(picked, self.shares, liked)
            scores[seen.row, seen.col] = -1
            hits = np.take_along_axis(wanted, top_places(scores, LIST_LENGTH), axis=1)
            gains.append(ndcg(hits, np.diff(relevant.indptr), LIST_LENGTH).sum())
        return gains
