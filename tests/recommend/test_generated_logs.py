"""Small random tables for the rating estimators, with a dict of the ratings as reference.

Set SKGRASS_EXAMPLES to try more seeds, as in `base/test_generated_inputs.py`.
"""

import os
from collections import defaultdict

import numpy as np
import pytest
from cases import unconverged
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.metrics import r2_score

from skgrass import GrassmannRecommender, RatingRegressor

EXPECTED_WARNINGS = (
    "repeat a cell|Every rating is|look like counts|far outside the range|"
    "no relevant pair|cannot tell which items|timestamps are not used|values of X spread"
)
STRANGER = 10**6  # the number of a user and of an item that no table holds
# In log 48 no candidate has a training pick. The folds of log 228 have unlike numbers of
# proposals. The subspace of log 1543 has full rank, so its scores are rounding errors.
SEEDS = sorted({*range(int(os.environ.get("SKGRASS_EXAMPLES", 20))), 48, 228, 1543})


class Log:
    """Draws ratings, and remembers those that the model has been given."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.shape = self.pick(1, 2, 3, 8, 40, 120), self.pick(1, 2, 3, 8, 30, 60)
        self.name = self.pick(int, int, "id{:07}".format, lambda k: 2**63 - 9 + 7 * int(k))
        self.style = self.pick("stars", "stars", "real", "binary", "equal", "counts")
        self.scale = self.pick(1, 1, 1, -1, 1e-6, 1e6)
        self.tastes = self.rng.normal(size=(self.shape[0] + 6, 2))
        self.traits = self.rng.normal(size=(self.shape[1] + 6, 2))
        self.ratings = {}  # None stands for a click.
        self.holds_counts = self.is_timed = False

    def pick(self, *options):
        return options[self.rng.integers(len(options))]

    def draw(self, count, margin):
        """Return pairs and ratings. Ids reach `margin` past the first table's, each way."""
        users, items = (self.rng.integers(-margin, n + margin, count) for n in self.shape)
        liking = np.sum(self.tastes[users] * self.traits[items], axis=1)
        liking += self.pick(0, 0.3, 3) * self.rng.normal(size=count)
        y = {
            "stars": np.clip(np.round(3 + liking), 1, 5),
            "real": liking,
            "binary": 1.0 * (liking > 0),
            "equal": np.full(count, 4.0),
            "counts": np.ceil(np.exp(liking)),
        }[self.style]
        pairs = zip(map(self.name, users), map(self.name, items), strict=True)
        return list(pairs), self.scale * y

    def times(self, count):
        return self.rng.integers(self.pick(2, 10, 10**6), size=count)

    def record(self, pairs, y):
        """Repeats in one call give their mean. That replaces a rating; a click does not."""
        if self.holds_counts and y is not None:
            pairs = [pair for pair, count in zip(pairs, y, strict=True) if count > 0]
        if y is None or self.holds_counts:
            self.ratings = dict.fromkeys(pairs) | self.ratings
            return
        given = defaultdict(list)
        for pair, rating in zip(pairs, y, strict=True):
            given[pair].append(rating)
        self.ratings |= {pair: np.mean(values) for pair, values in given.items()}

    def of(self, user):
        return {item: value for (who, item), value in self.ratings.items() if who == user}

    def ids(self, side):
        return sorted({pair[side] for pair in self.ratings})


@unconverged
@pytest.mark.filterwarnings(f"ignore:.*({EXPECTED_WARNINGS})")
@pytest.mark.parametrize("seed", SEEDS)
def test_rating_estimators_agree_with_a_dict_of_the_ratings(seed):
    log = Log(seed)
    model = fit(log, seed)
    is_regressor = isinstance(model, RatingRegressor)
    mean = None if model.completion_ is None else np.mean(list(log.ratings.values()))
    for step in range(3):
        if step:
            pairs, y = log.draw(log.pick(1, 2, 10, 60), margin=log.pick(0, 3))
            y = y if is_regressor else log.pick(y, y, None)
            times = log.pick(None, log.times(len(pairs))) if log.is_timed else None
            model.add_ratings(pairs, y, **({} if times is None else {"timestamps": times}))
            log.record(pairs, y)
        assert model.user_ids_.tolist() == log.ids(0)
        assert model.item_ids_.tolist() == log.ids(1)
        for user in log.pick(*log.ids(0)), log.name(STRANGER):
            check_list(model, log, user)
        check_similar_items(model, log)
        if is_regressor:
            check_r2(model, log)
        else:
            check_ndcg(model, log, mean)
    if not log.is_timed:
        check_a_twin(model, log)


