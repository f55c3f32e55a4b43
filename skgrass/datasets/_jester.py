"""Load the Jester joke ratings from disk."""

import os
import warnings

import numpy as np
from sklearn.utils import Bunch

from skgrass.datasets._bunch import ratings_bunch
from skgrass.datasets._cells import to_float
from skgrass.datasets._layout import Layout
from skgrass.datasets._source import locate
from skgrass.datasets._table import Table

_UNRATED = 99
_PUBLISHED_JOKES = 100


def load_jester(path: str | os.PathLike[str]) -> Bunch:
    """Load Jester joke ratings.

    The table has a row for each user: the number of jokes rated, then a cell for each
    joke, with a rating from -10 to 10, and 99 or nothing for unrated. It may be as
    published or as saved again by a spreadsheet. Needs pandas.

    Parameters
    ----------
    path : str or path-like
        An .xls, .xlsx or .csv file of at most 2 GiB, or a zip archive or folder that
        holds one. The file may be compressed with gzip, bzip2 or xz.

    Returns
    -------
    data : Bunch
        ratings : DataFrame of shape (n_ratings, 3)
            Columns `user`, `item` and `rating`: the rated cells, row by row.
        matrix : csr_array of shape (n_users, n_items)
            One stored entry for each rated cell, a rating of 0 included.
        user_ids : ndarray of shape (n_users,)
            The id of each row: 1, 2, ... in file order.
        item_ids : ndarray of shape (n_items,)
            The id of each column: 1, 2, ... in file order.
        titles : None
            The table has no titles.

    Raises
    ------
    ValueError
        If the file cannot be read with certainty. The message names the line and value.

    References
    ----------
    K. Goldberg, T. Roeder, D. Gupta and C. Perkins, "Eigentaste: A Constant Time
    Collaborative Filtering Algorithm", 2001.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import TemporaryDirectory
    >>> from skgrass.datasets import load_jester
    >>> with TemporaryDirectory() as folder:
    ...     _ = Path(folder, "jester.csv").write_text("2,-7.5,99,0\\n1,99,4.25,99\\n")
    ...     data = load_jester(folder)
    >>> data.ratings
       user  item  rating
    0     1     1   -7.50
    1     1     3    0.00
    2     2     2    4.25
    """
    file, _ = locate(
        path, r".*jester.*\.(csv|tsv|xlsx?|zip)", "Jester table (.xls, .xlsx or .csv)"
    )
    table = Table(file, _may_widen)
    count_column, *joke_columns = table.columns
    if not joke_columns:
        rule = "a row must have a count and then a cell for each joke"
        raise ValueError(table.describe(0, count_column, rule))
    counts = table.integers(count_column, "the count of rated jokes")
    values = np.column_stack([_read_joke(table, column) for column in joke_columns])
    rated = np.abs(values) <= 10

    # Only the count tells an empty cell that means unrated from a row that was cut short.
    agrees = counts == rated.sum(axis=1)
    for column, empty in zip(joke_columns, np.isnan(values).T, strict=True):
        rule = "the row's count disagrees with its ratings, so the cell must be a number"
        table.require(agrees | ~empty, column, rule)
    if not agrees.all():
        rule = "the count must equal the number of ratings in its row"
        problem = table.describe(int(np.argmin(agrees)), count_column, rule)
        # So many disagreements mean that the first column is no count.
        if agrees.mean() < 0.5:
            raise ValueError(problem)
        warnings.warn(
            f"{problem} Kept the ratings of all {np.sum(~agrees)} such rows.", stacklevel=2
        )

    rows, cols = np.nonzero(rated)
    columns = {"user": rows + 1, "item": cols + 1, "rating": values[rated]}
    n_users, n_jokes = values.shape
    if not table.layout.header and np.isnan(values).any() and _UNRATED not in values:
        # Where blank means unrated, empty last columns are jokes too, and not padding.
        n_cells = len(table.layout.first_row) - joke_columns[0]
        n_jokes = max(n_jokes, min(n_cells, _PUBLISHED_JOKES))
    user_ids = np.arange(1, n_users + 1)
    item_ids = np.arange(1, n_jokes + 1)
    return ratings_bunch(columns, user_ids, item_ids, titles=None)


def _may_widen(layout: Layout, cells: list[str]) -> bool:
    """Tell a row that rates later jokes than the first row from one with a stray cell."""
    count, *values = (to_float(cell) for cell in cells if cell)
    agrees = count == sum(abs(value) <= 10 for value in values)
    first_ends_blank = len(cells) <= len(layout.first_row)
    blank_is_unrated = _UNRATED not in (*values, *map(to_float, layout.first_row[1:]))
    # Any one sign can mislead: a stray 99 keeps the count, and padding is blank too.
    return agrees + first_ends_blank + blank_is_unrated >= 2


def _read_joke(table: Table, column: int) -> np.ndarray:
    values = table.numbers(column, "the rating", allow_empty=True)
    valid = (np.abs(values) <= 10) | (values == _UNRATED) | np.isnan(values)
    table.require(valid, column, "the rating must be from -10 to 10, or 99 for unrated")
    return values
