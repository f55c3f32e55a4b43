"""The weights of the score, by maximum likelihood on held-out picks.

The model is the conditional logit of McFadden (1974): a user picks each of their candidates
with a chance in proportion to a power of its score.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..list_scores import ndcg
from ..ranking import top_places
from .examples import Examples
from .score import N_SIGNALS, NEIGHBORS, WHOLE, ScoreWeights, repeat_features, stretched

LIST_LENGTH = 10  # of the lists that are judged
_RIDGE = 0.3  # towards the first guess of each parameter
_ITERATIONS = 60
_USERS_AT_A_TIME = 128  # Their arrays stay in the cache.
_CLEAR_GAIN = 4.0  # of log-likelihood, without which popularity alone ranks the items
# Without times, picks are held out at random. Such a pick is easier to predict than a
# future one, because the rest of its order or visit is known. So new items look likelier
# than they are, and the chance of a repeat is multiplied by this to make up for it.
_FLATTERY = 30
# This quantile of the histories' lengths is the shortest that the weights are trusted for.
_SHORT_SHARE = 0.05
_ROUNDING = 1e-6  # A subspace of full rank gives new items such scores, in float32.

Bounds = list[tuple[float | None, float | None]]
# This takes the gradient for the logits to that for the parameters.
ChainRule = Callable[[np.ndarray], np.ndarray]
# This takes the parameters to the logits of some users' candidates.
Logits = Callable[[np.ndarray, slice], tuple[np.ndarray, ChainRule]]


class _Optimum(NamedTuple):
    parameters: np.ndarray
    loss: float


def best_rank(examples: Examples) -> int:
    """Return the place of the rank at which the subspace by itself gives the best lists."""
    has_target = examples.n_new_targets > 0
    is_new = examples.is_new[has_target]
    is_hit = is_new & examples.is_target[has_target]
    gains = []
    for scores in examples.subspace[has_target, :, 0].swapaxes(0, 1):
        best = top_places(np.where(is_new, scores, np.float32(-np.inf)), LIST_LENGTH)
        hits = np.take_along_axis(is_hit, best, axis=1)
        gains.append(ndcg(hits, examples.n_new_targets[has_target], LIST_LENGTH).sum())
    return int(np.argmax(gains))


def cold_powers(held: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Return the powers of popularity and trends that predict what anyone picks next.

    Each fold gives the logarithms of those, and each item's number of held-out picks.
    """
    start = np.array([1.0, 0.0, 0.0])
    if not held:
        return start
    logs = np.stack([own.T for own, _ in held])
    picks = np.stack([counts for _, counts in held]).astype(np.float64)
    bounds: Bounds = [(0.01, None), (0, None), (0, None)]  # Popularity always breaks ties.
    return _maximize(_linear(logs), start, bounds, picks, picks >= 0).parameters


def popularity_weights(powers: np.ndarray, liking_power: float = 1.0) -> ScoreWeights:
    """Return the weights that rank by popularity alone, for want of anything better."""
    return ScoreWeights(
        signals=np.zeros(N_SIGNALS),
        length_powers=np.zeros(N_SIGNALS),
        shortest=1,
        floor=np.array([1.0, 0.0]),
        boost_powers=powers,
        boost_scale=0.0,
        liking_power=liking_power,
        repeats=None,
        cold_powers=powers,
    )


def learn_weights(examples: Examples, subspace: int, powers: np.ndarray) -> ScoreWeights:
    """Fit the weights of new items, then those of repeats. `powers` are the cold ones."""
    signals = np.concatenate([examples.subspace[:, subspace], examples.graphs], axis=1)
    weights, exponent = _weights_of_new_items(examples, signals, powers)
    log_scores = _log_scores(weights, examples, signals)
    is_hit = examples.is_new & examples.is_target
    if is_hit.any():
        scale = -float(log_scores[is_hit].max())
        weights = weights._replace(boost_scale=scale)
        log_scores += scale
    if not np.any(examples.is_seen & examples.is_target):
        return weights
    repeats = _weights_of_repeats(examples, log_scores, exponent)
    has_times = signals.shape[1] == N_SIGNALS
    if weights.signals.any() and not has_times:
        repeats[0] += np.log(_FLATTERY) / exponent
    return weights._replace(repeats=repeats)


