"""Whether columns of very different sizes get their own `units`, as rough fits tell.

Noise may grow with a column's size, as where the units differ. It may grow with the root of
that, as among counts. Or it may not grow at all, as along a spectrum. Each gives a model of
the same values, so the free energy can choose among them.
"""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from ..._base.fitting import first_rank
from ..._grassmann.problem import Model
from ..._rows.columns import ColumnStatistics
from ..data import Observed, Options, rough_sample
from ..units import Units, is_resolved
from .objective import BayesianModel
from .problem import default_epochs
from .spare import first_model

_POWERS = 1.0, 0.5  # of a column's size
_SMALL_GAIN = 0.01  # nats for each cell. An epoch that gains less ends a rough fit.


def in_best_units(data: Observed, options: Options, rng: np.random.Generator) -> Observed:
    """Return the same cells, in units of their columns if those explain them better."""
    columns = data.statistics
    choices: list[Units | None] = [Units.of(columns, options.intercept, p) for p in _POWERS]
    if is_resolved(columns):
        choices.append(None)
    rank = first_rank(options.n_components, options.init, data.rows.shape, streaming=True)
    rank = min(rank, *data.rows.shape)
    rows = rough_sample(data.rows, columns.count / data.rows.shape[0], rank, rng)
    sample = data.of_rows(rows)._replace(all_features=None)
    plain = options._replace(noise="shared", init="auto")
    best = None
    least = np.inf
    for units in choices:
        # The fit itself will draw the same start, and so get stuck only if this does.
        loss = _misfit(sample.in_units(units), rank, plain, deepcopy(rng))
        if loss > least:
            break
        best = units
        least = loss
    return data.in_units(best)


def with_units_for(model: BayesianModel, columns: ColumnStatistics) -> BayesianModel:
    """Return the same model, in units that suit further cells of these statistics too."""
    objective, point = model
    if objective.units is None:
        return model
    counts = objective.frequency * objective.n_rows
    units = objective.units.after(counts, columns, objective.intercept)
    renewed = replace(objective, units=units)
    ratios = np.where(counts > 0, objective.scales / renewed.scales, 1)
    shifts = np.where(counts > 0, (objective.centers - renewed.centers) / renewed.scales, 0)
    if not shifts.any() and (ratios == 1).all():
        return Model(renewed, point)
    V = objective.column_means(point) * ratios[:, None]
    V[:, objective.rank :] += shifts[:, None]
    gradients = objective.gradients
    renewed = replace(
        renewed,
        squared_errors=objective.squared_errors * ratios**2,
        gradients=None if gradients is None else gradients * ratios[:, None],
    )
    return Model(renewed, renewed.point_at(V))


def _misfit(data: Observed, rank: int, options: Options, rng: np.random.Generator) -> float:
    """Return the free energy of a rough fit, for a row of values in the user's units.

    It leaves out the columns' prior. Scaled loadings always suit that better, and in a wide
    table this would outweigh the noise, which matters more to the predictions.
    """
    start, _ = first_model(data, rank, options, None, rng)
    loss = np.inf
    for progress in default_epochs(start, data.rows, options.max_iter, rng):
        gain = (loss - progress.loss) / progress.objective.row_length
        loss = progress.loss
        if 0 < gain < _SMALL_GAIN:
            break
    objective, point = progress.model()
    of_columns = objective.column_divergence(objective.column_means(point))
    of_units = objective.cell_count * objective.frequency @ np.log(objective.scales)
    return loss - of_columns / objective.n_rows + of_units
