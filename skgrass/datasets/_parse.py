"""Parse rows with pandas: a tidy file block by block, or any text at once.

A block is a list of columns. Each is an array of numbers, or of strings if some cell of
it is no plain number.
"""

import codecs
import io
from contextlib import closing
from typing import Any

import numpy as np

from skgrass.datasets._layout import Layout, find_layout
from skgrass.datasets._source import File
from skgrass.datasets._text import clean_text, import_pandas

Block = list[np.ndarray]
_HEAD_BYTES = 2**18


def parse_tidy(file: File) -> tuple[Layout, list[Block]] | None:
    """Parse ASCII text that needs no cleaning, without ever holding all of it.

    None for any other file. `parse_text` reads those, and explains what is wrong.
    """
    layout, blocks = None, []
    with closing(file.chunks()) as chunks:
        for chunk in chunks:
            lines = _tidy_lines(chunk if layout else chunk.removeprefix(codecs.BOM_UTF8))
            if lines is None:
                return None
            try:
                if layout is None:
                    layout = find_layout(
                        file, clean_text(file, lines[:_HEAD_BYTES].decode())
                    )
                    if lines.count(b"\n", 0, _HEAD_BYTES) < layout.first_line:
                        return None  # The first row may reach beyond the head.
                    lines = lines.split(b"\n", layout.first_line - 1)[-1]
                block = _parse(lines, layout, layout.width)
            except ValueError:
                return None
            # A row of empty cells, which must not count, leaves no column of numbers.
            if all(column.dtype == object for column in block):
                return None
            blocks.append(block)
    return (layout, blocks) if layout else None


def parse_text(text: str, layout: Layout, width: int, **options: Any) -> Block:
    """Parse the rows of cleaned text. One of over `width` cells raises `ParserError`."""
    body = text.split("\n", layout.first_line - 1)[-1]
    filler = layout.separator + " "
    if any(f"{character}\n" in body for character in filler):
        # Spreadsheets pad rows with empty cells, and not all rows alike.
        body = "\n".join(line.rstrip(filler) for line in body.split("\n"))
    return _parse(body.encode(), layout, width, **options)


def _tidy_lines(chunk: bytes) -> bytes | None:
    """Return the lines with tabs for "::", or None if they need more cleaning than that."""
    if not chunk.isascii() or b"\0" in chunk or b"\x1a" in chunk:
        return None
    # NumPy finds and replaces a pair of bytes several times faster than `bytes` does.
    codes = np.frombuffer(chunk, dtype=np.uint8)
    if b"\r" in chunk and ((codes[:-1] == ord("\r")) & (codes[1:] != ord("\n"))).any():
        return None
    if b":" not in chunk:
        return chunk
    colons = codes == ord(":")
    pairs = colons[:-1] & colons[1:]
    if (pairs[:-1] & pairs[1:]).any():
        return chunk.replace(b"::", b"\t")
    # A pair becomes a tab and a space, which the parser skips.
    codes = codes.copy()
    codes[:-1] -= pairs.view(np.uint8) * np.uint8(ord(":") - ord("\t"))
    codes[1:] -= pairs.view(np.uint8) * np.uint8(ord(":") - ord(" "))
    return codes.tobytes()


def _parse(lines: bytes, layout: Layout, width: int, **options: Any) -> Block:
    # A row of zeros fixes the width. Given names instead, pandas would take the surplus
    # cells of a long first row for an index.
    zeros = layout.separator.join("0" * width) + "\n"
    frame = import_pandas().read_csv(
        io.BytesIO(zeros.encode() + lines),
        sep=layout.separator,
        decimal=layout.decimal,
        header=None,
        skipinitialspace=True,
        na_filter=False,
        low_memory=False,
        **options,
    )
    return [_narrowed(column.to_numpy()[1:]) for _, column in frame.items()]


def _narrowed(column: np.ndarray) -> np.ndarray:
    """Halve the memory of a column of numbers, if that changes none of them."""
    if column.dtype.kind not in "if":
        return column
    with np.errstate(over="ignore"):
        narrow = column.astype(f"{column.dtype.kind}4")
    return narrow if np.array_equal(narrow, column) else column.copy()
