"""Read the titles, genres and years in the list of films of a MovieLens release."""

import csv
import re
import warnings
from itertools import dropwhile, zip_longest
from statistics import median_high
from typing import Any

import numpy as np

from skgrass.datasets._source import File
from skgrass.datasets._table import THOUSANDS_OR_DECIMALS, numbered_from, to_number
from skgrass.datasets._text import Text, column_name, import_pandas, split_rows

ITEM_NAMES = ("movieid", "itemid", "movie", "item")
_NAMES = {
    **dict.fromkeys((*ITEM_NAMES, "id"), "id"),
    **dict.fromkeys(("title", "movietitle"), "title"),
    **dict.fromkeys(("genres", "genre"), "genres"),
    **dict.fromkeys(("year", "releaseyear", "releasedate"), "date"),
}
# The flags that end each row of u.item, as the 100K release names them in u.genre.
_FLAGS = (
    *("unknown", "Action", "Adventure", "Animation", "Children's", "Comedy", "Crime"),
    *("Documentary", "Drama", "Fantasy", "Film-Noir", "Horror", "Musical", "Mystery"),
    *("Romance", "Sci-Fi", "Thriller", "War", "Western"),
)
_FLAG_NAMES = {*map(column_name, _FLAGS), "children", "imax"}
_NO_GENRE = ("", "(no genres listed)", "n/a", "na")
_MAX_GENRES = 200
_YEAR = r"(?<!\d)((?:18|19|20)\d\d)(?!\d)"
_FIRST_CELL = r'(?im)^[ ,;\t]*"?(?:title|movie.?id|\d+(?:\.\d+|,0+)?(?:[,\d]*E\+\d+)?)"? *'
_REMEDY = "Correct it, or pass the ratings file alone to load without titles."


def read_films(file: File, item_ids: np.ndarray) -> tuple[np.ndarray, Any]:
    """Return the title of each item, and the genres and year of every listed film."""
    films = _name_columns(file, _split(file))
    ids = films["id"].map(to_number).astype(float)
    open_quote = films["title"].str.contains(r"\n\d+[,;\t|]")
    doubtful = films["id"].str.fullmatch(THOUSANDS_OR_DECIMALS)
    _refuse(file, films[(ids % 1 != 0) | doubtful | open_quote], "an id and a title")
    films = films.assign(id=ids.astype(np.int64)).drop_duplicates(["id", "title"])
    _refuse(file, films[films["id"].duplicated()], "one title for each film")

    title_of = dict(zip(films["id"].tolist(), films["title"].tolist(), strict=True))
    titles = [title_of.get(item) or None for item in item_ids.tolist()]
    if not any(titles):
        raise ValueError(f"{file} has no title for any rated film. {_REMEDY}")
    in_title = films["title"].str.extract(rf".*\(\s*{_YEAR}(?:\s*[-\u2013]\s*\d*)?\s*\)")
    year = in_title.fillna(films["date"].str.extract(f".*{_YEAR}"))[0].astype(float)
    features = _genres(file, films).assign(year=year)
    features = features.set_index(films["id"].rename("item")).sort_index()
    return np.array(titles, dtype=object), features


def _split(file: File) -> dict[int, list[str]]:
    """Return the cells of each line, split at what follows the first id or its name."""
    source = Text(file)
    text = "".join(source)
    # The older releases are published in Latin-1, where accented letters stand alone.
    published = file.name.endswith((".dat", ".item"))
    foreign = re.search(r"[^\0-\x7f]{3}|[ÂÃ][^\0-\x7f]", text)
    if not source.encoding.startswith("utf") and (foreign or not published):
        warnings.warn(
            f"{file} is not Unicode, and was read as Windows-1252. If letters come out "
            "wrong, save it as UTF-8.",
            stacklevel=4,
        )
    start = re.search(rf"{_FIRST_CELL}(::|[|,;\t])", text)
    separator = start[1] if start else ","
    # As published, these files do not quote, and a title may start with a quote.
    unquoted = separator in ("::", "|") and re.search(r'[:|]"[^"\n]*("[^":|\n]|\n)', text)
    if separator == "::":
        separator = "\x1f"
        text = text.replace("::", separator)
    quoting = csv.QUOTE_NONE if unquoted else csv.QUOTE_MINIMAL
    rows = split_rows(file, [text], separator, quoting=quoting)
    return {line: cells for line, cells in rows if any(cells)}


