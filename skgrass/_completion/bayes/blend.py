"""How far to trust the model beyond the baseline of offsets, as held-out cells tell.

``n_components='auto'`` always has this check. A given rank gets it only if a few rare
values hold most of the variance, since a model of factors then fits those and fails.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from ..._grassmann.problem import Model
from ..._linalg.tiles import values_of
from ..._rows import Block
from ..data import Observed, Options, large_sample
from .baseline import Baseline, fit_baseline
from .directions import truncated
from .holdout import ENOUGH, Validation, column_variances, hold_out, rough_fit, validate
from .objective import BayesianModel
from .spare import is_thin

_EXACT = 1e-6  # A fit with less noise than this share of the variance needs no check.
_CLEAR_LOSS = 1.1  # times the squared error


def with_checked_blend(
    model: BayesianModel, data: Observed, options: Options, rng: np.random.Generator
) -> BayesianModel:
    """Blend a model with a baseline, if it fits rare values that it cannot predict."""
    objective, point = model
    # A thin table of mostly one value can be fitted exactly, and yet be predicted badly.
    may_overfit = data.scale.is_short and is_thin(data, objective.rank)
    is_exact = objective.noise.level < _EXACT and not may_overfit
    if not (data.scale.is_lopsided and options.intercept) or data.robust or is_exact:
        return model
    sample = large_sample(data, rng)
    X, held_cells = hold_out(sample.data, rng)
    train = data.of_rows(Block.whole(X, None, sample.threads))
    rank = min(objective.rank, *X.shape)
    trial = rough_fit(train, rank, options, None, rng, is_generous=False)
    validation = validate(trial, train, held_cells)
    held = values_of(held_cells)
    baseline, residuals, corrections = _against_baseline(trial, train, held, validation)
    weight = blend_weight(residuals, corrections, leans_on_model=True)
    if weight == 1 or _spoils_large_columns(weight, residuals, corrections, train, held):
        return model
    baseline = replace(baseline, blend_weight=weight, adds_direction=False)
    baseline = fit_baseline(data.rows, objective.reader(), data.statistics.count, baseline)
    return Model(replace(objective, baseline=baseline), point)


def with_baseline(
    model: BayesianModel, train: Observed, held: sparse.coo_array, validation: Validation
) -> BayesianModel:
    """Blend the model with a baseline, as far as the held-out cells favour that."""
    baseline, residuals, corrections = _against_baseline(model, train, held, validation)
    weight = blend_weight(residuals, corrections)
    # Among measurements, one large error can leave the model's gain in doubt. That is no
    # reason to lose it, if the gain is large or the held-out cells are few.
    is_large = np.square(residuals - corrections).sum() < np.square(residuals).sum() / 2
    if weight == 0 and (is_large or 0 < held.nnz <= ENOUGH) and not train.scale.is_short:
        weight = blend_weight(residuals, corrections, leans_on_model=True)
    if weight == 1 or _spoils_large_columns(weight, residuals, corrections, train, held):
        return model
    objective, point = truncated(model, 1) if weight == 0 else model
    return Model(replace(objective, baseline=replace(baseline, blend_weight=weight)), point)


def _against_baseline(
    model: BayesianModel, train: Observed, held: sparse.coo_array, validation: Validation
) -> tuple[Baseline, np.ndarray, np.ndarray]:
    """Return a baseline, its residuals on the held-out cells, and what the model adds."""
    truth, predictions, weights = validation
    read = model.objective.reader()
    baseline = fit_baseline(train.rows, read, train.statistics.count)
    cells = read(train.rows)
    of_baseline = baseline.column_offsets[held.col] + baseline.row_offsets(cells)[held.row]
    of_model = predictions[:, model.objective.rank - 1]
    of_model = np.clip(of_model, cells.values.min(), cells.values.max())
    roots = np.sqrt(weights)
    return baseline, roots * (truth - of_baseline), roots * (of_model - of_baseline)


def _spoils_large_columns(
    weight: float,
    residuals: np.ndarray,
    corrections: np.ndarray,
    train: Observed,
    held: sparse.coo_array,
) -> bool:
    """Say whether a blend that suits the usual column is worse in the table's units."""
    variances = column_variances(train)[held.col]
    of_blend, of_model = (
        variances @ (residuals - w * corrections) ** 2 for w in (weight, 1)
    )
    return bool(of_blend > _CLEAR_LOSS * of_model)


def blend_weight(
    residuals: np.ndarray, corrections: np.ndarray, leans_on_model: bool = False
) -> float:
    """Return the share of the `corrections` that the baseline's `residuals` bear out.

    It is the least-squares slope, shrunk where it is uncertain, as the baseline is then
    safer. If it `leans_on_model`, it is 1 unless the slope is clearly less.
    """
    squares = float(corrections @ corrections)
    if squares <= 1e-12 * len(corrections):
        return float(leans_on_model)
    slope = float(residuals @ corrections) / squares
    # This is White's standard error, which allows for unequal noise.
    error = float(np.linalg.norm(corrections * (residuals - slope * corrections))) / squares
    if leans_on_model and slope + 2 * error > 1:
        return 1.0
    # These bounds were tuned. A slope that is clearly near 1 needs no baseline, and one
    # that is not clearly above 0 gets no weight.
    if slope - 2 * error > 0.7 and slope + error > 0.9:
        return 1.0
    return min(slope - 2 * error**2 / slope, 1.0) if slope > 2.5 * error else 0.0
