"""Far ratings: scattered ones are slips, and those of one user or item are kept."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skgrass import GrassmannRecommender, RatingRegressor

pytestmark = pytest.mark.usefixtures("brief_recommenders")
both = pytest.mark.parametrize("kind", [RatingRegressor, GrassmannRecommender])

RNG = np.random.default_rng(0)
TRUTH = 3 + 0.6 * RNG.normal(size=(400, 2)) @ RNG.normal(size=(2, 300))
SEEN = RNG.random(TRUTH.shape) < 0.1
X = np.argwhere(SEEN)
STARS = np.clip(np.round(TRUTH[SEEN] + 0.5 * RNG.normal(size=len(X))), 1, 5)
LEFT_OUT = "far outside the range 1 to 5 .*left out"
KEPT = "far outside the range .*kept"


def seen_by(model, user):
    return set(model.item_ids_) - set(model.recommend(user, n=1000)[0])


@both
def test_a_user_on_another_scale_is_kept_and_a_slip_beside_them_is_not(kind):
    is_own = X[:, 0] == 0
    y = np.where(is_own, 20 * STARS, STARS)
    y[-1] = 999
    with pytest.warns(UserWarning, match=KEPT), pytest.warns(UserWarning, match=LEFT_OUT):
        model = kind(random_state=0).fit(X, y)
    assert seen_by(model, 0) == set(X[is_own, 1])
    assert X[-1, 1] not in seen_by(model, X[-1, 0])


@both
def test_added_ratings_are_judged_with_the_earlier_ones_of_their_user_and_item(kind):
    model = kind(2, random_state=0).fit(X, STARS)
    with pytest.warns(UserWarning, match=KEPT):
        model.add_ratings([[-1, 0], [-1, 1], [-1, 2]], [80, 60, 100])
    with pytest.warns(UserWarning, match=KEPT):
        model.add_ratings([[-1, 3]], [40])
    assert seen_by(model, -1) == {0, 1, 2, 3}

    expected = model.predict(X)
    with pytest.warns(UserWarning, match=f"3 of the ratings, such as 999, lie {LEFT_OUT}"):
        model.add_ratings([[5, 0], [5, 1], [6, 1]], [999, 999, 999])
    assert_allclose(model.predict(X), expected)


@pytest.mark.parametrize("axis", [0, 1], ids=["user", "item"])
@pytest.mark.parametrize("is_added", [False, True])
def test_another_scale_does_not_spoil_the_predictions_of_the_rest(axis, is_added):
    is_own = X[:, axis] == 0
    y = np.where(is_own, 20 * STARS, STARS)
    y[np.flatnonzero(is_own)[:2]] = 10  # With these, the scale has no sharp end.
    hidden = np.argwhere(~SEEN[1:, 1:])[::10] + 1

    def error(model):
        return np.std(model.predict(hidden) - TRUTH[tuple(hidden.T)])

    model = RatingRegressor(random_state=0).fit(X[~is_own], y[~is_own])
    clean = error(model)
    learn, rows = (model.add_ratings, is_own) if is_added else (model.fit, slice(None))
    with pytest.warns(UserWarning, match=KEPT):
        learn(X[rows], y[rows])
    assert error(model) < 1.05 * clean


@both
def test_a_far_rating_is_named_after_a_fit_of_a_few(kind):
    model = kind(random_state=0).fit([[0, 0], [0, 1], [1, 0], [1, 2]], [5, 4, 4, 5])
    model.add_ratings([[2, 0]], [1])
    with pytest.warns(UserWarning, match=f"such as 999, lie {KEPT}"):
        model.add_ratings([[2, 1]], [999])


@both
def test_a_far_rating_on_a_fine_scale_is_named_and_kept(kind):
    with pytest.warns(UserWarning, match=f"such as 50, lie {KEPT}"):
        model = kind(2, random_state=0).fit(X, np.append(50, TRUTH[SEEN][1:]))
    assert X[0, 1] in seen_by(model, X[0, 0])


def test_added_clicks_do_not_hide_the_scale():
    model = GrassmannRecommender(2, random_state=0).fit(X, STARS)
    model.add_ratings(np.argwhere(~SEEN)[::100])
    with pytest.warns(UserWarning, match=LEFT_OUT):
        model.add_ratings([[0, 0]], [999])
