"""What a model of the encoded columns says of the holes of some rows."""

from typing import NamedTuple, Protocol

import numpy as np


class Moments(NamedTuple):
    """A mixture of Gaussians over a column's code, for each of some rows."""

    shares: np.ndarray  # (K, n)
    means: np.ndarray  # (K, n, width)
    covariances: np.ndarray  # (K, n, width, width)


class Posterior(NamedTuple):
    """For each row, a mixture of K Gaussians over its holes."""

    missing: np.ndarray  # (n, d)
    shares: np.ndarray  # (K, n) the probability of each component
    means: np.ndarray  # (K, n, d) with the observed cells as they are
    variances: np.ndarray  # (K, n, d) 0 for an observed cell
    # (K, any) the lower triangle of the covariance of each row's holes in turn, which is
    # yet to be divided by the (K, n) `weights`. Both are None if the holes are independent.
    blocks: np.ndarray | None = None
    weights: np.ndarray | None = None

    def moments(self, rows: np.ndarray, span: slice) -> Moments:
        """Return the distribution of these columns, in rows that lack all of them."""
        steps = np.arange(span.stop - span.start)
        if self.blocks is None or self.weights is None:
            covariances = self.variances[:, rows, span, None] * np.eye(len(steps))
        else:
            counts = self.missing.sum(axis=1)
            sizes = counts * (counts + 1) // 2
            starts = (np.cumsum(sizes) - sizes)[rows, None, None]
            first = self.missing[rows, : span.start].sum(axis=1)[:, None, None]
            later = first + np.maximum.outer(steps, steps)
            earlier = first + np.minimum.outer(steps, steps)
            entries = starts + later * (later + 1) // 2 + earlier
            covariances = self.blocks[:, entries] / self.weights[:, rows, None, None]
        return Moments(self.shares[:, rows], self.means[:, rows, span], covariances)


class Density(Protocol):
    """A model of the encoded columns: a mixture, or a matrix of low rank."""

    def tiles(self, Z: np.ndarray) -> list[slice]:
        """Cut the rows into runs whose posterior takes little memory."""

    def posterior(self, Z: np.ndarray) -> Posterior:
        """Condition on the cells of `Z` that are not NaN."""

    def marginal(self, span: slice) -> Moments:
        """Return the distribution of these columns in one row without any other cell."""

    def trust(self, span: slice, n_rows: int) -> float:
        """Return the share of what the other columns say of these that is not chance."""

    def draw(self, Z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the rows, with a draw from the posterior in their holes."""
