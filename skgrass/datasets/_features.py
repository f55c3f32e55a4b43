"""Turn a list of films into a table of genres and years."""

import re
import warnings
from typing import Any

import numpy as np

from skgrass.datasets._cells import column_name, to_float
from skgrass.datasets._text import import_pandas
from skgrass.datasets._titles import Films

# The flags that end each row of u.item, as the 100K release names them in u.genre.
_FLAGS = (
    *("unknown", "Action", "Adventure", "Animation", "Children's", "Comedy", "Crime"),
    *("Documentary", "Drama", "Fantasy", "Film-Noir", "Horror", "Musical", "Mystery"),
    *("Romance", "Sci-Fi", "Thriller", "War", "Western"),
)
_MAX_GENRES = 200
_YEAR = r"(?<!\d)((?:18|19|20)\d\d)(?!\d)"
_TITLE_YEAR = re.compile(rf"\(\s*{_YEAR}(?:\s*[-\u2013]\s*\d*)?\s*\)")

# The names of all genres, and those of each film: None where they cannot be read.
_Genres = tuple[list[str], list[list[str] | None]]


def item_features(films: Films) -> Any:
    """Return a DataFrame by film id, with a 0/1 column for each genre and the year."""
    pd = import_pandas()
    flags = _flag_columns(films)
    names, genres = _flagged(films, flags) if flags else _listed(films)
    if len(names) > _MAX_GENRES:
        warnings.warn(
            f"{films.file} names {len(names)} genres, and the limit is {_MAX_GENRES}. "
            "`item_features` has only the year.",
            stacklevel=3,
        )
        names = []
        genres = []
    if unread := [film for film, g in zip(films.rows, genres, strict=False) if g is None]:
        warnings.warn(
            f"{films.file}, line {films.lines[unread[0]]}: cannot read the genres of film "
            f"{unread[0]} ({len(unread)} such films in all). `item_features` gives them "
            "no genre. Correct the line.",
            stacklevel=3,
        )
    position = {name: i for i, name in enumerate(names)}
    marks = np.zeros((len(films.rows), len(names)), dtype=np.int64)
    for row, found in enumerate(genres):
        for name in found or ():
            marks[row, position[name]] = 1
    table = pd.DataFrame(
        marks, index=pd.Index(list(films.rows), name="item"), columns=names
    )
    return table.assign(year=_years(films, has_flags=bool(flags))).sort_index()


def _flag_columns(films: Films) -> dict[str, int]:
    """Find the columns of 0 and 1: by their names, or as the last 19 of a row."""
    if films.header:
        known = {*map(column_name, _FLAGS), "children", "imax"}
        return {c: i for i, c in enumerate(films.header) if column_name(c) in known}
    n = len(_FLAGS)
    widths = [
        len(row)
        for row in films.rows.values()
        if len(row) >= n + 2 and all(to_float(cell) in (0, 1) for cell in row[-n:])
    ]
    if not widths:
        return {}
    start = int(np.bincount(widths).argmax()) - n
    return {name: start + i for i, name in enumerate(_FLAGS)}


def _flagged(films: Films, columns: dict[str, int]) -> _Genres:
    width = len(films.header) or max(columns.values()) + 1

    def read(row: list[str]) -> list[str] | None:
        flags = {name: to_float(_cell(row, i)) for name, i in columns.items()}
        sound = len(row) <= width and set(flags.values()) <= {0, 1}
        return [name for name, flag in flags.items() if flag] if sound else None

    return list(columns), [read(row) for row in films.rows.values()]


def _listed(films: Films) -> _Genres:
    """Read a column such as Comedy|Drama, which without a header is the third and last."""
    column = _named(films, ("genres", "genre"))
    if not films.header and not _is_u_item(films):
        column = 2
    if column is None:
        return [], []

    def read(row: list[str]) -> list[str] | None:
        names = [" ".join(name.split()) for name in re.split("[|,]", _cell(row, column))]
        if not films.header and (len(row) > 3 or any(name[:1].isdigit() for name in names)):
            return None
        return [
            n for n in names if n.lower() not in ("", "(no genres listed)", "n/a", "na")
        ]

    genres = [read(row) for row in films.rows.values()]
    return sorted({name for names in genres for name in names or ()}), genres


def _years(films: Films, has_flags: bool) -> np.ndarray:
    """Take the year from the title, or failing that from a column of years or dates."""
    column = _named(films, ("year", "releaseyear", "releasedate"))
    if not films.header and (has_flags or _is_u_item(films)):
        column = 2
    years = np.full(len(films.rows), np.nan)
    for i, (film, row) in enumerate(films.rows.items()):
        found = _TITLE_YEAR.findall(films.titles[film])
        if found := found or re.findall(_YEAR, _cell(row, column)):
            years[i] = int(found[-1])
    return years


def _is_u_item(films: Films) -> bool:
    return films.file.name.lower() == "u.item"


def _named(films: Films, spellings: tuple[str, ...]) -> int | None:
    return next(
        (i for i, c in enumerate(films.header) if column_name(c) in spellings), None
    )


def _cell(row: list[str], column: int | None) -> str:
    return row[column] if column is not None and column < len(row) else ""
