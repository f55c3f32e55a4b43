"""Columns that hold no numbers are refused by name, whichever library made the table."""

import datetime as dt

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from cases import BAYES, KARCHER, PCA, assert_same_fit, over, unconverged
from scipy import sparse

from skgrass import GrassmannKMeans, SubspaceBasis
from skgrass.metrics import principal_angles, projection_kernel

pytestmark = unconverged

NUMBERS = {"a": [1.0, 2, 4, 3], "b": [2.0, 1, 0, 5], "c": [0.0, 3, 1, 1]}
ODD = {
    "datetime": dt.datetime(2020, 1, 2, 3),
    "zoned": dt.datetime(2020, 1, 2, tzinfo=dt.UTC),
    "date": dt.date(2020, 1, 2),
    "duration": dt.timedelta(days=1),
    "time": dt.time(3, 4),
    "text": "north",
}
TABLES = {
    "pandas": pd.DataFrame,
    "objects": lambda columns: pd.DataFrame(columns, dtype=object),
    "category": lambda columns: pd.DataFrame(columns).astype({"odd": "category"}),
    "arrow-backed": lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
    "arrow": pa.table,
    "polars": pl.DataFrame,
    "dask": lambda columns: dd.from_pandas(pd.DataFrame(columns), 2),
}
REFUSAL = "Column 'odd' of .* holds (dates|text).*Drop it, or convert it to numbers"


@over(PCA, BAYES, KARCHER)
@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_a_column_without_numbers_is_named(case, table):
    for value in ODD.values():
        with pytest.raises(ValueError, match=REFUSAL):
            case.make().fit(table(NUMBERS | {"odd": [value, None, value, value]}))


@pytest.mark.parametrize("kind", ODD)
@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame])
def test_every_reader_of_tables_names_the_column(kind, table):
    X = table({"odd": [ODD[kind], None, ODD[kind], ODD[kind]]})
    model = BAYES.make(n_components=1).fit(table({"odd": NUMBERS["a"]}))
    for call in (
        BAYES.make(n_components=1).fit,
        model.predict,
        model.inverse_transform,
        GrassmannKMeans(1).fit,
        SubspaceBasis().fit,
        projection_kernel,
        lambda X: SubspaceBasis().fit([X, X]),
        lambda X: projection_kernel([X, X]),
        lambda X: principal_angles(X, X),
    ):
        with pytest.raises(ValueError, match=REFUSAL):
            call(X)


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_numbers_written_as_text_are_read(table):
    plain = BAYES.brief().fit(np.c_[*NUMBERS.values(), [1.5, np.nan, 2, 3]])
    model = BAYES.brief().fit(table(NUMBERS | {"odd": ["1.5", None, "2", "3"]}))
    assert_same_fit(plain, model, 1e-6)


def test_the_advice_on_sparse_formats_warns_of_assigned_zeros():
    with pytest.raises(ValueError, match=r"LIL and DOK.*X\[i, j\] = 0 stores nothing"):
        BAYES.make().fit(sparse.dia_array(np.eye(4)))
