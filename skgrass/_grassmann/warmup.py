"""R-SVRG+, by default: on many rows, the first epoch takes no snapshot of them all.

Far from the minimum a sample points the way as well as all rows do. So the first snapshot
is that of a sample, and the first epoch is a pass of stochastic steps.
"""

import math

from .epoch import Epoch, Outcome
from .problem import Snapshot
from .rows import Rows
from .streaming import Memory, take_in

_MOST_BATCHES = 8
_RECENCY = 1.0  # Early batches were seen from a worse point, and are partly forgotten.


def averaged_pass(rows: Rows, snapshot: Snapshot, epoch: Epoch) -> Outcome:
    """Take in each row once, as a stream does, going on from the snapshot of a sample.

    The steps shrink as the rows add up, so that their noise averages out.
    """
    problem, size = snapshot.problem, snapshot.sums.weight
    metric, memory = problem.preconditioner, Memory(0, size, size)
    point = metric.move(snapshot.point, snapshot.direction * -epoch.full_step)
    batches = rows.interleaved(math.ceil(max(size, rows.shape[0] / _MOST_BATCHES)))
    for batch in batches:
        memory = memory.after(batch.shape[0], _RECENCY, half_life=None)
        share = batch.shape[0] / memory.weight
        seen = take_in(problem, batch, point, share)
        problem = seen.problem
        point = metric.move(seen.point, seen.direction * -(share * epoch.full_step))
    visited = rows.shape[0] + int(size)
    return Outcome(problem.evaluate(rows, point), visited, len(batches), epoch.full_step)
