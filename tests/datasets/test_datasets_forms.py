"""Ratings as pandas saves them, with dates or blanks, compressed, or in many blocks."""

import bz2
import gzip
import lzma
import tarfile
import tracemalloc
import zipfile
from datetime import timedelta, timezone

import numpy as np
import pandas as pd
import pytest
import xlwt
from pandas.testing import assert_frame_equal

from skgrass.datasets import load_movielens

ROWS = [(7, 1193, 3.5, 964982700), (1, 20, 0.0, 1445715120), (7, 10, 5.0, 1041466200)]
TABLE = pd.DataFrame(ROWS, columns=["user", "item", "rating", "timestamp"])
CSV = TABLE.to_csv(index=False).encode()
DATES = pd.to_datetime(TABLE["timestamp"], unit="s")
COMPRESS = {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress}


@pytest.fixture
def load(tmp_path):
    def load(content, name="ratings.csv"):
        file = tmp_path / name
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_movielens(file).ratings

    return load


@pytest.mark.parametrize("width", [3, 4])
@pytest.mark.parametrize(
    "options",
    [
        {"index": False},
        {"index": False, "sep": "\t", "quoting": 1},
        {},
        {"sep": ";", "decimal": ","},
        {"index_label": "index"},
        {"index_label": "Unnamed: 0"},
    ],
)
def test_a_numbered_header_is_no_rating(load, options, width):
    text = pd.DataFrame(ROWS).iloc[:, :width].to_csv(**options)
    assert_frame_equal(load(text), TABLE.iloc[:, :width])


def test_a_numbered_header_in_a_workbook(tmp_path):
    pd.DataFrame(ROWS).to_excel(tmp_path / "a.xlsx")
    assert_frame_equal(load_movielens(tmp_path / "a.xlsx").ratings, TABLE)


def test_a_rating_that_looks_like_a_numbered_header_is_kept(load):
    rows = [[0, 1, 2], [0, 5, 3]]
    with pytest.warns(UserWarning, match="read 0, 1, 2 as a rating"):
        assert load("0,1,2\n0,5,3\n").to_numpy().tolist() == rows
    for header in ("0,1,2", "user,item,rating"):
        assert load(f"{header}\n0,1,2\n0,5,3\n").to_numpy().tolist() == rows


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.250Z",
        "%Y/%m/%d %H:%M UTC",
        "%m/%d/%Y %I:%M:%S %p",
        "%d/%m/%Y %H:%M",
        "%d/%m/%y %H:%M",
        "%d.%m.%Y %H:%M",
        "%d-%b-%Y %H:%M",
        "%B %d, %Y %H:%M",
    ],
)
def test_dates_become_seconds(load, form):
    text = TABLE.assign(timestamp=DATES.dt.strftime(form)).to_csv(index=False)
    assert_frame_equal(load(text), TABLE)


def test_offsets_days_and_numbers_in_one_column(load):
    local = DATES[0].tz_localize("UTC").tz_convert(timezone(-timedelta(hours=5.5)))
    ratings = load(f"1::1::4::{local}\n1::2::4::1970-01-03\n1::3::4::77\n")
    assert ratings["timestamp"].tolist() == [ROWS[0][3], 2 * 86400, 77]


@pytest.mark.parametrize(
    ("written", "seconds"),
    [
        ([36746, 36750], [965692800, 966038400]),  # 8 and 12 August 2000
        ([36746.75, 964982700], [965692800 + 18 * 3600, 964982700]),
        ([36746, "2000-08-12"], [965692800, 966038400]),
        ([36746, 12], [36746, 12]),
        ([0, 0], [0, 0]),
    ],
)
def test_the_serial_days_of_a_spreadsheet_are_dates(load, written, seconds):
    ratings = load("1,1,4,{}\n1,2,4,{}\n".format(*written))
    assert ratings["timestamp"].tolist() == seconds


