import numpy as np
import pandas as pd
import pytest

from skgrass.datasets import load_movielens

# Only film 10 is rated.
FILMS = [
    (20, "2001: A Space Odyssey (1968) (V) ", "Sci-Fi|Action"),
    (10, "Road (1984), The (1995)", "Western"),
    (30, "Blade Runner 2049", "(no genres listed)"),
    (40, "Series (2006\u20132007)", "Action"),
]
EXPECTED = pd.DataFrame(
    {
        "Action": [0, 1, 0, 1],
        "Sci-Fi": [0, 1, 0, 0],
        "Western": [1, 0, 0, 0],
        "year": [1995, 1968, np.nan, 2006],
    },
    index=pd.Index([10, 20, 30, 40], name="item"),
)
NAMED = pd.DataFrame(FILMS, columns=["movieId", "title", "genres"])
DAT = "".join("::".join(map(str, film)) + "\n" for film in FILMS)


def u_item(film, title, date, *ones):
    return (
        f"{film}|{title}|{date}||url|" + "|".join("01"[i in ones] for i in range(19)) + "\n"
    )


@pytest.fixture
def features(tmp_path):
    def features(name, content):
        (tmp_path / "ratings.csv").write_text("1,10,4\n1,99,3\n")
        (tmp_path / name).write_text(content, encoding="utf-8")
        return load_movielens(tmp_path).item_features

    return features


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("movies.dat", DAT),
        ("movies.csv", NAMED.to_csv(index=False)),
        ("movies.csv", NAMED.iloc[:, ::-1].to_csv(sep=";")),
        ("movies.csv", pd.DataFrame(FILMS).to_csv(index=False)),
        ("movies.csv", pd.DataFrame(FILMS).to_csv()),
        ("movies.csv", NAMED.join(NAMED.genres.str.get_dummies()).to_csv(index=False)),
    ],
    ids=["dat", "csv", "reordered", "numbered", "numbered with index", "flags"],
)
def test_genres_and_year_of_every_film(features, name, content):
    pd.testing.assert_frame_equal(features(name, content), EXPECTED)


def test_the_flags_of_u_item(features):
    text = (
        u_item(10, "Late (1995)", "09-Feb-1996", 1, 18)
        + u_item(11, "unknown", "", 0)
        + u_item(12, "Undated", "26-04-1986", 15)
    )
    table = features("u.item", text)
    assert table.shape == (3, 20)
    np.testing.assert_array_equal(table.pop("year"), [1995, np.nan, 1986])
    genres = [table.columns[row == 1].tolist() for row in table.to_numpy()]
    assert genres == [["Action", "Western"], ["unknown"], ["Sci-Fi"]]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("u.item", u_item(10, "A", "", 1) + u_item(11, "B", "", 1)[:-5]),
        ("u.item", u_item(10, "A", "", 1) + u_item(11, "B", "", 1).replace("|0\n", "|x\n")),
        ("movies.dat", "10::A::Action\n11::B::C::Action\n"),
    ],
)
def test_unreadable_genres_warn(features, name, content):
    with pytest.warns(UserWarning, match="line 2: cannot read the genres of film 11"):
        table = features(name, content)
    assert table.drop(columns="year").sum(axis=1).tolist() == [1, 0]


def test_free_text_makes_no_columns(features):
    with pytest.warns(UserWarning, match="names 300 genres"):
        table = features("movies.dat", "".join(f"{i}::A::url{i}\n" for i in range(300)))
    assert table.columns.tolist() == ["year"]


def test_without_genres_or_titles(features, tmp_path):
    table = features("movies.csv", NAMED.iloc[:, :2].to_csv(index=False))
    pd.testing.assert_frame_equal(table, EXPECTED[["year"]])
    assert load_movielens(tmp_path / "ratings.csv").item_features is None
