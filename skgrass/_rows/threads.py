"""A few threads for the length of one call, with BLAS kept out of their way.

Two rules keep them from waiting for each other for ever. A task never waits for a pool: a
`map` within a task runs in that task's own thread. And a task takes no lock: what tasks
share is computed before they start.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from itertools import chain, pairwise
from typing import Any, Generic, TypeVar

import joblib
import numpy as np

from .blas import single_threaded_blas

Result = TypeVar("Result")

_SHORTEST_SLICE = 1.5e5  # nanoseconds: anything shorter is not worth waking a thread
_LONGEST_SLICE = 16384  # items

Value = TypeVar("Value")

_in_task: ContextVar[bool] = ContextVar("in_task", default=False)


class Threads:
    """The calling thread and ``count - 1`` others, started when first needed."""

    def __init__(self, count: int = 1) -> None:
        self.count = count
        self._pool: ThreadPoolExecutor | None = None

    def map(
        self, function: Callable[[Any], Result], items: Sequence[Any]
    ) -> Iterator[Result]:
        """Yield the results in order, with at most `count` of them under way."""
        if min(self.count, len(items)) <= 1 or _in_task.get():
            yield from map(function, items)
            return
        self._pool = self._pool or ThreadPoolExecutor(self.count - 1, "skgrass")
        task = partial(_run_task, function, np.geterr())
        for start in range(0, len(items), self.count):
            first, *rest = items[start : start + self.count]
            futures = [self._pool.submit(task, item) for item in rest]
            yield from [task(first), *(future.result() for future in futures)]

    def run(self, function: Callable[[Any], None], items: Sequence[Any]) -> None:
        """Call `function` on each item, for what it writes."""
        list(self.map(function, items))

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


def _run_task(function: Callable[[Any], Result], errors: Any, item: Any) -> Result:
    """Run one task, with the caller's handling of floating-point `errors`."""
    token = _in_task.set(True)
    try:
        with np.errstate(**errors):
            return function(item)
    finally:
        _in_task.reset(token)


_current: ContextVar[Threads | None] = ContextVar("threads", default=None)


def current_threads() -> Threads:
    return _current.get() or Threads()


def in_slices(function: Callable[[slice], Result], n: int, cost: float) -> list[Result]:
    """Share `n` items, of about `cost` nanoseconds each, among the threads of this call.

    A slice is short enough for its temporary arrays to stay in the cache.
    """
    if n <= _LONGEST_SLICE and n * cost < 2 * _SHORTEST_SLICE:
        return [function(slice(0, n))]
    threads = current_threads()
    count = max(min(threads.count, int(n * cost / _SHORTEST_SLICE)), 1)
    each = max(-(-n // (count * _LONGEST_SLICE)), 1)
    edges = [n * i // (count * each) for i in range(count * each + 1)]
    slices = [slice(*pair) for pair in pairwise(edges)]
    shares = [slices[start : start + each] for start in range(0, len(slices), each)]
    return list(chain(*threads.map(lambda own: list(map(function, own)), shares)))


@cache
def _cores() -> int:
    """Return the cores that this process may use, which BLAS counts without any quota."""
    return joblib.cpu_count()


@contextmanager
def threads_for(n_jobs: int | None) -> Iterator[Threads]:
    """Provide `n_jobs` threads; for None, as many as BLAS would use."""
    with single_threaded_blas() as count:
        count = min(count or _cores(), _cores())
        if n_jobs is not None:
            count = n_jobs if n_jobs > 0 else max(1, _cores() + 1 + n_jobs)
        threads = Threads(count)
        token = _current.set(threads)
        try:
            yield threads
        finally:
            _current.reset(token)
            threads.close()


class lazy_property(Generic[Value]):
    """A costly value that one thread reads, computed at its first use and without a lock.

    On Python 3.11, `functools.cached_property` holds one lock for all instances of a class
    while it computes. A thread that holds it and waits for another can wait for ever.
    """

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self.compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value = self.compute(instance)
        vars(instance)[self.compute.__name__] = value
        return value
