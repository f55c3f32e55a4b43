"""What keeps a fitted estimator whole: across releases, and across a failed fit."""

import pkgutil
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar, SupportsIndex

from sklearn.base import BaseEstimator

from .migrations import MIGRATIONS
from .storage import Format, dump, load

STATE_VERSION = 3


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

    # The attributes that hold typed values. All others are stored as they are.
    _formats: ClassVar[dict[str, Format[Any]]] = {}

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        if type(self).__module__.startswith("skgrass._"):
            return _ByPublicName(type(self)), (), self.__getstate__()
        return super().__reduce_ex__(protocol)

    def __getstate__(self) -> dict[str, Any]:
        attributes = dict(super().__getstate__()).items()  # Another thread may change them.
        state = {name: dump(self._formats.get(name), value) for name, value in attributes}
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
        super().__setstate__(
            {name: load(self._formats.get(name), value) for name, value in state.items()}
        )


@contextmanager
def all_or_nothing(estimator: Any) -> Iterator[None]:
    """Put the estimator's attributes back if the block fails or is interrupted."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        estimator.__dict__ = before
        raise
