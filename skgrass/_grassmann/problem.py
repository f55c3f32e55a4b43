"""All that the solvers ask of a problem.

An `Objective` has the paper's equations, and is enough for a whole problem. A
`Preconditioner` undoes its curvature. A `Problem` joins the two, and a subclass of it says
what its passes cost, how it learns from a stream, and when it has converged.

In the annotations, `F` is the class of an objective, and `S` is that of its sums over rows.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from .._rows import Block
from .._rows.rows import Rows, Sums
from .._rows.threads import lazy_property
from .point import Point, Tangent

S = TypeVar("S", bound=Sums)
F = TypeVar("F", bound="Objective[Any]")
F_co = TypeVar("F_co", bound="Objective[Any]", covariant=True)


class Objective(Generic[S]):
    """The paper's ``f(U) = mean(f_n(U))``. The first three methods are required.

    An objective holds no rows and never changes: learning returns a new one.
    """

    def summand(self, point: Point) -> Callable[[Block], S]:
        """Return the function that maps a block of rows to its sums at `point`."""
        raise NotImplementedError

    def loss(self, point: Point, sums: S) -> float:
        """Return the mean loss over the rows behind `sums`."""
        raise NotImplementedError

    def gradient(self, point: Point, sums: S) -> Tangent:
        """Return the Riemannian gradient of `loss`, times `gradient_scale`."""
        raise NotImplementedError

    def curvature(self, point: Point, sums: S) -> float:
        """Return about the largest eigenvalue of the Hessian: the paper's beta."""
        raise NotImplementedError

    def grouse_update(self, point: Point, block: Block, step: float) -> Point:
        """Step against the gradient of each row of `block` in order, as GROUSE does."""
        raise NotImplementedError

    def refit(self, snapshot: "Snapshot[Self, S]") -> "Snapshot[Self, S]":
        """Fit what the loss holds beside the point, such as a prior. It must not rise."""
        return snapshot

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

    def adapt(self, snapshot: "Snapshot[F, S]") -> "Snapshot[F, S]":
        """Learn from a pass over all rows, and let the objective do so."""
        return snapshot.objective.refit(snapshot)

    def roll_back(self, snapshot: "Snapshot[F, S]") -> "Snapshot[F, S]":
        """Undo any risky part of `adapt`, after an epoch from here has raised the loss."""
        return snapshot

    @property
    def needs_line_search(self) -> bool:
        """Whether R-SD should shorten an automatic step that gains too little."""
        return True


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
    # Whether the epoch after `warmup_sample` is one pass as on a stream, or one of R-SGD.
    warmup_is_online_em: ClassVar[bool] = False

    def estimate_costs(self) -> Costs:
        return Costs()

    def favors_rsvrg(self, rows: Rows) -> bool:
        """Say whether the rows are enough for R-SVRG to beat R-SD."""
        return rows.shape[0] >= 8 * self.costs.batch_size

    def warmup_sample(self, rows: Rows, rng: np.random.Generator) -> Rows:
        """Return a sample that is enough for R-SVRG's first snapshot, or all `rows`."""
        return rows

    def take_in(self, batch: Rows, point: Point, share: float) -> "Snapshot[F, S]":
        """Return the snapshot of a batch, under an objective that has learned from it.

        The batch is this `share` of all the rows that a stream remembers.
        """
        return self.evaluate(batch, point)

    def resolution(self, snapshot: "Snapshot[F, S]") -> float:
        """Return the change of the loss that rounding alone can cause."""
        return 1e-14 * abs(snapshot.loss)

    def gradient_norm(self, snapshot: "Snapshot[F, S]") -> float:
        """Return what a float `tol` is compared with."""
        return snapshot.gradient.norm()

    def converged(self, previous: "Snapshot[F, S]", snapshot: "Snapshot[F, S]") -> bool:
        """Say whether further epochs would be of no use: the test of ``tol='auto'``."""
        return previous.loss - snapshot.loss <= self.resolution(snapshot)

    # What follows serves the solvers, and no subclass changes it.

    @lazy_property
    def costs(self) -> Costs:
        return self.estimate_costs()

    @property
    def is_preconditioned(self) -> bool:
        return not isinstance(self.preconditioner, Identity)

    def with_objective(self, objective: F) -> Self:
        return replace(self, objective=objective)

    def direction_on(self, rows: Rows, point: Point) -> Tangent:
        sums = rows.sum(self.objective.summand(point), self.costs.row_time)
        return self.preconditioner.direction(self.objective, point, sums)

    def evaluate(self, rows: Rows, point: Point) -> "Snapshot[F, S]":
        summand = self.objective.summand(point)
        sums = rows.sum(summand, self.costs.row_time)
        return Snapshot(self, point, summand, sums, self.objective.loss(point, sums))


@dataclass(frozen=True, eq=False)
class Snapshot(Generic[F, S]):
    """A point at which the rows have been summed: the paper's U-tilde.

    On a stream, or before a warm-up, those are only a batch or a sample. After a refit,
    `summand`, `sums` and `loss` are still those of the objective that made the pass, while
    `gradient` and `direction` use the refitted one.
    """

    problem: Problem[F, S]
    point: Point
    summand: Callable[[Block], S] | None  # It may be large, so it is dropped if unused.
    sums: S
    loss: float

    @property
    def objective(self) -> F:
        return self.problem.objective

    @lazy_property
    def gradient(self) -> Tangent:
        return self.objective.gradient(self.point, self.sums)

    @lazy_property
    def direction(self) -> Tangent:
        return self.problem.preconditioner.direction(self.objective, self.point, self.sums)

    @property
    def base_step(self) -> float:
        """The length of an automatic step against `direction`, on all rows."""
        if self.problem.is_preconditioned:
            return 1.0
        return 1 / self.objective.curvature(self.point, self.sums)

    def after_step(self, length: float) -> Point:
        """Return the point that a step against `direction` leads to."""
        return self.problem.preconditioner.move(self.point, self.direction * -length)

    def direction_on(self, rows: Rows) -> Tangent:
        """Return the direction of some rows, computed just as `direction` was."""
        assert self.summand is not None
        sums = rows.sum(self.summand, self.problem.costs.row_time)
        return self.problem.preconditioner.direction(self.objective, self.point, sums)

    def adapted(self) -> "Snapshot[F, S]":
        return self.problem.preconditioner.adapt(self)

    def with_objective(self, objective: F) -> "Snapshot[F, S]":
        """Return the same sums and loss, under an objective that has learned from them."""
        return replace(self, problem=self.problem.with_objective(objective))

    def lightened(self, keeps_summand: bool) -> "Snapshot[F, S]":
        """Return the same, without what the sums have cached and perhaps the summand."""
        light = copy(self)  # Unlike `replace`, this keeps the gradient and the direction.
        summand = self.summand if keeps_summand else None
        vars(light).update(sums=replace(self.sums), summand=summand)
        return light

    def with_preconditioner(self, new: Preconditioner[F, S]) -> "Snapshot[F, S]":
        return replace(self, problem=replace(self.problem, preconditioner=new))
