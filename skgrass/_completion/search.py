"""A fit on all rows: from its start, through a second one if need be, to its checks."""

from collections.abc import Callable
from typing import cast

import numpy as np

from .._base.fitting import Fit, first_rank, starts_from_data
from .._grassmann.minimize import minimize
from .bayes.blend import with_checked_blend
from .bayes.holdout import rough_fit
from .bayes.objective import BayesianModel
from .bayes.overlap import with_joint_doubt
from .bayes.selection import select_rank
from .bayes.spare import Epochs, Watch, is_better, is_thin, start_with_spare_directions
from .bayes.start import initialize_bayes, pattern_directions, without_H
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

    if earlier is None and starts_from_data(options.init) and not options.selects_rank:
        model = _fit_with_spare_directions(data, options, fit, monitor)
    else:
        model = cast(BayesianModel, plain_search(data, options, earlier, fit, monitor))
    if not options.selects_rank:
        model = with_checked_blend(model, data, options, fit.rng)
    return with_joint_doubt(model, data, options, fit.rng)


def _fit_with_spare_directions(
    data: Observed, options: Options, fit: Fit, monitor: Monitor | None
) -> BayesianModel:
    """Fit plainly, and once more from spare directions if that fit may be stuck."""
    rank = first_rank(options.n_components, options.init, data.rows.shape, streaming=False)
    directions = pattern_directions(data, options, fit.rng)
    watch = Watch(data)
    epochs = _epochs(_plain_start(data, rank, options, directions, fit), data, fit)
    first = fit.record(watch.over(epochs), monitor)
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


def _plain_start(
    data: Observed, rank: int, options: Options, directions: np.ndarray | None, fit: Fit
) -> BayesianModel:
    if options.noise != "shared" and is_thin(data, rank) and not data.scale.is_short:
        return rough_fit(data, rank, options, directions, fit.rng)
    return initialize_bayes(data, rank, options, directions, True, fit.rng)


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
