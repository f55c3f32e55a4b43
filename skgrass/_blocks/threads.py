"""A few threads for the length of one call, with BLAS kept out of their way.

After each product, BLAS's idle threads spin on the cores that ours need. So while any
call is running BLAS has one thread, and the last call to leave gives the others back.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")


class Threads:
    """The calling thread and ``count - 1`` others, started when first needed."""

    def __init__(self, count: int = 1) -> None:
        self.count = count
        self._pool: ThreadPoolExecutor | None = None

    def map(
        self, function: Callable[[Any], Result], items: Sequence[Any]
    ) -> Iterator[Result]:
        """Yield the results in order, with at most `count` of them under way."""
        if min(self.count, len(items)) <= 1:
            yield from map(function, items)
            return
        self._pool = self._pool or ThreadPoolExecutor(self.count - 1, "skgrass")
        elsewhere = np.errstate(**np.geterr())(function)  # type: ignore[misc]
        for start in range(0, len(items), self.count):
            first, *rest = items[start : start + self.count]
            futures = [self._pool.submit(elsewhere, item) for item in rest]
            yield function(first)
            yield from (future.result() for future in futures)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


class _BlasLimit:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders = 0
        self.limiter: Any = None
        self.original = 1

    @contextmanager
    def held(self) -> Iterator[int]:
        """Limit BLAS to one thread, and yield the number it had."""
        with self.lock:
            if self.holders == 0:
                counts = [library.num_threads for library in _blas().lib_controllers]
                self.original = min(counts, default=joblib.cpu_count())
                self.limiter = _blas().limit(limits=1)
            self.holders += 1
        try:
            yield self.original
        finally:
            with self.lock:
                self.holders -= 1
                if self.holders == 0:
                    self.limiter.restore_original_limits()

    def forget_holders(self) -> None:
        """In a forked child, the threads that held the limit are gone."""
        if self.holders:
            self.limiter.restore_original_limits()
        self.lock, self.holders = threading.Lock(), 0


_limit = _BlasLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_limit.forget_holders)


@contextmanager
def threads_for(n_jobs: int | None) -> Iterator[Threads]:
    """Provide `n_jobs` threads; for None, as many as BLAS would use."""
    with _limit.held() as count:
        if n_jobs is not None:
            count = n_jobs if n_jobs > 0 else max(1, joblib.cpu_count() + 1 + n_jobs)
        threads = Threads(count)
        try:
            yield threads
        finally:
            threads.close()
