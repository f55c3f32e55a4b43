"""The one way in which this package compiles a function, and keeps the result on disk.

numba's own cache is not safe to trust. It compiles a kernel's callees into it, but watches
only the kernel's own file. It also raises whatever a full disk or a damaged file does, and
loads machine code unchecked. `KernelCache` mends those.
"""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.resources import files
from pickle import loads
from typing import Any

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps

# Sums may be reordered and fused, so that loops vectorise. NaN keeps its meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any], allocates: bool = False, **options: Any) -> Any:
    """Compile `function` at its first call; keep the result on disk where possible.

    Unless it `allocates` arrays, it counts no references: that would cost more than the
    arithmetic of a short row.
    """
    options |= _OPTIONS | {"_nrt": allocates}
    compiled: Any = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # No cache folder is writable.
        compiled._cache = KernelCache(function)
    return compiled


def inner_kernel(function: Callable[..., Any]) -> Any:
    """Return a `kernel` that only other kernels call, which is quicker to compile."""
    return kernel(function, no_cpython_wrapper=True, forceinline=True)


def read_only(array: np.ndarray) -> np.ndarray:
    """Return a read-only view, so that one compiled version serves all user arrays."""
    view = array.view(np.ndarray)
    view.flags.writeable = False
    return view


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
