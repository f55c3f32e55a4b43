"""What RatingRegressor and GrassmannRecommender both promise, bad input included."""

import copy
import pickle
import uuid
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from brief_recommender import brief_recommender
from numpy.testing import assert_allclose, assert_array_equal
from rating_tables import HIDDEN, RNG, SEEN, X, Y, named
from scipy import sparse
from sklearn import config_context
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import parametrize_with_checks

from skgrass import GrassmannMatrixCompletion, GrassmannRecommender, RatingRegressor


@pytest.fixture(scope="module", params=[RatingRegressor, GrassmannRecommender])
def fit(request):
    def fit(X=X, y=Y, **parameters):
        with brief_recommender():
            return request.param(3, random_state=0, **parameters).fit(X, y)

    return fit


@pytest.fixture(scope="module")
def model(fit):
    return fit()


ADAPTED = [
    "check_dict_unchanged",
    "check_dont_overwrite_parameters",
    "check_estimators_dtypes",
    "check_estimators_pickle",
    "check_f_contiguous_array_estimator",
    "check_fit2d_1sample",
    "check_fit_score_takes_y",
    "check_methods_sample_order_invariance",
    "check_methods_subset_invariance",
    "check_non_transformer_estimators_n_iter",
    "check_pipeline_consistency",
    "check_positive_only_tag_during_fit",
    "check_regressor_data_not_an_array",
    "check_regressors_int",
    "check_regressors_no_decision_function",
    "check_supervised_y_2d",
]
COVERED_BY = {
    "check_complex_data": "test_bad_ids",
    "check_dtype_object": "test_every_form_of_ids_gives_the_same_fit",
    "check_estimators_empty_data_messages": "test_bad_shapes",
    "check_estimators_nan_inf": "test_bad_ids",
    "check_fit2d_1feature": "test_bad_shapes",
    "check_fit2d_predict1d": "test_bad_shapes",
    "check_n_features_in_after_fitting": "test_bad_shapes",
    "check_regressors_train": "test_hidden_ratings_and_their_spread",
} | dict.fromkeys(ADAPTED, "test_checks_on_two_columns")
EXPECTED_FAILURES = {
    name: f"The check's X is not two columns of ids. {test} covers its contract."
    for name, test in COVERED_BY.items()
}
OF_WEIGHTS = [
    "check_all_zero_sample_weights_error",
    "check_sample_weight_equivalence_on_dense_data",
    "check_sample_weights_list",
]
OF_WEIGHTS_REASON = (
    "The check's X is not two columns. test_rating_weights.py covers weights."
)


def expected_failures(estimator):
    if isinstance(estimator, RatingRegressor):
        return EXPECTED_FAILURES | dict.fromkeys(OF_WEIGHTS, OF_WEIGHTS_REASON)
    reason = (
        "The check passes y beside a sparse X, which holds its own ratings. "
        "test_the_sparse_tag_is_true_without_y runs the rest of it."
    )
    return EXPECTED_FAILURES | {"check_estimator_sparse_tag": reason}


@pytest.mark.filterwarnings("ignore:.*(repeat a cell|Every rating|no relevant pair)")
@parametrize_with_checks(
    [RatingRegressor(), GrassmannRecommender()], expected_failed_checks=expected_failures
)
def test_estimator_checks(estimator, check):
    check(estimator)


class WithoutY(GrassmannRecommender):
    def fit(self, X, y):
        return super().fit(X)


def test_the_sparse_tag_is_true_without_y():
    if not hasattr(estimator_checks, "check_estimator_sparse_tag"):
        pytest.skip("This scikit-learn has no such check.")
    estimator_checks.check_estimator_sparse_tag("WithoutY", WithoutY(random_state=0))


def first_two_columns(X):
    return np.asarray(X)[:, :2].astype(int)


class TwoColumns:
    """Lets a rating estimator take any numbers, by making ids of the first two columns."""

    def fit(self, X, y):
        return super().fit(first_two_columns(X), y)

    def predict(self, X):
        return super().predict(first_two_columns(X))

    def score(self, X, y):
        return super().score(first_two_columns(X), y)

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = False
        return tags


class TwoColumnRegressor(TwoColumns, RatingRegressor):
    pass


class TwoColumnRecommender(TwoColumns, GrassmannRecommender):
    pass


