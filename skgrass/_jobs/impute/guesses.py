"""What a fitted model puts in the holes: a number, or the position of a level."""

import numpy as np

from ..._blocks.threads import Threads
from ..._core.completion import GrassmannMatrixCompletion
from ..._problems.completion.conditionals import conditionals, row_tiles
from ..._problems.completion.gaussian import Gaussian
from .bounds import allowed_levels
from .codes import likeliest, nearest
from .columns import as_numbers
from .encoding import Encoding
from .table import Table

Model = Gaussian | GrassmannMatrixCompletion


def guess(
    table: Table,
    encoding: Encoding,
    model: Model | None,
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
    if model is not None:
        _inform(out, table.missing, Z, encoding, model, priors, threads)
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
    model: Model,
    priors: dict[int, np.ndarray],
    threads: Threads,
) -> None:
    """Replace the means and most frequent levels in `out` by what each row suggests."""
    own = encoding.quantities
    coded = {j: codes for j, codes in encoding.codes.items() if codes.size}
    width = max((codes.shape[1] for codes in coded.values()), default=0)
    marginals = {j: _marginal(model, encoding.span(j)) for j in coded}

    def fill(rows: np.ndarray) -> None:
        means, band = _condition(model, Z[rows], width, encoding)
        standardised = means[:, encoding.starts[own]]
        out[np.ix_(rows, own)] = encoding.mean[own] + encoding.scale[own] * standardised
        for j, codes in coded.items():
            holes, span = missing[rows, j], encoding.span(j)
            if holes.any():
                given = means[holes, span], _from_band(band[holes, span])
                out[rows[holes], j] = likeliest(codes, priors[j], given, marginals[j])

    holed = np.flatnonzero(missing.any(axis=1))
    if isinstance(model, Gaussian):
        tiles = row_tiles(len(holed), Z.shape[1] * (1 + width // 4))
    else:  # Each call prepares all columns anew, and has threads of its own.
        tiles, threads = row_tiles(len(holed), Z.shape[1] // 8), Threads()
    for _ in threads.map(fill, [holed[tile] for tile in tiles]):
        pass


def _condition(
    model: Model, Z: np.ndarray, width: int, encoding: Encoding
) -> tuple[np.ndarray, np.ndarray]:
    """Return the means of the holes, and for codes a band of their covariance."""
    if isinstance(model, Gaussian):
        filled, band, *_ = conditionals(Z - model.mean, model.precision, width)
        return filled + model.mean, band
    variances = np.ones((*Z.shape, 1))
    if width:
        holes = np.isnan(Z)
        holes[:, encoding.starts[encoding.quantities]] = False
        if holes.any():
            rows, columns = np.nonzero(holes)
            std = model.predict_entries(Z, rows, columns, return_std=True)[1]
            variances[holes, 0] = np.minimum(std**2, 1)
    return model.predict(Z), variances


def _marginal(model: Model, span: slice) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(model, Gaussian):
        return model.mean[span], model.factor[span] @ model.factor[span].T
    return model.mean_[span], np.eye(span.stop - span.start)


def _from_band(band: np.ndarray) -> np.ndarray:
    """Return the symmetric matrices that have ``M[j, j + k] = band[j, k]``, or else 0."""
    n, size, width = band.shape
    matrices = np.zeros((n, size, size))
    for k in range(min(size, width)):
        j = np.arange(size - k)
        matrices[:, j, j + k] = matrices[:, j + k, j] = band[:, j, k]
    return matrices
