"""How much of a stream has passed, and how much of it still counts."""

from typing import NamedTuple


class StreamMemory(NamedTuple):
    calls: int = 0  # of `partial_fit`
    seen: float = 0.0  # the weight of all rows so far
    weight: float = 0.0  # what is left of that after forgetting

    def after(
        self, weight: float, recency: float, half_life: float | None
    ) -> "StreamMemory":
        """Add rows of this `weight`. Row n counts as ``n ** recency``."""
        kept = self.weight * (self.seen / (self.seen + weight)) ** recency
        if half_life is not None:
            kept *= 0.5 ** (weight / half_life)
        return StreamMemory(self.calls, self.seen + weight, kept + weight)
