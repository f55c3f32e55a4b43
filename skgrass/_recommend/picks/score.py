"""The one formula by which a user and an item are scored.

    evidence = max(subspace, 0) + neighbours + transitions + floor
    score = evidence * boost * liking ** power

`subspace` and `neighbours` each add up three versions of the user's history: the whole, the
recent and the latest picks. `transitions` start from the latest. Each of these seven has a
weight, times a power of the history's length. `floor` is a constant plus a multiple of the
item's popularity, and `boost` is a product of powers of its popularity and its two trends.
`liking` is the chance of a rating above the mean. In a history, a pick weighs more the
higher it was rated.

If users pick items again, an item that the user has picked gets a power of that score,
times powers of how often and how lately they have picked it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..._completion import GrassmannMatrixCompletion

# These are the places of the seven signals.
SUBSPACE = slice(0, 3)
NEIGHBORS = slice(3, 6)
TRANSITIONS = 6
N_SIGNALS = 7
WHOLE = [SUBSPACE.start, NEIGHBORS.start]  # These sum over a history, and the rest average.


class ScoreWeights(NamedTuple):
    signals: np.ndarray  # (7,)
    length_powers: np.ndarray  # (7,)
    shortest: int  # A shorter history counts as if it were repeated to this length.
    floor: np.ndarray  # (2,) the constant, and the multiple of the popularity
    boost_powers: np.ndarray  # (3,)
    boost_scale: float  # the logarithm of a factor that brings the best scores near 1
    liking_power: float
    # A constant, the power of the score, and those of `Histories.own`. None for no repeats.
    repeats: np.ndarray | None
    # The powers of the popularity and the trends, for a user who has picked nothing.
    cold_powers: np.ndarray  # (3,)

    def of_signals(self, lengths: np.ndarray) -> np.ndarray:
        """Return (n_users, 7): the weight of each signal for histories of these lengths."""
        lengths, repetitions = stretched(lengths, self.shortest)
        return self.signals * repetitions * lengths[:, None] ** self.length_powers

    def floors(self, popularity: np.ndarray) -> np.ndarray:
        return self.floor[0] + self.floor[1] * popularity

    def boosts(self, log_popularities: np.ndarray) -> np.ndarray:
        return np.exp(self.boost_scale + log_popularities @ self.boost_powers)

    def of_repeats(self, scores: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Return the scores of items that were picked before, from those as new items."""
        assert self.repeats is not None
        return np.exp(np.minimum(self.repeats @ repeat_features(scores, own), 80))


def evidence(
    subspace: np.ndarray, add_graphs: Callable[[np.ndarray], object], floors: np.ndarray
) -> np.ndarray:
    """Return the sum in the formula, both for lists and for learning the weights.

    It overwrites `subspace`, and `add_graphs` adds the neighbours and the transitions in
    place. So a tile of users by all items needs only one array.
    """
    total = np.maximum(subspace, 0, out=subspace)
    add_graphs(total)
    total += floors.astype(total.dtype, copy=False)
    return total


def stretched(lengths: np.ndarray, shortest: int) -> tuple[np.ndarray, np.ndarray]:
    """Return lengths of at least `shortest`, and (n, 7) factors that make up the rest.

    Powers of the length that were learned on long histories say nothing of a short basket.
    """
    longer = np.maximum(lengths, shortest)
    factors = np.ones((len(lengths), N_SIGNALS))
    factors[:, WHOLE] = (longer / np.maximum(lengths, 1))[:, None]
    return longer, factors


def repeat_features(scores: np.ndarray, own: np.ndarray) -> np.ndarray:
    return np.stack([np.ones(scores.shape), np.log(np.maximum(scores, 1e-30)), *own])


def liking(
    completion: GrassmannMatrixCompletion, predicted: np.ndarray, mean: float
) -> np.ndarray:
    """Return the chance of a rating above the mean."""
    return ndtr((predicted - mean) / max(completion.noise_variance_**0.5, 1e-150))
