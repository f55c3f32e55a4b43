"""What a pass of completion costs, and when further epochs would predict no better."""

from typing import Any

import numpy as np

from ..._grassmann.problem import Snapshot
from ..._grassmann.rows import Rows
from ..._grassmann.tuning import Tuning
from ..._kernels.packed import triangle
from ..columns import observed_columns
from .bayes.noise import NOISE_FLOOR
from .objective import Completion, is_thin
from .preconditioner import FrequencyPreconditioner, PosteriorPreconditioner

_SMALL_GAIN = 3e-4  # nats for each rating
_COLLAPSE = 30  # a fall of the slope in one epoch that no slow direction would allow
_SETTLED_NOISE = 0.03  # A change by this share is worth about that small gain.
_LARGE = 500_000  # ratings
# Ratings for each parameter of the columns: in a batch, a quiet batch and a rough sample.
_TELLING, _QUIET, _ROUGH = 2, 20, 8
_FEWEST_IN_A_SAMPLE = 300_000  # ratings: a pass over fewer is mostly overhead
_PRUNING_GAIN = 1.2e-3  # On thin data, less than this only makes weak directions fade.


def rough_sample(
    rows: Rows, frequency: np.ndarray, rank: int, rng: np.random.Generator
) -> Rows:
    """Return a sample that gives a rough model, or all `rows` if it would save little."""
    ratings = max(_ROUGH * np.count_nonzero(frequency) * (rank + 1), _FEWEST_IN_A_SAMPLE)
    size = int(ratings / frequency.sum()) + 1
    if 4 * size > rows.shape[0]:
        return rows
    sample = rows.sample(size, rng)  # It may miss a few rows that hold most ratings.
    return sample if 2 * observed_columns(sample).count.sum() >= ratings else rows


class CompletionTuning(Tuning):
    def batches_pay(self, objective: Any, rows: Rows, room: float) -> bool:
        if rows.workers > 1:  # While one reads 12 batches twice, the others wait.
            return rows.shape[0] >= 2 * 12 * rows.workers * self.low_variance_size(
                objective
            )
        # Early steps on batches keep weak directions from fading, which on a small table
        # is worth their cost.
        return room >= (1 if objective.n_rows * objective.row_length < _LARGE else 3)

    def step_cost(self, objective: Any) -> float:
        """Return the rough nanoseconds of a step, whatever its rows."""
        raise NotImplementedError

    def batch_size(self, objective: Completion) -> int:
        telling = _TELLING * _rows_for_the_parameters(objective)
        return int(max(self.step_cost(objective) / self.row_cost(objective), telling, 1))

    def low_variance_size(self, objective: Completion) -> int:
        return int(_QUIET * _rows_for_the_parameters(objective))


class BayesianTuning(CompletionTuning):
    averages = True

    def row_cost(self, objective: Completion) -> float:
        r = objective.rank
        return objective.row_length * (10 + triangle(r + 1) / 2.5) + r**3 / 2

    def step_cost(self, objective: Completion) -> float:
        return 3e5 + 15 * len(objective.frequency) * triangle(objective.rank + 1)

    def first_rows(self, objective: Any, rows: Rows, rng: np.random.Generator) -> Rows:
        if objective.features.size:  # A stream cannot learn their slopes.
            return rows
        return rough_sample(rows, objective.frequency, objective.rank, rng)

    def resolution(self, snapshot: Snapshot) -> float:
        objective = snapshot.objective
        return (1e-6 if objective.single else 1e-14) * float(
            objective.frequency @ (1 / objective.noise.variances + 10)
        )

    def converged(self, previous: Snapshot, snapshot: Snapshot) -> bool:
        objective = snapshot.objective
        if not objective.varied:
            return True
        to_come = _to_come(snapshot)
        if objective.noise.variances.max() <= NOISE_FLOOR:
            return to_come * NOISE_FLOOR < 1e-21  # An exact fit: the loss is all rounding.
        collapsed = 10 * to_come < _SMALL_GAIN and _COLLAPSE * to_come < _to_come(previous)
        if collapsed and _noise_to_go(previous.objective, objective) < _SETTLED_NOISE:
            return True  # However much this epoch gained, the next would only confirm it.
        gained = abs(previous.loss - snapshot.loss) / objective.row_length
        shape = objective.n_rows, int(np.count_nonzero(objective.frequency))
        thin = is_thin(objective.n_rows * objective.row_length, shape, objective.rank)
        prunes = thin and not objective.features.size
        return max(gained, to_come) < (_PRUNING_GAIN if prunes else _SMALL_GAIN)


class RidgeTuning(CompletionTuning):
    def row_cost(self, objective: Completion) -> float:
        return objective.row_length * (8 + objective.rank**2 / 6) + objective.rank**3

    def step_cost(self, objective: Completion) -> float:
        return 2e5 + 3 * len(objective.frequency) * objective.rank**2

    def resolution(self, snapshot: Snapshot) -> float:
        return 1e-13 * snapshot.loss + 1e-28 * _row_squares(snapshot.objective)

    def converged(self, previous: Snapshot, snapshot: Snapshot) -> bool:
        slope = snapshot.gradient.dot(snapshot.direction_in(FrequencyPreconditioner()))
        gain = max(slope, abs(previous.loss - snapshot.loss))
        return gain <= 1e-4 * snapshot.loss + 1e-22 * _row_squares(snapshot.objective)


def _to_come(snapshot: Snapshot) -> float:
    """Return the slope along a full step, in nats for each rating."""
    slope = snapshot.gradient.dot(snapshot.direction_in(PosteriorPreconditioner()))
    return slope / snapshot.objective.gradient_scale / snapshot.objective.row_length


def _noise_to_go(before: Any, after: Any) -> float:
    """Return the share by which the next refit would change the noise.

    A refit keeps as much of the last error as there are parameters for each rating.
    """
    changes = np.abs(before.noise.variances / after.noise.variances - 1)
    of_columns = after.order * np.count_nonzero(after.frequency) / after.n_rows
    return (
        (after.rank + of_columns) * float(after.frequency @ changes) / after.row_length**2
    )


def _rows_for_the_parameters(objective: Completion) -> float:
    """Return the rows that hold one rating for each parameter of the columns."""
    return objective.order * len(objective.frequency) / objective.row_length


def _row_squares(objective: Completion) -> float:
    """Return about the sum of squares of a row, in the data's units."""
    return objective.scale**2 * objective.row_length
