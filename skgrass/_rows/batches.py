"""How the rows of an epoch are drawn."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Batches:
    count: int
    size: int  # rows in each
    replace: bool  # whether rows are drawn with replacement