def _weights_of_new_items(
    examples: Examples, signals: np.ndarray, powers: np.ndarray
) -> tuple[ScoreWeights, float]:
    """Return the weights, and the power of the score that gives the chance of a pick."""
    is_hit = examples.is_new & examples.is_target
    users = np.flatnonzero(is_hit.any(axis=1))
    if not len(users):
        return popularity_weights(powers), 1.0
    width = np.flatnonzero(examples.is_new.any(axis=0))[-1] + 1
    is_new = examples.is_new[users, :width]
    picks = _discounted(is_hit[users, :width])
    logs = examples.logs[users, :, :width].astype(np.float64, order="C")
    signals = signals[users, :, :width].astype(np.float64, order="C")
    lengths = examples.lengths[users]

    plain = _maximize(_linear(logs), np.append(powers, 1.0), [(0, None)] * 4, picks, is_new)
    blend = _Blend(signals, lengths, examples.popularity[users, :width], logs, is_new)
    best = _maximize(blend.logits, blend.start, blend.bounds, picks, is_new)
    if best.loss > plain.loss - _CLEAR_GAIN:
        return popularity_weights(powers, float(plain.parameters[3])), 1.0
    return blend.weights(best.parameters, powers), float(best.parameters[0])


class _Blend:
    """The formula of `score` as a function of parameters of about unit size.

    They are, in order: the power of the score; the powers of popularity, trends and liking,
    times that; the logarithms of the two floors; and for each signal, the logarithm of its
    weight at a usual length of history, and then each one's power of that length.
    """

    def __init__(
        self,
        signals: np.ndarray,
        lengths: np.ndarray,
        popularity: np.ndarray,
        logs: np.ndarray,
        is_new: np.ndarray,
    ) -> None:
        self.places = _places_of(signals)
        self.n_subspace = max(len(self.places) // 2, 1)
        self.logs = logs
        self.shortest = int(np.quantile(lengths, _SHORT_SHARE))
        lengths, repetitions = stretched(lengths, self.shortest)
        signals = signals * repetitions[:, self.places, None]
        self.usual_log_length = np.log(lengths).mean()
        self.log_lengths = np.log(lengths)[:, None] - self.usual_log_length
        # The first guess averages over the whole history, as the other versions do.
        first_powers = -1.0 * np.isin(self.places, WHOLE)
        best = np.where(is_new[:, None], signals, 0).max(axis=2)
        sizes = np.mean(best * np.exp(self.log_lengths * first_powers), axis=0)
        self.units = np.where(sizes > _ROUNDING, sizes, np.inf)
        self.signals = signals / self.units[:, None]
        self.top_popularity = popularity.max() or 1.0  # All candidates may be unpicked.
        self.popularity = popularity / self.top_popularity
        count = len(self.places)
        self.start = np.concatenate(
            [[1, 0, 0, 0, 1, -3, -2], np.zeros(count), first_powers]
        )
        self.bounds: Bounds = [(0.5, 10), *[(-4, 4)] * 3, (0, 6)]
        self.bounds += [(-12, 6)] * (2 + count) + [(-3, 2)] * count

    def logits(self, p: np.ndarray, users: slice) -> tuple[np.ndarray, ChainRule]:
        exponent = p[0]
        floor = np.exp(p[5:7])
        log_weights, length_powers = np.split(p[7:], 2)
        log_lengths = self.log_lengths[users]
        logs = self.logs[users]
        popularity = self.popularity[users]
        weights = np.exp(log_weights + log_lengths * length_powers)
        dense = self.signals[users, : self.n_subspace]
        rest = self.signals[users, self.n_subspace :]
        subspace = _mix(weights[:, : self.n_subspace], dense)
        total = np.maximum(subspace, 0) + _mix(weights[:, self.n_subspace :], rest)
        total += floor[0] + floor[1] * popularity
        log_total = np.log(total)

        def chain(gradient: np.ndarray) -> np.ndarray:
            of_total = exponent * gradient / total
            of_dense = _unmix(dense, of_total * (subspace > 0))
            of_weights = weights * np.hstack([of_dense, _unmix(rest, of_total)])
            return np.concatenate(
                [
                    [np.vdot(gradient, log_total)],
                    _unmix(logs, gradient).sum(axis=0),
                    floor * [of_total.sum(), np.vdot(of_total, popularity)],
                    of_weights.sum(axis=0),
                    (of_weights * log_lengths).sum(axis=0),
                ]
            )

        return exponent * log_total + p[1:5] @ logs, chain

    def weights(self, p: np.ndarray, cold: np.ndarray) -> ScoreWeights:
        log_weights, powers = np.split(p[7:], 2)
        signals = np.zeros(N_SIGNALS)
        signals[self.places] = (
            np.exp(log_weights - self.usual_log_length * powers) / self.units
        )
        length_powers = np.zeros(N_SIGNALS)
        length_powers[self.places] = powers
        return ScoreWeights(
            signals=signals,
            length_powers=length_powers,
            shortest=self.shortest,
            floor=np.exp(p[5:7]) / [1, self.top_popularity],
            boost_powers=p[1:4] / p[0],
            boost_scale=0.0,
            liking_power=float(p[4] / p[0]),
            repeats=None,
            cold_powers=cold,
        )


def _log_scores(
    weights: ScoreWeights, examples: Examples, signals: np.ndarray
) -> np.ndarray:
    places = _places_of(signals)
    of_users = weights.of_signals(examples.lengths)[:, places]
    is_subspace = places < NEIGHBORS.start
    total = np.maximum(_mix(of_users * is_subspace, signals), 0)
    total += _mix(of_users * ~is_subspace, signals) + weights.floors(examples.popularity)
    return (
        np.log(total)
        + np.append(weights.boost_powers, weights.liking_power) @ examples.logs
    )


def _weights_of_repeats(
    examples: Examples, log_scores: np.ndarray, exponent: float
) -> np.ndarray:
    """Fit the scores of items that were picked before, while those of new items stay."""
    is_candidate = examples.is_new | examples.is_seen
    is_hit = is_candidate & examples.is_target
    users = np.flatnonzero(is_hit.any(axis=1))
    is_seen = examples.is_seen[users]
    log_scores = log_scores[users]
    features = repeat_features(np.exp(log_scores), examples.own[users].swapaxes(0, 1))
    features = np.ascontiguousarray((exponent * features * is_seen).swapaxes(0, 1))
    logits = _linear(features, offsets=exponent * log_scores * ~is_seen)
    n_own = examples.own.shape[1]
    start = np.append([0.0, 1.0], np.zeros(n_own))
    bounds: Bounds = [(None, None), (0, None), *[(None, None)] * n_own]
    picks = _discounted(is_hit[users])
    return _maximize(logits, start, bounds, picks, is_candidate[users]).parameters


def _maximize(
    logits: Logits,
    start: np.ndarray,
    bounds: Bounds,
    picks: np.ndarray,
    is_candidate: np.ndarray,
) -> _Optimum:
    """Fit a softmax over each row's candidates to the weights of its `picks`."""
    totals = picks.sum(axis=1, keepdims=True)
    barred = np.where(is_candidate, 0.0, -500.0)

    def loss(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        step = parameters - start
        value = _RIDGE * step @ step
        gradient = 2 * _RIDGE * step
        for first in range(0, len(picks), _USERS_AT_A_TIME):
            users = slice(first, first + _USERS_AT_A_TIME)
            values, chain = logits(parameters, users)
            values += barred[users]
            values -= values.max(axis=1, keepdims=True)
            odds = np.exp(values)
            sums = odds.sum(axis=1, keepdims=True)
            value += np.vdot(totals[users], np.log(sums)) - np.vdot(picks[users], values)
            gradient += chain(odds * (totals[users] / sums) - picks[users])
        return float(value), gradient

    options = {"maxiter": _ITERATIONS, "ftol": 1e-7, "maxcor": 20}
    result = optimize.minimize(
        loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return _Optimum(result.x, float(result.fun))


def _linear(features: np.ndarray, offsets: np.ndarray | None = None) -> Logits:
    """Return logits that are linear in (n, k, candidates) features."""

    def logits(p: np.ndarray, users: slice) -> tuple[np.ndarray, ChainRule]:
        own = features[users]
        values = p @ own if offsets is None else p @ own + offsets[users]
        return values, lambda gradient: _unmix(own, gradient).sum(axis=0)

    return logits


def _discounted(is_hit: np.ndarray) -> np.ndarray:
    """Weigh a user by the root of their number of picks, or the busiest would decide."""
    return is_hit / np.sqrt(is_hit.sum(axis=1, keepdims=True))


def _places_of(signals: np.ndarray) -> np.ndarray:
    """Say which of the seven these are. Without times, only whole histories count."""
    return np.arange(N_SIGNALS) if signals.shape[1] == N_SIGNALS else np.array(WHOLE)


def _mix(weights: np.ndarray, signals: np.ndarray) -> np.ndarray:
    """Return each user's weighted sum of (n, k, candidates) signals."""
    return (weights[:, None] @ signals)[:, 0]


def _unmix(signals: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """Return the gradient of `_mix` for its weights."""
    return (signals @ gradient[:, :, None])[:, :, 0]
