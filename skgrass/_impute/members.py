"""One member of the imputer's ensemble, and what it predicts for some cells of a table."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from .._rows.threads import Threads
from .encoding import Encoding
from .low_rank import LowRank
from .mixture.model import Mixture
from .posterior import Density, Moments, Posterior
from .warps import Warps

_NEGLIGIBLE = 1e-3  # A component with a smaller share of a row is left out.
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)


class Numbers(NamedTuple):
    """For each of some cells, a mixture of warped Gaussians. An entry is one component."""

    cells: np.ndarray  # the place of the entry's cell among the cells, ascending
    columns: np.ndarray  # its encoded column
    shares: np.ndarray
    means: np.ndarray
    deviations: np.ndarray

    def expected(self, warps: Warps, limits: np.ndarray) -> np.ndarray:
        """Return each cell's mean without the warps, by Gauss-Hermite quadrature."""
        values = warps.inverse(self.means + _NODES[:, None] * self.deviations, self.columns)
        means = _NODE_WEIGHTS @ values / _NODE_WEIGHTS.sum()
        means = np.clip(means, *limits[:, self.columns])
        return np.bincount(self.cells, self.shares * means)

    def densities(self, warped: np.ndarray) -> np.ndarray:
        """Return each cell's density at its entry of `warped`."""
        scores = (warped[self.cells] - self.means) / self.deviations
        heights = np.exp(-(scores**2) / 2) / (np.sqrt(2 * np.pi) * self.deviations)
        return np.bincount(self.cells, self.shares * heights)


class Prediction(NamedTuple):
    numbers: Numbers  # for the cells of the quantities, row by row
    probabilities: dict[int, np.ndarray]  # (cells, levels) for each column of levels


class Member(NamedTuple):
    warps: Warps
    density: Mixture | LowRank  # of the warped columns

    def discriminants(
        self, encoding: Encoding, priors: dict[int, np.ndarray]
    ) -> "dict[int, Discriminant]":
        """`priors` has a weight for each level, for some columns of levels."""
        return {
            j: Discriminant.of(self.density, encoding, j, own) for j, own in priors.items()
        }

    def predict(
        self,
        Z: np.ndarray,
        wanted: np.ndarray,
        encoding: Encoding,
        discriminants: "dict[int, Discriminant]",
        threads: Threads,
    ) -> Prediction:
        """Predict the cells of the table that `wanted` marks, which are NaN in `Z`.

        Of the columns of levels, only those that have `discriminants` are predicted.
        """
        Z = self.warps.forward(Z)
        wanted_numbers = wanted[:, encoding.quantities]
        earlier = np.append(0, np.cumsum(wanted_numbers.sum(axis=1)))
        encoded = encoding.starts[encoding.quantities]
        discriminants = {j: own for j, own in discriminants.items() if wanted[:, j].any()}

        def of_tile(rows: slice) -> Prediction:
            posterior = self.density.posterior(Z[rows])
            numbers = _numbers(posterior, wanted_numbers[rows], encoded, earlier[rows][0])
            probabilities = {
                j: discriminant.probabilities(
                    posterior.moments(np.flatnonzero(wanted[rows, j]), encoding.span(j))
                )
                for j, discriminant in discriminants.items()
            }
            return Prediction(numbers, probabilities)

        parts = list(threads.map(of_tile, self.density.tiles(Z)))
        fields = zip(*(part.numbers for part in parts), strict=True)
        return Prediction(
            Numbers(*map(np.concatenate, fields)),
            {
                j: np.vstack([part.probabilities[j] for part in parts])
                for j in discriminants
            },
        )


def _numbers(
    posterior: Posterior, wanted: np.ndarray, encoded: np.ndarray, first_cell: int
) -> Numbers:
    rows, places = np.nonzero(wanted)
    shares = np.where(posterior.shares > _NEGLIGIBLE, posterior.shares, 0)
    shares /= shares.sum(axis=0)
    cells, components = np.nonzero(shares.T[rows])
    columns = encoded[places[cells]]
    entries = components, rows[cells], columns
    return Numbers(
        cells + first_cell,
        columns,
        shares[entries[:2]],
        posterior.means[entries],
        np.sqrt(posterior.variances[entries]),
    )


class Discriminant(NamedTuple):
    """What takes the distribution of a column's code to the probabilities of its levels.

    At a level's code, the density given a row's other cells over that without them is the
    likelihood of those cells, as in discriminant analysis. It is raised to the `trust`.
    """

    codes: np.ndarray
    squares: np.ndarray  # (L, width^2) each code's outer product with itself
    offsets: np.ndarray  # (L,) the part of each level's score that no row changes
    trust: float

    @classmethod
    def of(
        cls, density: Density, encoding: Encoding, j: int, prior: np.ndarray
    ) -> "Discriminant":
        codes = encoding.codes[j]
        trust = density.trust(encoding.span(j), encoding.levels[j].counts.sum())
        log_prior = np.log(prior, where=prior > 0, out=np.full(len(prior), -np.inf))
        squares = (codes[:, :, None] * codes[:, None]).reshape(len(codes), -1)
        marginal = _log_densities(codes, squares, density.marginal(encoding.span(j)))[0]
        return cls(codes, squares, log_prior - trust * marginal, trust)

    def probabilities(self, given: Moments) -> np.ndarray:
        return softmax(
            self.offsets + self.trust * _log_densities(self.codes, self.squares, given),
            axis=1,
        )


def _log_densities(codes: np.ndarray, squares: np.ndarray, moments: Moments) -> np.ndarray:
    """Return (n, L): each row's log density at each code, less a constant."""
    total = np.full((moments.shares.shape[1], len(codes)), -np.inf)
    for shares, means, covariances in zip(*moments, strict=True):
        rows = np.flatnonzero(shares > _NEGLIGIBLE)
        if not len(rows):
            continue
        precisions = np.linalg.inv(covariances[rows])
        shifts = np.einsum("nij,nj->ni", precisions, means[rows])
        constants = np.linalg.slogdet(precisions)[1] - np.sum(shifts * means[rows], axis=1)
        logs = shifts @ codes.T - precisions.reshape(len(rows), -1) @ squares.T / 2
        logs += (np.log(shares[rows]) + constants / 2)[:, None]
        total[rows] = np.logaddexp(total[rows], logs)
    return total
