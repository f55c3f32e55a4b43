"""A fit on all rows: from its start, through a second one if need be, to its checks."""

from collections.abc import Callable
from typing import cast

from .._base.fitting import Fit, first_rank, starts_from_data
from .._grassmann.minimize import minimize
from .bayes.blend import with_checked_blend
from .bayes.objective import BayesianModel
from .bayes.overlap import with_joint_doubt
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
from .data import Observed, Options
from .models import CompletionModel, completion_problem, initialize, resume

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
    is_automatic = fit.settings.precondition and fit.settings.step_size is None
    if options.alpha is not None or not is_automatic:
        return plain_search(data, options, earlier, fit, monitor)

    warm = cast(BayesianModel | None, earlier)
    if starts_from_data(options.init) and not options.selects_rank:
        model = _watched_fit(data, options, warm, fit, monitor)
    else:
        model = cast(BayesianModel, plain_search(data, options, earlier, fit, monitor))
    if not options.selects_rank:
        model = with_checked_blend(model, data, options, fit.rng)
    return with_joint_doubt(model, data, options, fit.rng)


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
    start, passes = start_with_spare_directions(data, rank, options, directions, fit.rng)
    again = fit.again(passes)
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
    return cast(Epochs, minimize(problem, start.point, data.rows, run))
