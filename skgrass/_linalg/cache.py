"""numba's cache on disk, made safe to trust and unable to fail a fit.

numba compiles a kernel's callees into it, but watches only the kernel's own file. It
also raises whatever a full disk or a damaged file does, and loads machine code unchecked.
"""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.resources import files
from pickle import loads
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps


def _sources(folder: Any) -> Iterator[bytes]:
    """Yield the text of each file that a kernel may be compiled from."""
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir() and entry.name != "__pycache__":
            yield from _sources(entry)
        elif entry.name.endswith(".py"):
            text = entry.read_bytes()
            if folder.name == "_linalg" or b"@kernel" in text:
                yield text


@cache
def _sources_digest() -> str:
    return hashlib.sha256(b"".join(_sources(files("skgrass")))).hexdigest()


class _SealedFiles(IndexDataCacheFile):
    """Each entry carries a digest of itself, of its key and of the sources behind it."""

    def _seal(self, key: Any, code: bytes) -> str:
        return hashlib.sha256(repr((self._source_stamp, key)).encode() + code).hexdigest()

    def save(self, key: Any, data: Any) -> None:
        code = dumps(data)
        super().save(key, (self._seal(key, code), code))

    def load(self, key: Any) -> Any:
        seal, code = super().load(key) or (None, b"")
        return loads(code) if seal == self._seal(key, code) else None

    def _load_index(self) -> dict[Any, str]:
        with suppress(Exception):  # A damaged index is as good as none, and is replaced.
            return dict(super()._load_index())
        return {}


class KernelCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), _sources_digest()
        self._cache_file = _SealedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):  # Unpickling a damaged file can raise anything.
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)
