"""A fit from its start, through a second one if need be, to its checks; and a stream."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import numpy as np

from .._base.fitting import Fit, first_rank, starts_from_data
from .._grassmann.minimize import minimize
from .._grassmann.problem import Model
from .._linalg.tiles import weights_of
from .bayes.blend import with_checked_blend
from .bayes.objective import BayesianCompletion, BayesianModel
from .bayes.overlap import with_joint_doubt
from .bayes.refit import with_small_columns_refitted
from .bayes.scaling import in_best_units
from .bayes.selection import select_rank
from .bayes.spare import (
    Epochs,
    Watch,
    begins_wide,
    first_model,
    is_better,
    start_with_spare_directions,
)
from .bayes.start import pattern_directions, without_H
from .data import Observed, Options, read_observed
from .first_rows import FirstRows
from .models import CompletionModel, completion_problem, initialize, resume, resume_stream
from .units import may_differ_in_units

Monitor = Callable[[CompletionModel], dict[str, float]]


def plain_search(
    data: Observed,
    options: Options,
    earlier: CompletionModel | None,
    fit: Fit,
    monitor: Monitor | None,
) -> CompletionModel:
    """Run the solver once. `earlier` is the model of a warm start."""
    # No name holds the start, as its tables would then stay in memory to the end.
    return fit.record(_epochs(_start(data, options, earlier, fit), data, fit), monitor)


def thorough_search(
    data: Observed,
    options: Options,
    earlier: CompletionModel | None,
    fit: Fit,
    monitor: Monitor | None,
) -> CompletionModel:
    """Do the same, with all that the Bayesian model with automatic steps may need."""
    if options.alpha is not None or not _is_automatic(fit):
        return plain_search(data, options, earlier, fit, monitor)

    if chooses_units(data, options, fit):
        data = in_best_units(data, options, fit.rng)
    warm = cast(BayesianModel | None, earlier)
    if starts_from_data(options.init) and not options.selects_rank:
        model = _watched_fit(data, options, warm, fit, monitor)
    else:
        model = cast(BayesianModel, plain_search(data, options, earlier, fit, monitor))
    model = with_small_columns_refitted(model, data)
    if not options.selects_rank:
        model = with_checked_blend(model, data, options, fit.rng)
    return with_joint_doubt(model, data, options, fit.rng)


def chooses_units(data: Observed, options: Options, fit: Fit) -> bool:
    """Say whether a `thorough_search` or a new stream tries a unit for each column."""
    is_fresh = isinstance(options.init, str) and not fit.warm
    if not (is_fresh and options.alpha is None and _is_automatic(fit)):
        return False
    if options.has_one_unit or data.scale.is_short:
        return False
    return may_differ_in_units(data.statistics, options.intercept)


def take_chunk(
    X: Any,
    data: Observed,
    options: Options,
    robust: bool,
    earlier: CompletionModel | None,
    fit: Fit,
) -> CompletionModel:
    """Learn from the next rows of a stream. `X` has their cells, as CSR."""
    settings = fit.settings
    keeps_rows = _is_automatic(fit) and starts_from_data(options.init)
    kept = None
    if earlier is not None and earlier.objective.first_rows is not None and keeps_rows:
        kept = earlier.objective.first_rows.extended(X)
        if kept is not None and kept.are_due(earlier.objective.order):
            options = options._replace(n_components=earlier.objective.rank)
            X = kept.cells
            is_weighted = weights_of(X) is not None
            warns = not data.drops_slips  # Else the slips among these rows are known.
            data = read_observed(X, None, is_weighted, robust, fit.threads, warns=warns)
            earlier = None
            fit.forget()

    if earlier is None:
        if chooses_units(data, options, fit):
            data = in_best_units(data, options, fit.rng)
        start = initialize(data, options, fit.rng, streaming=True)
        # A new beginning takes all its rows to be of one age.
        are_recent = 2 * data.rows.shape[0] < (settings.half_life or np.inf)
        kept = FirstRows.of(X, start.objective.order) if keeps_rows and are_recent else None
    else:
        start = resume_stream(earlier, data, options)
    problem = completion_problem(start.objective, settings, streaming=True)
    objective, point = fit.stream(problem, start.point, data.rows)
    return Model(replace(objective, first_rows=kept), point)


def _is_automatic(fit: Fit) -> bool:
    return fit.settings.precondition and fit.settings.step_size is None


def _watched_fit(
    data: Observed,
    options: Options,
    earlier: BayesianModel | None,
    fit: Fit,
    monitor: Monitor | None,
) -> BayesianModel:
    """Fit once, and once more from spare directions if that fit may be stuck."""
    start: CompletionModel
    if earlier is None:
        rank = first_rank(options.n_components, options.init, data.rows.shape, False)
        directions = pattern_directions(data, options, fit.rng)
        start, passes = first_model(data, rank, options, directions, fit.rng)
        watch = Watch(data)
    else:
        rank = earlier.objective.rank
        pattern = earlier.objective.pattern
        directions = None if pattern is None else pattern.directions.copy()
        start = resume(earlier, data, options, fit.rng)
        passes = 0
        watch = Watch(data, earlier.objective.noise.level)
    if passes:
        fit.count_start(passes)
    epochs = _epochs(start, data, fit)
    del start  # Its tables would stay in memory to the end.
    if earlier is not None or not begins_wide(data, rank, options):
        epochs = watch.over(epochs)
    first = fit.record(epochs, monitor)
    del epochs
    if not watch.is_suspect:
        return first

    first = without_H(first)
    start, levels = start_with_spare_directions(data, rank, options, directions, fit.rng)
    again = fit.again(len(levels))
    epochs = _epochs(start, data, again)
    del start
    second = again.record(epochs, monitor)
    if fit.converged and not is_better(second, again.loss, first, fit.loss):
        return first
    fit.adopt(again)
    return second


def _start(
    data: Observed, options: Options, earlier: CompletionModel | None, fit: Fit
) -> CompletionModel:
    if earlier is not None:
        return resume(earlier, data, options, fit.rng)
    if options.selects_rank:
        return select_rank(data, options, fit.rng)
    return initialize(data, options, fit.rng, streaming=False)


def _epochs(start: CompletionModel, data: Observed, fit: Fit) -> Epochs:
    problem = completion_problem(start.objective, fit.settings, streaming=False)
    run = fit.plan_run(problem, data.rows)
    point = start.point
    if isinstance(start.objective, BayesianCompletion) and fit.settings.precondition:
        # The basis is the largest table of a fit, and needs no more digits than a pass has.
        point = replace(point, basis=point.basis.astype(start.objective.dtype, copy=False))
    return cast(Epochs, minimize(problem, point, data.rows, run))
