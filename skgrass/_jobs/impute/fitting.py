"""Fitting the two models of the encoded columns, and the weight that blends them."""

import numpy as np
from sklearn.base import clone

from ..._blocks.threads import Threads
from ..._core.completion import GrassmannMatrixCompletion
from .encoding import Encoding
from .gaussian.conditionals import conditionals
from .gaussian.em import Gaussian, is_affordable, refine

_RANKS = (10, 30, 60)
# A direction is unused if its variance is below this multiple of the noise variance.
_LEAST_VARIANCE = 0.25
# With fewer quantities, or more rows for each column, a full covariance is safe.
_MANY_QUANTITIES = 20
_ROWS_PER_COLUMN = 30
_HELD_OUT = 0.08  # the share of the cells that choose the blend weight


def fit_low_rank(
    model: GrassmannMatrixCompletion, Z: np.ndarray, encoding: Encoding
) -> GrassmannMatrixCompletion:
    """Fit the model's own rank, or else rising ones until the last direction is unused."""
    if model.n_components:
        return model.set_params(n_components=min(model.n_components, *Z.shape)).fit(Z)
    *lower, highest = _ranks_to_try(Z, encoding)
    for rank in lower:
        model.set_params(n_components=rank).fit(Z)
        if model.transform(Z)[:, -1].var() < _LEAST_VARIANCE * model.noise_variance_:
            return model
    return model.set_params(n_components=highest).fit(Z)


def _ranks_to_try(Z: np.ndarray, encoding: Encoding) -> list[int]:
    n, d = Z.shape
    # The codes of a column would take a direction each. If a Gaussian follows, it learns
    # them at less cost, so they count as one column here.
    columns = int(np.count_nonzero(np.diff(encoding.starts))) if is_affordable(Z) else d
    ranks = [min(_RANKS[0], n, d)]
    for wanted in _RANKS[1:]:
        rank = min(wanted, n, columns // 2)
        if rank > 1.2 * ranks[-1]:
            ranks.append(rank)
    return ranks


def fit_gaussian(
    low_rank: GrassmannMatrixCompletion,
    Z: np.ndarray,
    encoding: Encoding,
    rng: np.random.Generator,
    threads: Threads,
) -> tuple[Gaussian | None, float]:
    """Return the Gaussian, if it is of use, and its weight in the guess of a quantity.

    On a short, wide table either model can be far the better, so held-out cells decide.
    """
    if not is_affordable(Z):
        return None, 0.0
    quantities = encoding.starts[encoding.quantities]
    jitter = encoding.jitter()
    if len(quantities) < _MANY_QUANTITIES or len(Z) >= _ROWS_PER_COLUMN * Z.shape[1]:
        start = Gaussian.around(Z, low_rank.predict(Z))
        return refine(Z, start, jitter, threads), 1.0

    held = _held_out_cells(Z, quantities, rng)
    rest = np.where(held, np.nan, Z)
    by_low_rank = clone(low_rank).fit(rest).predict(rest)
    start = Gaussian.around(rest, by_low_rank)
    rough = refine(rest, start, jitter, threads, rough=True)
    by_gaussian = rough.mean + conditionals(rest - rough.mean, rough.precision()).filled
    blend_weight = _best_blend_weight((Z - by_low_rank)[held], (Z - by_gaussian)[held])
    has_codes = len(quantities) < Z.shape[1]
    if blend_weight == 0 and not has_codes:
        return None, 0.0
    return refine(Z, rough, jitter, threads), blend_weight


def _held_out_cells(
    Z: np.ndarray, columns: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return a mask of some of the observed cells of these columns."""
    observed = ~np.isnan(Z)
    held = np.zeros(Z.shape, bool)
    held[:, columns] = rng.random((len(Z), len(columns))) < _HELD_OUT
    held &= observed
    held &= (observed & ~held).sum(axis=0) >= 2  # Each column must still vary.
    return held


def _best_blend_weight(errors: np.ndarray, others: np.ndarray) -> float:
    """Return the weight of `others` in the blend of least absolute error.

    Squares would leave the choice to a few outlying cells.
    """
    weights = np.linspace(1, 0, 11)
    return float(min(weights, key=lambda s: np.abs(errors + s * (others - errors)).sum()))
