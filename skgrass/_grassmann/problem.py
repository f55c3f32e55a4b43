"""A problem as the solvers see it, and a point at which all its rows have been summed."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from .._common.properties import lazy_property
from .metric import Metric
from .objective import Objective
from .point import Point, Tangent
from .rows import Rows
from .streaming import Streaming
from .tuning import Tuning


class Model(NamedTuple):
    """All that a fit learns."""

    objective: Any
    point: Point


@dataclass(frozen=True, eq=False)
class Problem:
    """An objective alone is a whole problem, in the paper's setting."""

    objective: Objective
    preconditioner: Metric = field(default_factory=Metric)
    streaming: Streaming = field(default_factory=Streaming)
    tuning: Tuning = field(default_factory=Tuning)

    def sum(self, rows: Rows, summand: Callable[[Any], Any]) -> Any:
        return rows.sum(summand, self.tuning.row_cost(self.objective))

    def direction_on(self, rows: Rows, point: Point) -> Tangent:
        sums = self.sum(rows, self.objective.summand(point))
        return self.preconditioner.direction(self.objective, point, sums)

    def evaluate(self, rows: Rows, point: Point) -> "Snapshot":
        summand = self.objective.summand(point)
        sums = self.sum(rows, summand)
        return Snapshot(self, point, summand, sums, self.objective.loss(point, sums))


@dataclass(eq=False)
class Snapshot:
    """A point at which all rows have been summed: the paper's U-tilde."""

    problem: Problem
    point: Point
    summand: Callable[[Any], Any]
    sums: Any
    loss: float

    @property
    def objective(self) -> Any:
        return self.problem.objective

    @lazy_property
    def gradient(self) -> Tangent:
        return self.objective.gradient(self.point, self.sums)

    @lazy_property
    def direction(self) -> Tangent:
        return self.problem.preconditioner.direction(self.objective, self.point, self.sums)

    @property
    def bounded(self) -> bool:
        return self.point.bounded

    @property
    def resolution(self) -> float:
        return self.problem.tuning.resolution(self)

    def direction_on(self, rows: Rows) -> Tangent:
        """Return the direction of some rows, reckoned just as `direction` was."""
        sums = self.problem.sum(rows, self.summand)
        return self.problem.preconditioner.direction(self.objective, self.point, sums)

    def direction_in(self, metric: Metric) -> Tangent:
        """Return `direction` as it would be in this metric, which must hold no state."""
        if type(metric) is type(self.problem.preconditioner):
            return self.direction
        return metric.direction(self.objective, self.point, self.sums)

    def adapted(self) -> "Snapshot":
        return self.problem.preconditioner.adapt(self)

    def learned(self, **parts: Any) -> "Snapshot":
        """Return the same sums, under a problem with these parts replaced."""
        return replace(self, problem=replace(self.problem, **parts))

    def rose_to(self, other: "Snapshot") -> bool:
        """Say whether the loss at `other` is truly higher, or no number."""
        return not other.loss <= self.loss + self.resolution
