"""A property that is computed at its first use, and takes no lock.

On Python 3.11, `functools.cached_property` holds one lock for all instances of a class
while it computes. A thread that holds it and waits for another thread can wait for ever.
"""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class lazy_property(Generic[Value]):
    """For a costly value that one thread reads. Compute a shared one in advance."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self.compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value = self.compute(instance)
        vars(instance)[self.compute.__name__] = value
        return value
