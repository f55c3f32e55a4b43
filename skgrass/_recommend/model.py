"""What every fitted model of a table of users and items holds."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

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
