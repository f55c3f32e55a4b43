"""Turn a file's bytes into text: any Unicode encoding, any line ending, or a workbook."""

import codecs
import io
import re
import warnings
from types import ModuleType
from typing import Any

from skgrass.datasets._source import File

_INSTALL = "Install it with: pip install pandas xlrd openpyxl"
_WORKBOOK_ENGINES = {b"\xd0\xcf\x11\xe0": "xlrd", b"PK\x03\x04": "openpyxl"}
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A run of letters from another script, or UTF-8 mixed with other bytes.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]")


def import_pandas() -> ModuleType:
    try:
        import pandas
    except ImportError as error:
        raise ImportError(f"The rating loaders need pandas. {_INSTALL}") from error
    return pandas


def read_text(file: File, *, warn_if_guessed: bool = False) -> str:
    """Return the file with Unix line endings; a workbook as tab-separated lines.

    Lines keep their numbers, and rows of empty cells become empty lines. Text that is
    not Unicode is read as Windows-1252, which includes the letters of Latin-1.
    """
    content = file.read()
    if content[257:263] in (b"ustar\0", b"ustar "):
        raise ValueError(f"{file} is a tar archive. Extract it, and pass the folder.")
    if engine := _WORKBOOK_ENGINES.get(content[:4]):
        text = _workbook_text(file, content, engine)
    else:
        text = _decode(file, content, warn_if_guessed)
    return clean_text(file, text)


def clean_text(file: File, text: str) -> str:
    """Unify the line endings, and empty the lines that hold only separators."""
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\r" in text:
        text = re.sub(r"\r\r?\n|\r", "\n", text)
    if (position := text.find("\0")) >= 0:
        line = text.count("\n", 0, position) + 1
        raise ValueError(
            f"{file}, line {line}: found a NUL byte, so this is not a text file or it is "
            "damaged. Pass a text file, an Excel workbook or a zip archive."
        )
    return re.sub(r'\n(?:[ \t\xa0,;|]|"")++(?=\n)', "\n", text + "\n")


def _decode(file: File, content: bytes, warn_if_guessed: bool) -> str:
    encoding = next(
        (name for mark, name in _MARKS.items() if content.startswith(mark)), None
    )
    if encoding is None and content[:4].count(0) == 2:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        problem = (
            f"{file}, line {line}: {content[error.start : error.end]!r} is not valid "
            f"{encoding or 'utf-8'}."
        )
        if encoding:
            raise ValueError(f"{problem} Save the file again as UTF-8.") from error
    # The older MovieLens releases are published in Latin-1, so there it is no guess.
    published = file.name.lower().endswith((".dat", ".item"))
    if warn_if_guessed and (not published or _NOT_WESTERN.search(content)):
        warnings.warn(
            f"{problem} Reading it as Windows-1252; if letters come out wrong, save the "
            "file as UTF-8.",
            stacklevel=5,
        )
    return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _workbook_text(file: File, content: bytes, engine: str) -> str:
    import_pandas()
    try:
        sheets = _xls_sheets(content) if engine == "xlrd" else _xlsx_sheets(content)
    except ImportError as error:
        raise ImportError(f"Reading {file} needs {engine}. {_INSTALL}") from error
    except MemoryError:
        raise
    except Exception as error:  # The engines share no error class.
        raise ValueError(
            f"{file} is not a readable Excel workbook ({error}). Save it again, or as CSV."
        ) from error
    # A sheet of one column is a cover or a note, never a table of ratings or titles.
    tables = {name: sheet for name, sheet in sheets.items() if sheet.shape[1] > 1}
    if len(tables) != 1:
        raise ValueError(
            f"{file} must have exactly one sheet with a table, but has {len(tables)}: "
            f"{list(tables)}. Save the sheet you want as a file of its own."
        )
    return tables.popitem()[1].to_csv(
        sep="\t", header=False, index=False, lineterminator="\n"
    )


def _xlsx_sheets(content: bytes) -> dict[str, Any]:
    return import_pandas().read_excel(
        io.BytesIO(content),
        sheet_name=None,
        header=None,
        dtype=str,
        na_filter=False,
        engine="openpyxl",
    )


def _xls_sheets(content: bytes) -> dict[str, Any]:
    # Called directly, because pandas 3.1 deprecates its own xlrd engine.
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())
    # xlrd gives these and dates as plain numbers, which could pass for ratings.
    labels = {xlrd.XL_CELL_ERROR: "#ERROR", xlrd.XL_CELL_BOOLEAN: "#BOOLEAN"}

    def read(kind: int, value: Any) -> Any:
        if kind != xlrd.XL_CELL_DATE:
            return labels.get(kind, value)
        try:
            return str(xlrd.xldate_as_datetime(value, book.datemode))
        except OverflowError:
            return "#DATE"

    return {
        sheet.name: import_pandas().DataFrame(
            list(map(read, sheet.row_types(i), sheet.row_values(i)))
            for i in range(sheet.nrows)
        )
        for sheet in book.sheets()
    }
