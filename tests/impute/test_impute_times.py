"""GrassmannImputer on dates, durations and times of day."""

import datetime as dt
import pickle
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

from skgrass import GrassmannImputer

STEPS = np.arange(120.0)  # Each column below is a linear function of these.
HOLES = np.arange(120) % 7 == 3
OSLO = ZoneInfo("Europe/Oslo")
START = dt.datetime(2021, 2, 1)
CELLS = {
    "date": [START.date() + dt.timedelta(k) for k in STEPS],
    "datetime": [START + dt.timedelta(hours=k) for k in STEPS],
    "local days": [(START + dt.timedelta(k)).replace(tzinfo=OSLO) for k in STEPS],
    "duration": [dt.timedelta(minutes=k - 30) for k in STEPS],
    "time": [(START + dt.timedelta(minutes=k)).time() for k in STEPS],
}
FRAMES = {
    "pandas": pd.DataFrame,
    "objects": lambda columns: pd.DataFrame(columns, dtype=object),
    "arrow dtypes": lambda columns: pa.table(columns).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.DataFrame,
    "pyarrow": pa.table,
    "lists": lambda columns: list(zip(*columns.values(), strict=True)),
}


def imputer(output="pandas", **parameters):
    return GrassmannImputer(random_state=0, **parameters).set_output(transform=output)


def holed(cells):
    cells = [None if hole else cell for cell, hole in zip(cells, HOLES, strict=True)]
    return {"step": STEPS, "when": cells}


@pytest.mark.parametrize("source", FRAMES)
@pytest.mark.parametrize("kind", CELLS)
def test_times_come_back_in_their_type_and_resolution(kind, source):
    cells = CELLS[kind]
    table = FRAMES[source](holed(cells))
    model = pickle.loads(pickle.dumps(imputer("default").fit(table)))
    result = model.transform(table)[:, 1]
    assert result.tolist() == cells
    assert all(isinstance(cell, type(cells[0])) for cell in result)
    for output, library in ("pandas", pd), ("polars", pl):
        column = model.set_output(transform=output).transform(table)
        column = column[column.columns[1]]
        if isinstance(table, library.DataFrame):
            assert column.dtype == table["when"].dtype
        elif (kind, output) == ("date", "pandas"):
            column = column.dt.date
        assert column.to_list() == cells


@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
def test_nanoseconds_are_kept(output):
    ticks = 1_600_000_000_000_000_001 + 1_000_000_007 * np.arange(120)
    table = pd.DataFrame(
        {
            "when": pd.to_datetime(ticks, utc=True).tz_convert("Asia/Tokyo"),
            "lag": pd.to_timedelta(np.arange(120)),
        }
    )
    holes = table.assign(step=STEPS)
    holes.loc[HOLES, ["when", "lag"]] = None
    for source in holes, pl.from_pandas(holes), pa.Table.from_pandas(holes):
        result = imputer(output).fit_transform(source)
        result = result.to_pandas() if output == "polars" else pd.DataFrame(result)
        assert result.iloc[~HOLES, 0].tolist() == table["when"][~HOLES].tolist()
        assert str(result.iloc[3, 0].tzinfo) == "Asia/Tokyo"
        assert result.iloc[:, 1].tolist() == table["lag"].tolist()


def test_nanoseconds_of_a_time_of_day_are_kept():
    ticks = pa.array(10**9 * np.arange(120) + 1, pa.time64("ns"), mask=HOLES)
    table = pa.table({"step": STEPS, "when": ticks})
    for output, frame in (
        ("polars", pl.from_arrow(table)),
        ("pandas", table.to_pandas(types_mapper=pd.ArrowDtype)),
    ):
        column = imputer(output).fit_transform(frame)["when"]
        column = column.to_arrow() if output == "polars" else pa.array(column)
        assert column.null_count == 0
        assert column.filter(~HOLES).equals(ticks.filter(~HOLES))


def test_an_array_of_dates():
    days = np.array(CELLS["date"], "datetime64[ns]")
    table = np.column_stack([days, days + np.timedelta64(2, "D")])
    table[HOLES, 0] = "NaT"
    assert (imputer("default").fit_transform(table)[:, 0].astype(days.dtype) == days).all()


def test_other_units_and_zones_give_the_same_result():
    table = pd.DataFrame(holed(CELLS["local days"]))
    table["step"] = (STEPS + np.sin(STEPS)) * np.where(np.roll(HOLES, 1), np.nan, 1)
    model = imputer().fit(table)
    dtype = {"when": "datetime64[s, America/Lima]"}
    expected = model.transform(table).astype(dtype)
    assert_frame_equal(model.transform(table.astype(dtype)), expected, check_exact=True)


