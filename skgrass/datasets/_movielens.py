"""Load a MovieLens release from disk."""

import os
import warnings

import numpy as np
from sklearn.utils import Bunch

from skgrass.datasets._bunch import ratings_bunch
from skgrass.datasets._films import ITEM_NAMES, read_films
from skgrass.datasets._source import TABLE_SUFFIX, File, locate, only_match
from skgrass.datasets._table import Table, numbered_from
from skgrass.datasets._text import column_name
from skgrass.datasets._timestamps import read_timestamps

_HEADER_NAMES = {
    "user": ("userid", "user"),
    "item": ITEM_NAMES,
    "rating": ("rating", "ratings"),
    "timestamp": ("timestamp", "time"),
}


def load_movielens(path: str | os.PathLike[str]) -> Bunch:
    """Load MovieLens ratings: the 100K, 1M, 10M or a latest release.

    The files may be as published or as saved again by a spreadsheet. Needs pandas.

    Parameters
    ----------
    path : str or path-like
        The zip archive, its extracted folder, or the ratings file alone (`u.data`,
        `ratings.dat`, `ratings.csv` or a workbook, of at most 2 GiB). A file may be
        compressed with gzip, bzip2, xz or Zstandard. Columns are found by their header, or
        without names taken as user, item, rating and optional timestamp.

    Returns
    -------
    data : Bunch
        ratings : DataFrame of shape (n_ratings, 3) or (n_ratings, 4)
            Columns `user`, `item`, `rating` and, if the file has it, `timestamp` in
            seconds since 1970. Dates are converted, as UTC unless they give an offset. A
            blank timestamp is NaN, and makes that column float. Rows are in file order.
        matrix : csr_array of shape (n_users, n_items)
            One stored entry for each rated cell, a rating of 0 included. A cell rated
            more than once holds the mean, with a warning.
        user_ids : ndarray of shape (n_users,)
            The id of each row, ascending.
        item_ids : ndarray of shape (n_items,)
            The id of each column, ascending. A film without ratings has no column.
        titles : ndarray of shape (n_items,) or None
            The title of each column, or None for an unlisted film. None altogether
            unless `path` is an archive or folder with a list of films.
        item_features : DataFrame of shape (n_films, n_genres + 1) or None
            Every film of that list, rated or not, indexed by ascending id: a column of
            0 and 1 for each genre, and `year`, which is NaN if unknown. None without a
            list of films.

    Raises
    ------
    ValueError
        If a file cannot be read with certainty. The message names the line and value.

    See Also
    --------
    fetch_movielens : Download a release first.

    References
    ----------
    F. M. Harper and J. A. Konstan, "The MovieLens Datasets: History and Context", 2015.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from skgrass.datasets import load_movielens
    >>> with TemporaryDirectory() as folder:
    ...     _ = Path(folder, "ratings.dat").write_text("1::20::4::0\\n7::10::2.5::0\\n")
    ...     data = load_movielens(folder)
    >>> data.matrix.toarray()
    array([[0. , 4. ],
           [2.5, 0. ]])
    >>> data.item_ids
    array([10, 20])
    """
    file, neighbours = locate_ratings(path)
    data = ratings_bunch(_read_ratings(file))
    if films := only_match(neighbours, rf"movies{TABLE_SUFFIX}|u\.item"):
        data.titles, data.item_features = read_films(films, data.item_ids)
    return data


def locate_ratings(path: str | os.PathLike[str]) -> tuple[File, list[File]]:
    """Return the ratings file of a release, and the files beside it."""
    return locate(
        path, rf"ratings{TABLE_SUFFIX}|u\.data", "u.data, ratings.dat or ratings.csv"
    )


def _read_ratings(file: File) -> dict[str, np.ndarray]:
    table = Table(file)
    position = _find_columns(table)
    columns = {
        "user": table.integers(position["user"], "the user"),
        "item": table.integers(position["item"], "the item"),
        "rating": _read_stars(table, position["rating"]),
    }
    if "timestamp" in position:
        columns["timestamp"] = read_timestamps(table, position["timestamp"])
    if table.header == ["0", "1", "2"]:
        # Where users are numbered from 0, this header is as likely to be a rating.
        rated = columns["item"][columns["user"] == 0]
        if len(rated) and 1 not in rated:
            warnings.warn(
                f"{file}: read 0, 1, 2 as a rating by user 0, but it may be a header. "
                "Start the file with the header userId,movieId,rating to say which.",
                stacklevel=3,
            )
            return {name: np.insert(columns[name], 0, i) for i, name in enumerate(columns)}
    return columns


def _read_stars(table: Table, column: int) -> np.ndarray:
    ratings = table.numbers(column)
    rule = "the rating must be a number from 0 to 5"
    outside = (ratings < 0) | (ratings > 5)
    if (count := np.count_nonzero(outside)) > max(1, len(ratings) // 10):
        raise ValueError(
            f"{table.describe(int(np.argmax(outside)), column, rule)} {count} of "
            f"{len(ratings)} ratings are outside that range, so this is not MovieLens "
            "data. Read it with pandas.read_csv."
        )
    table.require(~outside & ~np.isnan(ratings), column, rule)
    return ratings


def _find_columns(table: Table) -> dict[str, int]:
    if not table.header or numbered_from(table.header) is not None:
        first = table.columns[0]
        # An empty fourth cell in the first row is a blank timestamp. Without that cell,
        # a fourth one further down may be half of a rating such as 3,5.
        last = first + (3 if len(table.as_written(0)[1]) > first + 3 else 2)
        if len(table.columns) < 3 or not table.cells.iloc[0, last + 1 :].isna().all():
            rule = "without a header of names a row must have 3 or 4 cells"
            raise ValueError(table.describe(0, table.columns[-1], rule))
        table.require_end(last)
        return dict(zip(_HEADER_NAMES, table.columns, strict=False))

    position = {}
    for name, spellings in _HEADER_NAMES.items():
        found = [i for i, cell in enumerate(table.header) if column_name(cell) in spellings]
        if len(found) == 1:
            position[name] = found[0]
        elif found or name != "timestamp":
            raise ValueError(
                f"{table.file}: the header must name one {name} column, but found "
                f"{table.header}. Use userId, movieId, rating, timestamp."
            )
    return position
