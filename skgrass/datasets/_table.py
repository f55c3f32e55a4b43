"""Read the columns of a table of numbers, and trace any bad cell back to its line."""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from skgrass._rows.threads import lazy_property
from skgrass.datasets._cells import (
    THOUSANDS_OR_DECIMALS,
    numbered_from,
    split_rows,
    to_float,
)
from skgrass.datasets._layout import Layout, find_layout
from skgrass.datasets._parse import Block, parse_text, parse_tidy
from skgrass.datasets._source import File
from skgrass.datasets._text import import_pandas, read_text

_REMEDY = "Correct or remove the line."


class Table:
    """The rows of numbers in a file, below any title rows and header.

    Parameters
    ----------
    file : File
        The file to read.
    may_widen : callable
        Without a header the first row sets the width, but its last cells may be blank.
        Given the layout and a longer row, this tells whether that row is sound.

    Attributes
    ----------
    layout : Layout
        The header and the first row.
    columns : list of int
        Positions of the columns, without an empty margin or a saved row index.
    """

    def __init__(self, file: File, may_widen: Callable[[Layout, list[str]], bool]) -> None:
        self.file = file
        if tidy := parse_tidy(file):
            self.layout, self._blocks = tidy
        else:
            self.layout = find_layout(file, self._text)
            self._blocks = [self._parse_untidy(may_widen)]
        self._width = len(self._blocks[0])
        if header := self.layout.header:
            start = numbered_from(header) or next(
                i for i, cell in enumerate(header) if cell
            )
        else:
            start = next(filter(self._is_used, range(self._width)))
        self.columns = list(range(start, self._width))

    def holds_integers(self, column: int) -> bool:
        """Tell whether every cell of a column is written as a plain integer."""
        return all(block[column].dtype.kind == "i" for block in self._blocks)

    def convert(self, column: int, read: Callable[[list[str]], Any]) -> np.ndarray:
        """Return a column as floats. `read` converts a list of cells that are text."""
        parts = (block[column] for block in self._blocks)
        return np.concatenate(
            [_map_words(read, part) if part.dtype == object else part for part in parts],
            dtype=float,
        )

    def numbers(self, column: int, name: str, *, allow_empty: bool = False) -> np.ndarray:
        """Return a column as finite floats, with NaN for empty cells where allowed."""
        values = self.convert(column, lambda words: [to_float(word) for word in words])
        valid = np.isfinite(values)
        if allow_empty and not valid.all():
            valid |= self.is_among(column, ("", "NA", "NAN"))
        self.require(valid, column, f"{name} must be a number")
        return values

    def is_among(self, column: int, spellings: tuple[str, ...]) -> np.ndarray:
        """Mark the cells that are text and, in upper case, one of `spellings`."""
        marks = self.convert(
            column, lambda words: [np.nan if w.upper() in spellings else 0 for w in words]
        )
        return np.isnan(marks)

    def integers(self, column: int, name: str) -> np.ndarray:
        """Return a column of whole numbers that are not negative."""
        if self.holds_integers(column):
            values = np.concatenate(
                [block[column] for block in self._blocks], dtype=np.int64
            )
        else:
            values = self.numbers(column, name)
        self.require_whole(values, column, name)
        return values.astype(np.int64, copy=False)

    def require_whole(self, values: np.ndarray, column: int, name: str) -> None:
        """Refuse the values of a column unless each is NaN or whole and not negative."""
        wrong = (values < 0) | (values >= 2**53)
        if values.dtype.kind == "f":
            wrong |= values > np.floor(values)
            # 1.000 may mean a thousand, which only its spelling shows.
            if ((values >= 1) & (values < 1000)).any():
                (cells,) = parse_text(
                    self._text, self.layout, self._width, usecols=[column], dtype=str
                )
                plain = _map_words(
                    lambda words: [not THOUSANDS_OR_DECIMALS.fullmatch(w) for w in words],
                    cells,
                )
                self.require(plain, column, f"{name} must have no thousands separator")
        self.require(~wrong, column, f"{name} must be a whole number from 0 to 2**53")

    def require(self, valid: np.ndarray, column: int, rule: str) -> None:
        """Raise a ValueError for the first row that is not `valid`."""
        if not valid.all():
            raise ValueError(self.describe(int(np.argmin(valid)), column, rule))

    def describe(self, row: int, column: int, rule: str, remedy: str = _REMEDY) -> str:
        """Say which cell of the file breaks `rule`."""
        line, cells = next(islice(self._data_rows(), row, None))
        cell = cells[column] if column < len(cells) else ""
        return (
            f"{self.file}, line {line}, column {column + 1}: {rule}, but found "
            f"{repr(cell[:60]) if cell else 'an empty cell'}. {remedy}"
        )

    def stops_before(self, column: int) -> bool:
        """Tell whether the last line has no cell in a column, not even an empty one."""
        last = self._text.rstrip("\n").rpartition("\n")[2]
        return last.count(self.layout.separator) < column

    @lazy_property
    def _text(self) -> str:
        return read_text(self.file).replace("::", "\t")

    def _parse_untidy(self, may_widen: Callable[[Layout, list[str]], bool]) -> Block:
        layout = self.layout
        width = self.layout.width
        while True:
            try:
                return parse_text(self._text, layout, width)
            except import_pandas().errors.ParserError as error:
                tried = width
                for line, cells in self._data_rows(strict=True):
                    if len(cells) > width and (
                        layout.header or not may_widen(layout, cells)
                    ):
                        raise ValueError(
                            f"{self.file}, line {line}: expected {width} cells, but found "
                            f"{len(cells)}, ending in {cells[-1]!r}. {_REMEDY}"
                        ) from error
                    width = max(width, len(cells))
                if width == tried:
                    raise ValueError(
                        f"{self.file} is not a regular table: {error}"
                    ) from error

    def _is_used(self, column: int) -> bool:
        parts = (block[column] for block in self._blocks)
        return any(
            part.dtype != object or any(map(str.strip, map(str, part))) for part in parts
        )

    def _data_rows(self, **dialect: Any) -> Iterator[tuple[int, list[str]]]:
        rows = split_rows(self.file, self._text, self.layout.separator, **dialect)
        return (row for row in rows if row[0] >= self.layout.first_line)


def _map_words(read: Callable[[list[str]], Any], cells: np.ndarray) -> np.ndarray:
    """Apply `read` to the distinct cells only."""
    codes, words = import_pandas().factorize(cells, use_na_sentinel=False)
    return np.asarray(read([str(word).strip() for word in words]))[codes]
