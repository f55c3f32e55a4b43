"""Holding BLAS at one thread while any call of ours runs.

After each product, BLAS's idle threads spin on the cores that our own threads need. Its
rounding also depends on their number.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def _set_threads(counts: list[tuple[Any, int]]) -> None:
    for library, count in counts:
        # A recent threadpoolctl ignores this thread while another has set a limit.
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread(force=True)
        library.set_num_threads(count)
    # threadpoolctl now ignores other threads, until this one leaves a `with` block. The
    # last call to end may well run in another.
    with _blas().limit(limits=None):
        pass


class _Holders:
    """Ctrl-C may strike anywhere. So `original` is kept until it has been put back."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.calls: set[object] = set()
        self.original: list[tuple[Any, int]] = []

    def enter(self, call: object) -> int | None:
        """Return the number of threads that BLAS had."""
        with self.lock:
            if not self.original:
                self.original = [(lib, lib.num_threads) for lib in _blas().lib_controllers]
            self.calls.add(call)
            _set_threads([(library, 1) for library, _ in self.original])
            return min((count for _, count in self.original), default=None)

    def restore(self) -> None:
        with self.lock:
            is_last = not self.calls
            # A limit on pthreads holds for the whole process, so the last call lifts it.
            # Any other limit may hold for this thread alone, which must lift it itself.
            _set_threads(
                [
                    (library, count)
                    for library, count in self.original
                    if is_last or getattr(library, "threading_layer", "") != "pthreads"
                ]
            )
            if is_last:
                self.original = []

    def lend(self, threads: int) -> None:
        """Set the threads of BLAS, unless another call of ours holds it at one too."""
        with self.lock:
            if len(self.calls) == 1:
                _set_threads([(lib, min(threads, most)) for lib, most in self.original])

    def forget(self) -> None:
        """In a forked child, the threads that held the limit are gone."""
        self.lock = threading.Lock()
        self.calls = set()
        if self.original:
            self.restore()


_holders = _Holders()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_holders.forget)


@contextmanager
def single_threaded_blas() -> Iterator[int | None]:
    """Yield the number of threads that BLAS had; None if no BLAS can be controlled."""
    call = object()
    try:
        yield _holders.enter(call)
    finally:
        _holders.calls.discard(call)  # No signal is handled before this returns.
        _holders.restore()


@contextmanager
def threaded_blas(threads: int) -> Iterator[None]:
    """Lift the limit, for one long routine of LAPACK that our own threads cannot share."""
    _holders.lend(threads)
    try:
        yield
    finally:
        _holders.lend(1)
