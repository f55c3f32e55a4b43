"""The weights of the score, by maximum likelihood on held-out picks.

The model is the conditional logit of McFadden (1974): a user picks each of their candidates
with a chance in proportion to a power of its score.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..list_scores import ndcg
from ..lists import top_places
from .blend import Blend, Bounds, Candidates, ChainRule, LogitsOfUsers, Parameters, unmix
from .examples import Examples
from .score import N_SIGNALS, ScoreWeights, repeat_features

LIST_LENGTH = 10  # of the lists that are judged
_RIDGE = 0.3  # towards the first guess of each parameter
_ITERATIONS = 60
_USERS_AT_A_TIME = 128  # Their arrays stay in the cache.
_CLEAR_GAIN = 4.0  # of log-likelihood, without which popularity alone ranks the items
# Without times, picks are held out at random. Such a pick is easier to predict than a
# future one, because the rest of its order or visit is known. So new items look likelier
# than they are, and the chance of a repeat is multiplied by this to make up for it.
_FLATTERY = 30

Logits = Callable[[np.ndarray], LogitsOfUsers]  # from the parameters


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
    candidates = Candidates(examples.lengths, signals, examples.popularity, examples.logs)
    weights, exponent = _weights_of_new_items(examples, candidates, powers)
    log_scores = candidates.scored(weights).log_scores
    is_hit = examples.is_new & examples.is_target
    if is_hit.any():
        scale = -float(log_scores[is_hit].max())
        weights = weights._replace(boost_scale=scale)
        log_scores += scale
    if not np.any(examples.is_seen & examples.is_target):
        return weights
    constant, *others = _weights_of_repeats(examples, log_scores, exponent)
    if weights.signals.any() and not candidates.has_times:
        constant += np.log(_FLATTERY) / exponent
    return weights._replace(repeats=np.array([constant, *others]))


def _weights_of_new_items(
    examples: Examples, candidates: Candidates, powers: np.ndarray
) -> tuple[ScoreWeights, float]:
    """Return the weights, and the power of the score that gives the chance of a pick."""
    is_hit = examples.is_new & examples.is_target
    users = np.flatnonzero(is_hit.any(axis=1))
    if not len(users):
        return popularity_weights(powers), 1.0
    width = np.flatnonzero(examples.is_new.any(axis=0))[-1] + 1
    is_new = examples.is_new[users, :width]
    picks = is_hit[users, :width].astype(np.float64)
    new = Candidates(
        lengths=candidates.lengths[users],
        signals=candidates.signals[users, :, :width].astype(np.float64, order="C"),
        popularity=candidates.popularity[users, :width].astype(np.float64),
        logs=candidates.logs[users, :, :width].astype(np.float64, order="C"),
    )

    plain = _maximize(
        _linear(new.logs), np.append(powers, 1.0), [(0, None)] * 4, picks, is_new
    )
    blend = Blend(new, is_new, powers)
    best = _maximize(blend.logits, blend.start.join(), blend.bounds, picks, is_new)
    if best.loss > plain.loss - _CLEAR_GAIN:
        *_, liking_power = plain.parameters
        return popularity_weights(powers, float(liking_power)), 1.0
    parameters = Parameters.split(best.parameters)
    return blend.weights(parameters), float(parameters.exponent)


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
    picks = is_hit[users].astype(np.float64)
    return _maximize(logits, start, bounds, picks, is_candidate[users]).parameters


def _maximize(
    logits: Logits,
    start: np.ndarray,
    bounds: Bounds,
    picks: np.ndarray,
    is_candidate: np.ndarray,
) -> _Optimum:
    """Fit a softmax over each row's candidates to its numbers of `picks`."""
    totals = picks.sum(axis=1, keepdims=True)
    barred = np.where(is_candidate, 0.0, -500.0)

    def loss(parameters: np.ndarray) -> tuple[float, np.ndarray]:
        step = parameters - start
        value = _RIDGE * step @ step
        gradient = 2 * _RIDGE * step
        logits_of = logits(parameters)
        for first in range(0, len(picks), _USERS_AT_A_TIME):
            users = slice(first, first + _USERS_AT_A_TIME)
            values, chain = logits_of(users)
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

    def of_users(p: np.ndarray, users: slice) -> tuple[np.ndarray, ChainRule]:
        own = features[users]
        values = p @ own if offsets is None else p @ own + offsets[users]
        return values, lambda gradient: unmix(own, gradient).sum(axis=0)

    return lambda p: partial(of_users, p)
