"""Each estimator shows its source, and is pickled by its public path."""

import copy
import inspect
import pickle

import pytest

import skgrass

KINDS = [getattr(skgrass, name) for name in skgrass.__all__ if name[0].isupper()]


@pytest.mark.parametrize("kind", KINDS)
def test_the_source_can_be_read(kind):
    assert inspect.getsource(kind).count(f"class {kind.__name__}(") == 1


@pytest.mark.parametrize("protocol", [2, pickle.HIGHEST_PROTOCOL])
@pytest.mark.parametrize("kind", KINDS)
def test_pickles_and_copies_need_no_private_path(kind, protocol):
    model = kind(n_components=3)
    saved = pickle.dumps(model, protocol)
    assert b"skgrass._" not in saved
    for twin in (pickle.loads(saved), copy.copy(model), copy.deepcopy(model)):
        assert type(twin) is kind and repr(vars(twin)) == repr(vars(model))
