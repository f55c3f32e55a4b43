"""The encoded columns as a matrix of low rank, plus noise of each column's own level."""

from typing import NamedTuple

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

    completion: GrassmannMatrixCompletion

    def tiles(self, Z: np.ndarray) -> list[slice]:
        return [slice(None)]  # The completion has tiles and threads of its own.

    def posterior(self, Z: np.ndarray) -> Posterior:
        missing = np.isnan(Z)
        means = Z.copy()
        variances = np.zeros(Z.shape)
        if missing.any():
            rows, columns = np.nonzero(missing)
            found = self.completion.predict_entries(Z, rows, columns, return_std=True)
            means[missing], std = found
            variances[missing] = np.minimum(std**2, 1)  # No cell varies more than a column.
        return Posterior(missing, np.ones((1, len(Z))), means[None], variances[None])

    def marginal(self, span: slice) -> Moments:
        mean = self.completion.mean_[span]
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
