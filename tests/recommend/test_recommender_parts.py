"""The graphs and the learned score, against slow references and finite differences."""

import logs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime

from skgrass._recommend.picks.blend import Blend, Candidates, Parameters
from skgrass._recommend.picks.log import Log, Picks
from skgrass._recommend.picks.signals import neighbor_graph, transition_graph
from skgrass._rows.threads import Threads

ALL = slice(None)
RNG = np.random.default_rng(0)
USERS = RNG.integers(30, size=400)
ITEMS = logs.zipf(RNG, 25, 400)
LOG = Log.of(Picks(USERS, ITEMS, np.arange(400.0), None), 30)
P = np.zeros((30, 25))
P[USERS, ITEMS] = 1
COUNTS = P.sum(axis=0)


@pytest.mark.parametrize("kept", [200, 4])
def test_neighbours_are_the_largest_weights_of_a_random_walk(kept, monkeypatch):
    monkeypatch.setattr("skgrass._recommend.picks.signals._NEIGHBORS", kept)
    expected = P.T @ (P / P.sum(axis=1, keepdims=True)) / np.sqrt(np.outer(COUNTS, COUNTS))
    np.fill_diagonal(expected, 0)
    graph = neighbor_graph(LOG.distinct(), COUNTS, Threads()).toarray()
    assert_allclose(graph[graph > 0], expected[graph > 0], rtol=1e-6)
    assert_allclose(graph.sum(axis=1), np.sort(expected)[:, -kept:].sum(axis=1), rtol=1e-6)


def test_transitions_count_the_next_five_picks():
    follows = np.zeros((25, 25))
    for user in range(30):
        own = ITEMS[user == USERS]
        for lag in range(1, 6):
            np.add.at(follows, (own[:-lag], own[lag:]), 1 / lag)
    expected = (follows + follows.T / 2) * np.outer(COUNTS**-0.5, COUNTS**-0.25)
    np.fill_diagonal(expected, 0)
    graph = transition_graph(LOG, COUNTS, Threads())
    assert_allclose(graph.toarray(), expected, rtol=1e-6)


@pytest.fixture(params=[2, 7], ids=["without times", "with times"])
def blend(request):
    rng = np.random.default_rng(0)
    signals = rng.random((6, request.param, 9))
    signals[:, 0] -= 0.7  # The subspace's score can be negative.
    lengths = rng.integers(1, 30, 6)
    candidates = Candidates(
        lengths, signals, rng.random((6, 9)), rng.normal(size=(6, 4, 9))
    )
    blend = Blend(candidates, np.ones((6, 9), bool), np.zeros(3))
    start = blend.start.join()
    return blend, start + 0.3 * rng.normal(size=len(start))


def test_the_gradient_of_the_blend(blend):
    blend, vector = blend
    direction = np.random.default_rng(1).normal(size=(6, 9))
    expected = approx_fprime(vector, lambda p: np.vdot(blend.logits(p)(ALL)[0], direction))
    _, chain = blend.logits(vector)(ALL)
    assert_allclose(chain(direction), expected, atol=1e-4)


def test_candidates_are_scored_by_the_formula_in_the_guide(blend):
    blend, vector = blend
    weights = blend.weights(Parameters.split(vector))._replace(shortest=1)
    lengths, signals, popularity, logs = blend.candidates
    terms = np.zeros((6, 7, 9))
    terms[:, range(7) if signals.shape[1] == 7 else [0, 3]] = signals
    terms *= (weights.signals * lengths[:, None] ** weights.length_powers)[:, :, None]
    expected = np.maximum(terms[:, :3].sum(axis=1), 0) + terms[:, 3:].sum(axis=1)
    expected += weights.floor[0] + weights.floor[1] * popularity
    for k, power in enumerate([*weights.boost_powers, weights.liking_power]):
        expected *= np.exp(logs[:, k]) ** power
    assert_allclose(blend.candidates.scored(weights).log_scores, np.log(expected))


def test_the_score_follows_the_formula_in_the_guide():
    log = logs.episodes(np.random.default_rng(0), 3000)
    recommender = logs.fitted(log)
    model = recommender._model
    weights = model.weights
    picks = log["item"][log["user"] == 0].to_numpy()
    assert len(picks) >= weights.shortest
    histories = np.zeros((3, 300))
    histories[0, picks] = 1
    for history, half_life in zip(histories[1:], (16, 2), strict=True):
        history[picks] = 0.5 ** (np.arange(len(picks))[::-1] / half_life)
        history /= history.sum()
    V = recommender.item_factors_
    subspace = (
        histories * model.svd.item_weights @ V * model.svd.shrinkage(V.shape[1]) @ V.T
    )
    w = weights.signals * len(picks) ** weights.length_powers
    total = np.maximum(w[:3] @ subspace, 0) + w[3:6] @ histories @ model.signals.neighbors
    total += w[6] * histories[2] @ model.signals.transitions
    popularity = np.bincount(log["item"]) / log["user"].nunique()
    total += weights.floor[0] + weights.floor[1] * popularity
    boost = np.prod(
        np.c_[popularity, model.signals.popularity.trends] ** weights.boost_powers, axis=1
    )
    items, scores = recommender.recommend(0, 300)
    assert_allclose(scores, np.exp(weights.boost_scale) * (total * boost)[items], rtol=1e-3)
