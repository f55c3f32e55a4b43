"""What a solver is given for one epoch, and what it hands back."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .point import Point
from .problem import Snapshot
from .rows import Batches, Rows


@dataclass(frozen=True)
class Epoch:
    step: float  # eta, for a step on a batch
    full_step: float  # eta, for a step on all rows
    batches: Batches
    snapshot: str
    rng: np.random.Generator
    automatic: bool = False  # whether the step rule chose the steps, and will undo a rise


class Outcome(NamedTuple):
    snapshot: Snapshot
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
    option: str
    chosen: int
    length: int = 1

    @classmethod
    def start(cls, first: Point, epoch: Epoch) -> "Path":
        random = epoch.snapshot == "random"
        chosen = int(epoch.rng.integers(epoch.batches.count)) + 1 if random else 0
        return cls(first, first, epoch.snapshot, chosen)

    def extend(self, point: Point) -> "Path":
        kept, length = self.kept, self.length + 1
        if self.option == "last" or length == self.chosen:
            kept = point
        elif self.option == "mean":
            kept = kept.exp(kept.log(point) * (1 / length))
        return Path(point, kept, self.option, self.chosen, length)


def step_on_all_rows(rows: Rows, snapshot: Snapshot, step: float) -> Outcome:
    problem = snapshot.problem
    point = problem.preconditioner.move(snapshot.point, snapshot.direction * -step)
    return Outcome(problem.evaluate(rows, point), rows.shape[0], 0, step)
