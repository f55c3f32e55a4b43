"""``n_components='auto'``: held-out cells choose the rank.

A model of generous rank is fitted to most of the cells. Its directions are ordered by their
use, so that one fit gives a prediction at every lower rank.
"""

from dataclasses import replace

import numpy as np

from ..._grassmann.problem import Model
from ..._linalg.tiles import values_of
from ..._rows import Block
from ..data import Observed, Options, large_sample
from .baseline import fit_baseline
from .blend import with_baseline
from .directions import Floor, truncated
from .holdout import ENOUGH, MUCH_NOISE, Validation, hold_out, rough_fit, validate
from .objective import BayesianModel
from .spare import first_model
from .start import pattern_directions, restart

_FIRST_RANKS = 10, 32  # the least and the most that are tried first
_HIGHEST_RANK = 128
_RATINGS_PER_PARAMETER = 1.5
_TIE = 3e-4  # the share of the squared error that a smaller rank may seem to cost
_USELESS = 2.5  # A direction of fewer standard errors is not in use.
_CLEAR_GAIN = 0.005  # the share that the last direction must save, for more to be tried


def select_rank(
    data: Observed, options: Options, rng: np.random.Generator
) -> BayesianModel:
    """Return a start for the fit of all ratings, with its rank and baseline chosen."""
    sample = large_sample(data, rng)
    X, held_cells = hold_out(sample.data, rng)
    held = values_of(held_cells)
    directions = pattern_directions(data, options, rng, sample)
    train = data.of_rows(Block.whole(X, None, sample.threads))

    highest = min(_HIGHEST_RANK, *X.shape)
    rank = _supported_rank(train)
    while True:
        model = rough_fit(train, rank, options, directions, rng)
        validation = validate(model, train, held_cells)
        if rank in (1, highest) or not _uses_last_direction(validation):
            break
        rank = min(2 * rank, highest)

    model = truncated(model, _chosen_rank(model, data, validation) if held.nnz else 1)
    # The baseline guards against fitting a few rare values, which a robust loss does not.
    if options.intercept and not data.robust:
        model = with_baseline(model, train, held, validation)
    lacks_many_cells = 0 < held.nnz <= ENOUGH and not data.scale.is_short
    if sample.shape[0] < data.rows.shape[0] or lacks_many_cells:
        return _start_beyond_sample(model, data, options, directions, rng)
    objective = model.objective.in_units_of(data.statistics, streaming=False)
    return Model(restart(objective, data), model.point)


def _supported_rank(data: Observed) -> int:
    """Return about the highest rank that this many ratings could support."""
    supported = data.n_ratings / sum(data.rows.shape) / _RATINGS_PER_PARAMETER
    return min(int(np.clip(supported, *_FIRST_RANKS)), *data.rows.shape)


def _uses_last_direction(validation: Validation) -> bool:
    *_, without, with_it = validation.squared_errors.sum(axis=0)
    return bool(with_it < (1 - _CLEAR_GAIN) * without - 1e-12 * len(validation.truth))


def _chosen_rank(model: BayesianModel, data: Observed, validation: Validation) -> int:
    """Lean high under little noise, as a spare direction fades and a missing one is lost.

    Under much noise the directions fall off slowly, and the last ones only cost time.
    """
    errors = validation.squared_errors
    means = errors.mean(axis=0)
    excess = errors - errors[:, [means.argmin()]]
    standard_errors = excess.std(axis=0) / len(errors) ** 0.5
    beyond_tie = means - means.min() * (1 + _TIE) - 1e-12
    least = int(np.argmax(beyond_tie <= standard_errors)) + 1
    noise = model.objective.noise.level
    if noise > MUCH_NOISE or data.scale.is_like_ratings(noise):
        return least
    not_clearly_worse = np.flatnonzero(beyond_tie <= 2 * standard_errors)[-1] + 1
    n_used = np.sum(Floor.of(model.objective).significances(model.point) > _USELESS)
    return max(least, int(min(n_used, not_clearly_worse)))


def _start_beyond_sample(
    of_sample: BayesianModel,
    data: Observed,
    options: Options,
    directions: np.ndarray | None,
    rng: np.random.Generator,
) -> BayesianModel:
    """Start anew on all the cells, which support more directions than their sample did."""
    rank = of_sample.objective.rank
    rank = max(rank, min(2 * rank, _supported_rank(data)))
    (objective, point), _ = first_model(data, rank, options, directions, rng)
    baseline = of_sample.objective.baseline
    if baseline is not None:
        baseline = fit_baseline(
            data.rows, objective.reader(), data.statistics.count, baseline
        )
    return Model(replace(objective, baseline=baseline), point)
