"""Find a data set's files in a zip archive, a folder or a single file.

Archives are read in memory and never extracted, so no member can be written anywhere.
"""

import os
import re
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from skgrass.datasets._compression import COMPRESSED_SUFFIX, unpacked

MAX_BYTES = 2**31
_CHUNK_BYTES = 2**22
TABLE_SUFFIX = r"\.(csv|tsv|txt|dat|xlsx?)"


@dataclass(frozen=True)
class File:
    """A file on disk, or with `member` a file inside the zip archive at `path`."""

    path: Path
    member: str | None = None

    def __str__(self) -> str:
        return f"{self.path}/{self.member}" if self.member else str(self.path)

    @property
    def location(self) -> PurePosixPath:
        return PurePosixPath(str(self).replace("\\", "/"))

    @property
    def name(self) -> str:
        """The name without the suffix of a compression."""
        return re.sub(rf"{COMPRESSED_SUFFIX}$", "", self.location.name, flags=re.I)

    def read(self) -> bytes:
        """Return the content, unpacked if it is compressed."""
        return b"".join(self.chunks())

    def chunks(self) -> Generator[bytes, None, None]:
        """Yield the content in pieces that end where a line ends."""
        with self._open() as (packed, size):
            self.check_size(size)
            with unpacked(packed, str(self), size, MAX_BYTES) as stream:
                while chunk := stream.read(_CHUNK_BYTES):
                    yield chunk + stream.readline()

    @contextmanager
    def _open(self) -> Iterator[tuple[IO[bytes], int]]:
        if self.member is None:
            with self.path.open("rb") as stream:
                yield stream, self.path.stat().st_size
        else:
            with _open_zip(self.path) as archive, archive.open(self.member) as member:
                yield member, archive.getinfo(self.member).file_size

    def check_size(self, size: int) -> None:
        """Refuse a content of `size` bytes if it is past the limit."""
        if size > MAX_BYTES:
            raise ValueError(
                f"{self} holds {size} bytes, and the limit is {MAX_BYTES}. Split the file."
            )


def locate(
    path: str | os.PathLike[str], pattern: str, wanted: str
) -> tuple[File, list[File]]:
    """Return the one file whose name matches `pattern`, and the files beside it.

    A path to a single file is taken whatever its name, and without its neighbours.
    `wanted` describes the pattern in errors.
    """
    root = Path(path).expanduser()
    if root.is_dir():
        files = [File(p) for p in (*root.glob("*"), *root.glob("*/*")) if p.is_file()]
    elif (members := zip_members(root)) is not None:
        files = [File(root, member) for member in members]
    else:
        return File(root), []

    # Hidden names are macOS resource forks and the lock files of open spreadsheets.
    files = [file for file in files if not file.location.name.startswith((".", "~$"))]
    found = matching(files, pattern)
    if not found and len(files) == 1:
        found = matching(files, rf".*({TABLE_SUFFIX}|\.zip)")
    if not found:
        raise ValueError(f"{root} holds no {wanted}. Pass the path of the file itself.")
    if len(found) > 1:
        raise ValueError(
            f"{root} holds several candidates: {', '.join(sorted(map(str, found)))}. "
            "Pass the path of one of them, extracted if need be."
        )
    (file,) = found
    if file.member is None and file.path.suffix.lower() == ".zip":
        return locate(file.path, pattern, wanted)
    return file, [other for other in files if other.location.parent == file.location.parent]


def matching(files: list[File], pattern: str) -> list[File]:
    """Return the files whose whole name matches `pattern`, in any case.

    Compressed files count only if there are no others.
    """
    found = [file for file in files if re.fullmatch(pattern, file.name, re.I)]
    return [file for file in found if file.name == file.location.name] or found


def zip_members(path: Path) -> list[str] | None:
    """List the files of a zip archive. None for anything else, a workbook included."""
    with path.open("rb") as stream:
        if stream.read(4) not in (b"PK\x03\x04", b"PK\x05\x06"):
            return None
    with _open_zip(path) as archive:
        sizes = {i.filename: i.file_size for i in archive.infolist() if not i.is_dir()}
    if "[Content_Types].xml" not in sizes:
        return list(sizes)
    File(path).check_size(sum(sizes.values()))
    return None


@contextmanager
def _open_zip(path: Path) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(path) as archive:
            yield archive
    # RuntimeError covers encrypted members and unsupported compression.
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise ValueError(
            f"{path} is a damaged or unreadable zip archive ({error}). Get a new copy."
        ) from error
