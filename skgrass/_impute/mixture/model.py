"""The mixture, and what it says of rows with holes.

Its components are Gaussians or, against odd rows, Student t distributions (Peel and
McLachlan, 2000). A row of a t is Gaussian, with its covariance divided by a Gamma variable.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._linalg.tiles import TILE_SIZE
from ..posterior import Moments, Posterior
from .conditionals import Precisions, conditionals, hole_counts

# A rare level can put a row very far from its component, and says little of how far the
# row's numbers stray. So in a draw, an odd row has at most the variance of this weight.
_LEAST_WEIGHT = 0.5


class Expectations(NamedTuple):
    """The E-step, for each component and row."""

    filled: np.ndarray  # (K, n, d) less the component's mean
    blocks: np.ndarray  # as in `Conditionals`
    distances: np.ndarray  # (K, n) the squared Mahalanobis distance of the observed cells
    weights: np.ndarray  # (K, n) the mean of the Gamma variable; 1 for a Gaussian
    shares: np.ndarray  # (K, n) the responsibilities
    loss: float  # -2 log p(observed cells), less a constant


@dataclass(frozen=True, eq=False)
class Mixture:
    shares: np.ndarray  # (K,)
    means: np.ndarray  # (K, d)
    factors: np.ndarray  # (K, d, d) the lower Cholesky factors of the covariances
    degrees_of_freedom: float  # infinite for Gaussians

    precisions: Precisions = field(init=False)  # They follow from the factors.

    def __post_init__(self) -> None:
        inverses = np.array([lapack.dtrtri(own, lower=True)[0] for own in self.factors])
        object.__setattr__(
            self, "precisions", Precisions.of(inverses.swapaxes(1, 2) @ inverses)
        )

    def tiles(self, Z: np.ndarray) -> list[slice]:
        table = self.precisions.table
        sizes = self.means.size + table.shape[1] * hole_counts(Z) ** 2 // 4
        # A tile's sums are as large as the table, and should be small beside its rows.
        size = max(TILE_SIZE, 4 * table.size)
        if sizes.sum() < size:
            return [slice(0, len(Z))]
        starts = np.flatnonzero(np.diff(np.cumsum(sizes) // size, prepend=-1))
        return list(map(slice, starts, [*starts[1:], len(Z)]))

    def expectations(self, Z: np.ndarray) -> Expectations:
        filled, blocks, log_dets, distances = conditionals(Z, self.means, self.precisions)
        nu = self.degrees_of_freedom
        if np.isinf(nu):
            misfits = distances
            weights = np.ones(distances.shape)
        else:
            count = nu + Z.shape[1] - hole_counts(Z)
            misfits = count * np.log1p(distances / nu)
            weights = count / (nu + distances)
        log_roots = np.log(np.diagonal(self.factors, axis1=1, axis2=2)).sum(axis=1)
        logs = (np.log(self.shares) - log_roots)[:, None] - (misfits + log_dets) / 2
        largest = logs.max(axis=0)
        odds = np.exp(logs - largest)
        total = odds.sum(axis=0)
        loss = -2 * float(np.sum(largest + np.log(total)))
        return Expectations(filled, blocks, distances, weights, odds / total, loss)

    def posterior(self, Z: np.ndarray) -> Posterior:
        """A component's t is taken for a Gaussian, at the mean of its Gamma variable."""
        return self.posterior_from(np.isnan(Z), self.expectations(Z))

    def posterior_from(self, missing: np.ndarray, found: Expectations) -> Posterior:
        """It takes over the arrays of `found`."""
        means, blocks, _, weights, shares, _ = found
        means += self.means[:, None]
        counts = missing.sum(axis=1)
        sizes = counts * (counts + 1) // 2
        blocks = blocks[:, : len(means)].T
        rows = np.repeat(np.arange(len(missing)), counts)
        places = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
        diagonals = (np.cumsum(sizes) - sizes)[rows] + places * (places + 3) // 2
        variances = np.zeros(means.shape)
        variances[:, missing] = blocks[:, diagonals] / weights[:, rows]
        return Posterior(missing, shares, means, variances, blocks, weights)

    def completed(self, Z: np.ndarray) -> np.ndarray:
        """Return the rows with the first component's means in their holes."""
        tiles = [self.expectations(Z[rows]).filled[0] for rows in self.tiles(Z)]
        return np.vstack(tiles) + self.means[0]

    def given_the_rest(self, Z: np.ndarray, span: slice) -> np.ndarray:
        """Predict these columns of full rows from the others, by the first component."""
        precision = self.precisions.matrices[0]
        weights = np.linalg.solve(precision[span, span], precision[span]).T
        return Z[:, span] - Z @ weights + self.means[0] @ weights

    def residual_variances(self) -> np.ndarray:
        """Return each column's variance given all the others, in the first component."""
        return 1 / np.diag(self.precisions.matrices[0])

    def marginal(self, span: slice) -> Moments:
        factors = self.factors[:, None, span]
        covariances = factors @ factors.swapaxes(2, 3)
        return Moments(self.shares[:, None], self.means[:, None, span], covariances)

    def trust(self, span: slice, n_rows: int) -> float:
        """As in an adjusted R^2, each other column explains a little by chance."""
        given_all = np.trace(
            np.linalg.inv(self.precisions.matrices[:, span, span]), 0, 1, 2
        )
        deviations = (self.means - self.shares @ self.means)[:, span]
        total = np.sum(self.factors[:, span] ** 2, axis=(1, 2)) + np.sum(deviations**2, 1)
        unexplained = self.shares @ given_all / (self.shares @ total)
        others = self.means.shape[1] - (span.stop - span.start)
        chance = min(others / n_rows, 0.25) * unexplained
        return float(max(1 - chance / max(1 - unexplained, 1e-12), 0))

    def draw(self, Z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """By Matheron's rule, a draw is a free one, corrected to fit the observed cells."""
        found = self.expectations(Z)
        chosen = draw_places(found.shares.T, rng)
        noise = rng.standard_normal(Z.shape)
        if np.isfinite(self.degrees_of_freedom):
            count = self.degrees_of_freedom + Z.shape[1] - hole_counts(Z)
            weights = np.maximum(found.weights[chosen, np.arange(len(Z))], _LEAST_WEIGHT)
            gamma = weights * rng.chisquare(count) / count
            noise /= np.sqrt(gamma)[:, None]
        drawn = np.empty(Z.shape)
        for k in np.unique(chosen):
            free = self.means[k] + noise[chosen == k] @ self.factors[k].T
            gaps = Z[chosen == k] - free
            origin = np.zeros((1, Z.shape[1]))
            own = Precisions.of(self.precisions.matrices[k, None])
            corrections = conditionals(gaps, origin, own).filled
            drawn[chosen == k] = free + corrections[0]
        return drawn


def draw_places(probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw one place in each row."""
    sums = np.cumsum(probabilities, axis=1)
    return np.sum(sums < (1 - rng.random((len(sums), 1))) * sums[:, -1:], axis=1)