@pytest.mark.parametrize("null", [None, np.nan, pd.NaT])
@pytest.mark.parametrize("kind", ["local days", "duration", "time"])
def test_a_column_of_nulls_comes_back_as_times(kind, null):
    model = imputer().fit(pd.DataFrame(holed(CELLS[kind])))
    new = pd.DataFrame({"step": [5.0], "when": [null]})
    assert model.transform(new)["when"].tolist() == [CELLS[kind][5]]
    model.set_output(transform="polars")
    new = pl.DataFrame({"step": [5.0], "when": [None]})
    assert model.transform(new)["when"].to_list() == [CELLS[kind][5]]


def test_nan_in_an_array_of_floats_comes_back_as_times():
    model = imputer().fit(FRAMES["lists"](holed(CELLS["datetime"])))
    result = model.transform(np.array([[5.0, np.nan]]))
    assert result.iloc[0].tolist() == [5, CELLS["datetime"][5]]


def test_a_column_that_changes_its_kind_is_named():
    dates = pd.DataFrame(holed(CELLS["datetime"]))
    numbers = dates.assign(when=STEPS)
    durations = pd.DataFrame(holed(CELLS["duration"]))
    for before, after, message in (
        (dates, numbers, "dates in fit, but now holds numbers"),
        (numbers, dates, "numbers in fit, but now holds dates"),
        (dates, durations, "dates in fit, but now holds durations"),
        (dates, dates.assign(when="soon"), "dates in fit, but now holds text"),
    ):
        with pytest.raises(ValueError, match=f"'when' held {message}"):
            imputer().fit(before).transform(after)


def test_a_marker_among_dates():
    table = pd.DataFrame(holed(CELLS["date"])).fillna({"when": "?"})
    with pytest.raises(ValueError, match=r"'when' mixes dates with '\?'"):
        imputer().fit(table)
    assert (
        imputer(missing_values="?").fit_transform(table)["when"].tolist() == CELLS["date"]
    )


def test_times_take_only_bounds_of_their_own():
    cells = CELLS["local days"]
    table = pd.DataFrame(holed(cells))
    assert imputer(max_value=10).fit_transform(table)["when"].tolist() == cells
    for bound in dt.date(2021, 3, 1), pd.Timestamp("2021-03-01 23:00"), cells[28]:
        result = imputer(max_value={"when": bound}).fit_transform(table)
        assert result["when"][HOLES].max() == cells[28]
    with pytest.raises(ValueError, match="'when' holds dates, but its max_value is 10"):
        imputer(max_value={"when": 10}).fit(table)
    with pytest.raises(ValueError, match="'step' holds no times"):
        imputer(max_value={"step": START}).fit(table)
    hours = [{"when": START.replace(hour=hour)} for hour in (3, 5)]
    with pytest.raises(ValueError, match="'when' has no time of its own resolution"):
        imputer(min_value=hours[0], max_value=hours[1]).fit_transform(table)


def test_a_time_of_day_stays_within_the_day():
    model = imputer().fit(pd.DataFrame(holed(CELLS["time"])))
    result = model.transform(pd.DataFrame({"step": [-5.0], "when": [None]}))
    assert result["when"].tolist() == [dt.time(0)]


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d", "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%dT%H:%M:%S+02:00"]
)
@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
def test_iso_text_is_read_as_dates_and_stays_text(form, output):
    days = np.arange(60)
    texts = pd.date_range("2020-02-01", periods=60).strftime(form)
    table = pd.DataFrame({"day": days, "date": texts.where(days % 7 > 0)})
    model = GrassmannImputer(random_state=0).set_output(transform=output).fit(table)
    assert np.asarray(model.transform(table))[:, 1].tolist() == texts.tolist()
    alone = pd.DataFrame({"day": [14], "date": [None]})
    assert np.asarray(model.transform(alone))[0, 1] == texts[14]
    with pytest.raises(ValueError, match="held dates in fit, but now holds text"):
        model.transform(pd.DataFrame({"day": [14], "date": ["soon"]}))


@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
def test_empty_columns_of_dates_and_text_stay_empty(output):
    table = pd.DataFrame({"a": np.arange(30.0), "b": np.nan})
    table["when"] = pd.Series([pd.NaT] * 30, dtype="datetime64[ns]")
    table["note"] = pd.Series([None] * 30, dtype="string")
    model = GrassmannImputer().set_output(transform=output)
    with pytest.warns(UserWarning, match="no observed value"):
        result = model.fit_transform(table)
    result = result.to_pandas() if output == "polars" else pd.DataFrame(result)
    assert result.isna().mean().tolist() == [0, 0, 1, 1]


def test_iso_text_takes_a_bound_as_text_and_may_come_as_categories():
    texts = pd.date_range("2020-02-01", periods=60).strftime("%Y-%m-%d")
    table = pd.DataFrame({"day": np.arange(60), "date": texts.where(np.arange(60) > 5)})
    model = GrassmannImputer(min_value={"date": "2020-02-04"}, random_state=0)
    model.set_output(transform="pandas").fit(table)
    found = model.transform(table.astype({"date": "category"}))["date"]
    assert found.tolist() == [texts[3]] * 3 + texts[3:].tolist()
