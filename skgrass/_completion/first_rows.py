"""The first rows of a stream, which are kept until they are enough for a sound model.

A row is summed under the model of its time, and a model of a few rows is a poor one. A
direction that it lacks would take thousands of further rows to emerge. So the stream begins
anew from the kept rows whenever they have doubled, and lets go of them after the last time.
"""

from dataclasses import dataclass
from typing import Any, Self

from scipy import sparse

from .._linalg.tiles import rearranged, values_of, weights_of, with_weights
from .._rows.gather import stack_rows

_RATINGS_PER_PARAMETER = 10  # of the columns
_MOST_RATINGS = 100_000


@dataclass(frozen=True, eq=False)
class FirstRows:
    values: sparse.csr_array
    weights: sparse.csr_array | None
    n_fitted: int  # the ratings from which the stream last began

    @classmethod
    def of(cls, X: Any, order: int) -> Self | None:
        """Keep a copy of the CSR cells that a stream has begun from, if too few."""
        if values_of(X).nnz >= _enough(X, order):
            return None
        X = rearranged(sparse.csr_array.copy, X)
        return cls(values_of(X), weights_of(X), values_of(X).nnz)

    @property
    def cells(self) -> Any:
        return with_weights(self.values, self.weights)

    def extended(self, X: Any) -> Self | None:
        """Add further rows. They cannot join if only one of the two has weights."""
        if (weights_of(X) is None) != (self.weights is None):
            return None
        X = rearranged(stack_rows, self.cells, X)
        return type(self)(values_of(X), weights_of(X), self.n_fitted)

    def are_due(self, order: int) -> bool:
        """Say whether the stream should begin anew from them."""
        return self.values.nnz >= min(2 * self.n_fitted, _enough(self.values, order))


def _enough(X: Any, order: int) -> int:
    return min(_RATINGS_PER_PARAMETER * order * X.shape[1], _MOST_RATINGS)
