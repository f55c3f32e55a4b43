"""One row of a table for each column, holding all that a rating reads or adds.

A rating costs a few whole cache lines this way. The first vectors of a row are added as
they are, and the last ones times the rating.

    slots        what a row of X gathers              what a column sums
    triangle     E[v v'] / noise                      precision_n E[z z']
    count        1 / noise                            1
    squares                                           precision_n x^2
    pattern      its pull on the prior of a_n         a_n / sqrt(ratings of the row)
    weighted     v / noise                            precision_n z
"""

from typing import Any, NamedTuple

import numpy as np

from ..._kernels.packed import triangle


class Layout(NamedTuple):
    """Where each kind of slot starts. The triangle, of order ``rank + 1``, starts at 0."""

    rank: int
    count_at: int
    squares_at: int
    pattern_at: int
    pattern_width: int
    weighted_at: int
    width: int

    @classmethod
    def of(cls, rank: int, with_pattern: bool, dtype: Any) -> "Layout":
        size, lanes = triangle(rank + 1), 64 // np.dtype(dtype).itemsize
        plain = size + 2 + rank * with_pattern
        plain += -plain % lanes
        width = plain + rank + 1 + -(rank + 1) % lanes
        return cls(rank, size, size + 1, size + 2, rank * with_pattern, plain, width)

    @property
    def pattern(self) -> slice:
        return slice(self.pattern_at, self.pattern_at + self.pattern_width)
