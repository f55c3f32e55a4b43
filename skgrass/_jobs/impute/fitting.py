"""Fitting the ensemble: held-out cells weigh the candidates, which are then refitted."""

from collections.abc import Callable

import numpy as np

from ..._blocks.threads import Threads
from ..._core.completion import GrassmannMatrixCompletion
from .candidates import PLAIN_GAUSSIAN, Fitter, list_candidates
from .collinear import has_collinearity
from .mixture.model import Mixture
from .model import Ensemble
from .validation import Truth, drawn_weights, stacking_weights, validate
from .warps import Warps


def fit_ensemble(
    truth: Truth,
    completion: GrassmannMatrixCompletion,
    for_draws: bool,
    rng: np.random.Generator,
    threads: Threads,
    report: Callable[[], object],
) -> Ensemble:
    """`completion` is fitted already. `report` is called after each further model."""
    Z = truth.Z
    encoding = truth.encoding
    quantities = encoding.quantities
    encoded = encoding.starts[quantities]
    warps = Warps.learn(Z, encoded, -encoding.mean[quantities] / encoding.scale[quantities])
    fitter = Fitter(completion, warps, encoding.jitter(), rng, threads, report)
    candidates = list_candidates(Z, encoding, warps)

    weights = np.ones((2, 1))
    if len(candidates) > 1:
        scores = validate(truth, candidates, _columns_to_judge(truth, for_draws), fitter)
        weights = drawn_weights(scores, rng) if for_draws else stacking_weights(scores)

    # The plain Gaussian is fitted also if it has no weight, for the collinearities.
    is_used = weights.any(axis=0)
    used = [each for each, is_in in zip(candidates, is_used, strict=True) if is_in]
    extra = [PLAIN_GAUSSIAN] if PLAIN_GAUSSIAN in candidates else []
    if for_draws:
        # A fit to a bootstrap sample stands for a draw from the posterior of the
        # parameters, as in Amelia (Honaker and King, 2010).
        members = fitter.fit(Z, used + extra, bootstrap=rng.integers(len(Z), size=len(Z)))
    else:
        members = fitter.fit(Z, used + extra, is_whole=True)
    collinear = None
    if extra:
        gaussian = members.pop().density
        assert isinstance(gaussian, Mixture)
        collinear = gaussian if has_collinearity(gaussian, encoded) else None
    return Ensemble(tuple(members), weights[:, is_used], collinear)


def _columns_to_judge(truth: Truth, for_draws: bool) -> np.ndarray:
    """Return the table's columns that the model covers; for draws, those with holes."""
    starts = truth.encoding.starts
    columns = np.flatnonzero(np.diff(starts))
    has_holes = np.isnan(truth.Z).any(axis=0)[starts[columns]]
    return columns[has_holes] if for_draws and has_holes.any() else columns
