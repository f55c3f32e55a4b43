"""Read a file as text. A workbook becomes lines of cells with tabs between them."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import Any

from skgrass.datasets import _source
from skgrass.datasets._source import File

_INSTALL = "Install it with: pip install pandas python-calamine"
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]
_WORKBOOK_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_BLOCK_SIZE = 2**18
_NOT_TEXT = (
    "so it is damaged or not text. Save it again as UTF-8, or if it is a tar, 7-Zip or RAR "
    "archive, unpack it first."
)


def import_pandas() -> ModuleType:
    try:
        import pandas
    except ImportError as error:
        raise ImportError(f"The rating loaders need pandas. {_INSTALL}") from error
    return pandas


class Text:
    """The text of a file, which can be read many times without being held whole.

    Iterating yields blocks of whole lines, with Unix line endings. The encoding is judged
    from the first `sample_size` bytes, or by default from all.
    """

    def __init__(self, file: File, sample_size: int = -1) -> None:
        from charset_normalizer import from_bytes

        self.file = file
        self.encoding = "utf_8"
        self._sheet = ""
        file.check_size()
        sample = file.read(sample_size)
        if sample.startswith(_WORKBOOK_STARTS):
            self._sheet = _read_sheet(file)
            return
        # The sample must not end within a character.
        while len(sample) == sample_size and not sample[-4:].isascii():
            sample = sample[: (sample_size := sample_size - 4)]
        # A table looks like a mess beside prose, hence the high threshold.
        matches = from_bytes(sample, cp_isolation=_ENCODINGS, threshold=1.0)
        if not matches:
            raise ValueError(f"{file} is in no known encoding, {_NOT_TEXT}")
        self.encoding = min(matches, key=lambda match: match.encoding != "utf_8").encoding

    def __iter__(self) -> Iterator[str]:
        if self._sheet:
            yield self._sheet
            return
        with (
            self.file.open() as content,
            io.TextIOWrapper(content, self.encoding, errors="replace") as stream,
        ):
            while block := stream.read(_BLOCK_SIZE) + stream.readline():
                if "\0" in block:  # pandas would end the cell there, and say nothing.
                    break
                yield block.replace("\ufeff", "").rstrip("\x1a")
        if block:
            raise ValueError(f"{self.file} holds a NUL byte, {_NOT_TEXT}")


def _read_sheet(file: File) -> str:
    content = io.BytesIO(file.read())
    if zipfile.is_zipfile(content):
        with _source.damage_reported(file), zipfile.ZipFile(content) as archive:
            size = sum(member.file_size for member in archive.infolist())
        _source.require_size(file, size, _source.MAX_BYTES)
    content.seek(0)
    # pandas calls calamine in a way that the newest calamine deprecates.
    quiet = warnings.catch_warnings(action="ignore", category=DeprecationWarning)
    with quiet, _source.damage_reported(file):
        sheets = import_pandas().read_excel(
            content,
            sheet_name=None,
            header=None,
            dtype=object,
            na_filter=False,
            engine="calamine",
        )
    # A sheet of one column is a cover or a note, never a table of ratings or titles.
    tables = [name for name, sheet in sheets.items() if sheet.shape[1] > 1]
    if len(tables) != 1:
        raise ValueError(
            f"{file} must have exactly one sheet with a table, but has {len(tables)}: "
            f"{tables}. Save the sheet you want as a file of its own."
        )
    sheet = sheets[tables[0]]
    return sheet.to_csv(sep="\t", header=False, index=False, lineterminator="\n")


def split_rows(
    file: File, blocks: Iterable[str], separator: str, **dialect: Any
) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the stripped cells of each row."""
    lines = (line for block in blocks for line in io.StringIO(block))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, **dialect)
    line = 1
    try:
        for row in reader:
            yield line, [cell.strip() for cell in row]
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{file}, line {line}: {error}. Check its quotes.") from error


def column_name(cell: str) -> str:
    """Reduce a header cell to its lower-case letters and digits."""
    return re.sub(r"[\W_]", "", cell).lower()
