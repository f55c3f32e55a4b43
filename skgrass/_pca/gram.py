"""The Gram matrix of centred dense rows in memory: ``X'X``, or ``X X'`` if smaller."""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._linalg.tiles import TILE_SIZE
from .._rows import Block
from .start import Data

# An eigenvalue is resolved if it is at least this share of the largest.
RESOLVED = 1e-7
_SLAB_HEIGHT = 2048  # So many rows repay the adding up of their product.


class _Limits(NamedTuple):
    """What the digits of a type allow. Each is a ratio of sums of squares."""

    mean: float  # the most for a column's mean, over its scatter, to stay in the sums
    eigenvalue: float  # the least, over the summed squares along its axis
    remainder: float  # the same for the other axes together, which only set the noise level


_FLOAT32 = _Limits(mean=4, eigenvalue=1e-3, remainder=1e-5)
_FLOAT64 = _Limits(mean=1e5, eigenvalue=RESOLVED, remainder=1e-12)


class Gram:
    """It is summed over slabs of the longer side.

    Two shortcuts cost digits: summing in float32, and taking the means out of the sum
    instead of out of each row. The methods that check the rounding say if too few are left.
    """

    def __init__(self, data: Data, takes_shortcuts: bool = True) -> None:
        assert isinstance(data.rows, Block)
        n, d = data.rows.shape
        self.rows = data.rows
        self.mean = data.mean
        self.is_transposed = n < d
        self.size = min(n, d)
        # The axes of wide data come from a product with X, which would magnify rounding.
        takes_shortcuts = takes_shortcuts and not self.is_transposed
        self.in_float32 = (
            takes_shortcuts and data.is_dense_float32 and 1e-20 < data.variance < 1e20
        )
        dtype = np.float32 if self.in_float32 else np.float64
        self._limits = _FLOAT32 if self.in_float32 else _FLOAT64
        are_small = (n * self.mean**2 <= self._limits.mean * data.statistics.scatter).all()
        origin = np.zeros(d) if takes_shortcuts and are_small else self.mean.astype(dtype)
        self.matrix = self._sum(lambda slab: slab.T @ slab, origin, dtype)
        self._squares = self.matrix.diagonal().copy()
        offset = self.mean - origin
        if offset.any():
            self.matrix -= np.outer(n * offset, offset)
        has_lost_digits = (self._squares > 10 * self.matrix.diagonal()).any()
        self.is_rough = self.in_float32 or bool(has_lost_digits)

    def along(self, W: np.ndarray) -> np.ndarray:
        """Return ``W' matrix W`` from the rows, free of the rounding of the matrix."""

        def square(slab: np.ndarray) -> np.ndarray:
            scores = slab @ W
            return scores.T @ scores

        return self._sum(square, self.mean, np.float64)

    def to_features(self, Q: np.ndarray) -> np.ndarray:
        """Return ``X' Q``, if the matrix is ``X X'``."""

        def products(spans: list[slice]) -> list[np.ndarray]:
            return [slab @ Q for slab in self._slabs(spans, self.mean, np.float64)]

        shares = self.rows.threads.map(products, self._shares())
        return np.vstack([part for share in shares for part in share])

    def survives_rounding(self, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Mark the eigenpairs that the rounding of the sums has left accurate."""
        if not self.is_rough:
            return np.ones(len(values), bool)
        return values > self._limits.eigenvalue * (self._squares @ vectors**2)

    def remainder_survives_rounding(self, leading: np.ndarray) -> bool:
        """Say whether the sum of the eigenvalues after the `leading` ones is accurate."""
        n_others = self.size - len(leading)
        if not self.is_rough or n_others <= 0:
            return True
        mean_of_others = (self.matrix.trace() - leading.sum()) / n_others
        return bool(mean_of_others > self._limits.remainder * self._squares.mean())

    def _sum(
        self, term: Callable[[np.ndarray], np.ndarray], origin: np.ndarray, dtype: type
    ) -> np.ndarray:
        def total(spans: list[slice]) -> np.ndarray:
            terms = map(term, self._slabs(spans, origin, dtype))
            out = next(terms).astype(np.float64, copy=False)
            for later in terms:
                out += later
            return out

        out, *others = self.rows.threads.map(total, self._shares())
        for other in others:
            out += other
        return out

    def _shares(self) -> list[list[slice]]:
        """Cut the longer side into spans, the same for any threads, and share them out."""
        length = max(self.rows.shape)
        height = max(_SLAB_HEIGHT, TILE_SIZE // 4 // self.size)
        count = math.ceil(length / height)
        count += count % 2 * (length * self.size > TILE_SIZE)
        edges = [length * i // count for i in range(count + 1)]
        spans = [slice(*pair) for pair in pairwise(edges)]
        n_shares = min(self.rows.threads.count, math.ceil(length * self.size / TILE_SIZE))
        n_shares = min(n_shares, count)
        cuts = [count * i // n_shares for i in range(n_shares + 1)]
        return [spans[start:stop] for start, stop in pairwise(cuts)]

    def _slabs(
        self, spans: list[slice], origin: np.ndarray, dtype: type
    ) -> Iterator[np.ndarray]:
        """Yield slabs of ``X - origin`` with `size` columns, perhaps in one buffer."""
        X = self.rows.data.T if self.is_transposed else self.rows.data
        if X.dtype == dtype and X.flags.forc and not origin.any():
            yield from (np.asarray(X[span]) for span in spans)
            return
        shape = max(span.stop - span.start for span in spans), self.size
        buffer: np.ndarray = np.empty_like(X, dtype, subok=False, shape=shape)
        # With the origin in every row, NumPy makes one long loop of many short rows.
        in_rows = buffer.flags.c_contiguous and not self.is_transposed
        origins = np.tile(origin, (shape[0], 1)) if in_rows else origin[None]
        for span in spans:
            count = span.stop - span.start
            shift = origin[span, None] if self.is_transposed else origins[:count]
            yield np.subtract(X[span], shift, out=buffer[:count], dtype=dtype)
