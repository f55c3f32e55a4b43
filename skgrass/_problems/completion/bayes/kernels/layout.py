"""One row of a table for each column, holding all that a rating reads or adds.

A rating costs a few whole cache lines this way. The first slots of a row are added as
they are, and the last ones times the rating. Padding to whole vectors follows them.

    slots        what a row of X gathers              what a column sums         times
    triangle     E[v v'] / noise                      precision_n E[z z']
    count                                             1
    pattern      its shift of the prior of a_n        a_n / sqrt(count of row n)
    weighted     v / noise                            precision_n z              x
    squares      1 / noise                            precision_n                x^2
"""

from typing import NamedTuple

from ....._kernels.packed import triangle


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
