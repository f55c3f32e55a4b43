"""GrassmannRecommender on logs with a clock, repeats or niches, and on counts."""

import datetime
import tracemalloc

import logs
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.model_selection import TimeSeriesSplit, cross_val_score

from skgrass import GrassmannRecommender
from skgrass.metrics import ndcg_at_n

PAIR = ["user", "item"]


def draw(kind, size=6000):
    return kind(np.random.default_rng(0), size)


@pytest.mark.parametrize(
    ("kind", "options", "ratio"),
    [
        (logs.no_tastes, {}, 0.95),
        (logs.no_tastes, {"timed": False}, 0.95),
        (logs.news, {}, 0.95),
        (logs.niches, {}, 20),
        (logs.niches, {"timed": False}, 20),
        (logs.episodes, {}, 20),
        (logs.habits, {"with_repeats": True}, 0.98),
        (logs.habits, {"with_repeats": True, "timed": False}, 0.98),
        (logs.no_tastes, {"with_repeats": True, "timed": False}, 0.95),
    ],
)
def test_lists_beside_the_best_simple_baseline(kind, options, ratio):
    ours, baseline = logs.race(draw(kind), **options)
    assert ours > ratio * baseline


def test_orders_without_times_do_not_hide_the_repeats():
    drawn = [logs.baskets(np.random.default_rng(k), 6000) for k in range(3)]
    results = [logs.race(log, with_repeats=True, timed=False) for log in drawn]
    ours, baseline = np.mean(results, axis=0)
    assert ours > baseline


def test_tiny_logs_do_not_lose_to_the_baselines():
    results = [logs.race(logs.no_tastes(np.random.default_rng(k), 300)) for k in range(12)]
    ours, baseline = np.mean(results, axis=0)
    assert ours > 0.95 * baseline


def test_one_click_each_gives_the_most_popular_items():
    items = logs.zipf(np.random.default_rng(0), 100, 2000)
    model = GrassmannRecommender(random_state=0).fit(np.c_[np.arange(2000), items])
    popular = np.argsort(-np.bincount(items), kind="stable")
    for user in range(20):
        assert_array_equal(model.recommend(user)[0], popular[popular != items[user]][:10])


def test_more_niches_than_directions_are_left_to_the_neighbours():
    """The items are picked in 512 unrelated pairs."""
    pairs = np.random.default_rng(0).random((1030, 512)) < 0.02
    model = GrassmannRecommender(8, random_state=0).fit(
        np.argwhere(pairs.repeat(2, axis=1))
    )
    assert all(model.recommend_for([item], 1)[0] == item ^ 1 for item in range(0, 1024, 7))


