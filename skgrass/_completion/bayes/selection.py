"""``n_components='auto'``: held-out ratings choose the rank, and the baseline's weight.

A model of generous rank is fitted to most of the ratings. Its directions are ordered by
their use, so that one fit gives a prediction at every lower rank.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._base.fitting import starts_from_data
from ..._grassmann.epoch import Settings
from ..._grassmann.minimize import minimize
from ..._grassmann.problem import Model
from ..._grassmann.run import Run
from ..._grassmann.solvers import choose_solver
from ..._linalg.tiles import rearranged, values_of, weights_of
from ..._rows import Block
from ..data import Observed, Options, large_sample
from ..robust import held_out_weights
from .baseline import fit_baseline
from .directions import ordered_directions, truncated
from .objective import BayesianModel
from .problem import bayesian_problem
from .start import initialize_bayes, pattern_directions, restart

_FIRST_RANKS = 10, 32  # the least and the most that are tried first
_HIGHEST_RANK = 128
_RATINGS_PER_PARAMETER = 1.5
_ROUGH_GAIN = 1.5e-3  # nats for each rating: a smaller gain hardly changes the choice
# Where noise is less than this share of the variance, weak directions emerge only after a
# plateau of the loss. So the gain that ends a rough fit shrinks with the noise.
_MUCH_NOISE = 0.3
_TIE = 3e-4  # the share of the squared error that a smaller rank may cost
_CLEAR_GAIN = 0.005  # the share that the last direction must save, for more to be tried

_SHARE = 0.1  # A tiny table gives up twice that, until it has given 100 cells.
_MOST = 50_000
_FEWEST = 8  # Fewer can tell nothing, so then none are held out.


class _Validation(NamedTuple):
    """How a model of the training cells does on the held-out ones, all standardised."""

    truth: np.ndarray  # (held,)
    predictions: np.ndarray  # (held, rank) from the first one, two and more directions
    weights: np.ndarray  # (held,) with those of the robust loss, if there is one

    @property
    def squared_errors(self) -> np.ndarray:
        return self.weights[:, None] * (self.predictions - self.truth[:, None]) ** 2


def select_rank(
    data: Observed, options: Options, rng: np.random.Generator
) -> BayesianModel:
    """Return a start for the fit of all ratings, with its rank and baseline chosen."""
    sample = large_sample(data, rng)
    X, held_cells = hold_out(sample.data, rng)
    held = values_of(held_cells)
    directions = pattern_directions(data, options, rng, sample)
    rows = Block.whole(X, None, sample.threads)
    train = data.of_rows(rows)

    highest = min(_HIGHEST_RANK, *X.shape)
    rank = _supported_rank(train)
    while True:
        model = _fit(train, rank, options, directions, rng)
        validation = _validate(model, rows, held_cells)
        if rank in (1, highest) or not _uses_last_direction(validation):
            break
        rank = min(2 * rank, highest)

    rank = _smallest_adequate_rank(validation.squared_errors) if held.nnz else 1
    model = truncated(model, rank)
    # The baseline guards against fitting a few rare values, which a robust loss does not.
    if options.intercept and not options.robust:
        model = _with_baseline(model, train, held, validation)
    if sample.shape[0] < data.rows.shape[0]:
        return _start_beyond_sample(model, data, options, directions, rng)
    objective = model.objective.in_units_of(data.statistics, streaming=False)
    return Model(restart(objective, data), model.point)


def _supported_rank(data: Observed) -> int:
    """Return about the highest rank that this many ratings could support."""
    supported = data.n_ratings / sum(data.rows.shape) / _RATINGS_PER_PARAMETER
    return min(int(np.clip(supported, *_FIRST_RANKS)), *data.rows.shape)


def _fit(
    data: Observed,
    rank: int,
    options: Options,
    directions: np.ndarray | None,
    rng: np.random.Generator,
) -> BayesianModel:
    """Run a rough fit, with the default settings of the solver."""
    from_data = starts_from_data(options.init)
    start = initialize_bayes(data, rank, options, directions, from_data, rng)
    settings = Settings(max_iter=options.max_iter)
    problem = bayesian_problem(start.objective, settings, streaming=False)
    run = Run(choose_solver(settings, problem, data.rows), rng)
    epochs = minimize(problem, start.point, data.rows, run)
    del start, problem  # Their tables would stay in memory to the end.
    loss = np.inf
    for progress in epochs:
        gain = (loss - progress.loss) / progress.objective.row_length
        if 0 < gain < _ROUGH_GAIN * min(progress.objective.noise.level / _MUCH_NOISE, 1):
            break
        loss = progress.loss
    return progress.model()


def _validate(model: BayesianModel, train: Block, held_cells: Any) -> _Validation:
    objective, point = model
    held = values_of(held_cells)
    N, origin = ordered_directions(model)
    W = np.ascontiguousarray(objective.column_means(point)[:, : objective.rank])[held.col]
    a = _row_means(model, train)[held.row]
    offsets = objective.offsets(point)[held.col] + W @ origin
    terms = ((a - origin) @ N.T) * (W @ np.linalg.inv(N))
    truth = (held.data - objective.center) / objective.scale
    predictions = offsets[:, None] + terms.cumsum(axis=1)
    given = weights_of(held_cells)
    weights = np.ones(held.nnz) if given is None else given.data / objective.usual_weight
    if objective.robust and held.nnz:
        weights = weights * held_out_weights(weights * (predictions[:, -1] - truth) ** 2)
    return _Validation(truth, predictions, weights)


def _row_means(model: BayesianModel, rows: Block) -> np.ndarray:
    objective, point = model
    posteriors = objective.summand(point)

    def of_tile(tile: Block) -> np.ndarray:
        cells = posteriors.read(tile)
        if objective.robust:
            cells = posteriors.reweighted(cells)[0]
        return posteriors.of(cells).means[:, : objective.rank]

    return rows.map(of_tile, (objective.rank,), np.float64)


def _uses_last_direction(validation: _Validation) -> bool:
    *_, without, with_it = validation.squared_errors.sum(axis=0)
    return bool(with_it < (1 - _CLEAR_GAIN) * without - 1e-12 * len(validation.truth))


def _smallest_adequate_rank(errors: np.ndarray) -> int:
    """Return the least rank whose errors are within a standard error of the best."""
    means = errors.mean(axis=0)
    excess = errors - errors[:, [means.argmin()]]
    standard_errors = excess.std(axis=0) / len(errors) ** 0.5
    return int(np.argmax(means <= means.min() * (1 + _TIE) + standard_errors + 1e-12)) + 1


def _with_baseline(
    model: BayesianModel, train: Observed, held: sparse.coo_array, validation: _Validation
) -> BayesianModel:
    """Blend the model with a baseline, as far as the held-out cells favour that."""
    truth, predictions, weights = validation
    read = model.objective.reader()
    baseline = fit_baseline(train.rows, read, train.statistics.count)
    cells = read(train.rows)
    of_baseline = baseline.column_offsets[held.col] + baseline.row_offsets(cells)[held.row]
    of_model = predictions[:, model.objective.rank - 1]
    of_model = np.clip(of_model, cells.values.min(), cells.values.max())
    roots = np.sqrt(weights)
    weight = blend_weight(roots * (truth - of_baseline), roots * (of_model - of_baseline))
    if weight == 1:
        return model
    objective, point = truncated(model, 1) if weight == 0 else model
    return Model(replace(objective, baseline=replace(baseline, blend_weight=weight)), point)


def blend_weight(residuals: np.ndarray, corrections: np.ndarray) -> float:
    """Return the share of the `corrections` that the baseline's `residuals` bear out.

    It is the least-squares slope, shrunk where it is uncertain, as the baseline is then
    safer.
    """
    squares = float(corrections @ corrections)
    if squares <= 1e-12 * len(corrections):
        return 0.0
    slope = float(residuals @ corrections) / squares
    # This is White's standard error, which allows for unequal noise.
    error = float(np.linalg.norm(corrections * (residuals - slope * corrections))) / squares
    # These bounds were tuned. A slope that is clearly near 1 needs no baseline, and one
    # that is not clearly above 0 gets no weight.
    if slope - 2 * error > 0.7 and slope + error > 0.9:
        return 1.0
    return min(slope - 2 * error**2 / slope, 1.0) if slope > 2.5 * error else 0.0


def _start_beyond_sample(
    of_sample: BayesianModel,
    data: Observed,
    options: Options,
    directions: np.ndarray | None,
    rng: np.random.Generator,
) -> BayesianModel:
    """Start anew on all the rows, which support more directions than their sample did."""
    rank = of_sample.objective.rank
    rank = max(rank, min(2 * rank, _supported_rank(data)))
    from_data = starts_from_data(options.init)
    objective, point = initialize_bayes(data, rank, options, directions, from_data, rng)
    baseline = of_sample.objective.baseline
    if baseline is not None:
        baseline = fit_baseline(
            data.rows, objective.reader(), data.statistics.count, baseline
        )
    return Model(replace(objective, baseline=baseline), point)


def hold_out(X: Any, rng: np.random.Generator) -> tuple[Any, Any]:
    """Return most of the cells of CSR, and as COO a random few others, with any weights."""
    n_cells = values_of(X).nnz
    count = int(np.clip(_SHARE * n_cells, min(2 * _SHARE * n_cells, 100), _MOST))
    chosen = np.sort(rng.choice(n_cells, count if count >= _FEWEST else 0, replace=False))
    return rearranged(partial(_without, chosen), X), rearranged(partial(_only, chosen), X)


def _only(chosen: np.ndarray, X: sparse.csr_array) -> sparse.coo_array:
    rows = np.searchsorted(X.indptr, chosen, side="right") - 1
    return sparse.coo_array((X.data[chosen], (rows, X.indices[chosen])), shape=X.shape)


def _without(chosen: np.ndarray, X: sparse.csr_array) -> sparse.csr_array:
    indptr = X.indptr - np.searchsorted(chosen, X.indptr).astype(X.indptr.dtype)
    parts = np.delete(X.data, chosen), np.delete(X.indices, chosen), indptr
    return sparse.csr_array(parts, shape=X.shape)
