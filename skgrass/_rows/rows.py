"""What a solver needs of the rows that a loss is a mean over."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from operator import iadd
from typing import Protocol, Self

import numpy as np

from .block import Batches, Block, State


@dataclass(eq=False)
class Sums:
    """Statistics that add up over rows. Each problem names its own in a subclass."""

    weight: float  # the number of rows

    def __add__(self, other: Self) -> Self:
        return type(self)(
            *(getattr(self, f.name) + getattr(other, f.name) for f in fields(self))
        )

    def __iadd__(self, other: Self) -> Self:
        """Add the arrays in place. The result is a new object that holds only fields."""
        values = (iadd(getattr(self, f.name), getattr(other, f.name)) for f in fields(self))
        return type(self)(*values)


class Rows(Protocol):
    """Rows of data, wherever they live. `Block` and `DaskRows` implement this."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def workers(self) -> int:
        """How many workers share a `sum`. The steps of a `fold` run on one at a time."""

    def sum(self, summand: Callable[[Block], State], row_time: float) -> State:
        """Add up `summand` over blocks that together hold each row once.

        `row_time` is its rough time for a row, in nanoseconds.
        """

    def fold(
        self,
        step: Callable[[State, Block], State],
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
        """Return batches of at most `size`, each of which takes every so many rows."""
