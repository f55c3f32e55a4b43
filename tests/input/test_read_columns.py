"""The reader of frames gives the same columns, whichever library made the frame."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from skgrass import GrassmannImputer
from skgrass._input import frames
from skgrass._input.arrays import as_matrix
from skgrass._recommend.item_features import read_item_features

NOON = dt.datetime(2020, 1, 2, 12)
HOUR = dt.timedelta(hours=1)
FRAMES = {
    "pandas": lambda columns: pd.DataFrame({"it": pd.array(columns["it"])}),
    "arrow-backed": lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.DataFrame,
    "arrow": pa.table,
}


@pytest.mark.parametrize("make", FRAMES.values(), ids=FRAMES)
@pytest.mark.parametrize(
    ("value", "kinds", "expected"),
    [
        (1.5, ["float"], 1.5),
        (2**60 + 1, ["integer"], 2**60 + 1),
        (True, ["boolean", "object"], True),
        ("north", ["text", "object"], "north"),
        (NOON, ["date"], np.datetime64(NOON)),
        (NOON.replace(tzinfo=dt.UTC), ["date"], np.datetime64(NOON)),
        (HOUR, ["duration"], np.timedelta64(HOUR)),
    ],
)
def test_a_column_has_its_label_kind_values_and_holes(make, value, kinds, expected):
    (column,) = frames.read_columns(make({"it": [value, None, value]}))
    assert column.label == "it"
    assert column.kind in kinds
    assert column.missing.tolist() == [False, True, False]
    assert list(column.observed()) == [expected, expected]


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_columns_of_numbers_are_not_read_one_by_one(make, monkeypatch):
    for name in ("_from_pandas", "_from_polars", "_from_arrow"):
        monkeypatch.delattr(frames, name)
    assert_array_equal(as_matrix(make({"a": [1.5, 2], "b": [3, 4]})), [[1.5, 3], [2, 4]])


def test_a_frame_of_floats_is_not_copied():
    X = np.ones((5, 3))
    assert np.shares_memory(as_matrix(pd.DataFrame(X, copy=False)), X)


@pytest.mark.parametrize("dtype", [None, object])
@pytest.mark.parametrize("start", [NOON, NOON.replace(tzinfo=dt.UTC), HOUR])
def test_times_that_describe_items_are_seconds_since_the_first(start, dtype):
    times = pd.Series([start + HOUR, None, start], dtype=dtype)
    assert_array_equal(read_item_features(times)[1], [[3600], [np.nan], [0]])


def test_a_polars_categorical_may_have_a_name():
    dtype = pl.Categorical("kinds" if hasattr(pl, "Categories") else "lexical")
    words = pl.Series(["low"] * 15 + ["high"] * 15, dtype=dtype)
    holed = pl.Series([None, *words[1:]], dtype=dtype)
    imputer = GrassmannImputer(random_state=0).set_output(transform="polars")
    filled = imputer.fit_transform(pl.DataFrame({"x": np.arange(30.0), "it": holed}))
    assert filled["it"].dtype == dtype
    assert filled["it"].to_list() == words.to_list()


@pytest.mark.parametrize("kind", ["integer", "block"])
def test_sparse_columns_that_leave_out_nan_stay_sparse_for_completion(kind):
    X = np.array([[0, np.nan, np.nan], [np.nan, np.nan, 2], [3, np.nan, 4]])
    table = pd.DataFrame({j: pd.arrays.SparseArray(X[:, j], kind=kind) for j in range(3)})
    cells = as_matrix(table, ratings=True).tocoo()
    assert cells.shape == X.shape
    assert_array_equal((cells.row, cells.col), np.nonzero(~np.isnan(X)))
    assert_array_equal(cells.data, [0, 2, 3, 4])
    # To the other estimators, a cell that is not stored would be a zero.
    assert_array_equal(as_matrix(table), X)
