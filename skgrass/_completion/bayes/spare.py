"""A start with spare directions, for a fit that may end in a bad local minimum.

At exactly the true rank, parts of the matrix can settle on factors that do not match, and
no small step joins them. A few more directions give those parts room to turn. Once they
have, the spare directions fall far below the others, and are dropped.

Thin tables of measurements begin this way. Any other fit begins plainly, under a `Watch`.
"""

from collections.abc import Iterator

import numpy as np

from ..._base.fitting import starts_from_data
from ..._grassmann.point import Point
from ..._grassmann.problem import Model
from ..._grassmann.run import Progress
from ..data import Observed, Options
from ..start import Estimate, shared_fields
from .balance import Balance
from .directions import Floor, direction_sizes, greatest_contrast, has_peak
from .noise import NOISE_FLOOR, columns_differ
from .objective import BayesianCompletion, BayesianModel
from .pattern import overlaps_little
from .preconditioner import PosteriorPreconditioner
from .problem import BayesianProblem
from .start import bayesian_model, initialize_bayes

Epochs = Iterator[Progress[BayesianCompletion]]

_SPARE = 3
_BRISK = 5  # A fit that is done in so many epochs has had no trouble.
_TRIAL = 12  # After so many, one is cut short if an epoch leaves this share of the noise:
_SLOW = 0.9
_MUCH_NOISE = 0.45  # of the variance. Only in a thin table can more hide strong directions.
_LITTLE_NOISE = 1e-3  # With more, real columns differ in their noise as a matter of course.
_STRONG = 0.35  # standard deviations. The greatest contrast of real ratings was 0.24.
_DENSE = 2 / 3  # With this share of the cells, any two columns have rows in common.
_THIN = 3.0  # cells for each parameter
_FEWEST = 1.25  # likewise, for a second start

_HIGHER_FLOOR = 2.0  # than that of a plain fit, so that the spare directions stay in use
_OVERRELAXATION = 1.5  # of each step of EM. Twice that lets the noise fall too soon.
_TRACE = 0.01  # of the noise, in the directions that the start leaves out
_GAP = 6.0  # the size of the last direction that is wanted, over that of the first spare
_CLEAR = 30.0  # its variance, over that of the noise
_PATIENCE = 8  # The search has stalled if so many epochs leave this share of the noise:
_STALLED = 0.99

# A fit is the better one if it leaves this share of the noise, or else gains this many nats
# for each cell. Losses alone would not do, as those of some models hold a constant.
_CLEAR_GAIN = 1e-3
_LESS_NOISE = 0.8


def is_thin(data: Observed, rank: int) -> bool:
    """Say whether the cells are so few that weak directions are slow to emerge."""
    n_parameters = (rank + 1) * sum(data.rows.shape)
    return not _is_dense(data) and data.n_ratings < _THIN * n_parameters


def _is_dense(data: Observed) -> bool:
    n_rows, d = data.rows.shape
    return data.n_ratings > _DENSE * n_rows * d


def begins_wide(data: Observed, rank: int, options: Options) -> bool:
    """Say whether `first_model` tries spare directions. Then no second start need do so."""
    is_measured = not data.scale.is_short
    return starts_from_data(options.init) and is_thin(data, rank) and is_measured


def first_model(
    data: Observed,
    rank: int,
    options: Options,
    directions: np.ndarray | None,
    rng: np.random.Generator,
) -> tuple[BayesianModel, int]:
    """Return the start of a fit, and the passes that it took with spare directions.

    If those have only added to the noise, as a robust fit's high floor can make them do,
    the start is a plain one after all.
    """
    if begins_wide(data, rank, options):
        model, levels = start_with_spare_directions(data, rank, options, directions, rng)
        if levels[-1] < levels[0]:
            return model, len(levels)
    from_data = starts_from_data(options.init)
    return initialize_bayes(data, rank, options, directions, from_data, rng), 0


class Watch:
    """Looks on as a fit runs, and says whether spare directions may find a better one.

    A fit that comes near the `earlier_noise` of a warm start has no better one to find.
    """

    def __init__(self, data: Observed, earlier_noise: float = 0.0) -> None:
        self.data = data
        self.earlier_noise = earlier_noise
        self.is_suspect = False

    def over(self, epochs: Epochs) -> Epochs:
        """Pass the epochs on, but cut a suspect fit short once it has become slow."""
        noise = np.inf
        for count, progress in enumerate(epochs, 1):
            yield progress
            is_slow = count > _TRIAL and progress.objective.noise.level > _SLOW * noise
            noise = progress.objective.noise.level
            if (is_slow or progress.converged) and _LESS_NOISE * noise > self.earlier_noise:
                self.is_suspect = may_be_stuck(progress.model(), self.data, count > _BRISK)
            if self.is_suspect:
                return