def _name_columns(file: File, rows: dict[int, list[str]]) -> Any:
    """Return a DataFrame by line: id, title, genres, date, surplus, and any flags."""
    header: list[str] = []
    for line, cells in rows.items():
        start = numbered_from(cells)
        if {"id", "title"} <= {_NAMES.get(column_name(cell)) for cell in cells}:
            header = cells[: max(i for i, cell in enumerate(cells) if cell) + 1]
        if header or start is not None:
            rows = {n: row[start:] for n, row in rows.items() if n > line}
        if header or start is not None or cells[0][:1].isdecimal():
            break
    # Only a row of a single cell can be told from a damaged film or header.
    rows = dict(dropwhile(lambda row: not any(row[1][1:]), rows.items()))
    columns = dict(enumerate(zip_longest(*rows.values(), fillvalue="")))
    films = import_pandas().DataFrame(columns, index=list(rows), dtype="string")

    names = [_NAMES.get(column_name(cell), cell) for cell in header]
    if not header:
        ends = [len(row) - [*map(bool, row[::-1])].index(True) for row in rows.values()]
        width = median_high(ends or [0])
        if width >= len(_FLAGS) + 2:
            names = ["id", "title", "date", *[""] * width][: width - len(_FLAGS)]
            names += _FLAGS
        else:
            names = ["id", "title", "date" if file.name == "u.item" else "genres"]
    surplus = (films.iloc[:, len(names) :] != "").any(axis=1)
    films = films.reindex(columns=range(len(names)), fill_value="").set_axis(names, axis=1)
    films = films.loc[:, ~films.columns.duplicated()]
    if header:
        _refuse(file, films[surplus], f"only {len(header)} cells in the row")
    absent = {name: "" for name in ("genres", "date") if name not in films}
    return films.assign(**absent).astype("string").assign(surplus=surplus)


def _genres(file: File, films: Any) -> Any:
    """Return a column of 0 and 1 for each genre, from flags or lists like War|Drama."""
    pd = import_pandas()
    if flags := [name for name in films if column_name(name) in _FLAG_NAMES]:
        marks = films[flags].map(to_number)
        unread = films["surplus"] | ~marks.isin([0, 1]).all(axis=1)
    else:
        # A number there is a piece of a title such as "20,000 Leagues", or a date.
        numeric = films["genres"].str.match(r"\d+\b").astype(bool)
        unread = (films["genres"] != "").astype(bool) & (films["surplus"] | numeric)
        names = films["genres"][~unread].str.split("[|,]").explode().astype("string")
        names = names.str.replace(r"\s+", " ", regex=True).str.strip()
        names = names[~names.str.lower().isin(_NO_GENRE)]
        if names.nunique() > _MAX_GENRES:
            warnings.warn(
                f"{file} names {names.nunique()} genres, and the limit is {_MAX_GENRES}. "
                "`item_features` has only the year.",
                stacklevel=4,
            )
            names = names[:0]
        marks = pd.get_dummies(names).groupby(level=0).max()
    if unread.any():
        warnings.warn(
            f"{file}, line {unread.idxmax()}: cannot read the genres of film "
            f"{films['id'][unread].iloc[0]} ({unread.sum()} such films in all). "
            "`item_features` gives them no genre. Correct the line.",
            stacklevel=4,
        )
    marks = marks[~unread.loc[marks.index]].astype(np.int64)
    return marks.reindex(films.index, fill_value=0).set_axis(list(marks), axis=1)


def _refuse(file: File, wrong: Any, expected: str) -> None:
    if len(wrong):
        film = wrong.iloc[0]
        raise ValueError(
            f"{file}, line {wrong.index[0]}: expected {expected}. The id is "
            f"'{film['id']}' and the title {film['title'][:60]!r}. {_REMEDY}"
        )
