"""The solver's parameters, and which solver ``'auto'`` stands for."""

from dataclasses import dataclass, replace
from typing import Self

from .problem import Problem
from .rows import Rows

INNER_SHARE = 0.25  # of the rows, in the batches of an automatic epoch of R-SVRG


@dataclass(frozen=True)
class Settings:
    """The estimators' solver parameters, with None for ``'auto'`` in all but `solver`."""

    solver: str = "auto"
    step_size: float | None = None
    step_schedule: str | None = None
    step_decay: float = 0.01
    hybrid_epochs: int = 5
    batch_size: int | None = None
    epoch_size: float | None = None
    snapshot: str = "last"
    sgd_warmup: bool | None = None
    max_iter: int = 100
    tol: float | None = None

    def for_problem(self, problem: Problem, rows: Rows) -> Self:
        """Settle ``solver='auto'``: R-SVRG where it pays or is asked for, or else R-SD."""
        if self.solver != "auto":
            return self
        # R-SD would ignore these, or read them as mere hints to its line search.
        given = (
            self.step_size,
            self.step_schedule,
            self.batch_size,
            self.epoch_size,
            self.sgd_warmup,
        )
        asked = self.snapshot != "last" or any(value is not None for value in given)
        room = INNER_SHARE * rows.shape[0] / problem.tuning.batch_size(problem.objective)
        pays = (
            problem.tuning.batches_pay(problem.objective, rows, room)
            or not problem.preconditioner.scaled
        )
        return replace(self, solver="rsvrg" if asked or pays else "rsd")

    def unused(self, streaming: bool) -> list[str]:
        """Name the settings that were given, and that the solver has no use for."""
        no_snapshots = streaming or self.solver not in ("auto", "rsvrg")
        given = {
            "snapshot": self.snapshot != "last" and no_snapshots,
            "sgd_warmup": self.sgd_warmup and no_snapshots,
            "batch_size": self.batch_size and self.solver == "rsd",
            "epoch_size": self.epoch_size and (streaming or self.solver == "rsd"),
            "step_schedule": self.step_schedule and streaming and self.step_size is None,
        }
        return [name for name, unused in given.items() if unused]

    def scheduled(self, first: float, epoch: int) -> float:
        """Return the step of Section 5 after `epoch` whole epochs."""
        schedule = self.step_schedule
        stalls = self.step_size is not None and self.solver in ("rsgd", "grouse")
        if schedule is None and stalls:
            schedule = "decay"  # At a fixed step they cannot converge.
        if schedule == "hybrid":
            epoch = min(epoch, self.hybrid_epochs)
        elif schedule != "decay":
            epoch = 0
        return first / (1 + first * self.step_decay * epoch)
