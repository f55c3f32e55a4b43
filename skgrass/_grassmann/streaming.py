"""The third part of a problem: what `partial_fit` needs beyond the other two."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from .point import Point

if TYPE_CHECKING:
    from .problem import Problem, Snapshot


@dataclass(frozen=True)
class Memory:
    """How much of the stream has passed, and how much of it still counts."""

    calls: int = 0
    seen: float = 0.0
    weight: float = 0.0

    def after(self, weight: float, recency: float, half_life: float | None) -> "Memory":
        kept = self.weight * (self.seen / (self.seen + weight)) ** recency
        if half_life is not None:
            kept *= 0.5 ** (weight / half_life)
        return Memory(self.calls, self.seen + weight, kept + weight)


class Streaming:
    """`share` is that of the new rows among all the rows that are remembered."""

    recency = 0.0  # Row n counts as n ** recency, for sums that go stale.

    def expect(
        self, objective: Any, block: Any, point: Point, share: float
    ) -> tuple[Any, Point]:
        """Return the objective and point, ready for these rows to be summed."""
        return objective, point

    def absorb(self, snapshot: "Snapshot", share: float) -> Any:
        """Return the objective, with the snapshot's sums taken into its running means."""
        return snapshot.objective


def take_in(problem: "Problem", batch: Any, point: Point, share: float) -> "Snapshot":
    """Return the snapshot of a batch, under an objective that has learned from it."""
    objective, point = problem.streaming.expect(problem.objective, batch, point, share)
    seen = replace(problem, objective=objective).evaluate(batch, point)
    return seen.learned(objective=problem.streaming.absorb(seen, share))
