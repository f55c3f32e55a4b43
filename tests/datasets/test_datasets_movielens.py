import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skgrass.datasets import load_movielens

ROWS = [(7, 1193, 3.5, 964982703), (1, 20, 0.0, 964981247), (7, 10, 5.0, 1064982224)]
TABLE = pd.DataFrame(ROWS, columns=["user", "item", "rating", "timestamp"])
FILMS = [(10, "Café, The (1995)"), (15, "Unrated (1990)"), (20, '"Live" at 8: Two (1998)')]
TITLES = [FILMS[0][1], FILMS[2][1], None]


def lines(separator, rows=ROWS):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


HEADER = "userId,movieId,rating,timestamp\n"
CSV = HEADER + lines(",")
FILMS_CSV = pd.DataFrame(FILMS, columns=["movieId", "title"]).to_csv(index=False)
FILMS_DAT = lines("::", [(*film, "Drama|War") for film in FILMS])
U_ITEM = lines("|", [(*film, "01-Jan-1995", "", 0, 1) for film in FILMS])
RELEASES = {
    "100k": {"u.data": lines("\t"), "u1.base": "", "u.item": U_ITEM.encode("latin-1")},
    "1m": {"ratings.dat": lines("::"), "movies.dat": FILMS_DAT.encode("latin-1")},
    "10m": {"ratings.dat": lines("::"), "tags.dat": "", "movies.dat": FILMS_DAT},
    "latest": {"ratings.csv": CSV, "links.csv": "", "movies.csv": FILMS_CSV},
}


def write(folder, files):
    folder.mkdir(exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(
            content.encode() if isinstance(content, str) else content
        )
    return folder


def check(data):
    pd.testing.assert_frame_equal(data.ratings, TABLE)
    assert_array_equal(data.user_ids, [1, 7])
    assert_array_equal(data.item_ids, [10, 20, 1193])
    assert_array_equal(data.matrix.toarray(), [[0, 0, 0], [5, 0, 3.5]])
    assert_array_equal(data.matrix.indices, [1, 0, 2])  # The rating of 0 is stored.


@pytest.mark.parametrize("files", RELEASES.values(), ids=RELEASES)
def test_releases_as_zip_folder_and_file(tmp_path, files):
    folder = write(tmp_path / "ml", files)
    with zipfile.ZipFile(tmp_path / "ml.zip", "w") as archive:
        for name, content in files.items():
            archive.writestr(f"ml/{name}", content)
            archive.writestr(f"__MACOSX/ml/._{name}", b"\0")
    for path in (tmp_path / "ml.zip", folder, str(tmp_path)):
        data = load_movielens(path)
        check(data)
        assert data.titles.tolist() == TITLES
    data = load_movielens(folder / next(iter(files)))
    check(data)
    assert data.titles is None


RESAVED = {
    **{
        encoding: CSV.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "mark without header": lines(",").encode("utf-8-sig"),
    "a letter across the end of the sample": "".join(
        [
            "userId,movieId,rating,timestamp,notes\n",
            *(f"{r},{'映' * 9000}\n" for r in CSV.split()[1:]),
        ]
    ),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "decimal commas": "sep=;\n" + CSV.replace(",", ";").replace(".", ","),
    "quoted decimal comma": CSV.replace("3.5", '"3,5"'),
    "header case": "User ID, MOVIE_ID ,Rating,TimeStamp\n" + lines(","),
    "title rows": "Notes de l'été,,,\nExported,2024\n,,,\n".encode("cp1252") + CSV.encode(),
    "title without header": "My ratings\n\n" + lines("\t"),
    "blank rows": "\n" + CSV.replace("\n", "\n,,,\n \n"),
    "padding": CSV.replace("\n", ",,\n", 2),
    "margin": "".join(f",{line}\n" for line in lines(",").split()),
    "spaces": lines("  "),
    "row index": TABLE.to_csv(),
    "reordered": TABLE.iloc[:, ::-1].assign(note="a, b").to_csv(index=False),
    "all quoted": TABLE.to_csv(index=False, quoting=1),
    "ids as floats": TABLE.astype(float).to_csv(index=False),
    "grouped digits": CSV.replace("964982703", '"964,982,703"').replace("1193", "1\xa0193"),
}


@pytest.mark.parametrize("content", RESAVED.values(), ids=RESAVED)
def test_resaved_files_read_like_clean_ones(tmp_path, content):
    check(load_movielens(write(tmp_path, {"ratings.csv": content})))


def test_workbook(tmp_path):
    with pd.ExcelWriter(tmp_path / "ratings.xlsx") as book:
        pd.DataFrame(["About"]).to_excel(book, sheet_name="cover", index=False)
        TABLE.to_excel(book, index=False, startrow=2, startcol=1)
    check(load_movielens(tmp_path / "ratings.xlsx"))


def test_the_ratings_can_be_edited(tmp_path):
    ratings = load_movielens(write(tmp_path, {"ratings.csv": CSV})).ratings
    ratings.loc[0] = 1
    assert ratings.loc[0].tolist() == [1, 1, 1, 1]


def test_timestamps_are_optional(tmp_path):
    data = load_movielens(write(tmp_path, {"u.data": lines("\t", [r[:3] for r in ROWS])}))
    pd.testing.assert_frame_equal(data.ratings, TABLE.iloc[:, :3])


def test_a_repeated_cell_holds_the_mean(tmp_path):
    write(tmp_path, {"ratings.csv": "3,9,4\n1,2,0\n3,2,1\n3,9,5\n"})
    with pytest.warns(UserWarning, match="User 3 rated item 9 more than once"):
        data = load_movielens(tmp_path)
    assert_array_equal(data.matrix.data, [0, 1, 4.5])
    assert_array_equal(data.ratings["rating"], [4, 0, 1, 5])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV + "\n,,,\n2,3,good,0\n", "line 7, column 3: the rating .* 'good'"),
        (CSV + "2,3,,0\n", "line 5, column 3.*an empty cell"),
        (CSV + "2,3,inf,0\n", "line 5.*'inf'"),
        (CSV + "2,3,45415,0\n", "line 5.*from 0 to 5.*'45415'"),
        ("1::2::7::0\n1::3::4::0\n1::4::10::0\n", "line 1.*'7'. 2 of 3 .*not MovieLens"),
        (CSV + "2,3", "line 5, column 3.*an empty cell"),
        (CSV + "2,3,3,5,77\n", "line 5.*only 4 cells, but found '77'"),
        (CSV + '2,"3,4,0\n2,4,4,0\n', "line 5.*quotes"),
        (CSV + "2.5,3,4,0\n", "line 5.*whole number.*'2.5'"),
        (CSV + "9007199254740993,3,4,0\n", "line 5.*'9007199254740993'"),
        (CSV + "2,3,4\x005,0\n", "NUL"),
        ("1;1.000;3,5;0\n", "line 1.*thousands separator.*'1.000'"),
        ("x1,3,4,0\n" + lines(","), "line 1, column 1.*'x1'"),
        (",3,4,0\n1,2,3,0\n", "line 1, column 1.*an empty cell"),
        (HEADER + "2,3,3,5,77\n", "line 2.*only 4 cells"),
        ("1,2,3,4,5\n", "line 1.*3 or 4 cells"),
        ("movieId,imdbId,tmdbId\n1,2,3\n", "the header must name one user"),
        (HEADER, "no row of numbers"),
        ("", "no row of numbers"),
        (CSV.encode("utf-16")[:-1], "damaged or not text"),
        (b"PK\x03\x04 cut short", "is damaged"),
        (b"\xd0\xcf\x11\xe0 cut short", "is damaged"),
    ],
)
def test_errors_name_the_line_and_the_value(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        load_movielens(write(tmp_path, {"ratings.csv": content}) / "ratings.csv")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        (
            "movies.csv",
            ("Films\n\n" + FILMS_CSV.replace("title", "Title")).encode("utf-16"),
        ),
        ("movies.csv", pd.DataFrame(FILMS, columns=["movieId", "title"]).to_csv(sep=";")),
        (
            "u.item",
            pd.DataFrame(FILMS).to_csv(sep="|", header=False, index=False, quoting=1),
        ),
        ("u.item", U_ITEM.replace("10|", "10.0|").replace("20|", "2.00E+01|")),
    ],
)
def test_resaved_titles(tmp_path, name, content):
    data = load_movielens(write(tmp_path, {"ratings.csv": CSV, name: content}))
    assert data.titles.tolist() == TITLES


