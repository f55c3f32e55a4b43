"""Find where a table begins, read its columns, and trace a bad cell to its line."""

import io
import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np

from skgrass.datasets._source import File
from skgrass.datasets._text import Text, import_pandas, split_rows

THOUSANDS_OR_DECIMALS = r"[1-9]\d{0,2}[.,]\d{3}"
_GROUPED = re.compile(r"\d{1,3}(([ ']\d{3})+|(,\d{3}){2,}|(\.\d{3}){2,})")
_NUMBER = re.compile(r"\s*[-+\u2212]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?\s*")
_INDEX_LABEL = re.compile(r"\D*|Unnamed: [\d.]+|level_\d+")
_BLANKS = {
    spelling
    for word in ("", "NA", "N/A", "#N/A", "NaN", "NaT", "<NA>", "None", "Null", "\\N")
    for spelling in (word, word.lower(), word.upper())
}
_HEAD_LINES = 100
_CHUNK_CELLS = 2**19
_REUSED_BYTES = 30 * 2**20
_MAX_WIDENING = 100  # Or one long line could multiply the memory of all.


class Table:
    """The rows of numbers in a file, below any title rows and header.

    Attributes
    ----------
    header : list of str
        The cells of the header row. Empty if there is none.
    cells : DataFrame
        The rows that are not blank. The columns are numbered as in the file, from 0.
    columns : list of int
        The columns that have a name or a value, without a saved row index.
    """

    def __init__(self, file: File) -> None:
        self.file = file
        self._text = Text(file, sample_size=2**16)
        head = next(self._blocks(), "")
        lines = head.lstrip().split("\n", _HEAD_LINES)[:_HEAD_LINES]
        self._separator = max("\t;|, ", key=lambda mark: _share_of_numbers(lines, mark))
        commas = self._separator != "," and re.search(r"\d,\d", "\n".join(lines))
        self._decimal = "," if commas else "."
        filled_rows = (r for r in split_rows(file, [head], self._separator) if any(r[1]))
        rows = list(islice(filled_rows, _HEAD_LINES))
        self.header, self._first_line = _find_start(file, rows)
        self._spaced = " " in head.replace(" \t", "")  # Skipping spaces is slow.
        self._width = max(len(cells) for _, cells in rows)

        self.cells = self._parse()
        filled = {column: cells.notna() for column, cells in self.cells.items()}
        if not any(marks.all() for marks in filled.values()):
            self.cells = self.cells.dropna(how="all")
        named = [column for column, name in enumerate(self.header) if name]
        used = [column for column, marks in filled.items() if marks.any()] or [0]
        start = numbered_from(self.header) or min(named or used)
        self.columns = list(range(start, max(named or used) + 1))
        self.require_end(self.columns[-1])

    def numbers(self, column: int) -> np.ndarray:
        """Return a column as floats, with NaN where a cell is blank or no number."""
        cells = self.cells[column]
        if cells.dtype.kind not in "iuf":
            cells = cells.fillna("").map(to_number)
        return cells.to_numpy(dtype=float)

    def is_blank(self, column: int) -> np.ndarray:
        return self.cells[column].isna().to_numpy()

    def integers(self, column: int, name: str) -> np.ndarray:
        """Return a column of whole numbers that are not negative."""
        values = self.cells[column].to_numpy()
        if values.dtype.kind != "i":
            values = self.numbers(column)
            self.require_no_thousands(values, column, name)
        valid = is_whole(values)
        self.require(valid, column, f"{name} must be a whole number from 0 to 2**53")
        return values.astype(np.int64, copy=False)

    def require_no_thousands(self, values: np.ndarray, column: int, name: str) -> None:
        """Refuse a cell such as 1.000, which only its spelling tells from 1."""
        if ((values >= 1) & (values < 1000)).any():
            words = self._parse(dtype={column: str})[column].loc[self.cells.index]
            doubtful = words.astype("string").str.fullmatch(THOUSANDS_OR_DECIMALS, na=False)
            rule = f"{name} must have no thousands separator"
            self.require(~doubtful.to_numpy(bool), column, rule)

    def require_end(self, last: int) -> None:
        """Refuse a row with a cell to the right of column `last`."""
        for column in range(last + 1, self._width):
            self.require(self.is_blank(column), column, f"expected only {last + 1} cells")

    def require(self, valid: np.ndarray, column: int, rule: str) -> None:
        """Raise a ValueError for the first row that is not `valid`."""
        if not valid.all():
            problem = self.describe(int(np.argmin(valid)), column, rule)
            raise ValueError(f"{problem} Correct or remove the line.")

    def describe(self, row: int, column: int, rule: str) -> str:
        """Say which cell of the file breaks `rule`."""
        line, cells = self.as_written(row)
        cell = "".join(cells[column : column + 1])[:60]
        found = repr(cell) if cell else "an empty cell"
        return f"{self.file}, line {line}, column {column + 1}: {rule}, but found {found}."

    def as_written(self, row: int) -> tuple[int, list[str]]:
        """Return the line number of a row, and its cells as they are spelled."""
        rows = split_rows(self.file, self._blocks(), self._separator)
        rows = (r for r in rows if r[0] >= self._first_line and set(r[1]) - _BLANKS)
        return next(islice(rows, row, None))

    def _blocks(self) -> Iterator[str]:
        return (_colons_to_tabs(block) if ":" in block else block for block in self._text)

    def _body(self) -> Iterator[str]:
        blocks = self._blocks()
        yield next(blocks).split("\n", self._first_line - 1)[-1]
        yield from blocks

    def _parse(self, **options: Any) -> Any:
        pd = import_pandas()
        # Once it has freed a large array, glibc keeps smaller ones for reuse. Otherwise the
        # parser's buffers are paged in anew for every chunk.
        np.empty(_REUSED_BYTES, dtype=np.uint8)
        try:
            chunks = pd.read_csv(
                _Stream(self._body()),
                sep=self._separator,
                decimal=self._decimal,
                names=range(self._width),
                index_col=False,
                skipinitialspace=self._spaced,
                na_values=_BLANKS,
                keep_default_na=False,
                low_memory=False,
                chunksize=_CHUNK_CELLS // self._width + 1,
                **options,
            )
            cells = pd.concat(chunks, ignore_index=True)
        except pd.errors.ParserError as error:
            # Some row is longer than the first ones, if only by empty cells.
            rows = split_rows(self.file, self._blocks(), self._separator, strict=True)
            width = max(len(row) for _, row in rows)
            if not self._width < width <= self._width + _MAX_WIDENING:
                raise ValueError(f"{self.file} is not a regular table: {error}") from error
            self._width = width
            return self._parse(**options)
        for column in cells.select_dtypes(exclude="number"):
            words = cells[column].astype("string").str.strip()
            cells[column] = words.mask(words.isin(_BLANKS))
        return cells


