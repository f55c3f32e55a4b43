"""The record by which a solver describes itself. No other code tests its name."""

from collections.abc import Set
from dataclasses import dataclass
from typing import Protocol

from .._rows import Block
from .._rows.rows import Rows
from .epoch import Epoch, Outcome
from .point import Point
from .problem import F, S, Snapshot
from .steps import StepRule


class EpochFunction(Protocol):
    def __call__(self, rows: Rows, snapshot: Snapshot[F, S], epoch: Epoch) -> Outcome[S]:
        """Run one epoch from the snapshot, and evaluate all rows where it ends."""


class StreamStep(Protocol):
    def __call__(self, snapshot: Snapshot[F, S], batch: Block, step: float) -> Point:
        """Step on one batch of a stream, given the snapshot of that batch."""


@dataclass(frozen=True, kw_only=True)
class Solver:
    epoch: EpochFunction
    stream_step: StreamStep
    step_rule: type[StepRule]
    ignores: Set[str]  # the settings that it has no use for
    # Whether each epoch uses the gradient of all rows. Only then does a fixed step
    # converge, and only then is a rise of the loss more than noise.
    full_gradient: bool = False
    has_warmup: bool = False  # whether a first epoch of stochastic steps may precede it
    # Whether it is plain steepest descent, which a problem may replace by a Krylov method.
    is_steepest_descent: bool = False
    row_by_row: bool = False  # whether it steps on each row of a batch by itself

    @property
    def takes_batches(self) -> bool:
        return "batch_size" not in self.ignores


def gradient_step(snapshot: Snapshot[F, S], batch: Block, step: float) -> Point:
    """The `StreamStep` that goes against the gradient of the whole batch."""
    return snapshot.after_step(step)
