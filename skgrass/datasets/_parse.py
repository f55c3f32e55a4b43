"""Parse rows with pandas: a tidy file block by block, or any text at once.

A block is a list of columns. Each is an array of numbers, or of strings if some cell of
it is no plain number.
"""

import codecs
import io
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from skgrass.datasets._layout import Layout, find_layout
from skgrass.datasets._source import File
from skgrass.datasets._text import clean_text, import_pandas

Block = list[np.ndarray]
_HEAD_BYTES = 2**18
_REUSED_BYTES = 30 * 2**20


def parse_tidy(file: File) -> tuple[Layout, list[Block]] | None:
    """Parse ASCII text that needs no cleaning, without ever holding all of it.

    None for any other file. `parse_text` reads those, and explains what is wrong.
    """
    # Once it has freed a large array, glibc keeps smaller ones for reuse. Otherwise the
    # parser's buffers are paged in anew for every block, which adds half to its time.
    np.empty(_REUSED_BYTES, dtype=np.uint8)
    layout = None
    blocks = []
    with closing(file.chunks()) as chunks:
        for chunk in chunks:
            lines = chunk if layout else chunk.removeprefix(codecs.BOM_UTF8)
            if not _is_tidy(lines):
                return None
            try:
                if layout is None:
                    head = clean_text(file, lines[:_HEAD_BYTES].decode())
                    layout = find_layout(file, head.replace("::", "\t"))
                    if lines.count(b"\n", 0, _HEAD_BYTES) < layout.first_line:
                        return None  # The first row may reach beyond the head.
                    lines = lines.split(b"\n", layout.first_line - 1)[-1]
                block = _parse_lines(lines, layout)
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


def _is_tidy(lines: bytes) -> bool:
    if not lines.isascii() or b"\0" in lines or b"\x1a" in lines:
        return False
    if b"\r" not in lines:
        return True
    # NumPy finds a pair of bytes several times faster than `bytes` does.
    codes = np.frombuffer(lines, dtype=np.uint8)
    return not ((codes[:-1] == ord("\r")) & (codes[1:] != ord("\n"))).any()


def _parse_lines(lines: bytes, layout: Layout) -> Block:
    if b":" not in lines:
        return _parse(lines, layout, layout.width)
    if layout.separator == "\t" and b"\t" not in lines and b'"' not in lines:
        # Splitting at every colon is faster than replacing the pairs. It overlooks what is
        # within a pair or after the last cell, so the colons are counted.
        width = 2 * layout.width - 1
        block = _parse(
            lines, replace(layout, separator=":"), width, usecols=range(0, width, 2)
        )
        colons = np.frombuffer(lines, dtype=np.uint8) == ord(":")
        n_pairs = len(block[0]) * (layout.width - 1)
        if (
            all(column.dtype != object for column in block)
            and np.count_nonzero(colons) == 2 * n_pairs
            and np.count_nonzero(colons[:-1] & colons[1:]) == n_pairs
        ):
            return block
    return _parse(lines.replace(b"::", b"\t"), layout, layout.width)


def _parse(lines: bytes, layout: Layout, width: int, **options: Any) -> Block:
    # A row of zeros fixes the width. Given names instead, pandas would take the surplus
    # cells of a long first row for an index.
    zeros = layout.separator.join("0" * width) + "\n"
    frame = import_pandas().read_csv(
        io.BytesIO(zeros.encode() + lines),
        sep=layout.separator,
        decimal=layout.decimal,
        header=None,
        # This slows the parser, and numbers and stripped strings do not need it.
        skipinitialspace=layout.separator == " " or b'"' in lines,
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
