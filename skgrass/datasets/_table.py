"""Parse a table of numbers, and trace any bad cell back to its line."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from skgrass.datasets._source import File
from skgrass.datasets._text import import_pandas, read_text

_SEPARATORS = ("\t", ";", "|", ",", " ")
_NUMBER = re.compile(r"[-+\u2212]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
THOUSANDS_OR_DECIMALS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"\d{1,3}(([ ']\d{3})+|(,\d{3}){2,}|(\.\d{3}){2,})")
_HEAD_LINES = 100
_REMEDY = "Correct or remove the line."


def split_rows(
    file: File, text: str, separator: str, **dialect: Any
) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the trimmed cells of each row that is not blank."""
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, **dialect)
    line = 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"{file}, line {line}: cannot split the line ({error}). Check its quotes."
        ) from error


def column_name(cell: str) -> str:
    """Reduce a header cell to its lower-case letters and digits."""
    return re.sub(r"[\W_]", "", cell).lower()


class Table:
    """The rows of numbers in a file, below any title rows and header.

    Attributes
    ----------
    header : list of str or None
        The cells of the header row, if there is one.
    header_line : int
        Its line number.
    columns : list of int
        Positions of the columns, without an empty margin or a saved row index.
    """

    def __init__(self, file: File) -> None:
        self.file = file
        text = read_text(file).replace("::", "\t")
        head = [match[0] for match in islice(re.finditer(r".+", text), _HEAD_LINES)]
        self._separator = self._detect_separator(head)
        if any(f"{filler}\n" in text for filler in (self._separator, " ")):
            # Spreadsheets pad rows with empty cells, and not all rows alike.
            filler = self._separator + " "
            text = "\n".join(line.rstrip(filler) for line in text.split("\n"))
        self._text = text

        self.header: list[str] | None = None
        self.header_line = 0
        self._first_line, first = self._find_first_row()
        self._width = max(len(first), len(self.header or []))
        comma = self._separator != "," and any(re.search(r"\d,\d", line) for line in head)
        self._frame = self._parse(decimal="," if comma else ".")
        if self.header:
            used = (bool(cell) for cell in self.header)
        else:
            used = ((self._frame[column] != "").any() for column in self._frame)
        self.columns = list(range(next(i for i, x in enumerate(used) if x), self._width))

    def numbers(self, column: int, name: str, *, allow_empty: bool = False) -> np.ndarray:
        """Return a column as finite floats, with NaN for empty cells where allowed."""
        cells = self._frame[column]
        if cells.dtype.kind in "iuf":
            values, empty = cells.to_numpy(dtype=float), np.zeros(len(cells), dtype=bool)
        else:
            codes, words = self._distinct(cells)
            values = np.array([to_float(word) for word in words])[codes]
            empty = np.array([word.upper() in ("", "NA", "NAN") for word in words])[codes]
        valid = np.isfinite(values) | (empty & allow_empty)
        self.require(valid, column, f"{name} must be a number")
        return values

    def integers(self, column: int, name: str) -> np.ndarray:
        """Return a column of whole numbers that are not negative."""
        values = self.numbers(column, name)
        if self._frame[column].dtype.kind != "i":
            codes, words = self._distinct(self._parse(usecols=[column], dtype=str)[column])
            plain = np.array([not THOUSANDS_OR_DECIMALS.fullmatch(word) for word in words])
            self.require(plain[codes], column, f"{name} must have no thousands separator")
        whole = (values == np.floor(values)) & (values >= 0) & (values < 2**53)
        self.require(whole, column, f"{name} must be a whole number from 0 to 2**53")
        return values.astype(np.int64)

    def require(self, valid: np.ndarray, column: int, rule: str) -> None:
        """Raise a ValueError for the first row that is not `valid`."""
        if not valid.all():
            raise ValueError(self.describe(int(np.argmin(valid)), column, rule))

    def describe(self, row: int, column: int, rule: str) -> str:
        """Say which cell of the file breaks `rule`."""
        line, cells = next(islice(self._data_rows(), row, None))
        cell = cells[column] if column < len(cells) else ""
        return (
            f"{self.file}, line {line}, column {column + 1}: {rule}, but found "
            f"{repr(cell[:60]) if cell else 'an empty cell'}. {_REMEDY}"
        )

    def _detect_separator(self, head: list[str]) -> str:
        """Pick the separator that yields the most numbers and the least other text."""

        def score(separator: str) -> float:
            rows = (line.replace('"', "").split(separator) for line in head)
            cells = ([cell for cell in row if cell.strip()] for row in rows)
            return sum(_count_numbers(row) / len(row) for row in cells if len(row) > 1)

        return max(_SEPARATORS, key=score)

    def _find_first_row(self) -> tuple[int, list[str]]:
        """Pass title rows and the header. A damaged first row must not pass for either."""
        for line, cells in islice(self._rows(), _HEAD_LINES):
            filled = [cell for cell in cells if cell]
            has_numbers = _count_numbers(filled[:1]) or _count_numbers(filled) > 1
            # A header may number its columns, up to values that no rating reaches.
            if has_numbers and ",".join(map(str, range(1, 21))) not in ",".join(cells):
                return line, cells
            if len(filled) > 2:
                self.header, self.header_line = cells, line
        raise ValueError(
            f"{self.file} has no row of numbers in its first {_HEAD_LINES} lines. It "
            f"starts with {self._text.strip()[:60]!r}. Pass a file of ratings."
        )

    def _parse(self, **options: Any) -> Any:
        pd = import_pandas()
        body = self._text.split("\n", self._first_line - 1)[-1]
        try:
            return pd.read_csv(
                io.BytesIO(body.encode()),
                sep=self._separator,
                names=range(self._width),
                skipinitialspace=True,
                na_filter=False,
                low_memory=False,
                **options,
            )
        except pd.errors.ParserError as error:
            for line, cells in self._data_rows(strict=True):
                if len(cells) > self._width:
                    raise ValueError(
                        f"{self.file}, line {line}: expected {self._width} cells, but "
                        f"found {len(cells)}, ending in {cells[-1]!r}. {_REMEDY}"
                    ) from error
            raise ValueError(f"{self.file} is not a regular table: {error}") from error

    def _rows(self, **dialect: Any) -> Iterator[tuple[int, list[str]]]:
        return split_rows(self.file, self._text, self._separator, **dialect)

    def _data_rows(self, **dialect: Any) -> Iterator[tuple[int, list[str]]]:
        return (row for row in self._rows(**dialect) if row[0] >= self._first_line)

    @staticmethod
    def _distinct(cells: Any) -> tuple[np.ndarray, list[str]]:
        codes, words = cells.factorize(use_na_sentinel=False)
        return codes, [str(word).strip() for word in words]


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell.strip())) for cell in cells)


def to_float(word: str) -> float:
    """Read a number in any spelling that has one meaning only; otherwise return NaN."""
    word = unicodedata.normalize("NFKC", word)
    if _GROUPED.fullmatch(word):
        return float(re.sub(r"\D", "", word))
    if not _NUMBER.fullmatch(word):
        return np.nan
    return float(word.replace(",", ".").replace("\u2212", "-"))
