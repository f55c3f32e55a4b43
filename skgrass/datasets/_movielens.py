"""Load a MovieLens release from disk."""

import os

import numpy as np
from sklearn.utils import Bunch

from skgrass.datasets._bunch import ratings_bunch
from skgrass.datasets._source import TABLE_SUFFIX, locate
from skgrass.datasets._table import Table, column_name
from skgrass.datasets._titles import ITEM_NAMES, read_titles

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
        `ratings.dat`, `ratings.csv` or a workbook, of at most 2 GiB). Columns are found by
        their header, or without one taken as user, item, rating and optional timestamp.

    Returns
    -------
    data : Bunch
        ratings : DataFrame of shape (n_ratings, 3) or (n_ratings, 4)
            Columns `user`, `item`, `rating` and, if the file has it, `timestamp` in
            seconds since 1970. Rows are in file order.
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
    file, neighbours = locate(
        path, rf"ratings{TABLE_SUFFIX}|u\.data", "u.data, ratings.dat or ratings.csv"
    )
    table = Table(file)
    position = _find_columns(table)
    columns = {
        name: (table.numbers if name == "rating" else table.integers)(column, f"the {name}")
        for name, column in position.items()
    }
    table.require(
        (columns["rating"] >= 0) & (columns["rating"] <= 5),
        position["rating"],
        "the rating must be from 0 to 5",
    )
    user_ids, item_ids = np.unique(columns["user"]), np.unique(columns["item"])
    return ratings_bunch(columns, user_ids, item_ids, read_titles(neighbours, item_ids))


def _find_columns(table: Table) -> dict[str, int]:
    if table.header is None:
        if len(table.columns) not in (3, 4):
            rule = (
                "without a header a row must have 3 or 4 cells (user, item, rating, "
                f"timestamp) rather than {len(table.columns)}"
            )
            raise ValueError(table.describe(0, table.columns[-1], rule))
        return dict(zip(_HEADER_NAMES, table.columns, strict=False))

    if table.columns[-1] >= len(table.header):
        rule = f"a row must have no more cells than the header's {len(table.header)}"
        raise ValueError(table.describe(0, table.columns[-1], rule))
    position = {}
    for name, spellings in _HEADER_NAMES.items():
        found = [i for i, cell in enumerate(table.header) if column_name(cell) in spellings]
        if len(found) == 1:
            position[name] = found[0]
        elif found or name != "timestamp":
            raise ValueError(
                f"{table.file}, line {table.header_line}: the header must name one {name} "
                f"column, but found {table.header}. Use userId, movieId, rating, timestamp."
            )
    return position
