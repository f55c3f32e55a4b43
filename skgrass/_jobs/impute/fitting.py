"""The two models of the encoded columns, and how much say each of them gets."""

import numpy as np
from sklearn.base import clone

from ..._blocks.threads import Threads
from ..._core.completion import GrassmannMatrixCompletion
from .encoding import Encoding
from .gaussian.conditionals import conditionals
from .gaussian.em import Gaussian, is_affordable, refine

_RANKS = (10, 30, 60)
_LEAST_VARIANCE = (
    0.25  # the variance along a direction that matters, over that of the noise
)
# With fewer quantities, or more rows for each column, a full covariance is safe.
_MANY_QUANTITIES = 20
_ROWS_PER_COLUMN = 30
_HELD_OUT = 0.08


def fit_low_rank(
    model: GrassmannMatrixCompletion, Z: np.ndarray, encoding: Encoding
) -> GrassmannMatrixCompletion:
    """Fit the model's own rank, or else rising ones until one has a direction to spare."""
    n, d = Z.shape
    ranks = [min(model.n_components or _RANKS[0], n, d)]
    # Codes use every direction, which a Gaussian learns at less cost.
    columns = np.count_nonzero(np.diff(encoding.starts)) if is_affordable(Z) else d
    for rank in () if model.n_components else _RANKS[1:]:
        if min(rank, n, columns // 2) > 1.2 * ranks[-1]:
            ranks.append(min(rank, n, int(columns) // 2))
    for rank in ranks:
        model.set_params(n_components=rank).fit(Z)
        if rank == ranks[-1]:
            break
        if model.transform(Z)[:, -1].var() < _LEAST_VARIANCE * model.noise_variance_:
            break
    return model


def fit_gaussian(
    low_rank: GrassmannMatrixCompletion,
    Z: np.ndarray,
    encoding: Encoding,
    rng: np.random.Generator,
    threads: Threads,
) -> tuple[Gaussian | None, float]:
    """Return the Gaussian, if it is of use, and its share in the guess of a quantity.

    On a short, wide table either model can be far the better, so held-out cells decide.
    """
    if not is_affordable(Z):
        return None, 0.0
    own = encoding.starts[encoding.quantities]
    jitter = encoding.jitter()
    if len(own) < _MANY_QUANTITIES or len(Z) >= _ROWS_PER_COLUMN * Z.shape[1]:
        return refine(Z, Gaussian.around(Z, low_rank.predict(Z)), jitter, threads), 1.0
    held = np.zeros(Z.shape, bool)
    held[:, own] = rng.random((len(Z), len(own))) < _HELD_OUT
    held &= ~np.isnan(Z)
    held &= (~np.isnan(Z) & ~held).sum(axis=0) >= 2  # Each column must still vary.
    rest = np.where(held, np.nan, Z)
    plain = clone(low_rank).fit(rest).predict(rest)
    gaussian = refine(rest, Gaussian.around(rest, plain), jitter, threads, rough=True)
    refined = (
        gaussian.mean + conditionals(rest - gaussian.mean, gaussian.precision()).filled
    )
    share = _best_blend_weight((Z - plain)[held], (Z - refined)[held])
    if share == 0 and len(own) == Z.shape[1]:
        return None, 0.0
    return refine(Z, gaussian, jitter, threads), share


def _best_blend_weight(errors: np.ndarray, others: np.ndarray) -> float:
    """Return the share of `others` in the blend of least absolute error.

    Squares would leave the choice to a few outlying cells.
    """
    shares = np.linspace(1, 0, 11)
    return float(min(shares, key=lambda s: np.abs(errors + s * (others - errors)).sum()))
