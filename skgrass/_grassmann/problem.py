"""All that the solvers ask of a problem.

An `Objective` has the paper's equations, and is enough for a whole problem. A
`Preconditioner` undoes its curvature. A `Problem` joins the two, and a subclass of it says
what its passes cost, what it learns after an epoch or from a stream, and when to stop.

A pass over the rows gives an `Evaluation`. The problem learns from that, and the result is
the `Snapshot` from which the next epoch starts.

In the annotations, `F` is the class of an objective, and `S` is that of its sums over rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from .._rows import Block
from .._rows.rows import Rows, Sums
from .._rows.threads import lazy_property
from .point import Point, Tangent

S = TypeVar("S")
F = TypeVar("F", bound="Objective[Any]")
F_co = TypeVar("F_co", bound="Objective[Any]", covariant=True)
Summand = Callable[[Block], Sums]
Step = Callable[["Snapshot[Any, Any]"], Point]  # a solver's, on the batch of a stream


class Objective(Generic[S]):
    """The paper's ``f(U) = mean(f_n(U))``. The first three methods are required.

    An objective holds no rows and never changes: learning returns a new one.
    """

    def summand(self, point: Point) -> Summand:
        """Return the function that maps a block of rows to its sums at `point`."""
        raise NotImplementedError

    def loss(self, point: Point, sums: S) -> float:
        """Return the mean loss over the rows behind `sums`."""
        raise NotImplementedError

    def gradient(self, point: Point, sums: S) -> Tangent:
        """Return the Riemannian gradient of `loss`, times `gradient_scale`."""
        raise NotImplementedError

    def summarize(self, point: Point, total: Any) -> S:
        """Return the `sums` that the other methods take, from the summand's total.

        This is the place for work that the loss and the gradient share.
        """
        return total

    def curvature(self, point: Point, sums: S) -> float:
        """Return about the largest eigenvalue of the Hessian: the paper's beta."""
        raise NotImplementedError

    def grouse_update(self, point: Point, block: Block, step: float) -> Point:
        """Step against the gradient of each row of `block` in order, as GROUSE does."""
        raise NotImplementedError

    @property
    def gradient_scale(self) -> float:
        """The factor that puts the gradient of a log-likelihood in the data's units."""
        return 1.0


class Model(NamedTuple, Generic[F_co]):
    """All that a fit learns."""

    objective: F_co
    point: Point


class Preconditioner(Generic[F, S]):
    """Scales the gradient so that a step of 1 is about right. `direction` is required.

    Such a step aims at ``U + xi``, which is where the retraction lands.
    """

    def direction(self, objective: F, point: Point, sums: S) -> Tangent:
        """Return the preconditioned gradient, which a solver steps against."""
        raise NotImplementedError

    def move(self, point: Point, xi: Tangent) -> Point:
        return point.retract(xi)

    def translate(self, xi: Tangent, source: Point, target: Point) -> Tangent:
        return source.translate(xi, target)

    def grouse_update(self, objective: F, point: Point, block: Block, step: float) -> Point:
        """Take one GROUSE step for each row of `block`, in order."""
        return objective.grouse_update(point, block, step)


class Identity(Preconditioner[F, S]):
    """The paper's setting: plain gradients, the exponential map, parallel translation."""

    def direction(self, objective: F, point: Point, sums: S) -> Tangent:
        return objective.gradient(point, sums)

    def move(self, point: Point, xi: Tangent) -> Point:
        return point.exp(xi, compiled=True)

    def translate(self, xi: Tangent, source: Point, target: Point) -> Tangent:
        return source.translate(xi, target, compiled=True)


class Costs(NamedTuple):
    """The numbers from which the ``'auto'`` settings are worked out."""

    row_time: float = 100.0  # the rough nanoseconds that a summand spends on a row
    batch_size: int = 50  # the fewest rows that outweigh the time and the noise of a step
    low_variance_size: int = 50  # the rows of a batch whose step has next to no noise
    batch_step: float = 0.35  # the ratio of a step on a batch to a step on all rows


