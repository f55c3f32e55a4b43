"""How a list is scored, and the check on held-out pairs that chooses the way.

score = (max(pick, 0) + popularity * share of users) * liking ** power
liking = Phi((predicted rating - mean rating) / noise)
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._blocks.threads import Threads
from .list_scores import ndcg
from .picks import Picks
from .ranking import top_places

LENGTH = 10  # of the lists that are judged
_RANKS = (1, 4, 8, 16, 32, 64, 128, 256, 512)
_POPULARITIES = (1e-6, 0.3, 1.0, 10.0)
_POWERS = (1.0, 0.0, 2.0)
# The check looks at users until it has this many relevant pairs, and at the top items.
_ENOUGH_PAIRS = 8000
_FEWEST_USERS = 30
_MOST_USERS = 5000
_MOST_ITEMS = 20_000
_RISING = 1.03
_TILE = 2**18  # scores held at a time


class Recipe(NamedTuple):
    rank: int
    popularity: float = _POPULARITIES[0]  # Even a trace of it breaks the ties at 0.
    power: float = _POWERS[0]

    def scores(
        self, picks: np.ndarray, shares: np.ndarray, liking: np.ndarray | None
    ) -> np.ndarray:
        scores = np.maximum(picks, 0) + self.popularity * shares
        return scores if liking is None or not self.power else scores * liking**self.power


def liking(completion: Any, predicted: np.ndarray, mean: float) -> np.ndarray:
    """Return the chance of a rating above the mean."""
    return ndtr((predicted - mean) / max(completion.noise_variance_**0.5, 1e-150))


def ranks_up_to(most: int) -> list[int]:
    return [rank for rank in _RANKS if rank < most] + [most]


class Check:
    """Judges recipes by the lists that they give some users, against held-out pairs."""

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
            self.tastes = completion.transform(self.rows)

    @property
    def can_tell(self) -> bool:
        return self.rows.shape[0] >= _FEWEST_USERS and len(self.items) > 2 * LENGTH

    def best_rank(self, picks: Picks, ranks: list[int]) -> tuple[int, bool]:
        """Return the best of these ranks, and whether a higher one might well beat it."""
        gains = self._judge(picks, [Recipe(rank) for rank in ranks])
        return ranks[int(gains.argmax())], bool(
            gains[-1] > _RISING * gains[:-1].max(initial=0)
        )

    def best_recipe(self, picks: Picks, rank: int) -> Recipe:
        recipes = [Recipe(rank, popularity=value) for value in _POPULARITIES]
        if self.completion is not None:
            recipes += [Recipe(rank, power=value) for value in _POWERS[1:]]
        return recipes[int(self._judge(picks, recipes).argmax())]

    def _judge(self, picks: Picks, recipes: list[Recipe]) -> np.ndarray:
        """Return each recipe's NDCG, summed over the users."""
        height = max(_TILE // len(self.items), 1)
        factors = picks.item_factors[self.items]
        tiles = [
            slice(start, start + height) for start in range(0, self.rows.shape[0], height)
        ]
        return np.sum(
            list(self.threads.map(partial(self._gains, picks, factors, recipes), tiles)),
            axis=0,
        )

    def _gains(
        self, picks: Picks, factors: np.ndarray, recipes: list[Recipe], tile: slice
    ) -> list[float]:
        rows = self.rows[tile]
        relevant = self.relevant[tile]
        model = self.completion
        own = picks.scores(rows)
        liked = None
        gains = []
        rank = 0
        if model is not None:
            predicted = (
                self.tastes[tile] @ model.components_[:, self.items]
                + model.mean_[self.items]
            )
            liked = liking(model, predicted.astype(np.float32), self.mean).astype(
                np.float32
            )
        seen = rows[:, self.items].tocoo()
        wanted = relevant[:, self.items].toarray() > 0
        for recipe in recipes:
            if recipe.rank != rank:
                rank = recipe.rank
                picked = (own[:, :rank] * picks.shrinkage(rank)) @ factors[:, :rank].T
            scores = recipe.scores(picked, self.shares, liked)
            scores[seen.row, seen.col] = -1
            hits = np.take_along_axis(wanted, top_places(scores, LENGTH), axis=1)
            gains.append(ndcg(hits, np.diff(relevant.indptr), LENGTH).sum())
        return gains
