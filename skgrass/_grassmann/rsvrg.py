"""R-SVRG: Algorithm 1 of the paper. `minimize` is its outer loop."""

from dataclasses import replace

from .._rows.rows import Rows
from .epoch import Epoch, Outcome, Path
from .problem import F, S, Snapshot
from .solver import Solver, gradient_step
from .steps import VarianceReducedRule


def rsvrg(rows: Rows, snapshot: Snapshot[F, S], epoch: Epoch) -> Outcome[S]:
    """Run one epoch. The numbers in the margin are the lines of Algorithm 1.

    Each gradient is scaled at its own point, before it is translated. The other order
    leaks gradient from well-observed coordinates into rare ones, and then amplifies it.
    """
    problem = snapshot.problem
    translate = problem.preconditioner.translate
    full = snapshot.direction

    def inner_step(path: Path, batch: Rows) -> Path:
        U = path.point
        noise = snapshot.direction_on(batch) - full
        xi = problem.direction_on(batch, U) - translate(noise, snapshot.point, U)  # 7, 8
        return path.extend(problem.move(U, xi * -epoch.step))  # 9

    # At t = 1 the iterate is the snapshot, so xi is the full gradient whatever the batch.
    path = Path.start(snapshot.after_step(epoch.full_step), epoch)  # 4
    batches = replace(epoch.batches, count=epoch.batches.count - 1)
    path, drawn = rows.fold(inner_step, path, batches, epoch.rng)  # 5, 6
    evaluation = problem.evaluate(rows, path.kept)  # 11 or 12, then 3
    return Outcome(evaluation, rows.shape[0] + 2 * drawn, batches.count, epoch.full_step)


RSVRG = Solver(
    epoch=rsvrg,
    stream_step=gradient_step,  # A stream has no full gradient to correct a step with.
    step_rule=VarianceReducedRule,
    ignores=set(),
    full_gradient=True,
    has_warmup=True,
)
