"""The steps of a fit, for whichever of the two models the options ask for."""

from dataclasses import replace
from typing import cast

import numpy as np

from .._base.fitting import first_rank, starts_from_data
from .._grassmann.epoch import Settings
from .._grassmann.point import Point
from .._grassmann.problem import Model, Problem
from .._grassmann.stream import ROWS_PER_DIRECTION
from .bayes import cold_start
from .bayes import start as bayes_start
from .bayes.objective import BayesianCompletion, ColumnFit, join, split
from .bayes.problem import bayesian_problem
from .bayes.selection import select_rank
from .data import Observed, Options
from .kernels import tall
from .ridge import Residuals, RidgeCompletion, initialize_ridge, ridge_problem

CompletionObjective = BayesianCompletion | RidgeCompletion
CompletionModel = Model[CompletionObjective]
EitherProblem = Problem[CompletionObjective, ColumnFit | Residuals]


def completion_problem(
    objective: CompletionObjective, settings: Settings, streaming: bool
) -> EitherProblem:
    if isinstance(objective, BayesianCompletion):
        return cast(EitherProblem, bayesian_problem(objective, settings, streaming))
    return cast(EitherProblem, ridge_problem(objective, settings.precondition))


def initialize(
    data: Observed, options: Options, rng: np.random.Generator, streaming: bool
) -> CompletionModel:
    """Return the first model of a fit whose rank is given."""
    rank = first_rank(options.n_components, options.init, data.rows.shape, streaming)
    too_few = streaming and data.rows.shape[0] < ROWS_PER_DIRECTION * rank
    from_data = starts_from_data(options.init) and not too_few
    if options.alpha is not None:
        return initialize_ridge(data, rank, options, from_data, rng)
    directions = bayes_start.pattern_directions(data, options, rng)
    return bayes_start.initialize_bayes(data, rank, options, directions, from_data, rng)


def resume(
    model: CompletionModel, data: Observed, options: Options, rng: np.random.Generator
) -> CompletionModel:
    """Make a fitted model ready for a warm start on these rows."""
    objective = model.objective.in_units_of(data.statistics, streaming=False)
    objective = replace(
        objective,
        first_rows=None,
        usual_weight=data.usual_weight,
        **data.loss_fields(objective.scale),
    )
    if isinstance(objective, RidgeCompletion):
        return Model(replace(objective, alpha=options.alpha or 0.0), model.point)
    earlier_ratings = objective.n_rows * objective.row_length
    if not options.selects_rank:
        objective = replace(objective, baseline=None)
    elif not earlier_ratings / 2 <= data.n_ratings <= 2 * earlier_ratings:
        # The last choice says little about so different a table.
        return select_rank(data, options, rng)
    return Model(bayes_start.restart(objective, data), model.point)


def resume_stream(
    model: CompletionModel, data: Observed, options: Options
) -> CompletionModel:
    """Make a fitted model ready for the next rows of a stream."""
    objective = model.objective.in_units_of(data.statistics, streaming=True)
    if data.n_ratings:
        fields = data.loss_fields(objective.scale)
        fields["least_noise"] = objective.least_noise or fields["least_noise"]
        objective = replace(objective, **fields)
    if isinstance(objective, RidgeCompletion):
        objective = replace(objective, alpha=options.alpha or 0.0)
    else:
        objective = bayes_start.for_stream(objective, data)
    return Model(objective, model.point)


def finish(model: CompletionModel, data: Observed) -> CompletionModel:
    """Drop what only the fit needed, and give the columns without ratings their values."""
    objective = model.objective
    if isinstance(objective, RidgeCompletion):
        return model
    given = objective.given_features.copy()
    objective = replace(objective, features=given, H=None)
    point = model.point
    if point.basis.dtype != np.float64:
        basis, overlap = tall.polar(point.basis.astype(np.float64))
        B = overlap @ objective.scale_matrix(point)
        offsets, _ = split(point.euclidean, objective.rank)
        point = Point(basis, join(offsets, B))
    filled = cold_start.with_cold_columns(Model(objective, point))
    if data.kept is None:
        return filled
    places = np.flatnonzero(data.kept)
    return cold_start.widened(filled, places, len(data.kept), data.all_features)
