import zipfile

import numpy as np
import pandas as pd
import pytest
import xlwt
from numpy.testing import assert_array_equal

from skgrass.datasets import load_jester

# The second user rated nothing, and nobody rated the last joke.
ROWS = [[3, -7.82, 0, 10] + [99] * 97, [0] + [99] * 100, [1, 99, 4.08] + [99] * 98]
CSV = "".join(",".join(map(str, row)) + "\n" for row in ROWS)


def check(data):
    expected = {"user": [1, 1, 1, 3], "item": [1, 2, 3, 2], "rating": [-7.82, 0, 10, 4.08]}
    pd.testing.assert_frame_equal(data.ratings, pd.DataFrame(expected))
    assert data.matrix.shape == (3, 100)
    assert_array_equal(data.matrix.indptr, [0, 3, 3, 4])
    assert_array_equal(data.matrix.indices, [0, 1, 2, 1])
    assert_array_equal(data.matrix.data, expected["rating"])
    assert_array_equal(data.user_ids, [1, 2, 3])
    assert_array_equal(data.item_ids, np.arange(1, 101))


@pytest.mark.parametrize("suffix", ["csv", "xls", "xlsx"])
def test_formats_as_file_folder_and_zip(tmp_path, suffix):
    file = tmp_path / f"jester-data-1.{suffix}"
    if suffix == "csv":
        file.write_text(CSV)
    elif suffix == "xlsx":
        pd.DataFrame(ROWS).to_excel(file, header=False, index=False)
    else:
        book = xlwt.Workbook()
        sheet = book.add_sheet("ratings")
        book.add_sheet("empty")
        for (i, j), value in np.ndenumerate(ROWS):
            sheet.write(i, j, value)
        book.save(file)
    check(load_jester(file))
    check(load_jester(tmp_path))
    with zipfile.ZipFile(tmp_path / "jester.zip", "w") as archive:
        archive.write(file, file.name)
    file.unlink()
    check(load_jester(tmp_path / "jester.zip"))
    check(load_jester(tmp_path))


NAMED = pd.DataFrame(ROWS, columns=["n rated", *(f"Joke {j}" for j in range(1, 101))])
RESAVED = {
    "decimal commas": CSV.replace(",", ";").replace(".", ","),
    "title and header": "Jester\n\ncount,"
    + ",".join(f"J{j}" for j in range(100))
    + "\n"
    + CSV,
    "numbered header and index": pd.DataFrame(ROWS).to_csv(),
    "empty for unrated": "n,"
    + ",".join(map(str, range(1, 101)))
    + "\n"
    + CSV.replace("99", ""),
    "notes": NAMED.assign(notes=["good, 2", "", ""]).to_csv(index=False),
    "empty notes first": NAMED.reindex(columns=["notes", *NAMED]).to_csv(index=False),
    "user ids and reversed columns": NAMED.iloc[:, ::-1].to_csv(index_label="user"),
    "columns in alphabetical order": NAMED.sort_index(axis=1).to_csv(index=False),
    "header of R": pd.DataFrame(ROWS).rename(columns=lambda j: f"V{j + 1}").to_csv(),
    "typographic minus": CSV.replace("-", "\u2212"),
    "full-width minus": CSV.replace("-", "\uff0d"),
}


@pytest.mark.parametrize("text", RESAVED.values(), ids=RESAVED)
def test_resaved_files_read_like_clean_ones(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8-sig", newline="\r\n")
    check(load_jester(tmp_path / "a.csv"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV.replace("4.08", "408"), "line 3, column 3.*-10 to 10.*'408'"),
        (CSV.replace("-7.82", "#REF!"), "line 1, column 2.*'#REF!'"),
        (CSV + "5,1.5,2", "line 4, column 4.*an empty cell"),
        ("-7.82,1,99\n", "line 1, column 1: the count.*'-7.82'"),
        ("1,5,3\n2,99,4\n", "line 1, column 1: the count must equal"),
        ("1\n2\n", "a cell for each joke"),
    ],
)
def test_errors_name_the_line_and_the_value(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        load_jester(tmp_path / "a.csv")


def test_a_few_wrong_counts_warn(tmp_path):
    (tmp_path / "a.csv").write_text("4" + CSV[1:])
    with pytest.warns(UserWarning, match="line 1, column 1: the count.*'4'"):
        check(load_jester(tmp_path / "a.csv"))


def test_a_workbook_with_two_tables_is_refused(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for name in ("one", "two"):
            pd.DataFrame(ROWS).to_excel(book, sheet_name=name, header=False, index=False)
    with pytest.raises(ValueError, match=r"has 2: \['one', 'two'\]"):
        load_jester(tmp_path / "a.xlsx")


def test_an_error_cell_in_an_xls_file_is_not_read_as_its_code(tmp_path):
    book = xlwt.Workbook()
    row = book.add_sheet("ratings").row(1)
    row.write(0, 2)
    row.write(1, 4.5)
    row.set_cell_error(2, "#DIV/0!")
    row.write(3, 99)
    book.save(tmp_path / "a.xls")
    with pytest.raises(ValueError, match=r"line 2, column 3.*must be a number"):
        load_jester(tmp_path / "a.xls")


@pytest.mark.parametrize("separator", [",", "\t", ";"])
@pytest.mark.parametrize("padding", [0, 2])
def test_blanks_for_unrated_without_a_header(tmp_path, separator, padding):
    text = CSV.replace("99", "").replace("\n", "," * padding + "\n")
    (tmp_path / "a.csv").write_text(text.replace(",", separator))
    check(load_jester(tmp_path / "a.csv"))


@pytest.mark.parametrize(
    "text",
    [
        "2,1.5,-3,\n3,2,4,-1\n",
        "2,1.5,-3\n3,2,4,-1\n",
        "2,1.5,-3,,,\n3,2,4,-1,,\n",
        "0,1,2,3\n2,1.5,-3,\n3,2,4,-1\n",
        ",0,1,2,3\n0,2,1.5,-3,\n1,3,2,4,-1\n",
    ],
)
def test_a_first_row_that_ends_blank(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    matrix = load_jester(tmp_path / "a.csv").matrix.toarray()
    assert_array_equal(matrix[:, :3], [[1.5, -3, 0], [2, 4, -1]])


@pytest.mark.parametrize(
    "text", ["1,5,99\n2,3,99,4\n", "1,5,99,,\n2,3,4,5,\n", "2,5,1\n2,3,4,5\n"]
)
def test_a_stray_cell_is_no_further_joke(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match="line 2, column 4: expected only 3 cells"):
        load_jester(tmp_path / "a.csv")
