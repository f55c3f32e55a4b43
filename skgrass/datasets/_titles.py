"""Read the list of films that comes with MovieLens ratings."""

import csv
import re
from dataclasses import dataclass
from itertools import dropwhile

import numpy as np

from skgrass.datasets._cells import (
    THOUSANDS_OR_DECIMALS,
    column_name,
    numbered_from,
    split_rows,
    to_float,
)
from skgrass.datasets._source import TABLE_SUFFIX, File, matching
from skgrass.datasets._text import read_text

ITEM_NAMES = ("movieid", "itemid", "movie", "item")
_REMEDY = "Correct it, or pass the ratings file alone to load without titles."


@dataclass(frozen=True)
class Films:
    """The title, the cells and the line of each film, by its id.

    `header` is empty unless the file names its columns.
    """

    file: File
    header: list[str]
    titles: dict[int, str]
    rows: dict[int, list[str]]
    lines: dict[int, int]

    def titles_of(self, item_ids: np.ndarray) -> np.ndarray:
        """Return the title of each item, None where unlisted."""
        titles = [self.titles.get(item) or None for item in item_ids.tolist()]
        if not any(titles):
            raise ValueError(f"{self.file} has no title for any rated film. {_REMEDY}")
        return np.array(titles, dtype=object)


def read_films(files: list[File]) -> Films | None:
    """Read the list of films, if `files` has one."""
    found = matching(files, rf"movies{TABLE_SUFFIX}|u\.item")
    if not found:
        return None
    if len(found) > 1:
        names = ", ".join(sorted(map(str, found)))
        raise ValueError(f"Found several lists of titles: {names}. Keep one of them.")
    (file,) = found
    return _parse(file, _split(file, read_text(file, warn_if_guessed=True)))


def _split(file: File, text: str) -> list[tuple[int, list[str]]]:
    """Split at the separator that follows the first column of the header or of a film."""
    start = re.search(
        r'^[ ,;\t]*"?(?:title|movie.?id|\d+(?:\.\d+|,0+)?(?:[,\d]*E\+\d+)?)"?'
        r" *(::|[|,;\t])",
        text,
        re.MULTILINE | re.IGNORECASE,
    )
    separator = start[1] if start else ","
    if separator not in ("::", "|"):
        return list(split_rows(file, text, separator))
    if separator == "::":
        text = text.replace("::", "\x1f")
        separator = "\x1f"
    try:
        return list(split_rows(file, text, separator, strict=True))
    except ValueError:
        # As published these files do not quote, and a title may start with a quote.
        return list(split_rows(file, text, separator, quoting=csv.QUOTE_NONE))


def _parse(file: File, rows: list[tuple[int, list[str]]]) -> Films:
    id_column = 0
    title_column = 1
    header: list[str] = []
    for position, (_, cells) in enumerate(rows):
        if (start := numbered_from(cells)) is not None:
            rows = [(line, row[start:]) for line, row in rows[position + 1 :]]
            break
        names = [column_name(cell) for cell in cells]
        ids = [i for i, name in enumerate(names) if name in (*ITEM_NAMES, "id")]
        titled = [i for i, name in enumerate(names) if name in ("title", "movietitle")]
        if ids and titled:
            id_column = ids[0]
            title_column = titled[0]
            header = cells
            rows = rows[position + 1 :]
            break
        if cells[0][:1].isdecimal():
            break
    if not header:
        # Only a row of a single cell can be told from a damaged film or header.
        rows = list(dropwhile(lambda row: len(row[1]) == 1, rows))

    films = Films(file, header, {}, {}, {})
    width = len(header)
    for line, cells in rows:
        where = f"{file}, line {line}"
        if header and len(cells) > width:
            raise ValueError(f"{where}: expected {width} cells, found {cells}. {_REMEDY}")
        cells += [""] * (max(id_column, title_column) + 1 - len(cells))
        word = cells[id_column]
        title = cells[title_column]
        item = to_float(word)
        open_quote = re.search(r"\n\d+[,;\t|]", title)
        if not item.is_integer() or THOUSANDS_OR_DECIMALS.fullmatch(word) or open_quote:
            raise ValueError(
                f"{where}: expected a film's id and title, but found {word!r} and "
                f"{title[:60]!r}. {_REMEDY}"
            )
        if films.titles.setdefault(int(item), title) != title:
            raise ValueError(f"{where}: film {word} is retitled {title!r}. {_REMEDY}")
        films.rows.setdefault(int(item), cells)
        films.lines.setdefault(int(item), line)
    return films
