"""The third part of a problem: what `partial_fit` needs beyond the other two."""

from typing import TYPE_CHECKING, Any

from .point import Point

if TYPE_CHECKING:
    from .problem import Snapshot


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
