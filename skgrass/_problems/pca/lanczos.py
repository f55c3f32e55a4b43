"""Block Lanczos with thick restarts: steepest descent that remembers its directions.

The gradient at any subspace within the span of `V` lies in one block of directions, so
a pass need only multiply that block, however many components are wanted. With the block
`Q` to come, ``A V = V T + Q B``; Ritz values and residuals follow from `T` and `B` alone.
"""

from typing import NamedTuple

import numpy as np

from ..._blocks import Block
from ..._blocks.threads import Threads
from ..._grassmann import geometry
from ..._kernels.dense import add_gram_times
from ..._kernels.jit import read_only
from ..._kernels.simd import padded, padded_zeros
from .operators import Operator

_ROOMY = 2**28  # bytes of directions, past which they are restarted as soon as they can be


class Ritz(NamedTuple):
    values: np.ndarray  # descending
    coordinates: np.ndarray  # of the vectors in `V`, as columns
    residuals: np.ndarray


class Lanczos:
    def __init__(
        self,
        operator: Operator,
        block: int,
        threads: Threads,
        rng: np.random.Generator,
        brief: bool,
    ) -> None:
        self.brief = brief  # Few passes would not repay compiling the dense kernels.
        self.operator, self.block, self.threads, self.rng = operator, block, threads, rng
        self.V, self.T = np.empty((0, operator.size)), np.empty((0, 0))  # V holds rows.
        self.count = 0  # the rows of V in use
        self.coupled = 0  # the first of them whose image reaches Q
        self.B = np.empty((0, 0))
        start = rng.standard_normal((operator.size, min(block, operator.size)))
        self.Q = geometry.orthonormalize(start)

    @property
    def exhausted(self) -> bool:
        return self.count == self.operator.size

    def advance(self, width: int) -> None:
        """Take in one more block, keeping at least the best `width` directions."""
        self._make_room(width)
        start, stop = self.count, self.count + self.Q.shape[1]
        self.V[start:stop], self.count = self.Q.T, stop
        W = padded(self.operator.times(self.Q))
        # The first projection removes all that exact arithmetic would leave, and the
        # second the rounding.
        near = self._project(W, self.coupled)
        inside = self._project(W, 0)
        lost = np.square(inside).sum()
        inside[self.coupled :] += near
        self.T[:stop, start:stop], self.coupled = inside[:, : stop - start], start
        self._next_block(W[:, : stop - start], lost)

    def ritz(self, width: int) -> Ritz:
        values, vectors = np.linalg.eigh(self.T[: self.count, : self.count], UPLO="U")
        values, vectors = values[::-1][:width], vectors[:, ::-1][:, :width]
        return Ritz(
            values, vectors, np.linalg.norm(self.B @ vectors[self.coupled :], axis=0)
        )

    def vectors(self, coordinates: np.ndarray) -> np.ndarray:
        """Return these combinations of the directions, as columns."""
        out = np.empty((self.operator.size, coordinates.shape[1]))

        def fill(start: int) -> None:
            span = slice(start, start + 2048)
            np.matmul(self.V[: len(coordinates), span].T, coordinates, out=out[span])

        list(self.threads.map(fill, range(0, len(out), 2048)))
        return out

    def _make_room(self, width: int) -> None:
        size, block = self.operator.size, self.block
        roomy = min(5 * width + 96, _ROOMY // (8 * size))
        capacity = min(max(roomy, 2 * width + 4 * block), size)
        if len(self.V) < capacity:
            V, T, j = np.empty((capacity, size)), np.zeros((capacity, capacity)), self.count
            V[:j], T[:j, :j] = self.V[:j], self.T[:j, :j]
            self.V, self.T = V, T
        if self.count + self.Q.shape[1] > len(self.V):
            kept = self.ritz(width + (self.count - width) // 4)
            j = self.count = len(kept.values)
            self.V[:j], self.T[:j, :j] = (
                self.vectors(kept.coordinates).T,
                np.diag(kept.values),
            )
            self.coupled = 0

    def _project(self, W: np.ndarray, first: int) -> np.ndarray:
        """Remove from the padded `W` its part along ``V[first:]``, and return ``V W``."""
        V, along = read_only(self.V), padded_zeros(self.count, W.shape[1])

        def inside(some: Block) -> np.ndarray:
            span = slice(some.index[0], some.index[-1] + 1)
            if self.brief:
                return (np.matmul(V[span], W, out=along[span]).T @ V[span]).T
            out, scores = padded_zeros(*W.shape), along[span]
            add_gram_times(V, some.index, W, np.empty(0), scores, out)
            return out

        directions = Block(V, np.arange(first, self.count), None, self.threads)
        W -= directions.sum(inside, row_cost=W.size / 6)
        return along[first:]

    def _next_block(self, W: np.ndarray, lost: float) -> None:
        """Factor ``W = Q B``, where the last projection took squares of `lost` from `W`."""
        room = min(W.shape[1], self.operator.size - self.count)
        squares = np.linalg.eigvalsh(W.T @ W)
        if room == W.shape[1] and squares[0] > 1e-6 * squares[-1] + lost:
            Q = geometry.orthonormalize(W)
        else:  # The directions span an invariant subspace, or nearly. Random ones fill in.
            faint = 1e-15 * np.abs(self.T[: self.count, : self.count]).max() or 1.0
            Q = self.rng.standard_normal((len(W), room)) * (faint / len(W) ** 0.5)
            Q += W @ np.linalg.svd(W, full_matrices=False)[2][:room].T
            for _ in range(3 if room else 0):
                Q = padded(Q)
                self._project(Q, 0)
                Q = np.linalg.qr(Q[:, :room])[0]
        self.Q, self.B = Q, Q.T @ W
