"""Load the Jester joke ratings from disk."""

import os
import re
import warnings
from collections import defaultdict

import numpy as np
from sklearn.utils import Bunch

from skgrass.datasets._bunch import ratings_bunch
from skgrass.datasets._source import locate
from skgrass.datasets._table import Table
from skgrass.datasets._text import column_name

_UNRATED = 99
_PUBLISHED_JOKES = 100
_COUNT_NAME = r"n|.*count|total|(n|num|number)?(of)?(jokes)?(rated|ratings|jokes)+"


def load_jester(path: str | os.PathLike[str]) -> Bunch:
    """Load Jester joke ratings.

    The table has a row for each user: the number of jokes rated, then a cell for each
    joke, with a rating from -10 to 10, and 99 or nothing for unrated. It may be as
    published or as saved again by a spreadsheet. Under a header such as
    ``count, joke1, joke2``, the columns may come in any order, and others are ignored.
    Needs pandas.

    Parameters
    ----------
    path : str or path-like
        An .xls, .xlsx or .csv file of at most 2 GiB, or a zip archive or folder that
        holds one. The file may be compressed with gzip, bzip2, xz or Zstandard.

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
            The id of each column: 1, 2, ... in the order of the header's numbers, or
            else of the file.
        titles, item_features : None
            The table says nothing about the jokes.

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
    table = Table(file)
    count_column, *joke_columns = _find_columns(table)
    if not joke_columns:
        rule = "a row must have a count and then a cell for each joke"
        raise ValueError(table.describe(0, count_column, rule))
    counts = table.integers(count_column, "the count of rated jokes")
    values = np.array([_read_joke(table, column) for column in joke_columns]).T.copy()
    rated = np.abs(values) <= 10
    blank = np.isnan(values)

    # Only the count tells an empty cell that means unrated from a row that was cut short.
    agrees = counts == rated.sum(axis=1)
    if not table.header and blank[0, -1] and not agrees[~blank[:, -1]].any():
        table.require_end(joke_columns[-1] - 1)  # No count includes the last column.
    if not agrees.all():
        for column, empty in zip(joke_columns, blank.T, strict=True):
            rule = "the row's count disagrees with its ratings, so this must be a number"
            table.require(agrees | ~empty, column, rule)
        rule = "the count must equal the number of ratings in its row"
        problem = table.describe(int(np.argmin(agrees)), count_column, rule)
        # So many disagreements mean that the column is no count.
        if agrees.mean() < 0.5:
            raise ValueError(problem)
        warnings.warn(
            f"{problem} Kept the ratings of all {np.sum(~agrees)} such rows.", stacklevel=2
        )

    n_users, n_jokes = values.shape
    if not table.header and blank.any() and _UNRATED not in values:
        # Where blank means unrated, empty last columns are jokes too, and not padding.
        n_cells = table.cells.shape[1] - joke_columns[0]
        n_jokes = max(n_jokes, min(n_cells, _PUBLISHED_JOKES))
    rows, cols = np.nonzero(rated)
    columns = {"user": rows + 1, "item": cols + 1, "rating": values[rated]}
    del table, values, rows, cols  # The matrix can then reuse their memory.
    return ratings_bunch(columns, shape=(n_users, n_jokes))


def _find_columns(table: Table) -> list[int]:
    """Return the column of counts, and then those of the jokes in their order."""
    if not table.header:
        # Where 99 means unrated, a cell past the end of the first row is a stray one.
        first_row = table.cells.iloc[0].dropna()
        if _UNRATED in first_row.tolist() and len(first_row) > len(table.columns) - 2:
            table.require_end(first_row.index[-1])
        return table.columns

    # The jokes are the longest series of names such as joke1, joke2, ...
    names = {column: column_name(table.header[column]) for column in table.columns}
    series: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for column, name in names.items():
        if match := re.match(r"(\D*)(\d+)", name):
            series[match[1]].append((int(match[2]), column))
    longest = max([[], *series.values()], key=len)
    jokes = [column for _, column in sorted(longest)]
    others = [column for column in names if column not in jokes]
    notes = [c for c in others if np.isnan(table.numbers(c)).all()]
    if 2 * len(jokes) < len(names) - len(notes):
        # The jokes have names of their own, so only their places give their order.
        notes = [column for column in notes if not table.is_blank(column).all()]
        jokes = others = [column for column in names if column not in notes]
    named = [column for column in others if re.fullmatch(_COUNT_NAME, names[column])]
    count = [*named, *(c for c in others if c not in notes), *jokes, *names][0]
    return [count, *(column for column in jokes if column != count)]


def _read_joke(table: Table, column: int) -> np.ndarray:
    values = table.numbers(column)
    valid = (np.abs(values) <= 10) | (values == _UNRATED) | table.is_blank(column)
    table.require(valid, column, "the rating must be from -10 to 10, or 99 for unrated")
    return values
