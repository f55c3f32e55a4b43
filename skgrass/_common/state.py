"""What keeps a fitted estimator whole: across releases, and across a failed fit."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sklearn.base import BaseEstimator

STATE_VERSION = 1


class Versioned(BaseEstimator):
    """An estimator whose pickles say which format they are in.

    A change to what any estimator stores raises `STATE_VERSION`, and adds a step to
    `__setstate__` that brings the older format up to date.
    """

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if cls.__module__.startswith("skgrass._"):
            cls.__module__ = "skgrass"  # Pickles name this, so private files can move.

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
