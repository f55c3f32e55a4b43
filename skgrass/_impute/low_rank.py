"""The encoded columns as a matrix of low rank, plus noise of each column's own level."""

from typing import NamedTuple, Self

import numpy as np

from .._completion import GrassmannMatrixCompletion, fit_plainly
from .encoding import Encoding
from .mixture.em import is_affordable
from .posterior import Moments, Posterior

_RANKS = (10, 30, 60)
# A direction is unused if its variance is below this multiple of the noise variance.
_LEAST_VARIANCE = 0.25


class LowRank(NamedTuple):
    """A completion as a `Density`. It takes the holes of a row to be independent."""

    completion: GrassmannMatrixCompletion  # of ``offsets + units * Z``
    offsets: np.ndarray | float = 0.0
    units: np.ndarray | float = 1.0

    @classmethod
    def centered(cls, completion: GrassmannMatrixCompletion, Z: np.ndarray) -> Self:
        """Fit a part of the cells. The mean of all would give the others away."""
        offsets = -np.nansum(Z, axis=0) / np.maximum(np.sum(~np.isnan(Z), axis=0), 1)
        return cls(fit_plainly(completion, offsets + Z), offsets)

    @classmethod
    def in_common_unit(
        cls, completion: GrassmannMatrixCompletion, Z: np.ndarray, encoding: Encoding
    ) -> Self:
        """Fit a table of quantities alone, with one origin and one scale for them all."""
        mean = encoding.mean[encoding.quantities]
        scale = encoding.scale[encoding.quantities]
        offsets = (mean - np.median(mean)) / np.median(scale)
        units = scale / np.median(scale)
        return cls(fit_plainly(completion, offsets + units * Z), offsets, units)

    def fitted(self, Z: np.ndarray) -> np.ndarray:
        """Return the model's values for all cells."""
        values = self.completion.predict(self.offsets + self.units * Z)
        return (values - self.offsets) / self.units

    def tiles(self, Z: np.ndarray) -> list[slice]:
        return [slice(None)]  # The completion has tiles and threads of its own.

    def posterior(self, Z: np.ndarray) -> Posterior:
        missing = np.isnan(Z)
        means = Z.copy()
        variances = np.zeros(Z.shape)
        if missing.any():
            X = self.offsets + self.units * Z
            rows, columns = np.nonzero(missing)
            found = self.completion.predict_entries(X, rows, columns, return_std=True)
            X[missing], variances[missing] = found
            means[missing] = ((X - self.offsets) / self.units)[missing]
            # No cell varies more than its column.
            variances = np.minimum((variances / self.units) ** 2, 1)
        return Posterior(missing, np.ones((1, len(Z))), means[None], variances[None])

    def marginal(self, span: slice) -> Moments:
        mean = ((self.completion.mean_ - self.offsets) / self.units)[span]
        return Moments(np.ones((1, 1)), mean[None, None], np.eye(len(mean))[None, None])

    def trust(self, span: slice, n_rows: int) -> float:
        return 1.0  # The priors have already shrunk away what chance explains.

    def draw(self, Z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        found = self.posterior(Z)
        return found.means[0] + np.sqrt(found.variances[0]) * rng.standard_normal(Z.shape)


def fit_low_rank(
    model: GrassmannMatrixCompletion, Z: np.ndarray, encoding: Encoding
) -> GrassmannMatrixCompletion:
    """Fit the model's own rank, or else rising ones until the last direction is unused."""
    if model.n_components:
        return fit_plainly(
            model.set_params(n_components=min(model.n_components, *Z.shape)), Z
        )
    *lower, highest = _ranks_to_try(Z, encoding)
    for rank in lower:
        fit_plainly(model.set_params(n_components=rank), Z)
        if model.transform(Z)[:, -1].var() < _LEAST_VARIANCE * model.noise_variance_:
            return model
    return fit_plainly(model.set_params(n_components=highest), Z)


def _ranks_to_try(Z: np.ndarray, encoding: Encoding) -> list[int]:
    n, d = Z.shape
    # The codes of a column would take a direction each. If a mixture follows, it learns
    # them at less cost, so they count as one column here.
    columns = int(np.count_nonzero(np.diff(encoding.starts))) if is_affordable(Z) else d
    ranks = [min(_RANKS[0], n, d)]
    for wanted in _RANKS[1:]:
        rank = min(wanted, n, columns // 2)
        if rank > 1.2 * ranks[-1]:
            ranks.append(rank)
    return ranks
