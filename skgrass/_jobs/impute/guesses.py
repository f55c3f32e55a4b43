"""What a fitted model puts in the holes: a number, or the position of a level."""

from typing import Any, NamedTuple

import numpy as np

from ..._blocks.threads import Threads
from ..._common.tiles import row_slices
from .bounds import allowed_levels
from .codes import likeliest, nearest
from .encoding import Encoding
from .gaussian.conditionals import conditionals
from .gaussian.em import Gaussian
from .tables.columns import as_numbers
from .tables.table import Table


class Models(NamedTuple):
    low_rank: Any  # a GrassmannMatrixCompletion, or None if no column varies
    gaussian: Gaussian | None  # If there is one, it chooses the levels.
    share: float  # of the Gaussian, in the guess of a quantity


def guess(
    table: Table,
    encoding: Encoding,
    models: Models,
    bounds: np.ndarray,
    threads: Threads,
) -> np.ndarray:
    """Return an array like the table, whose holes have their guesses."""
    Z = encoding.encode(table)
    out = np.tile(encoding.mean, (len(Z), 1))
    allowed = {j: allowed_levels(v, bounds[:, j]) for j, v in encoding.levels.items()}
    priors = {
        j: np.where(allowed[j], np.log(encoding.levels[j].counts), -np.inf)
        for j in encoding.codes
    }
    for j, prior in priors.items():
        out[:, j] = prior.argmax()
    if models.low_rank is not None:
        _inform(out, table.missing, Z, encoding, models, priors, threads)
    coded = np.isin(np.arange(out.shape[1]), list(encoding.codes))
    np.clip(out, *np.where(coded, [[-np.inf], [np.inf]], bounds), out=out)
    for j in encoding.levels.keys() - encoding.codes.keys():
        choices = np.flatnonzero(allowed[j])
        out[:, j] = choices[
            nearest(as_numbers(encoding.levels[j].values[choices]), out[:, j])
        ]
    return out


def _inform(
    out: np.ndarray,
    missing: np.ndarray,
    Z: np.ndarray,
    encoding: Encoding,
    models: Models,
    priors: dict[int, np.ndarray],
    threads: Threads,
) -> None:
    """Replace the means and most frequent levels in `out` by what each row suggests."""
    own = encoding.quantities
    coded = {j: codes for j, codes in encoding.codes.items() if codes.size}
    width = max((codes.shape[1] for codes in coded.values()), default=0)
    marginals = {j: _marginal(models, encoding.span(j)) for j in coded}
    precision = None if models.gaussian is None else models.gaussian.precision()
    trust = {j: _trust(models.gaussian, precision, encoding, j) for j in coded}

    def fill(rows: np.ndarray) -> None:
        means, band = _condition(models, precision, Z[rows], width, encoding)
        standardised = means[:, encoding.starts[own]]
        out[np.ix_(rows, own)] = encoding.mean[own] + encoding.scale[own] * standardised
        for j, codes in coded.items():
            holes = missing[rows, j]
            span = encoding.span(j)
            if holes.any():
                given = means[holes, span], _from_band(band[holes, span])
                out[rows[holes], j] = likeliest(
                    codes, priors[j], given, marginals[j], trust[j]
                )

    holed = np.flatnonzero(missing.any(axis=1))
    if models.share == 1:
        tiles = row_slices(len(holed), Z.shape[1] * (1 + width // 4))
    else:  # The low-rank model prepares all columns at each call, and has its own threads.
        tiles = row_slices(len(holed), Z.shape[1] * (1 + width) // 8)
        threads = Threads()
    for _ in threads.map(fill, [holed[tile] for tile in tiles]):
        pass


def _condition(
    models: Models, precision: Any, Z: np.ndarray, width: int, encoding: Encoding
) -> tuple[np.ndarray, np.ndarray]:
    """Return the means of the holes, and for codes a band of their covariance."""
    low_rank, gaussian, share = models
    own = encoding.starts[encoding.quantities]
    if gaussian is not None:
        means, band, *_ = conditionals(Z - gaussian.mean, precision, width)
        means += gaussian.mean
        if share < 1:
            means[:, own] += (1 - share) * (low_rank.predict(Z) - means)[:, own]
        return means, band
    variances = np.ones((*Z.shape, 1))
    holes = np.isnan(Z)
    holes[:, own] = False
    if holes.any():
        std = low_rank.predict_entries(Z, *np.nonzero(holes), return_std=True)[1]
        variances[holes, 0] = np.minimum(std**2, 1)
    return low_rank.predict(Z), variances


def _marginal(models: Models, span: slice) -> tuple[np.ndarray, np.ndarray]:
    if models.gaussian is None:
        return models.low_rank.mean_[span], np.eye(span.stop - span.start)
    factor = models.gaussian.factor[span]
    return models.gaussian.mean[span], factor @ factor.T


def _trust(gaussian: Gaussian | None, precision: Any, encoding: Encoding, j: int) -> float:
    """Return the share of what the other columns say of column j that is not chance."""
    if gaussian is None:
        return 1.0
    span = encoding.span(j)
    given_all = np.trace(np.linalg.inv(precision[span, span]))
    left = given_all / np.sum(gaussian.factor[span] ** 2)
    others = len(gaussian.mean) - (span.stop - span.start)
    chance = min(others / encoding.levels[j].counts.sum(), 0.25) * left
    return float(max(1 - chance / max(1 - left, 1e-12), 0))


def _from_band(band: np.ndarray) -> np.ndarray:
    """Return the symmetric matrices that have ``M[j, j + k] = band[j, k]``, or else 0."""
    n, size, width = band.shape
    matrices = np.zeros((n, size, size))
    for k in range(min(size, width)):
        j = np.arange(size - k)
        matrices[:, j, j + k] = matrices[:, j + k, j] = band[:, j, k]
    return matrices
