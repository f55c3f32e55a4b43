"""One row of a table for each column, holding all that a rating reads or adds.

A rating costs a few whole cache lines this way. Each slot is added times the last column
below, where `w` is the rating's weight. Padding to whole vectors follows the slots.

    slots        what a row of X gathers              what a column sums         times
    triangle     E[v v'] / noise                      precision_n E[z z']        w
    count                                             1
    pattern      its shift of the prior of a_n        a_n / sqrt(count of row n)
    weighted     v / noise                            precision_n z              w x
    squares      1 / noise                            precision_n                w x^2
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..._linalg.packed import form, triangle
from ..._linalg.simd import padded_zeros


class Layout(NamedTuple):
    """Where each kind of slot starts. The triangle, of order ``rank + 1``, starts at 0."""

    rank: int
    count_at: int
    pattern_width: int
    weighted_at: int
    squares_at: int
    width: int

    @classmethod
    def of(cls, rank: int, with_pattern: bool) -> "Layout":
        size = triangle(rank + 1)
        pattern = rank * with_pattern
        plain = size + 1 + pattern
        return cls(rank, size, pattern, plain, plain + rank + 1, plain + rank + 2)

    @property
    def pattern(self) -> slice:
        return slice(self.count_at + 1, self.count_at + 1 + self.pattern_width)


@cache
def powers(layout: Layout, has_weights: bool, dtype: np.dtype) -> tuple[int, np.ndarray]:
    """Return `alike` and `powers`, as the pass over the ratings takes them."""
    alike = layout.count_at if has_weights else layout.weighted_at
    marks = padded_zeros(4, layout.width, dtype)
    marks[0, :alike] = 1
    marks[1, layout.weighted_at : layout.squares_at] = 1
    marks[2, layout.squares_at] = 1
    marks[3, alike : layout.weighted_at] = 1
    return alike, marks


@cache
def error_factors(layout: Layout, dtype: np.dtype) -> np.ndarray:
    """Return what each slot counts in a squared error, times 1, times x and times x^2."""
    factors = padded_zeros(3, layout.width, dtype)
    factors[0, : layout.count_at] = form(np.ones(layout.count_at), layout.rank + 1)
    factors[1, layout.weighted_at : layout.squares_at] = -2
    factors[2, layout.squares_at] = 1
    return factors
