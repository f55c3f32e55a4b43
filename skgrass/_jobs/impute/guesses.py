"""What a fitted model puts in the holes: a number, or the position of a level."""

import numpy as np

from ..._blocks.threads import Threads
from ..._common.tiles import row_slices
from ..._core.completion import GrassmannMatrixCompletion
from .bounds import allowed_levels
from .codes import Moments, likeliest, nearest
from .encoding import Encoding
from .gaussian.conditionals import conditionals
from .gaussian.em import Gaussian
from .model import ImputerModel
from .tables.columns import as_numbers
from .tables.table import Table


def guess(table: Table, model: ImputerModel, threads: Threads) -> np.ndarray:
    """Return an array like the table, whose holes have their guesses."""
    encoding = model.encoding
    Z = encoding.encode(table)
    allowed = {j: allowed_levels(v, model.bounds[:, j]) for j, v in encoding.levels.items()}
    log_priors = {
        j: np.where(allowed[j], np.log(encoding.levels[j].counts), -np.inf)
        for j in encoding.codes
    }

    # A column that no model covers keeps its mean, or its most frequent level.
    out = np.tile(encoding.mean, (len(Z), 1))
    for j, log_prior in log_priors.items():
        out[:, j] = log_prior.argmax()
    if model.low_rank is not None:
        _predict(out, table.missing, Z, model, model.low_rank, log_priors, threads)

    is_coded = np.isin(np.arange(out.shape[1]), list(encoding.codes))
    low, high = np.where(is_coded, [[-np.inf], [np.inf]], model.bounds)
    np.clip(out, low, high, out=out)

    # Levels that were modelled as a quantity get the nearest one that is allowed.
    for j in encoding.levels.keys() - encoding.codes.keys():
        choices = np.flatnonzero(allowed[j])
        numbers = as_numbers(encoding.levels[j].values[choices])
        out[:, j] = choices[nearest(numbers, out[:, j])]
    return out


def _predict(
    out: np.ndarray,
    missing: np.ndarray,
    Z: np.ndarray,
    model: ImputerModel,
    low_rank: GrassmannMatrixCompletion,
    log_priors: dict[int, np.ndarray],
    threads: Threads,
) -> None:
    """Write into `out` what the observed cells of each row say about its holes."""
    encoding = model.encoding
    gaussian = model.gaussian
    quantities = encoding.quantities
    encoded = encoding.starts[quantities]  # where the quantities are in Z
    coded = {j: codes for j, codes in encoding.codes.items() if codes.size}
    width = max((codes.shape[1] for codes in coded.values()), default=0)
    marginals = {j: _marginal(low_rank, gaussian, encoding.span(j)) for j in coded}
    precision = np.empty((0, 0)) if gaussian is None else gaussian.precision()
    trust = {j: _trust(gaussian, precision, encoding, j) for j in coded}

    def condition(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the means of the holes, and for codes a band of their covariance."""
        if gaussian is None:
            return low_rank.predict(rows), _code_variances(low_rank, rows, encoded)
        means, band, *_ = conditionals(rows - gaussian.mean, precision, width)
        means += gaussian.mean
        if model.blend_weight < 1:
            difference = (low_rank.predict(rows) - means)[:, encoded]
            means[:, encoded] += (1 - model.blend_weight) * difference
        return means, band

    def fill(rows: np.ndarray) -> None:
        means, band = condition(Z[rows])
        deviations = encoding.scale[quantities] * means[:, encoded]
        out[np.ix_(rows, quantities)] = encoding.mean[quantities] + deviations
        for j, codes in coded.items():
            holes = missing[rows, j]
            span = encoding.span(j)
            if holes.any():
                given = Moments(means[holes, span], _from_band(band[holes, span]))
                out[rows[holes], j] = likeliest(
                    codes, log_priors[j], given, marginals[j], trust[j]
                )

    holed = np.flatnonzero(missing.any(axis=1))
    if model.blend_weight == 1:
        tiles = row_slices(len(holed), Z.shape[1] * (1 + width // 4))
    else:
        # Each call of the low-rank model has a fixed cost and runs threads of its own. So
        # it gets larger tiles, one at a time.
        tiles = row_slices(len(holed), Z.shape[1] * (1 + width) // 8)
        threads = Threads()
    list(threads.map(fill, [holed[tile] for tile in tiles]))


def _code_variances(
    low_rank: GrassmannMatrixCompletion, Z: np.ndarray, quantities: np.ndarray
) -> np.ndarray:
    """Return the posterior variances of the missing codes, as a band of width 1."""
    variances = np.ones((*Z.shape, 1))
    holes = np.isnan(Z)
    holes[:, quantities] = False
    if holes.any():
        rows, columns = np.nonzero(holes)
        _, std = low_rank.predict_entries(Z, rows, columns, return_std=True)
        variances[holes, 0] = np.minimum(std**2, 1)
    return variances


def _marginal(
    low_rank: GrassmannMatrixCompletion, gaussian: Gaussian | None, span: slice
) -> Moments:
    """Return the distribution of a code in a row of which nothing else is known."""
    if gaussian is None:
        return Moments(low_rank.mean_[span], np.eye(span.stop - span.start))
    factor = gaussian.factor[span]
    return Moments(gaussian.mean[span], factor @ factor.T)


def _trust(
    gaussian: Gaussian | None, precision: np.ndarray, encoding: Encoding, j: int
) -> float:
    """Return the share of what the other columns say of column j that is not chance.

    As in an adjusted R^2, each other column is expected to explain a little by chance.
    """
    if gaussian is None:
        return 1.0
    span = encoding.span(j)
    given_all = np.trace(np.linalg.inv(precision[span, span]))
    unexplained = given_all / np.sum(gaussian.factor[span] ** 2)
    others = len(gaussian.mean) - (span.stop - span.start)
    chance = min(others / encoding.levels[j].counts.sum(), 0.25) * unexplained
    return float(max(1 - chance / max(1 - unexplained, 1e-12), 0))


def _from_band(band: np.ndarray) -> np.ndarray:
    """Return the symmetric matrices that have ``M[j, j + k] = band[j, k]``, or else 0."""
    n, size, width = band.shape
    matrices = np.zeros((n, size, size))
    for k in range(min(size, width)):
        j = np.arange(size - k)
        matrices[:, j, j + k] = matrices[:, j + k, j] = band[:, j, k]
    return matrices