def fit(log, seed):
    count = int(np.ceil(log.pick(0.03, 0.2, 0.5, 2) * np.prod(log.shape)))
    pairs, y = log.draw(count, margin=0)
    kind = log.pick(RatingRegressor, GrassmannRecommender)
    if kind is GrassmannRecommender:
        y = log.pick(y, y, None)
    # Equal values are clicks whatever their sign, and a fit to counts needs a pick.
    has_picks = y is not None and np.ptp(y) > 0 and y.max() > 0
    log.holds_counts = kind is GrassmannRecommender and (
        not has_picks or log.pick(True, False)
    )
    log.record(pairs, y if has_picks or kind is RatingRegressor else None)
    users = log.ids(0)
    items = log.ids(1)
    most = min(len(users), len(items), 6)
    rank = log.pick("auto", int(log.rng.integers(1, most + 1)))
    model = kind(rank, random_state=seed)
    if kind is RatingRegressor:
        return model.fit(pairs, y)
    if has_picks:
        model.set_params(feedback="counts" if log.holds_counts else "ratings")
    elif y is not None and np.ptp(y) > 0:
        y = None
    numbered = users == list(range(len(users))) and items == list(range(len(items)))
    if numbered and (y is None or not log.holds_counts) and log.pick(True, False):
        values = np.ones(count) if y is None else y
        return model.fit(sparse.coo_array((values, tuple(np.transpose(pairs)))))
    times = log.pick(None, log.times(count))
    log.is_timed = times is not None and np.ptp(times) > 0
    return model.fit(pairs, y, timestamps=times)


def check_list(model, log, user):
    """A list holds the best candidates that are allowed, with the scores of `predict`."""
    known = log.ids(1)
    candidates = log.pick(None, [log.pick(*known) for _ in range(log.pick(1, 4, 20))])
    exclude_seen = log.pick(True, True, False)
    n = log.pick(1, 3, 500)
    options = {"caution": 0} if isinstance(model, RatingRegressor) else {}
    items, scores = model.recommend(
        user, n, items=candidates, exclude_seen=exclude_seen, **options
    )
    allowed = set(candidates or known) - set(log.of(user) if exclude_seen else ())
    assert len(set(items.tolist()) & allowed) == len(items) == min(n, len(allowed))
    assert np.isfinite(scores).all() and (np.diff(scores) <= 0).all()

    predicted = model.predict([(user, item) for item in known])
    slack = 1e-4 * np.abs(predicted).max() + 1e-7 * min(abs(log.scale), 1)
    by_item = dict(zip(known, predicted, strict=True))
    if isinstance(model, RatingRegressor):
        scores = np.clip(scores, *model.rating_range_)
    assert_allclose(scores, [by_item[item] for item in items.tolist()], atol=slack)
    assert all(by_item[k] <= scores[-1] + slack for k in allowed - set(items.tolist()))


def check_similar_items(model, log):
    known = log.ids(1)
    item = log.pick(*known)
    items, similarities = model.similar_items(item, len(known))
    assert sorted([item, *items.tolist()]) == known
    assert (np.abs(similarities) <= 1).all() and (np.diff(similarities) <= 0).all()


def check_r2(model, log):
    pairs, y = log.draw(20, margin=3)
    predicted, std = model.predict(pairs, return_std=True)
    low, high = model.rating_range_
    assert ((low <= predicted) & (predicted <= high)).all()
    assert np.isfinite(std).all() and (std >= 0).all()
    assert model.score(pairs, y) == r2_score(y, predicted)


def check_ndcg(model, log, mean):
    pairs, y = log.draw(log.pick(1, 20), margin=1)
    if mean is not None and np.isclose(y, mean, atol=0).any():
        return  # Rounding decides whether such a rating is relevant.
    wanted = defaultdict(set)
    for (user, item), rating in zip(pairs, y, strict=True):
        if (user, item) not in log.ratings and (
            rating > 0 if mean is None else rating >= mean
        ):
            wanted[user].add(item)
    users = sorted(wanted)
    discounts = 1 / np.log2(np.arange(2, 12))
    gains = []
    for user, items in zip(users, model.recommend(users, 10)[0], strict=True):
        hits = [k for k, item in enumerate(items.tolist()) if item in wanted[user]]
        gains.append(discounts[hits].sum() / discounts[: len(wanted[user])].sum())
    assert_allclose(model.score(pairs, y), np.mean(gains) if gains else 0)


def check_a_twin(model, log):
    """A new user with what the dict holds for a known one gets the same predictions."""
    user = log.pick(*log.ids(0))
    twin = log.name(STRANGER)
    own = log.of(user)
    rated = {item: value for item, value in own.items() if value is not None}
    if rated:
        model.add_ratings([(twin, item) for item in rated], list(rated.values()))
    if len(rated) < len(own):
        model.add_ratings([(twin, item) for item in own])
    # How often each was picked, which the dict does not hold, matters for those items
    # alone.
    items = [k for k in log.ids(1) if not (log.holds_counts and k in own)] + [twin]
    first, second = (model.predict([(who, k) for k in items]) for who in (user, twin))
    slack = 1e-4 * np.abs(first).max() + 1e-7 * min(abs(log.scale), 1)
    assert_allclose(second, first, atol=slack)