class _Stream(io.TextIOBase):
    """Blocks of text, as a file that pandas can read."""

    def __init__(self, blocks: Iterator[str]) -> None:
        self._blocks = blocks

    def read(self, size: int | None = -1) -> str:
        return next(self._blocks, "")


def _colons_to_tabs(block: str) -> str:
    """Turn each "::" into a space and a tab, several times faster than `str.replace`."""
    codes = np.frombuffer(bytearray(block.encode()), dtype=np.uint8)
    pairs = ((codes[:-1] == ord(":")) & (codes[1:] == ord(":"))).view(np.uint8)
    if (pairs[:-1] & pairs[1:]).any():
        return block.replace("::", "\t")  # Around an empty cell, the pairs overlap.
    codes[:-1] -= pairs * (ord(":") - ord(" "))
    codes[1:] -= pairs * (ord(":") - ord("\t"))
    return codes.tobytes().decode()


@lru_cache(maxsize=4096)
def to_number(word: str) -> float:
    """Read a number in any spelling that has one meaning only. Anything else is NaN."""
    word = unicodedata.normalize("NFKC", word)
    if _GROUPED.fullmatch(word):
        return float(re.sub(r"\D", "", word))
    if not _NUMBER.fullmatch(word):
        return np.nan
    return float(word.replace(",", ".").replace("\u2212", "-"))


def is_whole(values: np.ndarray) -> np.ndarray:
    in_range = (values >= 0) & (values < 2**53)
    return in_range if values.dtype.kind == "i" else in_range & (values == np.floor(values))


def numbered_from(cells: list[str]) -> int | None:
    """Return where a header 0, 1, 2, ... starts, after the labels of any row index.

    pandas writes such a header for columns without names. None for any other row.
    """
    start = next((i for i, cell in enumerate(cells) if not _INDEX_LABEL.fullmatch(cell)), 0)
    labels = [to_number(cell) for cell in cells[start:] if cell]
    numbered = len(labels) > 1 and labels == list(range(len(labels)))
    return start if numbered else None


def _find_start(file: File, rows: list[tuple[int, list[str]]]) -> tuple[list[str], int]:
    """Return the header, and the line of the first row of numbers.

    A damaged first row must pass neither for a title nor for the header.
    """
    header: list[str] = []
    for line, cells in rows:
        is_number = [bool(_NUMBER.fullmatch(cell)) for cell in cells if cell]
        # A header may number its columns: as pandas does, or past any rating's value.
        by_pandas = not header and len(is_number) > 2 and numbered_from(cells) is not None
        numbered = by_pandas or set(cells).issuperset(map(str, range(1, 21)))
        if (is_number[0] or sum(is_number) > 1) and not numbered:
            return header, line
        if len(is_number) > 2:
            header = cells
    raise ValueError(
        f"{file} has no row of numbers in its first {_HEAD_LINES} lines. It starts with "
        f"{str(rows[0][1] if rows else '')[:60]}. Pass a file of ratings."
    )


def _share_of_numbers(lines: list[str], separator: str) -> float:
    """Score a separator. The right one yields the most numbers and the least other text."""
    rows = (line[:200].replace('"', "").split(separator) for line in lines)
    marks = ([bool(_NUMBER.fullmatch(c)) for c in row if c.strip()] for row in rows)
    return sum(sum(row) / len(row) for row in marks if len(row) > 1)
