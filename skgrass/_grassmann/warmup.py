"""The paper's R-SVRG+, whose first epoch takes stochastic steps without a correction.

Far from the minimum, a sample gives about the same gradient as all rows do. So on many rows
the first snapshot is by default that of a sample, which saves a pass.
"""

import math

from .._rows.rows import Rows
from .epoch import Epoch, Outcome
from .memory import StreamMemory
from .problem import F, Problem, S, Snapshot
from .rsgd import rsgd
from .run import Run
from .solver import EpochFunction
from .solvers import solver_of

_MOST_BATCHES = 8
_RECENCY = 1.0  # Early batches were seen from a worse point, and are partly forgotten.


def plan_warmup(
    problem: Problem[F, S], rows: Rows, run: Run
) -> tuple[Rows, EpochFunction | None]:
    """Return the rows of the first snapshot, and the warm-up epoch if there is one."""
    settings = run.settings
    if not solver_of(settings).has_warmup:
        return rows, None
    if settings.sgd_warmup and run.step_state.epochs == 0:
        return rows, rsgd
    if _is_warmup_automatic(problem, run):
        sample = problem.warmup_sample(rows, run.rng)
        if sample is not rows:
            return sample, (averaged_pass if problem.warmup_is_online_em else rsgd)
    return rows, None


def _is_warmup_automatic(problem: Problem[F, S], run: Run) -> bool:
    """Say whether this fit is from scratch, with no setting that rules out a warm-up."""
    settings = run.settings
    given: list[float | None] = [settings.sgd_warmup, settings.batch_size]
    if problem.warmup_is_online_em:
        given += [settings.step_size, settings.epoch_size]
    return run.cold and problem.is_preconditioned and all(value is None for value in given)


def averaged_pass(rows: Rows, snapshot: Snapshot[F, S], epoch: Epoch) -> Outcome[S]:
    """Take in each row once, as a stream does, going on from the snapshot of a sample.

    The steps shrink as the rows add up, so that their noise averages out.
    """
    problem = snapshot.problem
    sample_size = snapshot.n_rows
    memory = StreamMemory(0, sample_size, sample_size)
    point = snapshot.after_step(epoch.full_step)
    batches = rows.interleaved(math.ceil(max(sample_size, rows.shape[0] / _MOST_BATCHES)))
    for batch in batches:
        memory = memory.after(batch.shape[0], _RECENCY, half_life=None)
        share = batch.shape[0] / memory.weight
        of_batch = problem.take_in(batch, point, share)
        problem = of_batch.problem
        point = of_batch.after_step(share * epoch.full_step)
    visited = rows.shape[0] + int(sample_size)
    return Outcome(problem.evaluate(rows, point), visited, len(batches), epoch.full_step)
