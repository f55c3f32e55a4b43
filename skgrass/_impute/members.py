"""One member of the imputer's ensemble, and what it predicts for some cells of a table."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import softmax

from .._rows.threads import Threads
from .encoding import Encoding
from .low_rank import LowRank
from .mixture.model import Mixture
from .posterior import Density, Moments, Posterior
from .tables.levels import FEW_LEVELS
from .warps import Warps

_NEGLIGIBLE = 1e-3  # A component with a smaller share of a row is left out.
_SHORTLIST = 128  # levels that compete for one hole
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


class Prediction(NamedTuple):
    numbers: Numbers  # for the cells of the quantities, row by row
    # For each column of levels, (2, cells, shortlist): the two readings of `Discriminant`.
    probabilities: dict[int, np.ndarray]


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
        shortlists: dict[int, np.ndarray],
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
            probabilities = {}
            for j, discriminant in discriminants.items():
                asked = np.flatnonzero(wanted[rows, j])
                first = np.count_nonzero(wanted[: rows.start or 0, j])
                probabilities[j] = discriminant.probabilities(
                    posterior.moments(asked, encoding.span(j)),
                    shortlists[j][first : first + len(asked)],
                )
            return Prediction(numbers, probabilities)

        parts = list(threads.map(of_tile, self.density.tiles(Z)))
        fields = zip(*(part.numbers for part in parts), strict=True)
        return Prediction(
            Numbers(*map(np.concatenate, fields)),
            {
                j: np.hstack([part.probabilities[j] for part in parts])
                for j in discriminants
            },
        )


def shortlists_of(
    member: Member,
    Z: np.ndarray,
    wanted: np.ndarray,
    encoding: Encoding,
    priors: dict[int, np.ndarray],
) -> dict[int, np.ndarray]:
    """Return for each column the levels that compete for each of its `wanted` cells.

    Of very many, those are the most frequent ones, and those nearest to the expected code.
    """
    shortlists = {}
    for j, prior in priors.items():
        rows = member.warps.forward(Z[wanted[:, j]])
        if len(prior) <= _SHORTLIST or not len(rows):
            shortlists[j] = np.tile(np.arange(len(prior)), (len(rows), 1))
            continue
        frequent, others = np.split(np.argsort(-prior, kind="stable"), [_SHORTLIST // 2])
        tiles = (member.density.posterior(rows[t]) for t in member.density.tiles(rows))
        means = [_blended(own.shares, own.means[..., encoding.span(j)]) for own in tiles]
        tree = KDTree(encoding.codes[j][others])
        _, near = tree.query(np.vstack(means), len(frequent), eps=1)
        shortlists[j] = np.hstack([np.tile(frequent, (len(rows), 1)), others[near]])
    return shortlists


def _blended(shares: np.ndarray, means: np.ndarray) -> np.ndarray:
    return np.einsum("kn,knj->nj", shares, means)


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

    There are two readings. At a level's code, the density given a row's other cells over
    that without them is the likelihood of those cells, as in discriminant analysis. It is
    raised to the `trust`. That is sharp, and too sure where the cells are not Gaussian.
    Contrasts are linear in the levels' indicators, so their mean gives chances too, which
    are blunt but unbiased.
    """

    codes: np.ndarray
    prior: np.ndarray
    offsets: np.ndarray  # (L,) the part of each level's score that no row changes
    trust: float

    @classmethod
    def of(
        cls, density: Density, encoding: Encoding, j: int, prior: np.ndarray
    ) -> "Discriminant":
        codes = encoding.codes[j]
        trust = density.trust(encoding.span(j), encoding.levels[j].counts.sum())
        log_prior = np.log(prior, where=prior > 0, out=np.full(len(prior), -np.inf))
        marginal = _log_densities(codes[None], density.marginal(encoding.span(j)))[0]
        return cls(codes, prior, log_prior - trust * marginal, trust)

    def probabilities(self, given: Moments, shortlists: np.ndarray) -> np.ndarray:
        logs = _log_densities(self.codes[shortlists], given)
        sharp = softmax(self.offsets[shortlists] + self.trust * logs, axis=1)
        if len(self.codes) > FEW_LEVELS:
            return np.array([sharp, sharp])
        factors = 1 + self.trust * _blended(given.shares, given.means) @ self.codes.T
        blunt = self.prior * np.maximum(factors, 1e-9)
        return np.array([sharp, blunt / blunt.sum(axis=1, keepdims=True)])


def _log_densities(codes: np.ndarray, moments: Moments) -> np.ndarray:
    """Return (n, L): each row's log density at each of its codes, less a constant."""
    total = np.full(codes.shape[:2], -np.inf)
    for shares, means, covariances in zip(*moments, strict=True):
        rows = np.flatnonzero(shares > _NEGLIGIBLE)
        if not len(rows):
            continue
        precisions = np.linalg.inv(covariances[rows])
        gaps = codes[rows] - means[rows, None]
        distances = np.einsum("nli,nli->nl", gaps @ precisions, gaps)
        heights = np.log(shares[rows]) + np.linalg.slogdet(precisions)[1] / 2
        total[rows] = np.logaddexp(total[rows], heights[:, None] - distances / 2)
    return total