@pytest.mark.parametrize(
    ("name", "content"),
    [("movies.csv", FILMS_CSV.encode("cp1252")), ("u.item", "10|Фильм".encode("cp1251"))],
)
def test_a_guessed_code_page_warns(tmp_path, name, content):
    with pytest.warns(UserWarning, match="Windows-1252"):
        load_movielens(write(tmp_path, {"ratings.csv": CSV, name: content}))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("movieId,genres\n10,Drama\n", "line 1.*'genres'"),
        ("n/a,First\n10,Second\n", "line 1.*'n/a'"),
        ("movieId,title\n10,Road, The\n", "line 2: expected only 2 cells"),
        ('movieId,title\n10,"Open\n20,Next\n', "line 2.*'Open"),
        ("movieId,title\n10,One\n10,Two\n", "line 3.*'Two'"),
        ("movieId,title\n", "no title for any rated film"),
    ],
)
def test_damaged_titles_are_refused(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        load_movielens(write(tmp_path, {"ratings.csv": CSV, "movies.csv": content}))


def test_missing_ambiguous_and_oversized_sources(tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError):
        load_movielens(tmp_path / "absent")
    with pytest.raises(ValueError, match=r"holds no u\.data"):
        load_movielens(tmp_path)
    write(tmp_path, {"ratings.csv": CSV, "u.data": lines("\t")})
    with pytest.raises(ValueError, match="several candidates"):
        load_movielens(tmp_path)
    monkeypatch.setattr("skgrass.datasets._source.MAX_BYTES", 10)
    with pytest.raises(ValueError, match="the limit is 10"):
        load_movielens(tmp_path / "u.data")


def test_the_matrix_matches_a_pivot_table(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.integers(1, [50, 900, 6], (500, 3)), columns=TABLE.columns[:3])
    table = table.drop_duplicates(["user", "item"])
    data = load_movielens(write(tmp_path, {"ratings.csv": table.to_csv(index=False)}))
    expected = table.pivot(index="user", columns="item", values="rating").fillna(0)
    assert_array_equal(data.matrix.toarray(), expected)
