"""A rough fit to most of the cells, and how it predicts the few that were held out."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._base.fitting import starts_from_data
from ..._linalg.tiles import rearranged, values_of, weights_of
from ..._rows import Block
from ..._rows.rows import Rows
from ..data import Observed, Options
from ..objective import PSEUDO_COUNT
from ..robust import held_out_weights
from ..scale import are_beyond
from .directions import ordered_directions
from .objective import BayesianModel
from .problem import default_epochs
from .spare import (
    Epochs,
    begins_wide,
    first_model,
    is_better,
    may_be_stuck,
    start_with_spare_directions,
)
from .start import without_H

_ROUGH_GAIN = 1.5e-3  # nats for each rating: a smaller gain hardly changes the choice
# Where noise is less than this share of the variance, weak directions emerge only after a
# plateau of the loss. So the gain that ends a rough fit shrinks with the noise.
MUCH_NOISE = 0.3

_SHARE = 0.1  # A tiny table gives up twice that, until it has given enough cells.
ENOUGH = 100
_MOST = 50_000
_FEWEST = 8  # Fewer can tell nothing, so then none are held out.


class Validation(NamedTuple):
    """How a model of the training cells does on the held-out ones, all standardised."""

    truth: np.ndarray  # (held,)
    predictions: np.ndarray  # (held, rank) from the first one, two and more directions
    weights: np.ndarray  # (held,) with those of the robust loss, if there is one

    @property
    def squared_errors(self) -> np.ndarray:
        return self.weights[:, None] * (self.predictions - self.truth[:, None]) ** 2


def hold_out(X: Any, rng: np.random.Generator) -> tuple[Any, Any]:
    """Return most of the cells of CSR, and as COO a random few others, with any weights."""
    n_cells = values_of(X).nnz
    count = int(np.clip(_SHARE * n_cells, min(2 * _SHARE * n_cells, ENOUGH), _MOST))
    chosen = np.sort(rng.choice(n_cells, count if count >= _FEWEST else 0, replace=False))
    return rearranged(partial(_without, chosen), X), rearranged(partial(_only, chosen), X)


def _only(chosen: np.ndarray, X: sparse.csr_array) -> sparse.coo_array:
    rows = np.searchsorted(X.indptr, chosen, side="right") - 1
    return sparse.coo_array((X.data[chosen], (rows, X.indices[chosen])), shape=X.shape)


def _without(chosen: np.ndarray, X: sparse.csr_array) -> sparse.csr_array:
    indptr = X.indptr - np.searchsorted(chosen, X.indptr).astype(X.indptr.dtype)
    parts = np.delete(X.data, chosen), np.delete(X.indices, chosen), indptr
    return sparse.csr_array(parts, shape=X.shape)


def rough_fit(
    data: Observed,
    rank: int,
    options: Options,
    directions: np.ndarray | None,
    rng: np.random.Generator,
    is_generous: bool = True,
) -> BayesianModel:
    """Run the default solver until the gains are small, and again if it may be stuck.

    A rank that `is_generous` has its own spare directions, unless the table is thin.
    """
    start, _ = first_model(data, rank, options, directions, rng)
    epochs = default_epochs(start, data.rows, options.max_iter, rng)
    del start  # Its tables would stay in memory to the end.
    model, loss = _roughly(epochs)
    began_plainly = starts_from_data(options.init) and not begins_wide(data, rank, options)
    if not (began_plainly and may_be_stuck(model, data, had_trouble=not is_generous)):
        return model
    wide, _ = start_with_spare_directions(data, rank, options, directions, rng)
    second = _roughly(default_epochs(wide, data.rows, options.max_iter, rng))
    return second[0] if is_better(*second, model, loss) else model


def _roughly(epochs: Epochs) -> tuple[BayesianModel, float]:
    """Return the model and the loss of the first epoch that gains little."""
    loss = np.inf
    for progress in epochs:
        gain = (loss - progress.loss) / progress.objective.row_length
        if 0 < gain < _ROUGH_GAIN * min(progress.objective.noise.level / MUCH_NOISE, 1):
            break
        loss = progress.loss
    return without_H(progress.model()), progress.loss


def validate(model: BayesianModel, train: Observed, held_cells: Any) -> Validation:
    objective, point = model
    held = values_of(held_cells)
    N, origin = ordered_directions(model)
    W = np.ascontiguousarray(objective.column_means(point)[:, : objective.rank])[held.col]
    a = _row_means(model, train.rows)[held.row]
    offsets = objective.offsets(point)[held.col] + W @ origin
    terms = ((a - origin) @ N.T) * (W @ np.linalg.inv(N))
    truth = (held.data - objective.centers[held.col]) / objective.scales[held.col]
    predictions = offsets[:, None] + terms.cumsum(axis=1)
    given = weights_of(held_cells)
    weights = np.ones(held.nnz) if given is None else given.data / objective.usual_weight
    weights = weights * ~are_beyond(objective.fences, held.data)
    weights = weights / column_variances(train)[held.col]
    if objective.robust and held.nnz:
        weights = weights * held_out_weights(weights * (predictions[:, -1] - truth) ** 2)
    return Validation(truth, predictions, weights)


def _row_means(model: BayesianModel, rows: Rows) -> np.ndarray:
    assert isinstance(rows, Block)
    objective, point = model
    posteriors = objective.summand(point)

    def of_tile(tile: Block) -> np.ndarray:
        cells = posteriors.read(tile)
        if objective.robust:
            cells = posteriors.reweighted(cells)[0]
        return posteriors.of(cells).means[:, : objective.rank]

    return rows.map(of_tile, (objective.rank,), np.float64)


def column_variances(data: Observed) -> np.ndarray:
    """Return each column's variance, drawn towards a typical one on the scale of logs."""
    count = data.statistics.count
    variances = data.statistics.scatter / np.maximum(count - 1, 1)
    varies = variances > 0
    if data.scale.is_short or not varies.any():
        return np.ones(len(count))
    logs = np.log(variances, where=varies, out=np.zeros(len(count)))
    typical = np.average(logs, weights=count * varies)
    trust = varies * count / (count + PSEUDO_COUNT)
    return np.exp(trust * (logs - typical))
