"""What the two problems of matrix completion share: their batches and their secants."""

from typing import Any, ClassVar, TypeVar

from .._grassmann.problem import Costs, Preconditioner, Problem, S, Snapshot
from .._grassmann.steps import MOST_INNER_STEPS
from .._rows.rows import Rows
from .objective import Completion

C = TypeVar("C", bound=Completion[Any])

# Each inner step scales the gradients of all columns twice. With fewer rows than this many
# batches, that takes longer than the passes that the steps save.
_BATCHES_FOR_RSVRG = 100
# These count ratings for each parameter of the columns.
_RATINGS_IN_A_BATCH = 2
_RATINGS_FOR_LOW_VARIANCE = 20

_MOST_SECANTS = 10
_LEAST_ROOM = 2**21  # numbers


class CompletionProblem(Problem[C, S]):
    plain_epochs = 5
    usual_preconditioner: ClassVar[Preconditioner[Any, Any]]

    def favors_rsvrg(self, rows: Rows) -> bool:
        n_rows = rows.shape[0]
        if rows.workers > 1:
            # One worker takes the inner steps, and reads each batch twice. That must take
            # at most half as long as its share of the pass over all rows.
            inner_rows = 2 * MOST_INNER_STEPS * self.costs.low_variance_size
            return n_rows / rows.workers >= 2 * inner_rows
        if self.objective.robust:
            # Full steps from a rough start can take a whole direction for outliers.
            return True
        return n_rows >= _BATCHES_FOR_RSVRG * self.costs.batch_size

    @property
    def n_secants(self) -> int:
        """Each holds three numbers for each parameter, and all must not dwarf the cells."""
        objective = self.objective
        room = max(objective.n_rows * objective.row_length, _LEAST_ROOM)
        size = 3 * len(objective.frequency) * objective.order
        return min(int(room / size), _MOST_SECANTS)

    def slope(self, snapshot: Snapshot[C, S]) -> float:
        """A plain gradient says little of the gain, so it is always preconditioned here."""
        if self.is_preconditioned:
            return super().slope(snapshot)
        usual = self.usual_preconditioner
        return snapshot.gradient.dot(
            usual.direction(self.objective, snapshot.point, snapshot.sums)
        )


def completion_costs(objective: Completion[S], row_time: float, step_time: float) -> Costs:
    """Size the batches, given the nanoseconds of a row, and of a step whatever its rows."""
    # This many rows hold as many ratings as the columns have parameters. A stream with a
    # short half-life can have forgotten all its ratings.
    unit = objective.order * len(objective.frequency) / max(objective.row_length, 1e-9)
    batch_size = int(max(step_time / row_time, _RATINGS_IN_A_BATCH * unit, 1))
    return Costs(row_time, batch_size, int(_RATINGS_FOR_LOW_VARIANCE * unit))
