"""What a user will pick, from the top directions of the 0/1 pattern `P`.

    Q = R P D,   with R and D powers of the counts, and top singular pairs (s, V)
    pick = p_n D V diag(1 - (s_cut / s)^2) V' inv(D)

where `s_cut` is the first singular value left out. The directions are nested, so one
decomposition serves every lower rank.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._blocks.threads import Threads
from ..._core.for_jobs import pattern_svd, weighted_pattern

_ROW_POWER = -1 / 3


class PureSVD(NamedTuple):
    item_factors: np.ndarray  # (d, k) inv(D) V, in float32
    weights: np.ndarray  # (d,) D^2; 0 for an item that the decomposition did not see
    sizes: np.ndarray  # (k + 1,) s, then s_cut

    @classmethod
    def fit(
        cls, X: Any, rank: int, threads: Threads, rng: np.random.Generator
    ) -> "PureSVD":
        """Decompose the pattern of the CSR array `X`."""
        counts = np.bincount(X.indices, minlength=X.shape[1])
        V, sizes, D = pattern_svd(X, rank + 1, _ROW_POWER, threads, rng)
        factors = np.ascontiguousarray(
            V[:, :rank] * ((counts > 0) / D)[:, None], np.float32
        )
        return cls(factors, D**2 * (counts > 0), np.append(sizes, 0.0)[: rank + 1])

    def shrinkage(self, rank: int) -> np.ndarray:
        sizes = self.sizes[:rank]
        ratios = self.sizes[rank] / np.maximum(sizes, 1e-300)
        return ((1 - ratios**2) * (sizes > 1e-6 * sizes[0])).astype(np.float32)

    def scores(self, X: Any) -> np.ndarray:
        """Return ``p_n D V`` for the CSR rows `X`, which may have one column more."""
        weights = np.append(self.weights, 0.0)
        P = weighted_pattern(X, np.ones(X.shape[0]), weights)[:, : len(self.weights)]
        return P.astype(np.float32) @ self.item_factors

    def user_factors(self, X: Any) -> np.ndarray:
        return self.scores(X) * self.shrinkage(len(self.sizes) - 1)

    def folded_in(self, X: Any, which: np.ndarray) -> "PureSVD":
        """Give `which` items the factors that their pickers among the rows `X` imply."""
        pickers = X[:, np.flatnonzero(which)].tocsr()
        rows = np.flatnonzero(np.diff(pickers.indptr))
        P = weighted_pattern(
            pickers[rows], _row_weights(X[rows]) ** 2, np.ones(pickers.shape[1])
        )
        squares = self.sizes[:-1] ** 2
        factors = self.item_factors.copy()
        factors[which] = (
            P.T @ self.scores(X[rows]) / np.maximum(squares, 1e-12 * squares[0])
        )
        return self._replace(item_factors=factors)


def _row_weights(X: Any) -> np.ndarray:
    return np.maximum(np.diff(X.indptr), 1) ** _ROW_POWER
