"""What both estimators share: an immutable fitted model, and the way that they keep it."""

import threading
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from .._base.storage import Versioned
from .table import RatingTable


@dataclass(frozen=True, eq=False)
class RatingModel(ABC):
    """All that the methods of a fitted estimator read.

    Nothing writes to a model or to its arrays. To change one is to build the next.
    """

    table: RatingTable
    item_counts: np.ndarray  # (n_items,) the users that each had when it was fitted
    user_factors: np.ndarray  # (n_users, rank)

    def attributes(self) -> dict[str, Any]:
        """Return the estimator's public attributes, which share the model's arrays."""
        return {
            "user_ids_": self.table.user_ids,
            "item_ids_": self.table.item_ids,
            "item_counts_": self.item_counts,
            "user_factors_": self.user_factors,
        }

    @abstractmethod
    def similarities(self, column: int) -> np.ndarray:
        """Return how similar each item is to this one, from -1 to 1."""

    @abstractmethod
    def why_all_alike(self) -> str | None:
        """Say why every item would be as similar as any other, if that is so."""


# A lock cannot be pickled or copied, so it stands beside its estimator and not in it.
_writer_locks: "WeakKeyDictionary[RatingEstimator, threading.Lock]" = WeakKeyDictionary()


class RatingEstimator(Versioned):
    """Keeps all that was learned in one immutable value, `_model`.

    A method that learns holds `_writer_lock`, builds the next value and hands it to
    `_store`. A method that reads takes `_model` once, and no lock, so it sees the model
    before a write or after it. The public attributes only show parts of the model, and are
    not pickled.
    """

    _model: RatingModel
    user_ids_: np.ndarray
    item_ids_: np.ndarray
    item_counts_: np.ndarray
    user_factors_: np.ndarray
    item_factors_: np.ndarray
    n_components_: int

    def _writer_lock(self) -> "threading.Lock":
        return _writer_locks.setdefault(self, threading.Lock())

    def _store(self, model: RatingModel) -> None:
        self.__dict__.update(model.attributes(), _model=model)

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        shown = self._model.attributes() if "_model" in state else {}
        return {name: value for name, value in state.items() if name not in shown}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if hasattr(self, "_model"):
            self._store(self._model)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = True
        tags.input_tags.string = True
        return tags
