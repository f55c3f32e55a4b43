"""Fewer epochs where the loss is nearly flat, by L-BFGS (Nocedal, 1980).

A preconditioner undoes the curvature that it knows, and a few slow directions remain. The
secants between the last snapshots show those, whichever solver went from one to the next.
They correct the step on all rows. Successive bases are aligned, so projection serves as
transport.
"""

from dataclasses import dataclass
from typing import NamedTuple

from .geometry import project
from .point import Point, Tangent
from .problem import F, S, Snapshot

_LONGEST_STEP = 1e3  # times that of the preconditioner alone


class Secant(NamedTuple):
    move: Tangent  # from one snapshot to the next
    of_gradient: Tangent  # the change that it brought
    of_direction: Tangent  # the same, preconditioned
    curvature: float  # the dot product of the first two


@dataclass(frozen=True, eq=False)
class Secants:
    recent: tuple[Secant, ...] = ()
    scale: float = 1.0  # of the preconditioner: the step of Barzilai and Borwein

    def extended(self, before: Snapshot[F, S], after: Snapshot[F, S]) -> "Secants":
        """Add the secant of an epoch, and forget the oldest if there are too many."""
        count = after.problem.n_secants
        if not count:
            return Secants()
        point = after.point
        start = before.point
        chord = Tangent(point.basis - start.basis, point.euclidean - start.euclidean)
        move = _at(point, chord)
        of_gradient = _at(point, after.gradient - before.gradient)
        of_direction = _at(point, after.direction - before.direction)
        curvature = move.dot(of_gradient)
        squares = of_gradient.dot(of_direction)
        is_curved = _LONGEST_STEP * move.dot(of_direction) > move.dot(move)
        if not (is_curved and curvature > 0 and squares > 0):
            # The loss is flat or concave along this move, so start anew with longer steps.
            return Secants((), min(2 * self.scale, _LONGEST_STEP))
        secant = Secant(move, of_gradient, of_direction, curvature)
        scale = min(max(curvature / squares, 1.0), _LONGEST_STEP)
        return Secants((*self.recent, secant)[-count:], scale)

    def heading(self, snapshot: Snapshot[F, S]) -> Tangent:
        """Return the snapshot's direction, corrected by the two-loop recursion."""
        if not self.recent and self.scale == 1:
            return snapshot.direction
        gradient = snapshot.gradient
        heading = snapshot.direction
        weights = []
        for move, of_gradient, of_direction, curvature in reversed(self.recent):
            weights.append(move.dot(gradient) / curvature)
            gradient = gradient - of_gradient * weights[-1]
            heading = heading - of_direction * weights[-1]
        heading = heading * self.scale
        for move, of_gradient, _, curvature in self.recent:
            weight = weights.pop() - of_gradient.dot(heading) / curvature
            heading = heading + move * weight
        return _at(snapshot.point, heading)


def _at(point: Point, xi: Tangent) -> Tangent:
    return Tangent(project(point.basis, xi.horizontal), xi.euclidean)
