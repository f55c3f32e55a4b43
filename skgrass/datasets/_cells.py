"""Split text into rows of cells, and read a single cell."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from skgrass.datasets._source import File

NUMBER = re.compile(r"[-+\u2212]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
THOUSANDS_OR_DECIMALS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"\d{1,3}(([ ']\d{3})+|(,\d{3}){2,}|(\.\d{3}){2,})")
_INDEX_LABEL = re.compile(r"\D*|Unnamed: [\d.]+|level_\d+")


def split_rows(
    file: File, text: str, separator: str, *, trim: bool = True, **dialect: Any
) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the stripped cells of each row that is not blank.

    `trim` drops the empty cells at the end of a row.
    """
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, **dialect)
    line = 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield line, trimmed(cells) if trim else cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"{file}, line {line}: cannot split the line ({error}). Check its quotes."
        ) from error


def trimmed(cells: list[str]) -> list[str]:
    """Return a row that is not blank without the empty cells at its end."""
    end = len(cells)
    while not cells[end - 1]:
        end -= 1
    return cells[:end]


def column_name(cell: str) -> str:
    """Reduce a header cell to its lower-case letters and digits."""
    return re.sub(r"[\W_]", "", cell).lower()


def numbered_from(cells: list[str]) -> int | None:
    """Return where a header 0, 1, 2, ... starts, after the labels of any row index.

    pandas writes such a header for columns without names. None for any other row.
    """
    start = next((i for i, cell in enumerate(cells) if not _INDEX_LABEL.fullmatch(cell)), 0)
    labels = [to_float(cell) for cell in cells[start:]]
    return start if len(labels) > 1 and labels == list(range(len(labels))) else None


@lru_cache(maxsize=4096)
def to_float(word: str) -> float:
    """Read a number in any spelling that has one meaning only; otherwise return NaN."""
    word = unicodedata.normalize("NFKC", word)
    if _GROUPED.fullmatch(word):
        return float(re.sub(r"\D", "", word))
    if not NUMBER.fullmatch(word):
        return np.nan
    return float(word.replace(",", ".").replace("\u2212", "-"))
