"""What a user will pick, by PureSVD: from the top directions of the 0/1 pattern `P`.

    Q = R P D,   with R and D powers of the counts, and top singular pairs (s, V)
    subspace score = p_n D V diag(1 - (s_cut / s)^2) V' inv(D)

Here `p_n` is the user's row of `P`, and `s_cut` is the first singular value left out. The
directions are nested, so one decomposition serves every lower rank. PureSVD is from
Cremonesi, Koren and Turrin (2010), who have neither the scaling nor the shrinkage.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ..._linalg.sparse import weighted_pattern
from ..._pca import pattern_svd
from ..._rows.threads import Threads

_ROW_POWER = -1 / 3
_ROUNDING = 1e-6  # A singular value below this share of the largest counts as zero.


class PureSVD(NamedTuple):
    item_factors: np.ndarray  # (d, k) inv(D) V, in float32
    item_weights: np.ndarray  # (d,) D^2; 0 for an item that the decomposition did not see
    singular_values: np.ndarray  # (k + 1,) s, then s_cut

    @classmethod
    def fit(
        cls, X: sparse.csr_array, rank: int, threads: Threads, rng: np.random.Generator
    ) -> Self:
        """Decompose the pattern of `X`."""
        is_picked = np.bincount(X.indices, minlength=X.shape[1]) > 0
        V, s, D = pattern_svd(X, rank + 1, _ROW_POWER, threads, rng)
        factors = np.ascontiguousarray(V[:, :rank] * (is_picked / D)[:, None], np.float32)
        return cls(factors, D**2 * is_picked, np.append(s, 0.0)[: rank + 1])

    @property
    def rank(self) -> int:
        return self.item_factors.shape[1]

    @property
    def leaves_a_residual(self) -> bool:
        return bool(self.singular_values[-1] > _ROUNDING * self.singular_values[0])

    def shrinkage(self, rank: int) -> np.ndarray:
        """Return ``1 - (s_cut / s)^2``, or 0 for a direction that is only rounding."""
        s = self.singular_values[:rank]
        ratios = self.singular_values[rank] / np.maximum(s, 1e-300)
        return ((1 - ratios**2) * (s > _ROUNDING * s[0])).astype(np.float32)

    def project(self, X: sparse.csr_array) -> np.ndarray:
        """Return ``x_n D V`` for the rows of `X`, which may have one column more."""
        values = (X.data * self.item_weights[X.indices]).astype(np.float32)
        shape = X.shape[0], len(self.item_weights)
        return (
            sparse.csr_array((values, X.indices, X.indptr), shape=shape) @ self.item_factors
        )

    def user_factors(self, X: sparse.csr_array) -> np.ndarray:
        """Return them for rows that hold the weight of each pick."""
        return self.project(X) * self.shrinkage(self.rank)

    def cosines(self, column: int) -> np.ndarray:
        """Return the cosines between the columns of the low-rank `Q` and this one."""
        factors = self.item_factors
        weights = self.singular_values[:-1] ** 2 - self.singular_values[-1] ** 2
        lengths = np.sqrt(np.einsum("jk,jk,k->j", factors, factors, weights) + 1e-300)
        return factors @ (weights * factors[column]) / lengths / lengths[column]

    def with_items_folded_in(self, X: sparse.csr_array, which: np.ndarray) -> Self:
        """Give these items the factors that their users, the rows of `X`, imply."""
        users = weighted_pattern(X, np.ones(X.shape[0]), np.ones(X.shape[1]))
        R = np.maximum(np.diff(X.indptr), 1) ** _ROW_POWER
        P = weighted_pattern(X[:, which], R**2, np.ones(len(which)))
        squares = self.singular_values[:-1] ** 2
        squares = np.maximum(squares, 1e-12 * squares[0])
        factors = self.item_factors.copy()
        factors[which] = P.T @ self.project(users) / squares
        return self._replace(item_factors=factors)
