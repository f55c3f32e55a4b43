"""Find a data set's files in a zip archive, a folder or a single file, and open them.

Archives are read in memory and never extracted, so no member can be written anywhere.
"""

import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import IO

MAX_BYTES = 2**31
TABLE_SUFFIX = r"\.(csv|tsv|txt|dat|xlsx?)"
_MAX_RATIO = 1000  # Ratings shrink about fivefold.
_ANY_RATIO_BYTES = 2**26


@dataclass(frozen=True)
class File:
    """A file on disk, or with `member` a file inside the zip archive at `path`."""

    path: Path
    member: str | None = None

    def __str__(self) -> str:
        return f"{self.path}/{self.member}" if self.member else str(self.path)

    @property
    def location(self) -> PurePosixPath:
        """The whole path, in lower case."""
        return PurePosixPath(str(self).replace("\\", "/").lower())

    @property
    def name(self) -> str:
        """The name in lower case, without the suffix of a compression."""
        return re.sub(r"\.(gz|gzip|bz2|xz|zst)$", "", self.location.name)

    def read(self, size: int = -1) -> bytes:
        """Return the unpacked content, or its first `size` bytes."""
        with self.open() as stream:
            return stream.read(size)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Yield the unpacked content."""
        from xopen import xopen

        with ExitStack() as stack:
            packed: IO[bytes] = stack.enter_context(self.path.open("rb"))
            # Opened without its name, a file is judged by its content and not its suffix.
            packed = stack.enter_context(open(packed.fileno(), "rb", closefd=False))
            stack.enter_context(damage_reported(self))
            if self.member:
                packed = stack.enter_context(zipfile.ZipFile(packed).open(self.member))
            yield stack.enter_context(xopen(packed, "rb", threads=0))

    def check_size(self) -> None:
        """Refuse a file that unpacks to too much, before any of it is parsed or kept."""
        size = self.path.stat().st_size
        if self.member:
            with zipfile.ZipFile(self.path) as archive:
                size = archive.getinfo(self.member).file_size
        limit = min(MAX_BYTES, max(_MAX_RATIO * size, _ANY_RATIO_BYTES))
        with self.open() as stream:
            # Only a compressed stream has to be read for its length.
            if not isinstance(stream, zipfile.ZipExtFile):
                size = 0
                while size <= limit and (block := stream.read(2**17)):
                    size += len(block)
        require_size(self, size, limit)


def require_size(file: File, size: int, limit: int) -> None:
    if size > limit:
        raise ValueError(
            f"{file} unpacks to too many bytes: the limit is {limit} (2 GiB, or "
            f"{_MAX_RATIO} times its size). Unpack it yourself, or split it."
        )


@contextmanager
def damage_reported(file: File) -> Iterator[None]:
    """Name the file in the errors of the libraries that unpack, which share no class."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(
            f"{file} is damaged or cannot be unpacked ({error}). Get a new copy."
        ) from error


def locate(path: str | PathLike[str], pattern: str, wanted: str) -> tuple[File, list[File]]:
    """Return the one file whose name matches `pattern`, and the files beside it.

    A path to a single file is taken whatever its name, and without its neighbours.
    `wanted` describes the pattern in errors.
    """
    root = Path(path).expanduser()
    if root.is_dir():
        files = [File(p) for p in (*root.glob("*"), *root.glob("*/*")) if p.is_file()]
    elif zipfile.is_zipfile(root):
        with damage_reported(File(root)), zipfile.ZipFile(root) as archive:
            files = [File(root, m.filename) for m in archive.infolist() if not m.is_dir()]
    else:
        return File(root), []
    if any(file.member == "[Content_Types].xml" for file in files):
        return File(root), []  # A workbook is a zip archive too.

    # Hidden names are macOS resource forks and the lock files of open spreadsheets.
    files = [file for file in files if not file.name.startswith((".", "~$"))]
    if len(files) == 1:
        pattern += rf"|.*({TABLE_SUFFIX}|\.zip)"
    if not (file := only_match(files, pattern)):
        raise ValueError(f"{root} holds no {wanted}. Pass the path of the file itself.")
    if file.member is None and file.name.endswith(".zip"):
        return locate(file.path, pattern, wanted)
    return file, [other for other in files if other.location.parent == file.location.parent]


def only_match(files: list[File], pattern: str) -> File | None:
    """Return the file whose name matches. A plain file goes before a compressed one."""
    found = [file for file in files if re.fullmatch(pattern, file.name)]
    found = [file for file in found if file.name == file.location.name] or found
    if len(found) > 1:
        raise ValueError(
            f"Found several candidates: {', '.join(sorted(map(str, found)))}. Keep one of "
            "them, or pass the path of the ratings file, extracted if need be."
        )
    return found[0] if found else None
