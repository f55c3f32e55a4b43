"""The estimators' parameters that belong to the solver."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """None stands for ``'auto'`` in all but `solver`."""

    solver: str = "auto"
    step_size: float | None = None
    step_schedule: str | None = None
    step_decay: float = 0.01
    hybrid_epochs: int = 5
    batch_size: int | None = None
    epoch_size: float | None = None
    snapshot: str = "last"
    sgd_warmup: bool | None = None
    precondition: bool = True
    max_iter: int = 100
    tol: float | None = None
    half_life: float | None = None

    def scheduled(self, first: float, epoch: int) -> float:
        """Return the step of the paper's Section 5 after `epoch` whole epochs."""
        if self.step_schedule == "hybrid":
            epoch = min(epoch, self.hybrid_epochs)
        elif self.step_schedule != "decay":
            epoch = 0
        return first / (1 + first * self.step_decay * epoch)