def test_dates_in_workbooks(tmp_path):
    TABLE.assign(timestamp=DATES).to_excel(tmp_path / "a.xlsx", index=False)
    book = xlwt.Workbook()
    sheet = book.add_sheet("ratings")
    for i, row in enumerate(ROWS):
        for j in range(3):
            sheet.write(i, j, row[j])
        sheet.write(i, 3, DATES[i].to_pydatetime(), xlwt.easyxf(num_format_str="M/D/YY"))
    book.save(tmp_path / "a.xls")
    for name in ("a.xlsx", "a.xls"):
        assert_frame_equal(load_movielens(tmp_path / name).ratings, TABLE)


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ("01/01/2003", "01/02/2003", "line 2, column 4: the order of day.*'01/02/2003'"),
        ("30/07/2000", "07/30/2000", "column 4.*a date.*/2000'"),
        ("2003-02-01", "2003-02-30 10:00:00", "line 2.*'2003-02-30 10:00:00'"),
        ("2003-02-01", "1969-02-03 10:00:00", "line 2.*since 1970"),
        ("2003-02-01", "2003-02-01 25:00", "line 2.*25:00"),
        ("2003-02-01", "May 2003", "line 2.*'May 2003'"),
        ("2003-02-01", "now", "line 2.*'now'"),
        ("", "5.5", "line 2.*whole number.*'5.5'"),
        ("", "1.000", "line 2.*thousands separator"),
    ],
)
def test_doubtful_timestamps_are_refused(load, first, second, message):
    with pytest.raises(ValueError, match=message):
        load(f"1,1,4,{first}\n1,2,4,{second}\n")


@pytest.mark.parametrize("rows", [[0], [1], [2], [0, 1]])
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize(("dates", "blank"), [(False, ""), (False, "NA"), (True, "")])
def test_a_blank_timestamp_is_nan(load, rows, header, dates, blank):
    known = ~TABLE.index.isin(rows)
    expected = TABLE.assign(timestamp=TABLE["timestamp"].where(known))
    saved = TABLE.assign(timestamp=DATES.where(known)) if dates else expected
    assert_frame_equal(
        load(saved.to_csv(index=False, header=header, na_rep=blank)), expected
    )


def test_blank_timestamps_hide_no_damage(load):
    with pytest.raises(ValueError, match=r"line 5.*cut short"):
        load(CSV + b"2,3,4")
    with pytest.raises(ValueError, match=r"line 2.*only 3 cells.*'5'"):
        load("1,2,3\n2,3,3,5\n")


@pytest.mark.parametrize("suffix", COMPRESS)
def test_compressed_files_alone_in_a_folder_and_in_a_zip(tmp_path, load, suffix):
    compress = COMPRESS[suffix]
    assert_frame_equal(load(compress(CSV.decode().encode("utf-16")), "unnamed"), TABLE)
    assert_frame_equal(load(CSV, f"unpacked.csv.{suffix}"), TABLE)
    assert_frame_equal(load(compress(CSV), f"ratings.csv.{suffix}"), TABLE)
    (tmp_path / f"movies.dat.{suffix}").write_bytes(compress(b"10::Caf\xe9::Drama\n"))
    with zipfile.ZipFile(tmp_path / "ml.zip", "w") as archive:
        for file in tmp_path.glob(f"*.{suffix}"):
            archive.write(file, file.name)
    for path in (tmp_path, tmp_path / "ml.zip"):
        data = load_movielens(path)
        assert_frame_equal(data.ratings, TABLE)
        assert data.titles[0] == "Café"


def test_a_plain_file_is_preferred_to_a_compressed_one(tmp_path):
    (tmp_path / "ratings.csv").write_bytes(CSV)
    (tmp_path / "ratings.csv.gz").write_bytes(gzip.compress(b"1,2,3\n"))
    assert_frame_equal(load_movielens(tmp_path).ratings, TABLE)