@pytest.mark.filterwarnings("ignore:.*(repeat a cell|Every rating|no relevant pair)")
@pytest.mark.parametrize("kind", [TwoColumnRegressor, TwoColumnRecommender])
@pytest.mark.parametrize("name", ADAPTED)
def test_checks_on_two_columns(name, kind):
    if not hasattr(estimator_checks, name):
        pytest.skip("This scikit-learn has no such check.")
    getattr(estimator_checks, name)(kind.__name__, kind(random_state=0))


def frame(pairs, library="pandas"):
    return pytest.importorskip(library).DataFrame(
        {"user": pairs[:, 0], "item": pairs[:, 1]}
    )


def polars_categories(pairs):
    return frame(named(pairs), "polars").cast(pytest.importorskip("polars").Categorical)


def read_only(pairs):
    pairs = np.asfortranarray(pairs, dtype=np.uint8)
    pairs.flags.writeable = False
    return pairs


FORMS = {
    "strings": named,
    "objects": lambda pairs: named(pairs).astype(object),
    "floats": lambda pairs: pairs.astype(np.float32),
    "negative": lambda pairs: pairs - 70,
    "hashes": lambda pairs: pairs.astype(np.uint64) + np.uint64(2**63 - 20),
    "tuples": lambda pairs: [(int(user), f"i{item:03}") for user, item in pairs],
    "read-only": read_only,
    "pandas": frame,
    "pandas strings": lambda pairs: frame(named(pairs)).astype("string"),
    "pandas categories": lambda pairs: frame(named(pairs)).astype("category"),
    "pandas nullable": lambda pairs: frame(pairs).astype("Int32"),
    "pandas long and float": lambda pairs: frame(pairs + np.array([2**60, 0])).astype(
        {"item": float}
    ),
    "polars": lambda pairs: frame(pairs, "polars"),
    "polars categories": polars_categories,
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_of_ids_gives_the_same_fit(model, form, fit):
    other = fit(form(X))
    assert_allclose(other.predict(form(HIDDEN)), model.predict(HIDDEN))
    assert_allclose(other.predict(form(HIDDEN[:1])), model.predict(HIDDEN[:1]))
    assert_array_equal(
        other.recommend(other.user_ids_[5])[0], other.item_ids_[model.recommend(5)[0]]
    )


def test_the_order_of_the_rows_does_not_matter(model, fit):
    order = np.argsort(Y)
    assert_allclose(fit(X[order], Y[order]).predict(HIDDEN), model.predict(HIDDEN))


def test_a_repeated_pair_gets_its_mean(fit):
    with pytest.warns(UserWarning, match="mean"):
        twice = fit(np.vstack([X, X[:1]]), np.r_[4, Y[1:], 5])
    assert_allclose(twice.predict(HIDDEN), fit(y=np.r_[4.5, Y[1:]]).predict(HIDDEN))


def test_ids_of_the_wrong_type_are_refused(fit):
    other = fit(X.astype(str))
    with pytest.raises(ValueError, match=r"type int.* type str"):
        other.predict([[1, 2]])
    with pytest.raises(ValueError, match=r"type int.* type str"):
        other.recommend([1])
    assert np.isfinite(other.predict([["1", "2"], ["a stranger", "2"]])).all()
    with pytest.raises(ValueError, match=r"type int.* type str"):
        other.add_ratings([[1, "2"]], [3])


def plain(value):
    if isinstance(value, dict):
        return all(map(plain, value.values()))
    if type(value) is tuple:
        return all(map(plain, value))
    if isinstance(value, BaseEstimator):
        return type(value) is GrassmannMatrixCompletion
    if isinstance(value, np.ndarray):
        return value.dtype != object or {type(x) for x in value} <= {str, int}
    return value is None or np.isscalar(value)


def test_pickle_clone_and_names(fit):
    table = frame(named(X)).astype("category")
    with config_context(transform_output="pandas"):
        other = fit(table)
        items = other.recommend("u001")[0]
    assert plain(other.__getstate__())
    assert_array_equal(pickle.loads(pickle.dumps(other)).recommend("u001")[0], items)
    assert other.feature_names_in_.tolist() == ["user", "item"]
    with pytest.raises(ValueError, match="same order"):
        other.predict(table[["item", "user"]])
    fresh = clone(other)
    for call in (fresh.predict, fresh.recommend, fresh.similar_items):
        with pytest.raises(NotFittedError):
            call(table)
    with pytest.raises(NotFittedError):
        fresh.add_ratings(table, Y)


def test_the_public_attributes_are_shown_but_not_stored_again(model):
    shown = {name for name in vars(model) if name.endswith("_")}
    assert shown >= {"user_ids_", "item_factors_", "n_components_", "completion_"}
    settable = {"rating_range_"} & shown  # A user may widen it, so it is stored as it is.
    assert shown & model.__getstate__().keys() == {"n_features_in_"} | settable
    opened = pickle.loads(pickle.dumps(model))
    assert vars(opened).keys() == vars(model).keys()
    for name in shown - {"completion_"}:
        assert_array_equal(getattr(opened, name), getattr(model, name), strict=True)


@pytest.mark.parametrize("pairs", [[[5, 1], [-1, 2]], [[5, -1], [6, -1]]])
def test_added_ratings_leave_the_earlier_model_as_it_was(pairs, fit):
    model = fit()
    earlier = copy.copy(model)  # It shares all its arrays with the model.
    before = pickle.dumps(earlier)
    model.add_ratings(pairs, [4, 2])
    assert pickle.dumps(earlier) == before
    assert not np.array_equal(model.predict(pairs), earlier.predict(pairs))


@pytest.mark.parametrize("bad", [None, np.nan, np.inf, 1.5, 1e17, 1j, True, "seven"])
def test_bad_ids(model, bad, fit):
    for call in (model.predict, lambda pairs: fit(pairs, [1, 2])):
        with pytest.raises(ValueError, match="item id"):
            call([[1, 2], [1, bad]])


def test_ids_that_an_array_hides(model, fit):
    with pytest.raises(ValueError, match="too large to be exact"):
        model.predict(np.array([[2**24 + 1, 1]], dtype=np.float32))
    with pytest.raises(ValueError, match="missing"):
        model.predict(np.ma.masked_equal(X, 3))
    for dtype in ("Int64", "category", "string"):
        with pytest.raises(ValueError, match="missing"):
            fit(frame(X).astype(dtype).mask(X == 3))


@pytest.mark.parametrize("shape", [(4,), (4, 1), (4, 3), (0, 2), (4, 0), (4, 2, 1)])
def test_bad_shapes(model, shape, fit):
    for call in (model.predict, lambda pairs: fit(pairs, np.ones(len(pairs)))):
        with pytest.raises(ValueError, match="two columns"):
            call(np.ones(shape, dtype=int))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, fit: fit(y=np.r_[np.nan, Y[1:]]), "y contains NaN"),
        (lambda m, fit: fit(y=np.r_[np.inf, Y[1:]]), "y contains infinity"),
        (lambda m, fit: fit(y=Y[1:]), "inconsistent"),
        (lambda m, fit: fit(sparse.eye(2), [1, 2]), "(?i)sparse"),
        (lambda m, fit: type(m)(41).fit(X, Y), "at most 40"),
        (lambda m, fit: type(m)(0).fit(X, Y), "'n_components' parameter"),
        (lambda m, fit: m.recommend([0], 0), "n must be"),
        (lambda m, fit: m.recommend([0], exclude_seen=2), "exclude_seen must be"),
        (lambda m, fit: m.recommend(X), "sequence of user ids"),
        (lambda m, fit: m.similar_items(99), "not seen in fit"),
        (lambda m, fit: m.similar_items([1, 2]), "one id"),
    ],
)
def test_bad_arguments(model, call, message, fit):
    with pytest.raises((ValueError, TypeError), match=message):
        call(model, fit)


