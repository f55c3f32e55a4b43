"""The first model of a Bayesian fit, from scratch or from an earlier fit."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._grassmann.problem import Model
from ..._input.errors import check_fits
from ..._linalg.packed import pack
from ..._linalg.sparse import Tile
from ..._rows import Block
from ..data import Observed, Options, large_sample
from ..objective import Lens
from ..start import Estimate, first_estimate
from .baseline import after_rows, fit_baseline
from .covariances import Curvatures
from .noise import NOISE_FLOOR, Noise
from .objective import BayesianCompletion, BayesianModel
from .pattern import pattern_features, top_directions
from .preconditioner import PosteriorPreconditioner
from .priors import (
    COLUMN_VARIANCE,
    COUNT,
    GIVEN,
    PATTERN,
    ROW_VARIANCE,
    Prior,
    ResidualStatistics,
    Vectors,
)
from .problem import BayesianProblem

_PATTERN_COMPONENTS = 64
_FIRST_NOISE = 0.5  # of standardised values
_CAP_FACTOR = 5.0
_MOST_CAPS = 20
_STEPS_AT_A_CAP = 4


def initialize_bayes(
    data: Observed,
    rank: int,
    options: Options,
    directions: np.ndarray | None,
    from_data: bool,
    rng: np.random.Generator,
    lens: Lens | None = None,
) -> BayesianModel:
    """`directions` are those of the pattern, if the model is to have one."""
    check_tables_fit(data, rank)
    estimate = first_estimate(data, rank, options, from_data, rng, lens)
    model = bayesian_model(estimate, data, options.noise, directions)
    return with_weights_eased_in(model, data) if from_data else model


def with_weights_eased_in(model: BayesianModel, data: Observed) -> BayesianModel:
    """Take some steps with the weights capped, while the cap rises to the greatest.

    A rough model misses precise cells by far more than their noise. With their full weight,
    those misses would pass for noise in all cells, and the directions would fade.
    """
    influence = data.influence
    if influence is None:
        return model
    lens = model.objective.lens
    cap = influence.heavy_weight
    for _ in range(_MOST_CAPS):
        if cap * _CAP_FACTOR >= influence.greatest_weight:
            break
        capped = replace(
            model.objective, lens=partial(_capped, cap / influence.usual_weight, lens)
        )
        model = after_full_steps(Model(capped, model.point), data, _STEPS_AT_A_CAP)
        cap *= _CAP_FACTOR
    return Model(replace(model.objective, lens=lens), model.point)


def _capped(cap: float, lens: Lens | None, cells: Tile) -> Tile:
    cells = cells._replace(weights=np.minimum(cells.weights_or_ones(), cap))
    return cells if lens is None else lens(cells)


def after_full_steps(model: BayesianModel, data: Observed, n_steps: int) -> BayesianModel:
    objective, point = model
    for _ in range(n_steps):
        problem = BayesianProblem(objective, PosteriorPreconditioner())
        snapshot = problem.after_epoch(problem.evaluate(data.rows, point))
        objective = snapshot.objective
        point = snapshot.after_step(1.0)
    return Model(objective, point)


def without_H(model: BayesianModel) -> BayesianModel:
    """Drop a large table that the next pass over all rows would renew."""
    return Model(replace(model.objective, H=None), model.point)


def pattern_directions(
    data: Observed, options: Options, rng: np.random.Generator, sample: Block | None = None
) -> np.ndarray | None:
    """Return the directions that `pattern_components` asks for, from a large sample."""
    count = options.pattern_components
    if count is None:
        count = min(_PATTERN_COMPONENTS, min((sample or data.rows).shape) // 4)
    return top_directions(sample or large_sample(data, rng), count, rng) if count else None


def check_tables_fit(data: Observed, rank: int) -> None:
    shape = 6, data.rows.shape[1], rank + 1
    remedy = "Lower n_components, or number the columns without gaps."
    check_fits(shape, np.float64, "The columns' statistics", remedy)


def bayesian_model(
    estimate: Estimate,
    data: Observed,
    noise: str,
    directions: np.ndarray | None,
    level: float = _FIRST_NOISE,
) -> BayesianModel:
    """Put priors and posterior covariances around a rough estimate."""
    fields = estimate.fields
    d, rank = estimate.loadings.shape
    counts = fields["frequency"] * fields["n_rows"]
    rated = counts > 0
    V = np.column_stack([estimate.loadings, estimate.offsets])
    V = V[:, : rank + fields["intercept"]]

    level = max(level, fields["least_noise"], NOISE_FLOOR)
    variances = np.full(d, level)

    # Rows and columns both have the pattern's features, and only columns the user's.
    pattern = None
    features = np.empty((d, 0))
    row_groups = []
    if directions is not None:
        pattern, features = pattern_features(data.rows, directions, counts)
        row_groups = [COUNT] + [PATTERN] * directions.shape[1]
    features = _with_given(features, data)
    column_groups = row_groups + [GIVEN] * (features.shape[1] - len(row_groups))

    no_covariance = np.zeros((V.shape[1],) * 2)
    columns = Vectors(V * rated[:, None], features, rated, no_covariance)
    broad = Prior.broad(V.shape[1], COLUMN_VARIANCE, column_groups)
    column_prior = broad.refit(ResidualStatistics.of(columns), COLUMN_VARIANCE)

    # Until a pass has run, each row is taken to have E[z z'] = I.
    row_moment = pack(np.eye(rank + 1))
    explained = min(np.einsum("jp,jp,j->", V, V, counts) / counts.sum(), 1.0)
    H = Curvatures.lean(counts, np.eye(rank + 1))
    covariance, log_dets = H.covariances(variances, column_prior.precision)
    objective = BayesianCompletion(
        **fields,
        noise=Noise(noise, variances, level),
        row_prior=Prior.broad(rank, ROW_VARIANCE, row_groups),
        column_prior=column_prior,
        covariance=covariance,
        log_det=float(log_dets @ rated),
        features=features,
        pattern=pattern,
        H=H,
        row_moment=row_moment,
        squared_errors=fields["frequency"] * (1 - explained),
    )
    return Model(objective, objective.point_at(V))


def restart(objective: BayesianCompletion, data: Observed) -> BayesianCompletion:
    """Make a fitted objective ready for other rows."""
    rows = data.rows
    counts = data.statistics.count
    pattern = objective.pattern
    features = np.empty((len(counts), 0))
    if pattern is not None:
        pattern, features = pattern_features(rows, pattern.directions, counts, pattern)
    baseline = objective.baseline
    if baseline is not None:
        baseline = fit_baseline(rows, objective.reader(), counts, baseline)
    return replace(
        objective,
        frequency=counts / rows.shape[0],
        n_rows=float(rows.shape[0]),
        log_det=np.nan,
        pattern=pattern,
        features=_with_given(features, data),
        baseline=baseline,
        joint_doubt=None,
        ceilings=None,
    )


def for_stream(objective: BayesianCompletion, data: Observed) -> BayesianCompletion:
    """Make a fitted objective ready for the next rows of a stream."""
    read = objective.reader()
    objective = replace(objective, H=objective.known_H(), ceilings=None)
    if objective.baseline is not None:
        objective = replace(
            objective, baseline=after_rows(objective.baseline, data.rows, read)
        )
    doubt = objective.joint_doubt
    if doubt is not None:
        objective = replace(objective, joint_doubt=doubt.after(read(data.rows)))
    return objective


def _with_given(features: np.ndarray, data: Observed) -> np.ndarray:
    given = data.features
    return features if given is None else np.hstack([features, given], dtype=features.dtype)
