"""What a solver needs of a loss, and of the rows that the loss is a mean over."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Protocol, Self, TypeVar

import numpy as np

from .point import Point, Tangent

State = TypeVar("State")


@dataclass(eq=False)
class Sums:
    """Statistics that add up over rows. Each problem names its own in a subclass."""

    weight: float  # the number of rows

    def __add__(self, other: Self) -> Self:
        return type(self)(
            *(getattr(self, f.name) + getattr(other, f.name) for f in fields(self))
        )

    def __iadd__(self, other: Self) -> Self:
        for name, value in vars(other).items():
            vars(self)[name] += value
        return self


@dataclass(frozen=True)
class Batches:
    """How the rows of an epoch are drawn."""

    count: int
    size: int
    replace: bool


class Rows(Protocol):
    """Rows of data, wherever they live. `skgrass._blocks` has the implementations."""

    @property
    def shape(self) -> tuple[int, int]: ...

    def sum(self, summand: Callable[[Any], State], row_cost: float) -> State:
        """Add up `summand` over blocks that together hold each row once."""

    def fold(
        self,
        step: Callable[[State, "Rows"], State],
        state: State,
        batches: Batches,
        rng: np.random.Generator,
    ) -> State:
        """Run ``state = step(state, batch)`` on one random batch after another."""

    def sample(self, size: int, rng: np.random.Generator) -> "Rows":
        """Return at least `size` rows that stand for all."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """A loss ``f(U) = mean(f_n(U))`` over rows, and what is known of its curvature.

    A problem holds no rows and never changes: learning returns a new one. Its fields
    are arrays and numbers, which the estimators store. doc/architecture.md says which
    methods each solver and setting needs.
    """

    kind: ClassVar[str]  # names the class in a stored model

    precondition: bool

    def summand(self, point: Point) -> Callable[[Any], Any]:
        """Return the function that maps a block of rows to its `Sums` at `point`."""
        raise NotImplementedError

    def loss(self, point: Point, sums: Any) -> float:
        """Return the mean loss over the rows behind `sums`."""
        raise NotImplementedError

    def gradient(self, point: Point, sums: Any) -> Tangent:
        """Return the Riemannian gradient of `loss`, times `temperature`."""
        raise NotImplementedError

    def curvature(self, snapshot: "Snapshot") -> float:
        """Return about the largest eigenvalue of the Hessian."""
        raise NotImplementedError

    def scaled_gradient(self, point: Point, sums: Any) -> Tangent:
        """Return the gradient, scaled so that a step of 1 is about right."""
        raise NotImplementedError

    def turn(self, point: Point, block: Any, step: float) -> Point:
        """Take one GROUSE step for each row of `block`, in order."""
        raise NotImplementedError

    def expect(self, block: Any, point: Point, share: float) -> tuple[Self, Point]:
        """Get ready for rows of a stream, before their sums are taken."""
        return self, point

    def absorb(self, snapshot: "Snapshot", share: float) -> Self:
        """Learn from rows that are this share of all those remembered."""
        return self

    def adapt(self, snapshot: "Snapshot") -> "Snapshot":
        """Learn from a pass over all rows. The result's loss must be no higher."""
        return replace(snapshot, problem=self.absorb(snapshot, 1.0))

    def converged(self, previous: "Snapshot", snapshot: "Snapshot") -> bool:
        """Say whether further epochs would be of no use: the test of ``tol='auto'``."""
        raise NotImplementedError

    def resolution(self, snapshot: "Snapshot") -> float:
        """Return the change of the loss that rounding alone can cause."""
        return 1e-14 * abs(snapshot.loss)

    def gradient_norm(self, snapshot: "Snapshot") -> float:
        return snapshot.gradient.norm()

    @property
    def temperature(self) -> float:
        """The factor that puts the gradient of a log-likelihood in the data's units."""
        return 1.0

    @property
    def row_cost(self) -> float:
        """Rough nanoseconds that `summand` spends on a row."""
        raise NotImplementedError

    @property
    def batch_size(self) -> int:
        """Rows enough to outweigh both the cost of a step and its noise."""
        raise NotImplementedError

    @property
    def batch_step(self) -> float:
        """The length of an automatic step on a batch, over that of one on all rows."""
        return 0.35

    @property
    def warms_up(self) -> bool:
        """Whether one batch tells `adapt` enough to start on."""
        return False

    @property
    def recency(self) -> float:
        """On a stream, row `n` counts as ``n ** recency``: old sums go stale."""
        return 0.0

    def state(self) -> dict[str, Any]:
        """Return what is worth keeping after a fit, as arrays, numbers and dicts."""
        return asdict(self)

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls(**state)

    def direction(self, point: Point, sums: Any) -> Tangent:
        """Return what a solver steps against."""
        return (self.scaled_gradient if self.precondition else self.gradient)(point, sums)

    def natural_step(self, snapshot: "Snapshot") -> float:
        """Return the length of an automatic step along `direction`, on all rows."""
        return 1.0 if self.precondition else 1 / self.curvature(snapshot)

    def move(self, point: Point, xi: Tangent) -> Point:
        """Take a step. A scaled one aims at ``U + xi``, where the retraction lands."""
        return point.retract(xi) if self.precondition else point.exp(xi, compiled=True)

    def translate(self, xi: Tangent, source: Point, target: Point) -> Tangent:
        return source.translate(xi, target, compiled=not self.precondition)

    def direction_on(self, rows: Rows, point: Point) -> Tangent:
        return self.direction(point, rows.sum(self.summand(point), self.row_cost))

    def evaluate(self, rows: Rows, point: Point) -> "Snapshot":
        summand = self.summand(point)
        sums = rows.sum(summand, self.row_cost)
        return Snapshot(self, point, summand, sums, self.loss(point, sums))


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A point at which all rows have been summed: the paper's U-tilde."""

    problem: Any
    point: Point
    summand: Callable[[Any], Any]
    sums: Any
    loss: float

    @cached_property
    def gradient(self) -> Tangent:
        return self.problem.gradient(self.point, self.sums)

    @cached_property
    def direction(self) -> Tangent:
        return self.problem.direction(self.point, self.sums)

    def direction_on(self, rows: Rows) -> Tangent:
        """Return the direction of some rows, reckoned just as `direction` was."""
        return self.problem.direction(
            self.point, rows.sum(self.summand, self.problem.row_cost)
        )

    def rose_to(self, other: "Snapshot") -> bool:
        """Say whether the loss at `other` is truly higher, or no number."""
        return not other.loss <= self.loss + self.problem.resolution(self)