@pytest.mark.parametrize("compress", COMPRESS.values(), ids=COMPRESS)
def test_damaged_and_oversized_compressed_files(load, monkeypatch, compress):
    with pytest.raises(ValueError, match="is damaged"):
        load(compress(CSV)[:-9])
    packed = compress(CSV * 100)
    monkeypatch.setattr("skgrass.datasets._source.MAX_BYTES", 1000)
    with pytest.raises(ValueError, match=r"unpacks to.*the limit is 1000"):
        load(packed)


def test_an_absurd_compression_ratio_is_refused(load, monkeypatch):
    monkeypatch.setattr("skgrass.datasets._source._ANY_RATIO_BYTES", 1000)
    with pytest.raises(ValueError, match="1000 times its size"):
        load(bz2.compress(b"1,2,3\n" * 50_000))


def test_a_workbook_is_measured_unpacked(tmp_path, monkeypatch):
    file = tmp_path / "a.xlsx"
    TABLE.to_excel(file)
    monkeypatch.setattr("skgrass.datasets._source.MAX_BYTES", file.stat().st_size)
    with pytest.raises(ValueError, match="the limit is"):
        load_movielens(file)


def test_a_tar_archive_is_named(tmp_path, load):
    assert_frame_equal(load(CSV), TABLE)
    with tarfile.open(tmp_path / "ml.tar.gz", "w:gz") as archive:
        archive.add(tmp_path / "ratings.csv", "ratings.csv")
    with pytest.raises(ValueError, match="a tar, 7-Zip or RAR archive, unpack it"):
        load_movielens(tmp_path / "ml.tar.gz")


def long_table(n):
    users, items = np.divmod(np.random.default_rng(0).permutation(n), 100)
    columns = users + 1, items + 1, (items % 50 + 1) / 10, 2**31 - n // 2 + np.arange(n)
    return pd.DataFrame(dict(zip(TABLE, columns, strict=True)))


@pytest.mark.parametrize("separator", [",", "\t", "::"])
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_a_clean_file_is_never_held_whole(tmp_path, monkeypatch, separator, ending):
    monkeypatch.setattr("skgrass.datasets._text._BLOCK_SIZE", 2**15)
    monkeypatch.setattr("skgrass.datasets._table._CHUNK_CELLS", 2**15)
    monkeypatch.setattr("skgrass.datasets._table._REUSED_BYTES", 0)
    table = long_table(120_000)
    text = table.to_csv(index=False, lineterminator=ending).replace(",", separator)
    (tmp_path / "ratings.csv").write_bytes(text.encode())
    load_movielens(tmp_path)  # The first call imports libraries.
    tracemalloc.start()
    try:
        ratings = load_movielens(tmp_path).ratings
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_frame_equal(ratings, table, check_exact=True)
    assert peak < 2.2 * table.memory_usage().sum()


@pytest.mark.parametrize("separator", [",", "::"])
@pytest.mark.parametrize(
    ("line", "message"),
    [
        (",,,", None),
        (",,,,,,", None),
        ("\ufeff", None),
        ("\r\r", None),
        ("9,9,4,0,7", "only 4 cells, but found '7'"),
        ("9,9,True,0", "'True'"),
        ("9,9,7,0", "from 0 to 5"),
        ("9,1.000,4,0", "thousands separator"),
        ("9:1:9,4,0", "'9:1:9'"),
        ("9,9", "an empty cell"),
    ],
)
def test_an_odd_line_anywhere_in_a_block(load, monkeypatch, separator, line, message):
    monkeypatch.setattr("skgrass.datasets._text._BLOCK_SIZE", 50)
    table = long_table(12)
    lines = table.to_csv(index=False).splitlines()
    for i in range(5, 10):
        text = "\n".join([*lines[:i], line, *lines[i:]]).replace(",", separator)
        if message is None:
            assert_frame_equal(load(text), table)
        else:
            with pytest.raises(ValueError, match=rf"line {i + 1}\b.*{message}"):
                load(text)