@pytest.mark.parametrize("stray", [50, -99, 999])
def test_a_rating_far_off_the_scale_is_named(stray, fit):
    stars = np.clip(Y.round(), 1, 5)
    with pytest.warns(UserWarning, match=f"1 of the ratings, such as {stray},.* 1 to 5"):
        fit(y=np.r_[stars[:-1], stray])
    with pytest.warns(UserWarning, match=f"such as {stray},"):
        fit(y=stars).add_ratings([[0, 1], [0, 2]], [5, stray])


def test_rare_ratings_on_the_scale_give_no_warning(fit):
    stars = np.where(RNG.random(len(Y)) < 0.9, 5.0, 4.0)
    stars[:3] = 1
    assert np.isfinite(fit(y=stars).predict(HIDDEN)).all()


@pytest.mark.parametrize("form", [np.asarray, frame])
def test_a_third_column_is_explained(form, fit):
    table = form(X)
    table = table.assign(time=0) if form is frame else np.c_[table, Y]
    with pytest.raises(ValueError, match="Select the user ids and then the item ids"):
        fit(table)


@pytest.mark.parametrize(
    "form", [dict.fromkeys, set, iter, lambda ids: dict.fromkeys(ids).keys()]
)
def test_users_may_come_in_any_collection(model, form):
    assert_array_equal(model.recommend(form([3, 7]), 4)[0], model.recommend([3, 7], 4)[0])


