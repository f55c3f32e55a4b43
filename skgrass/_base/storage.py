"""What keeps a fitted estimator whole: across releases, and across a failed fit.

A pickle holds arrays, numbers, strings, dicts and public estimators. A dataclass or named
tuple is stored as the dict of its fields, and their annotations say how to read it back. So
a class can be renamed or moved freely, but a change of a field is a change of format.
"""

import inspect
import pkgutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from functools import cache
from types import UnionType
from typing import Any, SupportsIndex, TypeVar, get_args, get_origin, get_type_hints

from scipy import sparse
from sklearn.base import BaseEstimator

from .migrations import MIGRATIONS

STATE_VERSION = 4
_TYPED_ATTRIBUTES = "_model", "_training"  # All others are stored as they are.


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

    A subclass annotates its `_model`. A change to what any estimator stores raises
    `STATE_VERSION`, and adds a step to `MIGRATIONS` that updates the older format.
    """

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if _is_ours(type(self)):
            return _ByPublicName(type(self)), (), self.__getstate__()
        return super().__reduce_ex__(protocol)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())  # Another thread may change the attributes.
        for name in state.keys() & _typed_attributes(type(self)):
            state[name] = _dump(state[name])
        return state | {"_state_version": STATE_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_state_version")
        if version > STATE_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was saved in format {version}, and this "
                f"skgrass reads formats up to {STATE_VERSION}. Upgrade skgrass."
            )
        for older in range(version, STATE_VERSION):
            MIGRATIONS[older](state)
        for name, hint in _typed_attributes(type(self)).items():
            if name in state:
                state[name] = _load(hint, state[name])
        super().__setstate__(state)


@contextmanager
def all_or_nothing(estimator: Any) -> Iterator[None]:
    """Put the estimator's attributes back if the block fails or is interrupted."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        estimator.__dict__ = before
        raise


def _is_ours(kind: type) -> bool:
    return kind.__module__.startswith("skgrass._")


def _typed_attributes(kind: type) -> dict[str, Any]:
    """Return the annotations of the attributes that hold our own classes."""
    hints: dict[str, Any] = {}
    for base in filter(_is_ours, reversed(kind.__mro__)):
        hints |= inspect.get_annotations(base)
    return {name: hints[name] for name in _TYPED_ATTRIBUTES if name in hints}


@cache
def _fields(kind: Any) -> dict[str, Any]:
    """Return the annotation of each field that a dataclass or named tuple is made from."""
    names = getattr(kind, "_fields", [])
    if is_dataclass(kind):
        names = [field.name for field in fields(kind) if field.init]
    return {name: get_type_hints(kind)[name] for name in names}


def _dump(value: Any) -> Any:
    """Return the stored form. It shares its arrays with `value`."""
    if isinstance(value, sparse.csr_array):
        return {key: getattr(value, key) for key in ("data", "indices", "indptr", "shape")}
    kind: type = type(value)
    if names := _fields(kind):
        return {name: _dump(getattr(value, name)) for name in names}
    if isinstance(value, tuple):
        return tuple(map(_dump, value))
    if isinstance(value, dict):
        return {key: _dump(item) for key, item in value.items()}
    return value


def _load(hint: Any, stored: Any) -> Any:
    """Return the value that was dumped, given its annotation."""
    if type(stored) not in (dict, list, tuple):
        return stored
    kind = get_origin(hint) or hint
    arguments = get_args(hint)
    if isinstance(hint, UnionType):
        # Of several classes, it is the first whose fields are all there.
        fitting = (each for each in arguments if _fields(each).keys() <= stored.keys())
        return _load(next(fitting), stored)
    if kind is sparse.csr_array:
        arrays = stored["data"], stored["indices"], stored["indptr"]
        return sparse.csr_array(arrays, shape=stored["shape"])
    if kind is tuple:
        return tuple(_load(arguments[0], item) for item in stored)
    if kind is dict:
        return {key: _load(arguments[1], item) for key, item in stored.items()}
    # A generic class, which is `Model`, takes the class of one field as its argument.
    values = {
        name: _load(arguments[0] if isinstance(own, TypeVar) else own, stored[name])
        for name, own in _fields(kind).items()
    }
    return kind(**values)
