"""Tell from a table's first lines how it is written, and where its numbers start."""

import re
from dataclasses import dataclass
from itertools import islice

from skgrass.datasets._cells import NUMBER, numbered_from, split_rows, trimmed
from skgrass.datasets._source import File

_SEPARATORS = ("\t", ";", "|", ",", " ")
_HEAD_LINES = 100


@dataclass(frozen=True)
class Layout:
    """What the first lines of a table show.

    Attributes
    ----------
    separator, decimal : str
        The marks between cells and within a number.
    header : list of str
        The cells of the header row. Empty if there is none.
    header_line, first_line : int
        The line numbers of the header and of the first row of numbers.
    first_row : list of str
        That row, with any empty cells at its end.
    """

    separator: str
    decimal: str
    header: list[str]
    header_line: int
    first_line: int
    first_row: list[str]

    @property
    def width(self) -> int:
        """The number of cells up to the last that the header or the first row fills."""
        return max(len(trimmed(self.first_row)), len(self.header))


def find_layout(file: File, text: str) -> Layout:
    """Pass title rows and the header. A damaged first row must not pass for either."""
    head = [match[0] for match in islice(re.finditer(r".+", text), _HEAD_LINES)]
    separator = max(_SEPARATORS, key=lambda separator: _score(head, separator))
    comma = separator != "," and any(re.search(r"\d,\d", line) for line in head)
    header: list[str] = []
    header_line = 0
    for line, row in islice(split_rows(file, text, separator, trim=False), _HEAD_LINES):
        cells = trimmed(row)
        filled = [cell for cell in cells if cell]
        has_numbers = _count_numbers(filled[:1]) or _count_numbers(filled) > 1
        # A header may number its columns: as pandas does, or past any rating's value.
        numbered = (
            not header and len(filled) > 2 and numbered_from(cells) is not None
        ) or ",".join(map(str, range(1, 21))) in ",".join(cells)
        if has_numbers and not numbered:
            return Layout(separator, "," if comma else ".", header, header_line, line, row)
        if len(filled) > 2:
            header = cells
            header_line = line
    raise ValueError(
        f"{file} has no row of numbers in its first {_HEAD_LINES} lines. It starts with "
        f"{text.strip()[:60]!r}. Pass a file of ratings."
    )


def _score(head: list[str], separator: str) -> float:
    """The right separator yields the most numbers and the least other text."""
    rows = (line.replace('"', "").split(separator) for line in head)
    cells = ([cell for cell in row if cell.strip()] for row in rows)
    return sum(_count_numbers(row) / len(row) for row in cells if len(row) > 1)


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(NUMBER.fullmatch(cell.strip())) for cell in cells)
