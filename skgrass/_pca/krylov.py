"""Block Lanczos (Golub and Underwood, 1977), with thick restarts (Wu and Simon, 2000).

For the top eigenvectors of a symmetric `A`, it is steepest descent that remembers all its
directions `V`. The gradient at any subspace within their span lies in one block `Q` of new
directions, so a pass need only multiply that block, however many eigenvectors are wanted:

    A V = V T + Q B

Ritz values and their residuals follow from the small matrices `T` and `B` alone.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._grassmann import geometry
from .._linalg.dense import add_gram_times
from .._linalg.jit import read_only
from .._linalg.simd import padded, padded_zeros
from .._linalg.tiles import row_slices
from .._rows import Block
from .._rows.threads import Threads

_MOST_BYTES = 2**28  # of directions. Past this, it restarts as early as it can.


class Operator(NamedTuple):
    size: int
    cost: float  # the rough nanoseconds of one product with 8 vectors
    times: Callable[[np.ndarray], np.ndarray]


class RitzPairs(NamedTuple):
    values: np.ndarray  # descending
    coordinates: np.ndarray  # of the vectors in `V`, as columns
    residuals: np.ndarray  # the norm of ``A u - value u`` for each vector


class BlockLanczos:
    """A Krylov space that grows by one block at each `advance`.

    With `compiled=False` it projects by BLAS. A few passes would not repay compiling.
    """

    def __init__(
        self,
        operator: Operator,
        block_size: int,
        threads: Threads,
        rng: np.random.Generator,
        compiled: bool,
    ) -> None:
        self.operator = operator
        self.block_size = block_size
        self.threads = threads
        self.rng = rng
        self.compiled = compiled
        self.V = np.empty((0, operator.size))  # The directions are its rows.
        self.T = np.empty((0, 0))
        self.B = np.empty((0, 0))
        self.count = 0  # the rows of V that are in use
        self.coupled = 0  # the first row of V whose image has a part along Q
        start = rng.standard_normal((operator.size, min(block_size, operator.size)))
        self.Q = geometry.orthonormalize(start)

    @property
    def exhausted(self) -> bool:
        """Whether the directions span the whole space."""
        return self.count == self.operator.size

    def advance(self, width: int) -> None:
        """Take in one more block, keeping at least the best `width` directions."""
        self._make_room(width)
        start = self.count
        stop = start + self.Q.shape[1]
        self.V[start:stop] = self.Q.T
        self.count = stop
        W = padded(self.operator.times(self.Q))
        # The first projection is the three-term recurrence. The second is a full
        # reorthogonalisation, which in exact arithmetic would remove nothing.
        recurrence = self._project(W, self.coupled)
        coefficients = self._project(W, 0)
        rounding = np.square(coefficients).sum()
        coefficients[self.coupled :] += recurrence
        self.T[:stop, start:stop] = coefficients[:, : stop - start]
        self.coupled = start
        self._next_block(W[:, : stop - start], rounding)

    def ritz_pairs(self, width: int) -> RitzPairs:
        values, vectors = np.linalg.eigh(self.T[: self.count, : self.count], UPLO="U")
        vectors = vectors[:, ::-1][:, :width]
        residuals = np.linalg.norm(self.B @ vectors[self.coupled :], axis=0)
        return RitzPairs(values[::-1][:width], vectors, residuals)

    def vectors(self, coordinates: np.ndarray) -> np.ndarray:
        """Return these combinations of the directions, as columns."""
        out = np.empty((self.operator.size, coordinates.shape[1]))

        def fill(span: slice) -> None:
            np.matmul(self.V[: len(coordinates), span].T, coordinates, out=out[span])

        self.threads.run(fill, row_slices(len(out), len(coordinates)))
        return out

    def _make_room(self, width: int) -> None:
        """Enlarge the arrays for this `width`, and restart if they are full."""
        size = self.operator.size
        generous = min(5 * width + 96, _MOST_BYTES // (8 * size))
        capacity = min(max(generous, 2 * width + 4 * self.block_size), size)
        if len(self.V) < capacity:
            used = self.count
            V = np.empty((capacity, size))
            T = np.zeros((capacity, capacity))
            V[:used] = self.V[:used]
            T[:used, :used] = self.T[:used, :used]
            self.V = V
            self.T = T
        if self.count + self.Q.shape[1] > len(self.V):
            kept = self.ritz_pairs(width + (self.count - width) // 4)
            self.count = len(kept.values)
            self.V[: self.count] = self.vectors(kept.coordinates).T
            self.T[: self.count, : self.count] = np.diag(kept.values)
            self.coupled = 0

    def _project(self, W: np.ndarray, first: int) -> np.ndarray:
        """Remove from the padded `W` its part along ``V[first:]``, and return ``V W``."""
        V = read_only(self.V)
        coefficients = padded_zeros(self.count, W.shape[1])

        def part_along(some: Block) -> np.ndarray:
            span = slice(some.index[0], some.index[-1] + 1)
            if not self.compiled:
                return (np.matmul(V[span], W, out=coefficients[span]).T @ V[span]).T
            out = padded_zeros(*W.shape)
            add_gram_times(V, some.index, W, np.empty(0), coefficients[span], out)
            return out

        directions = Block(V, np.arange(first, self.count), None, self.threads)
        W -= directions.sum(part_along, row_time=W.size / 6)
        return coefficients[first:]

    def _next_block(self, W: np.ndarray, rounding: float) -> None:
        """Factor ``W = Q B``. A squared singular value below `rounding` is noise."""
        width = min(W.shape[1], self.operator.size - self.count)
        squares = np.linalg.eigvalsh(W.T @ W)
        if width == W.shape[1] and squares[0] > 1e-6 * squares[-1] + rounding:
            self.Q = geometry.orthonormalize(W)
        elif width:
            self.Q = self._after_breakdown(W, width)
        else:
            self.Q = W[:, :0]
        self.B = self.Q.T @ W

    def _after_breakdown(self, W: np.ndarray, width: int) -> np.ndarray:
        """Return `width` new directions, with random ones where `W` has too few.

        That happens when the directions so far span an invariant subspace, or nearly.
        """
        faint = 1e-15 * np.abs(self.T[: self.count, : self.count]).max() or 1.0
        Q = self.rng.standard_normal((len(W), width)) * (faint / len(W) ** 0.5)
        Q += W @ np.linalg.svd(W, full_matrices=False)[2][:width].T
        for _ in range(3):
            Q = padded(Q)
            self._project(Q, 0)
            Q = np.linalg.qr(Q[:, :width])[0]
        return Q