@pytest.mark.parametrize("n_times", [2, 30, 1000])
def test_orders_as_users_still_teach_what_goes_together(n_times):
    """Each user has a single time, so no split by time leaves them a history."""
    log = draw(logs.niches, 2400)
    hours = np.random.default_rng(0).integers(n_times, size=600)[log["user"]]
    model = logs.fitted(log.assign(time=hours))
    hits = [model.recommend_for([item], 1)[0] // 8 == item // 8 for item in model.item_ids_]
    assert np.mean(hits) > 0.9


def test_dates_are_a_clock_even_if_most_users_begin_on_the_first():
    rng = np.random.default_rng(0)
    imported = logs.as_log(rng.integers(300, size=1400), rng.integers(20, size=1400))
    since = logs.as_log(rng.integers(300, size=300), rng.integers(20, 28, size=300))
    log = pd.concat([imported.assign(time=0), since.assign(time=1 + since["time"] // 3)])
    log["time"] = pd.to_datetime(log["time"], unit="D", origin="2024")
    assert set(logs.fitted(log).recommend(-1, 8)[0]) == set(range(20, 28))


def test_popularity_decides_for_an_unknown_user_where_nothing_else_does():
    pairs = np.random.default_rng(0).integers(100, size=(1500, 2))
    _, scores = logs.fitted(logs.as_log(*pairs.T)).recommend(-1, 100)
    assert scores[0] > scores[-1]


def test_a_user_who_has_picked_everything_takes_little_memory():
    log = draw(logs.niches)
    n_items = 20_000
    log = pd.concat([log, logs.as_log(np.full(n_items, -1), np.arange(n_items))])
    tracemalloc.start()
    logs.fitted(log, n_components=4)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < n_items**2 / 3


@pytest.fixture(scope="module")
def series():
    log = draw(logs.episodes)
    return log, logs.fitted(log)


def history_of(log, user):
    return log["item"][log["user"] == user].tolist()


def test_a_visitor_gets_the_list_of_a_user_with_the_same_picks(series):
    log, model = series
    for user in range(5):
        items, scores = model.recommend_for(history_of(log, user), 5)
        assert_array_equal(items, model.recommend(user, 5)[0])
        assert_allclose(scores, model.recommend(user, 5)[1], rtol=1e-4)


def test_the_latest_picks_of_a_basket_count_most(series):
    log, model = series
    first, second = history_of(log, 0), history_of(log, 1)
    assert model.recommend_for(first[:3] + second[:3], 1)[0] == second[3]
    assert model.recommend_for(second[:3] + first[:3], 1)[0] == first[3]


def test_odd_baskets(series):
    _, model = series
    assert_array_equal(model.recommend_for([])[0], model.recommend(-1)[0])
    with pytest.warns(UserWarning, match="1 of the picks, such as 999, are unknown"):
        assert_array_equal(model.recommend_for([3, 999])[0], model.recommend_for([3])[0])
    assert sorted(model.recommend_for([3, 3], items=[3, 4, 5])[0]) == [4, 5]
    assert len(model.recommend_for([3], items=[3, 4, 5], exclude_seen=False)[0]) == 3
    frame = model.recommend_for([3], 2, as_frame=True)
    assert list(frame) == ["item", "rank", "score"] and frame["rank"].tolist() == [1, 2]


@pytest.mark.parametrize("time", [10**5, None, -5])
def test_an_added_pick_moves_the_list_if_it_is_the_latest(series, time):
    log, _ = series
    model = logs.fitted(log)
    before = model.recommend([0, 2], 1)[0]
    *picks, following = history_of(log, 1)[:5]
    for k, item in enumerate(picks):
        times = None if time is None else [time + k]
        model.add_ratings(pd.DataFrame({"user": [0], "item": [item]}), timestamps=times)
    expected = before[0] if time == -5 else [following]
    assert_array_equal(model.recommend([0, 2], 1)[0], [expected, before[1]])


def test_an_unknown_user_gets_what_is_popular_lately():
    log = draw(logs.news)
    assert np.median(logs.fitted(log).recommend(-1)[0]) > 160  # The newest item is 198.
    assert np.median(logs.fitted(log, timed=False).recommend(-1)[0]) < 130


def test_places_in_each_history_give_an_order_but_no_trend():
    log = draw(logs.episodes)
    model = logs.fitted(log.assign(time=log.groupby("user").cumcount()))
    history = history_of(log, 0)
    assert model.recommend_for(history[:4], 1)[0] == history[4]
    assert_array_equal(model.recommend(-1)[1], logs.fitted(log, False).recommend(-1)[1])


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.usefixtures("brief_recommenders")
def test_cross_validation_splits_the_timestamps_too(routing):
    log = draw(logs.news, 1000)
    model = GrassmannRecommender(random_state=0)
    folds = TimeSeriesSplit(2, test_size=60)
    with config_context(enable_metadata_routing=routing):
        plain = cross_val_score(model, log[PAIR], cv=folds)
        if routing:
            model.set_fit_request(timestamps=True)
        timed = cross_val_score(
            model, log[PAIR], cv=folds, params={"timestamps": log["time"]}
        )
    assert timed.mean() > 3 * plain.mean()


DAYS = draw(logs.news, 1000).assign(time=np.arange(1000) // 20)
SECONDS = 1_700_006_400 + 86_400 * DAYS["time"]
STAMPS = pd.to_datetime(SECONDS, unit="s")
EVERY_PAIR = pd.MultiIndex.from_product([range(20), range(200)], names=PAIR).to_frame(False)
FORMS = {
    "seconds": SECONDS,
    "milliseconds": 1000 * SECONDS.to_numpy(),
    "nanoseconds": 10**9 * SECONDS,
    "nullable": SECONDS.astype("Int64"),
    "datetimes": STAMPS,
    "zoned": STAMPS.dt.tz_localize("UTC").dt.tz_convert("Europe/Paris"),
    "index": pd.DatetimeIndex(STAMPS),
    "categories": STAMPS.astype("category"),
    "durations": STAMPS - STAMPS[0],
    "numpy days": STAMPS.to_numpy().astype("M8[D]"),
    "dates": STAMPS.dt.date,
    "objects": [datetime.datetime.fromtimestamp(t, datetime.UTC) for t in SECONDS],
    "polars": pl.Series(STAMPS.to_numpy()).dt.replace_time_zone("Asia/Tokyo"),
    "polars dates": pl.Series(STAMPS.dt.date.tolist()),
    "pyarrow": pa.chunked_array([pa.array(STAMPS)]),
}


@pytest.fixture(scope="module")
def scores_by_day():
    return logs.fitted(DAYS).predict(EVERY_PAIR)


@pytest.mark.parametrize("form", FORMS)
def test_the_form_of_the_timestamps_changes_nothing(form, scores_by_day):
    model = GrassmannRecommender(random_state=0).fit(DAYS[PAIR], timestamps=FORMS[form])
    assert_array_equal(model.predict(EVERY_PAIR), scores_by_day)


def test_the_order_of_the_rows_changes_nothing_even_with_ties(scores_by_day):
    shuffled = DAYS.sample(frac=1, random_state=0)
    assert_array_equal(logs.fitted(shuffled).predict(EVERY_PAIR), scores_by_day)


@pytest.mark.parametrize(
    ("timestamps", "message"),
    [
        ([1, None, 3], "1 of the timestamps are missing, the first in row 1"),
        ([1, 2, np.nan], "missing, the first in row 2"),
        (pd.to_datetime(["2020-01-01", None, None]), "2 of the timestamps are missing"),
        (pl.Series([1, None, 3]), "missing, the first in row 1"),
        ([1, np.inf, 3], "row 1 is infinite"),
        (["2020-01-01"] * 3, "row 0 is the text '2020-01-01'.*to_datetime"),
        (pd.Series([1, 2, "n/a"]), "row 2 is the text 'n/a'"),
        ([1, 2], "one value for each of the 3 rows"),
    ],
)
def test_bad_timestamps(timestamps, message):
    with pytest.raises(ValueError, match=message):
        GrassmannRecommender().fit([[1, 1], [1, 2], [2, 1]], timestamps=timestamps)


@pytest.mark.usefixtures("brief_recommenders")
def test_added_timestamps_must_suit_those_of_the_fit():
    model = logs.fitted(DAYS.assign(time=STAMPS))
    with_placeholder = logs.fitted(DAYS.assign(time=1000 * SECONDS * (DAYS.index > 0)))
    with pytest.raises(ValueError, match="in another unit"):
        with_placeholder.add_ratings(DAYS[PAIR][:2], timestamps=SECONDS[:2])
    model.add_ratings(DAYS[PAIR][:2], timestamps=SECONDS[:2])
    with pytest.raises(ValueError, match="in another unit"):
        model.add_ratings(DAYS[PAIR][:2], timestamps=1000 * SECONDS[:2])
    with pytest.warns(UserWarning, match="timestamps are not used"):
        logs.fitted(DAYS, timed=False).add_ratings(DAYS[PAIR][:2], timestamps=SECONDS[:2])


PLAYS = draw(logs.niches, 1200)[PAIR].drop_duplicates().to_numpy()
COUNTS = np.ceil(np.random.default_rng(0).lognormal(0, 2, len(PLAYS)))


def fit(X, y, **options):
    return GrassmannRecommender(random_state=0, **options).fit(X, y)


@pytest.mark.usefixtures("brief_recommenders")
def test_a_count_of_zero_or_less_is_no_pick():
    table = np.zeros(PLAYS.max(axis=0) + 1)
    table[tuple(PLAYS.T)] = COUNTS
    table[0, -1] = -1  # A return.
    cells = np.argwhere(np.isfinite(table))
    model = fit(cells, table.ravel())
    assert model.feedback_ == "counts"
    expected = fit(PLAYS, COUNTS).predict(cells)
    assert_allclose(model.predict(cells), expected)
    assert_allclose(model.add_ratings([[0, 50], [-1, 3]], [0, -2]).predict(cells), expected)
    assert -1 not in model.user_ids_


@pytest.mark.usefixtures("brief_recommenders")
def test_feedback_settles_how_y_is_read():
    stars = np.minimum(COUNTS, 5)
    assert fit(PLAYS, stars).feedback_ == "ratings"
    assert fit(PLAYS, stars, feedback="counts").completion_ is None
    with pytest.warns(UserWarning, match="far outside the range"):
        assert fit(PLAYS, COUNTS, feedback="ratings").completion_ is not None
    with pytest.raises(ValueError, match="needs the ratings in y"):
        fit(PLAYS, None, feedback="ratings")
    with pytest.raises(ValueError, match="No count in y is above 0"):
        fit(PLAYS, -COUNTS, feedback="counts")


@pytest.mark.usefixtures("brief_recommenders")
def test_times_in_the_place_of_y_are_refused():
    with pytest.raises(ValueError, match="such as 1700000000, look like Unix times"):
        fit(PLAYS, 1_700_000_000 + 60 * np.arange(len(PLAYS)))


def test_counts_order_the_items_that_a_user_has_picked():
    plays = draw(logs.habits).groupby(PAIR).size()
    model = fit(plays.index.to_frame(False), plays, feedback="counts")
    lists, _ = model.recommend(range(100), 1, exclude_seen=False)
    hits = [
        plays[user].get(own[0], 0) == plays[user].max() for user, own in enumerate(lists)
    ]
    assert np.mean(hits) > 0.8


def test_a_frame_of_lists_is_judged_as_the_lists_are(series):
    _, model = series
    lists, scores = model.recommend([4, 2], 3)
    frame = model.recommend([4, 2], 3, as_frame=True)
    assert frame.to_dict("list") == {
        "user": [4, 4, 4, 2, 2, 2],
        "item": [*lists[0], *lists[1]],
        "rank": [1, 2, 3, 1, 2, 3],
        "score": [*scores[0], *scores[1]],
    }
    wanted = pd.DataFrame({"user": [2, 4], "item": [lists[1][0], lists[0][2]]})
    assert ndcg_at_n(frame[::-1], wanted) == pytest.approx((1 + 1 / 2) / 2)
    assert ndcg_at_n(pd.concat([frame, frame]), wanted) == ndcg_at_n(frame, wanted)
    with pytest.raises(ValueError, match="No user of relevant, such as '2', has a list"):
        assert ndcg_at_n(frame, wanted.astype({"user": str})) == 0
