"""The second part of a problem: which way a step goes, and how it is taken."""

from typing import TYPE_CHECKING, Any, ClassVar

from .point import Point, Tangent
from .rows import Rows

if TYPE_CHECKING:
    from .epoch import Outcome
    from .problem import Problem, Snapshot


class Metric:
    """The paper's metric: plain gradients, the exponential map, parallel translation."""

    scaled: ClassVar[bool] = False

    def direction(self, objective: Any, point: Point, sums: Any) -> Tangent:
        """Return what a solver steps against."""
        return objective.gradient(point, sums)

    def natural_step(self, snapshot: "Snapshot") -> float:
        """Return the length of an automatic step along `direction`, on all rows."""
        return 1 / snapshot.objective.curvature(snapshot)

    def move(self, point: Point, xi: Tangent) -> Point:
        return point.exp(xi, compiled=True)

    def translate(self, xi: Tangent, source: Point, target: Point) -> Tangent:
        return source.translate(xi, target, compiled=True)

    def grouse_update(self, objective: Any, point: Point, block: Any, step: float) -> Point:
        """Take one GROUSE step for each row of `block`, in order."""
        return objective.grouse_update(point, block, step)

    def first_snapshot(self, problem: "Problem", rows: Rows, point: Point) -> "Snapshot":
        return problem.evaluate(rows, point)

    def search(self, rows: Rows, snapshot: "Snapshot", step: float) -> "Outcome | None":
        """Take R-SD's automatic step, if this metric knows better than a line search."""
        return None

    def adapt(self, snapshot: "Snapshot") -> "Snapshot":
        """Learn from a pass over all rows. The result's loss must be no higher."""
        return snapshot.objective.refit(snapshot)

    def roll_back(self, snapshot: "Snapshot") -> "Snapshot":
        """Take back any guess of `adapt`, after an epoch from here has raised the loss."""
        return snapshot


class ScaledMetric(Metric):
    """The base of each problem's own metric, whose `direction` undoes the curvature.

    A step of 1 is then about right. It aims at ``U + xi``, where the retraction lands.
    """

    scaled: ClassVar[bool] = True

    def direction(self, objective: Any, point: Point, sums: Any) -> Tangent:
        raise NotImplementedError

    def natural_step(self, snapshot: "Snapshot") -> float:
        return 1.0

    def move(self, point: Point, xi: Tangent) -> Point:
        return point.retract(xi)

    def translate(self, xi: Tangent, source: Point, target: Point) -> Tangent:
        return source.translate(xi, target)