@dataclass(frozen=True, eq=False)
class Problem(Generic[F, S]):
    """The defaults serve any objective, and each problem's subclass has sharper ones."""

    objective: F
    preconditioner: Preconditioner[F, S] = field(default_factory=Identity)

    # On a stream, row n counts as n ** recency. That suits sums which go stale.
    recency: ClassVar[float] = 0.0
    # The secants begin after so many epochs. Until then the loss itself changes too much.
    plain_epochs: ClassVar[int] = 0

    def estimate_costs(self) -> Costs:
        return Costs()

    def favors_rsvrg(self, rows: Rows) -> bool:
        """Say whether the rows are enough for R-SVRG to beat R-SD."""
        return rows.shape[0] >= 8 * self.costs.batch_size

    def warmup_sample(self, rows: Rows, rng: np.random.Generator) -> Rows:
        """Return a sample that is enough for R-SVRG's first snapshot, or all `rows`."""
        return rows

    def after_epoch(self, evaluation: "Evaluation[S]") -> "Snapshot[F, S]":
        """Learn from the pass that ends an epoch, or from that before the first epoch.

        Whatever the loss holds beside the point, such as a prior, is fitted here.
        """
        return self.snapshot(evaluation)

    def undo(self, snapshot: "Snapshot[F, S]", rows: Rows) -> "Snapshot[F, S]":
        """Take back any risky part of `after_epoch`, as the next epoch raised the loss.

        A problem whose learning can itself raise the loss may measure it anew on `rows`.
        """
        return snapshot

    def move(self, point: Point, xi: Tangent) -> Point:
        """Return the point that a step leads to."""
        return self.preconditioner.move(point, xi)

    @property
    def needs_line_search(self) -> bool:
        """Whether R-SD should shorten an automatic step that gains too little."""
        return True

    @property
    def n_secants(self) -> int:
        """How many of the last epochs' secants should correct a preconditioned step."""
        return 0

    def take_in(self, batch: Rows, point: Point, share: float) -> "Snapshot[F, S]":
        """Return the snapshot of a batch, under an objective that has learned from it.

        The batch is this `share` of all the rows that a stream remembers.
        """
        return self.snapshot(self.evaluate(batch, point))

    def absorb(
        self, batch: Block, point: Point, share: float, step: Step
    ) -> "tuple[Snapshot[F, S], Model[F]]":
        """Do `take_in` and an automatic `step`, and return the model after them too.

        A problem that remembers enough of the earlier rows can do better than one step.
        """
        snapshot = self.take_in(batch, point, share)
        return snapshot, Model(snapshot.objective, step(snapshot))

    def resolution(self, snapshot: "Snapshot[F, S]") -> float:
        """Return the change of the loss that rounding alone can cause."""
        return 1e-14 * abs(snapshot.measured_loss)

    def gradient_norm(self, snapshot: "Snapshot[F, S]") -> float:
        """Return what a float `tol` is compared with."""
        return snapshot.gradient.norm()

    def slope(self, snapshot: "Snapshot[F, S]") -> float:
        """Return that of the loss along a full step, times `gradient_scale`."""
        return snapshot.gradient.dot(snapshot.direction)

    def converged(self, previous: "Summary[F]", snapshot: "Snapshot[F, S]") -> bool:
        """Say whether further epochs would be of no use: the test of ``tol='auto'``."""
        return previous.measured_loss - snapshot.measured_loss <= self.resolution(snapshot)

    def nearly_converged(self, previous: "Summary[F]", snapshot: "Snapshot[F, S]") -> bool:
        """Say the same for R-SGD and GROUSE, whose noise hides the last digits."""
        return self.converged(previous, snapshot)

    # What follows serves the solvers, and no subclass changes it.

    @lazy_property
    def costs(self) -> Costs:
        return self.estimate_costs()

    @property
    def is_preconditioned(self) -> bool:
        return not isinstance(self.preconditioner, Identity)

    def with_objective(self, objective: F) -> Self:
        return replace(self, objective=objective)

    def direction_on(
        self, rows: Rows, point: Point, summand: Summand | None = None
    ) -> Tangent:
        """Return the preconditioned gradient of some rows."""
        total = rows.sum(summand or self.objective.summand(point), self.costs.row_time)
        sums = self.objective.summarize(point, total)
        return self.preconditioner.direction(self.objective, point, sums)

    def evaluate(self, rows: Rows, point: Point) -> "Evaluation[S]":
        objective = self.objective
        total = rows.sum(objective.summand(point), self.costs.row_time)
        n_rows = total.weight
        sums = objective.summarize(point, total)
        del total  # It may be large.
        return Evaluation(point, objective, sums, n_rows, objective.loss(point, sums))

    def snapshot(self, evaluation: "Evaluation[S]") -> "Snapshot[F, S]":
        """Return the snapshot that this problem makes of a pass, as it now stands."""
        point, measured_by, sums, n_rows, loss = evaluation
        direction = self.preconditioner.direction(self.objective, point, sums)
        return Snapshot(
            problem=self,
            point=point,
            measured_by=measured_by,
            sums=sums,
            n_rows=n_rows,
            measured_loss=loss,
            gradient=self.objective.gradient(point, sums),
            direction=direction,
            heading=direction,
        )


class Evaluation(NamedTuple, Generic[S]):
    """One pass over rows, at one point and under one objective."""

    point: Point
    objective: Objective[S]
    sums: S
    n_rows: float
    loss: float


class Summary(NamedTuple, Generic[F]):
    """What is remembered of a snapshot once the next epoch has been accepted."""

    objective: F
    measured_loss: float
    slope: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Snapshot(Generic[F, S]):
    """The paper's U-tilde: a point at which the rows have been summed.

    On a stream, or before a warm-up, those are only a batch or a sample.
    """

    point: Point
    # What the pass measured, before the problem learned from it.
    measured_by: Objective[S]
    sums: S
    n_rows: float
    measured_loss: float  # The next epoch must not end above this.
    # The problem that has learned from the pass, and what it makes of those sums.
    problem: Problem[F, S]
    gradient: Tangent
    direction: Tangent  # the preconditioned gradient
    heading: Tangent  # what a step on all rows goes against: that, corrected by `secants`

    @property
    def objective(self) -> F:
        return self.problem.objective

    @property
    def evaluation(self) -> Evaluation[S]:
        return Evaluation(
            self.point, self.measured_by, self.sums, self.n_rows, self.measured_loss
        )

    @lazy_property
    def summary(self) -> Summary[F]:
        return Summary(self.objective, self.measured_loss, self.problem.slope(self))

    @property
    def base_step(self) -> float:
        """The length of an automatic step against `direction`, on all rows."""
        if self.problem.is_preconditioned:
            return 1.0
        return 1 / self.objective.curvature(self.point, self.sums)

    def after_step(self, length: float) -> Point:
        """Return the point that a step against `heading` leads to."""
        return self.problem.move(self.point, self.heading * -length)

    def direction_on(self, rows: Rows) -> Tangent:
        """Return the direction of some rows, computed just as `direction` was."""
        return self.problem.direction_on(rows, self.point, self._summand)

    @lazy_property
    def _summand(self) -> Summand:
        return self.measured_by.summand(self.point)
