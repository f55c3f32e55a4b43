"""Unpack a gzip, bzip2 or xz stream, which is known by its first bytes."""

import bz2
import gzip
import lzma
import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

COMPRESSED_SUFFIX = r"\.(gz|gzip|bz2|xz|lzma|zst)"
_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
    b"\x5d\0\0\x80": lzma.open,
}
_UNSUPPORTED = {
    b"\x28\xb5\x2f\xfd": "Zstandard",
    b"7z\xbc\xaf": "7-Zip",
    b"Rar!\x1a": "RAR",
}
_MAX_RATIO = 1000  # Ratings shrink about fivefold.
_ANY_RATIO_BYTES = 2**26


@contextmanager
def unpacked(packed: IO[bytes], name: str, size: int, limit: int) -> Iterator[IO[bytes]]:
    """Yield the content of a stream of `size` bytes, which is itself if not compressed."""
    start = packed.read(8)
    packed.seek(0)
    for mark, kind in _UNSUPPORTED.items():
        if start.startswith(mark):
            raise ValueError(
                f"{name} is compressed with {kind}. Unpack it, or use gzip, bzip2 or xz."
            )
    opener = next((f for mark, f in _OPENERS.items() if start.startswith(mark)), None)
    if opener is None:
        yield packed
        return
    if opener is gzip.open:
        _check_gzip_trailer(packed, name, size, limit)
    try:
        stream: Any
        with opener(packed) as stream:
            # Counting first refuses an oversized file before any of it is parsed or kept.
            _check_length(stream, name, size, limit)
            stream.seek(0)
            yield stream
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise ValueError(
            f"{name} is a damaged compressed file ({error}). Get a new copy."
        ) from error


def _check_gzip_trailer(packed: IO[bytes], name: str, size: int, limit: int) -> None:
    """The last four bytes give the length modulo 2**32, unless the file was cut short."""
    packed.seek(-min(size, 4), os.SEEK_END)
    length = int.from_bytes(packed.read(), "little")
    packed.seek(0)
    if limit < length <= _MAX_RATIO * size:
        raise ValueError(
            f"{name} is cut short or unpacks to {length} bytes, and the limit is {limit}. "
            "Get a new copy, or split the file."
        )


def _check_length(stream: IO[bytes], name: str, size: int, limit: int) -> None:
    while stream.read(2**20):
        if stream.tell() > limit:
            raise ValueError(
                f"{name} unpacks to too many bytes: the limit is {limit}. Split the file."
            )
        if stream.tell() > max(_MAX_RATIO * size, _ANY_RATIO_BYTES):
            raise ValueError(
                f"{name} unpacks to more than the limit of {_MAX_RATIO} times its size. If "
                "it does hold ratings, unpack it yourself."
            )
