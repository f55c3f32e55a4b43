"""SubspaceBasis, against scikit-learn's decompositions and in a pipeline."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA, TruncatedSVD
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from skgrass import GrassmannNearestCentroid, SubspaceBasis

RNG = np.random.default_rng(0)
SETS = [RNG.normal(size=(size, 12)) + 1 for size in (5, 30, 8)]
BASES = SubspaceBasis(3).fit_transform(SETS)


@pytest.mark.filterwarnings("ignore:.*rank-deficient")
@parametrize_with_checks([SubspaceBasis()])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    ("center", "reference"), [(False, TruncatedSVD(3, random_state=0)), (True, PCA(3))]
)
def test_bases_are_the_leading_axes(center, reference):
    bases = SubspaceBasis(3, center=center).fit_transform(SETS)
    for basis, vectors in zip(bases, SETS, strict=True):
        assert_allclose(basis.T, reference.fit(vectors).components_, atol=1e-8)


FORMS = {
    "lists": lambda: [vectors.tolist() for vectors in SETS],
    "images": lambda: tuple(vectors.reshape(-1, 3, 4) for vectors in SETS),
    "objects": lambda: np.array(SETS, dtype=object),
    "padded": lambda: np.stack([np.pad(v, ((0, 30 - len(v)), (0, 0))) for v in SETS]),
    "reversed": lambda: [np.asfortranarray(vectors)[::-1] for vectors in SETS],
    "tiny": lambda: [vectors * 1e-200 for vectors in SETS],
    "huge": lambda: [vectors * 1e200 for vectors in SETS],
    "series": lambda: pytest.importorskip("pandas").Series(SETS, index=[7, 8, 9]),
    "frames": lambda: list(map(pytest.importorskip("pandas").DataFrame, SETS)),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_bases(form):
    assert_allclose(SubspaceBasis(3).fit_transform(form()), BASES, atol=1e-10)


def test_float32_far_from_zero():
    single = [(vectors + 10_000).astype(np.float32) for vectors in SETS]
    before = [vectors.copy() for vectors in single]
    bases = SubspaceBasis(3, center=True).fit_transform(single)
    assert bases.dtype == np.float32
    assert_allclose(bases, SubspaceBasis(3, center=True).fit_transform(SETS), atol=0.01)
    assert_array_equal(np.vstack(single), np.vstack(before))


def test_the_default_rank():
    assert SubspaceBasis().fit(SETS).n_components_ == 8
    assert SubspaceBasis(center=True).fit(SETS).n_components_ == 7
    assert SubspaceBasis().fit(SETS[1:2]).n_components_ == 10
    assert SubspaceBasis().fit([SETS[1][:, :3]]).n_components_ == 2


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_directions_that_a_set_lacks_are_zero(dtype):
    sets = [SETS[0][:2], np.outer(SETS[1][:, 0], SETS[0][0]), np.zeros((4, 12)), SETS[1]]
    with pytest.warns(UserWarning, match="3 of the samples are rank-deficient"):
        bases = SubspaceBasis(3).fit_transform([vectors.astype(dtype) for vectors in sets])
    assert_array_equal(bases.any(axis=1).sum(axis=1), [2, 1, 0, 3])


def test_raw_image_sets_go_through_a_search():
    digits = load_digits()
    cuts = np.cumsum([6, 9, 12, 15, 8, 11, 14, 7])
    sets = [s for k in range(4) for s in np.split(digits.images[digits.target == k], cuts)]
    pipeline = make_pipeline(SubspaceBasis(), GrassmannNearestCentroid(random_state=0))
    search = GridSearchCV(pipeline, {"subspacebasis__n_components": [1, 3]}, cv=3)
    with config_context(transform_output="pandas"):
        assert search.fit(sets, np.repeat(range(4), 9)).best_score_ > 0.9


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        ([SETS[0], SETS[1].T], r"Set 1 .*shape \(30,\)"),
        ([SETS[0], SETS[1] * np.nan], "Set 1 .*NaN"),
        ([SETS[0], np.ma.masked_less(SETS[1], 0)], "Set 1 .*masked"),
        ([SETS[0], SETS[1][:0]], "Set 1 .*0 sample"),
        ([SETS[0], SETS[1][0]], "Set 1 .*2D"),
        ([SETS[0][:, :2]], "at most n_features=2"),
        (SETS[0], r"pass \[X\]"),
        (np.ma.masked_less(SETS[1], 0), "masked"),
        ([], "Expected 2D"),
    ],
)
def test_a_failed_fit_keeps_the_earlier_one(sets, message):
    transformer = SubspaceBasis(3).fit(SETS)
    with pytest.raises(ValueError, match=message):
        transformer.fit(sets)
    assert_array_equal(transformer.transform(SETS), BASES)


def test_vectors_of_another_length_are_refused():
    with pytest.raises(ValueError, match="6 features"):
        SubspaceBasis(3).fit(SETS).transform([SETS[0][:, :6]])
