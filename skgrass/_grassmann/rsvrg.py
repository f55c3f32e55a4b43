"""R-SVRG: Algorithm 1 of the paper. `minimize` is its outer loop."""

from dataclasses import replace

from .epoch import Epoch, Outcome, Path
from .problem import Snapshot
from .rows import Rows


def rsvrg(rows: Rows, snapshot: Snapshot, epoch: Epoch) -> Outcome:
    """Run one epoch. The numbers in the margin are the lines of Algorithm 1.

    Each gradient is scaled at its own point, before it is translated. The other order
    leaks gradient from well-observed coordinates into rare ones, and then amplifies it.
    """
    problem, anchor, eta = snapshot.problem, snapshot.point, epoch.step
    metric, full = problem.preconditioner, snapshot.direction

    def inner_step(path: Path, batch: Rows) -> Path:
        U = path.point
        noise = snapshot.direction_on(batch) - full
        xi = problem.direction_on(batch, U) - metric.translate(noise, anchor, U)  # 7, 8
        return path.extend(metric.move(U, xi * -eta))  # 9

    # At t = 1 the iterate is the snapshot, so xi is the full gradient whatever the batch.
    path = Path.start(metric.move(anchor, full * -epoch.full_step), epoch)  # 4
    batches = replace(epoch.batches, count=epoch.batches.count - 1)
    path, drawn = rows.fold(inner_step, path, batches, epoch.rng)  # 5, 6
    next_snapshot = problem.evaluate(rows, path.kept)  # 11 or 12, then 3
    return Outcome(next_snapshot, rows.shape[0] + 2 * drawn, batches.count, epoch.full_step)
