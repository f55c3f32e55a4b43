"""Where matrix completion starts: its units, offsets and loadings."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._blocks import Block
from ..._grassmann.point import Point
from ..._grassmann.rows import Rows
from ..._kernels.packed import pack
from ..._kernels.simd import padded, padded_zeros
from ..columns import Columns
from .bayes.baseline import fit_baseline
from .bayes.kernels.columns import covariances
from .bayes.noise import Noise
from .bayes.objective import COLUMN_VARIANCE, ROW_VARIANCE, BayesianCompletion
from .bayes.pattern import describe
from .bayes.priors import COUNT, GIVEN, PATTERN, Prior, ResidualStatistics
from .objective import PSEUDO_RATINGS, is_thin, read_cells, units
from .problem import completion_problem
from .ridge.objective import RidgeCompletion
from .tuning import rough_sample

_POWER_ITERATIONS = 3
_ROW_OFFSETS = 0.3  # their usual spread, over that of the ratings
_BAYESIAN_STEPS = 6


class Parts(NamedTuple):
    """Which model to fit."""

    alpha: float | None  # None for the Bayesian one, which alone has the last three
    intercept: bool
    noise: str = "shared"
    directions: np.ndarray | None = None  # of the pattern
    given: np.ndarray | None = None  # the user's features of the columns, prepared


def start_completion(
    rows: Rows,
    columns: Columns,
    basis: np.ndarray,
    parts: Parts,
    refine: bool,
    rng: np.random.Generator,
) -> tuple[Any, Point]:
    """Return an objective and its first point, which is `basis` or is `refine`d from it."""
    (d, rank), (center, spread) = basis.shape, units(columns, parts.intercept)
    scale = spread or abs(center) or 1.0
    shared: dict[str, Any] = {
        "rank": rank,
        "intercept": parts.intercept,
        "center": center,
        "scale": scale,
        "varied": spread > 0,
        "frequency": columns.count / rows.shape[0],
        "n_rows": float(rows.shape[0]),
    }
    means = _shrunken_means(columns, center) if parts.intercept else np.zeros(d)
    loadings, offsets = basis * np.sqrt(d / rank / 2), (means - center) / scale
    if refine:
        read = partial(read_cells, means, scale)
        some = rough_sample(rows, shared["frequency"], rank, rng)
        count = columns.count * (some.shape[0] / rows.shape[0])
        loadings = _spectral_start(some, read, count, basis)
        if (
            parts.intercept
            and rank > 2
            and is_thin(columns.count.sum(), rows.shape, rank / 2)
        ):
            # Noise hides the rows' own offsets from the start, though they matter most.
            loadings[:, -1] = _ROW_OFFSETS
    if parts.alpha is None:
        return _bayesian_start(rows, loadings, offsets, shared, parts)
    if refine:
        loadings, offsets = _regularised_start(rows, loadings, offsets, shared)
    return RidgeCompletion.start(parts.alpha, loadings, offsets, shared)


def _bayesian_start(
    rows: Rows,
    loadings: np.ndarray,
    offsets: np.ndarray,
    shared: dict[str, Any],
    parts: Parts,
) -> tuple[BayesianCompletion, Point]:
    (d, r), counts = loadings.shape, shared["frequency"] * shared["n_rows"]
    V = np.ascontiguousarray(np.column_stack([loadings, offsets])[:, : r + parts.intercept])
    pattern, features, groups = None, np.empty((d, 0)), []
    if parts.directions is not None:
        pattern, features = describe(rows, parts.directions, counts)
        groups = [COUNT] + [PATTERN] * parts.directions.shape[1]
    row_prior = Prior.broad(r, ROW_VARIANCE, groups)
    if parts.given is not None:
        features = np.hstack([features, parts.given])
        groups = groups + [GIVEN] * parts.given.shape[1]

    rated, prior = counts > 0, Prior.broad(V.shape[1], COLUMN_VARIANCE, groups)
    prior = prior.refit(
        ResidualStatistics.of(V[rated].T @ V[rated], V[rated], features[rated]),
        COLUMN_VARIANCE,
    )
    noise, unit = Noise(parts.noise, np.full(d, 0.5), 0.5), pack(np.eye(r + 1))
    H = np.outer(counts, padded(unit[None]))
    covariance, log_dets = covariances(H, noise.variances, prior.precision)
    objective = BayesianCompletion(
        **shared,
        noise=noise,
        row_prior=row_prior,
        column_prior=prior,
        covariance=covariance,
        log_det=float(log_dets @ rated),
        features=features,
        pattern=pattern,
        H=H,
        rows=unit,
        errors=shared["frequency"] * noise.level,
    )
    return objective, objective.point_at(V)


def restart(
    objective: BayesianCompletion, rows: Rows, counts: np.ndarray, given: np.ndarray | None
) -> BayesianCompletion:
    """Make a fitted objective ready for other rows, whose columns have these `counts`."""
    pattern, features, baseline = (
        objective.pattern,
        np.empty((len(counts), 0)),
        objective.baseline,
    )
    if pattern is not None:
        pattern, features = describe(rows, pattern.directions, counts, pattern)
    return replace(
        objective,
        frequency=counts / rows.shape[0],
        n_rows=float(rows.shape[0]),
        log_det=np.nan,
        pattern=pattern,
        features=features if given is None else np.hstack([features, given]),
        baseline=baseline and fit_baseline(rows, objective.reader(), counts, baseline),
    )


def _shrunken_means(columns: Columns, center: float) -> np.ndarray:
    """Return the column means, drawn towards `center` as far as chance explains them."""
    count, gaps = columns.count, columns.mean - center
    used = np.count_nonzero(count)
    within = columns.scatter.sum() / max(count.sum() - used, 1)
    between = (count @ gaps**2 - used * within) / count.sum()
    pseudo = min(within / between, 100.0) if between > 0 else 100.0
    return center + gaps * count / np.maximum(count + pseudo, 1)


def _spectral_start(
    rows: Rows, read: Any, count: np.ndarray, basis: np.ndarray
) -> np.ndarray:
    """Return rough loadings W, for coefficients of unit variance.

    These are power iterations from `basis` on the residuals that `read` gives, scaled on
    both sides so that busy rows and columns do not take over. A constant direction, for
    the rows' own offsets, is among the starting ones, and survives if the data support it.
    """
    rank, weights = basis.shape[1], (count + PSEUDO_RATINGS)[:, None] ** -0.5
    V = np.hstack([basis, 1 / weights / np.linalg.norm(1 / weights)])
    row_cost = (8 + rank / 4) * count.sum() / rows.shape[0]
    for _ in range(_POWER_ITERATIONS):
        image = rows.sum(partial(_gram_times, read, padded(weights * V)), row_cost)
        image = weights * image[:, : rank + 1]
        squares, rotation = np.linalg.eigh(image.T @ image)
        lengths = np.sqrt(np.maximum(squares[::-1], 1e-12 * squares[-1] + 1e-24))
        V = image @ (rotation[:, ::-1] / lengths)
    loadings = weights * V[:, :rank] * np.sqrt(lengths[:rank] * count.sum())
    # Where the residuals have too few directions, the random ones fill in, faintly.
    return loadings + 1e-6 * basis


def _gram_times(read: Any, table: np.ndarray, block: Block) -> np.ndarray:
    out = padded_zeros(*table.shape)
    for tile in block.tiles(table.shape[1]):
        cells = read(tile)
        scores = cells.times(table)
        scores /= (cells.counts + PSEUDO_RATINGS)[:, None]
        cells.add_transposed_times(scores, out)
    return out


def _regularised_start(
    rows: Rows, loadings: np.ndarray, offsets: np.ndarray, shared: dict[str, Any]
) -> tuple[np.ndarray, np.ndarray]:
    """Improve a start by a few full steps of the Bayesian model.

    A spectral start leans on single columns, and a loss without priors then sinks into
    fitting those alone.
    """
    objective, point = _bayesian_start(
        rows, loadings, offsets, shared, Parts(None, shared["intercept"])
    )
    problem = completion_problem(objective)
    for _ in range(_BAYESIAN_STEPS):
        snapshot = problem.evaluate(rows, point).adapted()
        problem, objective = snapshot.problem, snapshot.objective
        point = problem.preconditioner.move(point, snapshot.direction * -1.0)
    origin = point.basis @ objective.row_model(point).mean
    return point.basis, objective.offsets(point) + origin
