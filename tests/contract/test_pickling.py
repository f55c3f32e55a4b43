"""Pickles, copies and clones, also of a user's subclass and in mid-stream."""

import copy
import io
import pickle

import joblib
import numpy as np
import pytest
from cases import unconverged
from estimator_table import (
    BY_SOLVER,
    ENTRIES,
    WITH_SOLVERS,
    each,
)
from numpy.testing import assert_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import skgrass

pytestmark = [unconverged, pytest.mark.usefixtures("brief_recommenders")]

KINDS = {type(entry.estimator) for entry in ENTRIES}
SUBCLASSES = {
    kind: type(f"My{kind.__name__}", (kind,), {"__module__": __name__}) for kind in KINDS
}
# Pickle finds a class by its name in its module.
globals().update({kind.__name__: kind for kind in SUBCLASSES.values()})


def unpickled(model):
    return pickle.loads(pickle.dumps(model))


COPIES = (unpickled, copy.copy, copy.deepcopy)


def test_the_table_holds_every_public_estimator():
    assert {kind.__name__ for kind in KINDS} == set(skgrass.__all__) - {"metrics"}


@each(ENTRIES)
def test_a_copy_gives_the_same_results_and_learns_apart(entry):
    model = entry.fit()
    saved = pickle.dumps(model)
    copies = [make_copy(model) for make_copy in COPIES]
    for other in copies:
        assert type(other) is type(model)
        assert_equal(other.get_params(), model.get_params())
        entry.assert_alike(model, other, 1e-12)
        entry.learn_more(other)
        assert pickle.dumps(model) == saved
    entry.learn_more(model)
    for other in copies:
        entry.assert_alike(model, other, 1e-12)


@each(ENTRIES)
def test_a_clone_is_unfitted_and_fits_alike_after_pickling(entry):
    model = entry.fit()
    fresh = unpickled(clone(model))
    assert_equal(vars(fresh), vars(entry.make()))
    with pytest.raises(NotFittedError):
        entry.results(fresh)
    entry.assert_alike(model, fresh.fit(*entry.data))


@each(ENTRIES)
def test_a_subclass_keeps_its_class_and_its_own_attributes(entry):
    kind = SUBCLASSES[type(entry.estimator)]
    model = kind(**entry.estimator.get_params()).fit(*entry.data)
    model.note = "mine"
    assert type(clone(model)) is kind
    for make_copy in COPIES:
        other = make_copy(model)
        assert type(other) is kind and other.note == "mine"
        entry.assert_alike(model, other, 1e-12)


@each(BY_SOLVER)
def test_a_stream_may_be_pickled_after_each_chunk(entry):
    straight = entry.make()
    resumed = entry.make()
    for chunk in np.split(entry.data[0], 4):
        straight.partial_fit(chunk)
        resumed = unpickled(resumed.partial_fit(chunk))
    entry.assert_alike(straight, resumed, 1e-12)


@each(WITH_SOLVERS)
def test_a_read_only_model_can_answer_and_go_on(entry, tmp_path):
    model = entry.fit()
    joblib.dump(model, tmp_path / "model")
    mapped = joblib.load(tmp_path / "model", mmap_mode="r")
    entry.assert_alike(model, mapped, 1e-10)
    entry.assert_alike(entry.learn_more(model), entry.learn_more(mapped), 1e-8)


class PublicOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert (module, name) == ("pkgutil", "resolve_name") or module.startswith("numpy")
        return super().find_class(module, name)


@each(ENTRIES)
def test_a_pickle_names_only_numpy_and_public_estimators(entry):
    saved = pickle.dumps(entry.learn_more(entry.fit()))
    assert b"skgrass._" not in saved
    assert type(PublicOnly(io.BytesIO(saved)).load()) is type(entry.estimator)


def leaves(value):
    if type(value) is dict:
        assert all(type(key) is str for key in value)
        return [leaf for item in value.values() for leaf in leaves(item)]
    return [value]


@each(BY_SOLVER)
@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_the_stored_state_of_a_core_estimator_is_plain_data(entry, method):
    model = getattr(entry.make(), method)(*entry.data)
    for leaf in leaves(model.__getstate__()):
        if type(leaf) is np.ndarray:
            assert leaf.dtype.kind in "biuf"
        else:
            assert leaf is None or isinstance(
                leaf, int | float | str | np.number | np.bool_
            )
    assert pickle.dumps(model).count(b"skgrass") == 1  # The estimator's own class.
