"""What keeps a fitted estimator whole: across releases, and across a failed fit."""

import pkgutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from typing import Any, SupportsIndex, get_args

from sklearn.base import BaseEstimator

from .migrations import MIGRATIONS

STATE_VERSION = 2


class _ByPublicName:
    """Pickles as an estimator's class, by its public path, so that files can move."""

    def __init__(self, kind: type) -> None:
        self.kind = kind

    def __call__(self) -> Any:
        return self.kind()

    def __reduce__(self) -> Any:
        return pkgutil.resolve_name, (f"skgrass:{self.kind.__name__}",)


class Versioned(BaseEstimator):
    """An estimator whose pickles say which format they are in.

    A change to what any estimator stores raises `STATE_VERSION`, and adds a step to
    `MIGRATIONS` that brings the older format up to date.
    """

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if type(self).__module__.startswith("skgrass._"):
            return _ByPublicName(type(self)), (), self.__getstate__()
        return super().__reduce_ex__(protocol)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_state_version": STATE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_state_version")
        if version > STATE_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was saved in format {version}, and this "
                f"skgrass reads formats up to {STATE_VERSION}. Upgrade skgrass."
            )
        for older in range(version, STATE_VERSION):
            MIGRATIONS[older](type(self).__name__, state)
        super().__setstate__(state)


def flatten(value: Any) -> Any:
    """Do what `dataclasses.asdict` does, without copying the arrays."""
    if not is_dataclass(value):
        return value
    return {field.name: flatten(getattr(value, field.name)) for field in fields(value)}


def restore(kind: Any, stored: dict[str, Any]) -> Any:
    """Undo `flatten`, also for fields that are dataclasses themselves."""
    values = dict(stored)
    for field in fields(kind):
        if isinstance(values.get(field.name), dict):
            inner = next(filter(is_dataclass, (field.type, *get_args(field.type))))
            values[field.name] = restore(inner, values[field.name])
    return kind(**values)


@contextmanager
def all_or_nothing(estimator: Any) -> Iterator[None]:
    """Put the estimator's attributes back if the block fails or is interrupted."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        estimator.__dict__ = before
        raise
