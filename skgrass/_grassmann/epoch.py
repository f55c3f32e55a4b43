"""What a solver is given, for a whole fit and for one epoch, and what it hands back."""

from dataclasses import dataclass
from typing import Generic, NamedTuple

import numpy as np

from .._rows.block import Batches
from .point import Point
from .problem import Evaluation, S


@dataclass(frozen=True)
class Settings:
    """The solver's parameters. None stands for ``'auto'`` in all but `solver`."""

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


@dataclass(frozen=True)
class Epoch:
    step: float  # eta, for a step on a batch
    full_step: float  # eta, for a step on all rows
    batches: Batches
    next_snapshot: str  # which iterate becomes that: 'last', 'random' or 'mean'
    rng: np.random.Generator
    automatic: bool = False  # whether the step rule chose the steps, and will undo a rise


class Outcome(NamedTuple, Generic[S]):
    evaluation: Evaluation[S]  # of all rows, at the point that the epoch has reached
    rows_visited: int  # gradients of single rows that the steps were made from
    inner_steps: int  # taken on batches
    step: float


class Path(NamedTuple):
    """The current iterate of an epoch, and the one that would be the next snapshot.

    Options I and II of Algorithm 1, in constant memory: the mean is a running mean
    along geodesics, and the random iterate is chosen in advance.
    """

    point: Point
    kept: Point
    option: str  # 'last', 'random' or 'mean'
    chosen: int  # the number of the random iterate
    length: int = 1

    @classmethod
    def start(cls, first: Point, epoch: Epoch) -> "Path":
        random = epoch.next_snapshot == "random"
        chosen = int(epoch.rng.integers(epoch.batches.count)) + 1 if random else 0
        return cls(first, first, epoch.next_snapshot, chosen)

    def extend(self, point: Point) -> "Path":
        kept = self.kept
        length = self.length + 1
        if self.option == "last" or length == self.chosen:
            kept = point
        elif self.option == "mean":
            kept = kept.exp(kept.log(point) * (1 / length))
        return Path(point, kept, self.option, self.chosen, length)
