"""What a solver needs of the rows that a loss is a mean over."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, Protocol, Self, TypeVar

import numpy as np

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

    @property
    def workers(self) -> int:
        """How many share a `sum`, while only one at a time takes the steps of a `fold`."""

    def sum(self, summand: Callable[[Any], State], row_cost: float) -> State:
        """Add up `summand` over blocks that together hold each row once."""

    def fold(
        self,
        step: Callable[[State, "Rows"], State],
        state: State,
        batches: Batches,
        rng: np.random.Generator,
    ) -> tuple[State, int]:
        """Run ``state = step(state, batch)`` on one random batch after another.

        Return the last state, and the number of rows that the batches held.
        """

    def sample(self, size: int, rng: np.random.Generator) -> "Rows":
        """Return at least `size` rows that stand for all."""

    def interleaved(self, size: int) -> Sequence["Rows"]:
        """Deal the rows, like cards, into batches of at most `size`."""