def may_be_stuck(model: BayesianModel, data: Observed, had_trouble: bool) -> bool:
    """Say whether to try again. A fit that had no trouble does so only if it is thin."""
    objective, point = model
    noise = objective.noise.level
    if noise <= NOISE_FLOOR or _is_dense(data):
        return False
    if data.scale.is_like_ratings(noise) and not _is_sharp(model, data):
        return False
    if is_thin(data, objective.rank):
        # With hardly more cells than parameters, less noise may only mean overfitting.
        has_enough = data.n_ratings > _FEWEST * objective.rank * sum(data.rows.shape)
        return has_enough or _is_sharp(model, data)
    # Directions that the data do not use are spare ones already.
    has_spare = Floor.of(objective).n_resting(point) >= _SPARE
    if not had_trouble or noise >= _MUCH_NOISE or has_spare:
        return False
    # The spectral start is a good one, unless some cells, columns or blocks stand out.
    if data.influence is not None or has_peak(model):
        return True
    # A direction that has been missed leaves more of some columns than of others.
    counts = objective.frequency * objective.n_rows
    errors = objective.squared_errors * objective.n_rows
    if noise < _LITTLE_NOISE and columns_differ(errors, counts):
        return True
    return overlaps_little(data, objective.order)


def _is_sharp(model: BayesianModel, data: Observed) -> bool:
    """Real ratings have no strong direction but that of the rows' own offsets."""
    return not data.scale.is_lopsided and greatest_contrast(model) > _STRONG


def is_better(
    model: BayesianModel, loss: float, rival: BayesianModel, of_rival: float
) -> bool:
    objective = model.objective
    ratio = objective.noise.level / rival.objective.noise.level
    if not _LESS_NOISE < ratio < 1 / _LESS_NOISE:
        return ratio < 1
    return loss < of_rival - _CLEAR_GAIN * objective.row_length


def start_with_spare_directions(
    data: Observed,
    rank: int,
    options: Options,
    directions: np.ndarray | None,
    rng: np.random.Generator,
) -> tuple[BayesianModel, list[float]]:
    """Return a model of this `rank`, cut from a wider one, and the noise after each pass.

    The steps are those of plain EM. A Newton step would let the spare directions fade
    before they have done their work. So would a noise for each row or column, which takes
    up whatever the model has yet to explain.
    """
    # More directions than the cells can determine would only drown the others in noise.
    kept = _determined_rank(data, rank)
    wide = min(kept + _SPARE, *data.rows.shape)
    plain = options._replace(noise="shared")
    balance = Balance.of(data.statistics, options.intercept)
    model = initialize_bayes(data, wide, plain, None, True, rng, balance)
    problem = BayesianProblem(model.objective, PosteriorPreconditioner())
    levels = [np.inf] * _PATIENCE
    for _ in range(options.max_iter):
        problem, model = _after_step(problem, model.point, data)
        levels.append(model.objective.noise.level)
        last, spare = np.append(direction_sizes(model), 0.0)[[kept - 1, kept]]
        has_gap = last > _GAP * spare and last**2 > _CLEAR * levels[-1]
        if has_gap or levels[-1] > _STALLED * levels[-_PATIENCE]:
            break
    loadings, offsets, noise = balance.undone(model, rank)
    traces = rng.normal(size=(len(loadings), rank - loadings.shape[1]))
    loadings = np.hstack([loadings, _TRACE * noise**0.5 * traces])
    estimate = Estimate(shared_fields(data, rank, options.intercept), loadings, offsets)
    model = bayesian_model(estimate, data, options.noise, directions, noise)
    return model, levels[_PATIENCE:]


def _determined_rank(data: Observed, most: int) -> int:
    """Return the highest rank that has no more free parameters than there are cells.

    A row or a column uses up at most its own cells, so a busy core supports a high rank.
    """
    of_rows = data.rows.sum(lambda block: [block.entries()], row_time=1)
    counts = np.concatenate([data.statistics.count, *of_rows])
    for rank in range(most, 1, -1):
        if np.minimum(counts, rank).sum() <= data.n_ratings:
            return rank
    return 1


def _after_step(
    problem: BayesianProblem, point: Point, data: Observed
) -> tuple[BayesianProblem, BayesianModel]:
    """Take a step of EM. A precise fit over-relaxes it (Salakhutdinov and Roweis, 2003)."""
    evaluation = problem.evaluate(data.rows, point)
    learned = problem.after_pass(evaluation)
    objective = learned.objective
    length = 1.0
    if not objective.is_lean and objective.noise.level < problem.objective.noise.level:
        length = _OVERRELAXATION
        decay = (objective.noise.level / problem.objective.noise.level) ** (length - 1)
        objective = objective.with_noise_times(decay)
        learned = learned.with_objective(objective)
    point = learned.snapshot(evaluation).after_step(length)
    # In a wide table, a column's few cells would mistake so high a floor for noise.
    n_rows, d = data.rows.shape
    floor = Floor.of(objective, _HIGHER_FLOOR * min(n_rows / d, 1) ** 0.5)
    return learned, Model(objective, floor.raised(point))