def test_uuids_are_ids(model, fit):
    ids = np.array([uuid.UUID(int=7 * k + 1) for k in range(150)])
    other = pickle.loads(pickle.dumps(fit(ids[X])))
    assert_allclose(other.predict(ids[HIDDEN]), model.predict(HIDDEN))
    assert_array_equal(other.recommend(ids[5])[0], ids[model.recommend(5)[0]])
    assert_array_equal(other.similar_items(ids[5])[0], ids[model.similar_items(5)[0]])
    with pytest.raises(ValueError, match=r"type str.* UUID"):
        other.recommend(str(ids[5]))
    with pytest.raises(ValueError, match="mix strings and UUIDs"):
        other.recommend([ids[5], "a"])


@pytest.mark.parametrize("n", [3, 300])
def test_candidates_and_seen_items(model, n):
    everything, scores = model.recommend(7, 300, exclude_seen=False)
    assert sorted(everything) == list(range(40)) and (np.diff(scores) <= 0).all()
    unseen = [item for item in everything if not SEEN[7, item]]
    assert model.recommend(7, n)[0].tolist() == unseen[:n]
    some = [30, 2, 11, 2, 5, 19, 8, 33]
    assert (
        model.recommend(7, n, items=some)[0].tolist()
        == [k for k in unseen if k in some][:n]
    )
    assert model.recommend([7, 8], n, items=[])[0][1].size == 0
    with pytest.warns(UserWarning, match="1 of the candidate items, such as 99"):
        assert model.recommend(7, n, items=[99, 4], exclude_seen=False)[0].tolist() == [4]


def test_a_seen_candidate_is_left_out_wherever_it_stands(model):
    seen = np.flatnonzero(SEEN[7])
    assert model.recommend(7, 40, items=seen)[0].size == 0
    for item in seen:
        candidates = np.arange(item, 40)
        listed = model.recommend(7, 40, items=candidates)[0]
        assert sorted(listed) == candidates[~SEEN[7, candidates]].tolist()


def test_a_new_user_and_a_new_item_are_served_at_once(fit):
    model = fit()
    own = X[:, 0] == 5
    before = model.recommend(6)
    model.add_ratings(np.c_[np.full(own.sum(), -7), X[own, 1]], Y[own])
    assert_array_equal(model.recommend(-7)[0], model.recommend(5)[0])
    assert_allclose(model.recommend(6), before, rtol=1e-6)
    model.add_ratings([[5, -1], [8, -1]], [4, 4])
    assert model.item_ids_[0] == -1 and model.item_counts_[0] == 2
    assert -1 in model.recommend(6, 99)[0] and -1 not in model.recommend(8, 99)[0]
    shapes = model.user_factors_.shape, model.item_factors_.shape
    assert shapes == ((151, 3), (41, 3))


def test_a_reader_gets_its_own_list_while_users_are_added(fit):
    model = fit()
    expected = model.recommend(30)[0].tolist()
    newcomers = [([[-k, 1]], [3]) for k in range(1, 30)]  # Each moves every row down.
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(lambda: [model.add_ratings(*new) for new in newcomers])
        lists = []
        while not writing.done():
            lists.append(model.recommend(30)[0].tolist())
        writing.result()
    assert lists and all(own == expected for own in lists)


def test_several_writers_lose_nothing(fit):
    model = fit()
    newcomers = list(range(1000, 1040))
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda user: model.add_ratings([[user, 1]], [3]), newcomers))
    assert model.user_ids_[-40:].tolist() == newcomers


def test_lists_as_a_frame(model):
    frame = model.recommend([7, 3], 2, as_frame=True)
    items, scores = map(np.concatenate, model.recommend([7, 3], 2))
    assert list(frame) == ["user", "item", "rank", "score"]
    assert_array_equal(frame, np.c_[[7, 7, 3, 3], items, [1, 2, 1, 2], scores])
