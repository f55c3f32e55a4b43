"""The first part of a problem: a loss that is a mean over rows, and its gradient."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from .point import Point, Tangent

if TYPE_CHECKING:
    from .problem import Snapshot


@dataclass(frozen=True, kw_only=True, eq=False)
class Objective:
    """The paper's ``f(U) = mean(f_n(U))``.

    An objective holds no rows and never changes: learning returns a new one. Its fields
    are arrays and numbers, and with the point they are all that a fitted model stores.
    """

    def summand(self, point: Point) -> Callable[[Any], Any]:
        """Return the function that maps a block of rows to its `Sums` at `point`."""
        raise NotImplementedError

    def loss(self, point: Point, sums: Any) -> float:
        """Return the mean loss over the rows behind `sums`."""
        raise NotImplementedError

    def gradient(self, point: Point, sums: Any) -> Tangent:
        """Return the Riemannian gradient of `loss`, times `gradient_scale`."""
        raise NotImplementedError

    def curvature(self, snapshot: "Snapshot") -> float:
        """Return about the largest eigenvalue of the Hessian: the paper's beta."""
        raise NotImplementedError

    def grouse_update(self, point: Point, block: Any, step: float) -> Point:
        """Step against the gradient of each row of `block` in order, as GROUSE does."""
        raise NotImplementedError

    def refit(self, snapshot: "Snapshot") -> "Snapshot":
        """Fit what the loss holds beside the point, such as a prior. It must not rise."""
        return snapshot

    @property
    def gradient_scale(self) -> float:
        """The factor that puts the gradient of a log-likelihood in the data's units."""
        return 1.0
