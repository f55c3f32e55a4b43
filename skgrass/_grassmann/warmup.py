"""The paper's R-SVRG+, whose first epoch takes stochastic steps without a correction.

Far from the minimum, a sample gives about the same gradient as all rows do. So on many rows
the first snapshot is by default that of a sample, which saves a pass.
"""

from .._rows.rows import Rows
from .problem import F, Problem, S
from .rsgd import rsgd
from .run import Run
from .solver import EpochFunction
from .solvers import solver_of

WARMUP_SHARE = 1 / 8  # A larger sample saves less than the warm-up's noisy steps lose.


def plan_warmup(
    problem: Problem[F, S], rows: Rows, run: Run
) -> tuple[Rows, EpochFunction | None]:
    """Return the rows of the first snapshot, and the warm-up epoch if there is one."""
    settings = run.settings
    if not solver_of(settings).has_warmup:
        return rows, None
    if settings.sgd_warmup and run.step_state.epochs == 0:
        return rows, rsgd
    is_automatic = settings.sgd_warmup is None and settings.batch_size is None
    if is_automatic and run.cold and problem.is_preconditioned:
        sample = problem.warmup_sample(rows, run.rng)
        if sample is not rows:
            return sample, rsgd
    return rows, None
