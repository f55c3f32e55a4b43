"""Rows of an array that this process can index, in memory or mapped from disk."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice, pairwise
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
from scipy import sparse

from .._input.lazy import on_disk
from .._linalg import tiles as tiling
from .._linalg.tiles import values_of
from .threads import Threads

State = TypeVar("State")

_SHORTEST_PIECE = 1e6  # nanoseconds: anything shorter is not worth waking a thread
# Ctrl-C is noticed between pieces, but a second round of them holds one more table of sums.
_LONGEST_PIECE = 2e9
_COST_OF_A_ROW = 8  # in entries
_RUNS_PER_BATCH = 128


@dataclass(frozen=True)
class Batches:
    count: int
    size: int  # rows in each
    replace: bool  # whether rows are drawn with replacement


@dataclass(slots=True, eq=False)
class Block:
    """The rows ``data[index]``, not yet read. `data` is an array, CSR or weighted cells."""

    data: Any
    index: np.ndarray
    all_weights: np.ndarray | None  # one for each row of `data`
    threads: Threads
    workers: ClassVar[int] = 1  # The threads share a batch as they share a pass.

    @classmethod
    def whole(
        cls, data: Any, weights: np.ndarray | None = None, threads: Threads | None = None
    ) -> "Block":
        return cls(data, np.arange(data.shape[0]), weights, threads or Threads())

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.index), self.data.shape[1]

    @property
    def weights(self) -> np.ndarray:
        if self.all_weights is None:
            return np.ones(len(self.index))
        return self.all_weights[self.index]

    @property
    def in_memory(self) -> bool:
        return not on_disk(values_of(self.data))

    def take(self, which: np.ndarray | slice) -> "Block":
        return Block(self.data, self.index[which], self.all_weights, self.threads)

    def sum(self, summand: Callable[["Block"], State], row_time: float) -> State:
        cost = row_time * len(self.index)
        count = max(min(self.threads.count, int(cost / _SHORTEST_PIECE)), 1)
        count *= math.ceil(cost / count / _LONGEST_PIECE)
        if count <= 1:
            return summand(self)
        pieces = self._split(count, self._ends(_COST_OF_A_ROW))
        parts = self.threads.map(summand, pieces)
        total: Any = next(parts)
        for part in parts:
            total += part
            del part  # It would stay in memory beside the next ones.
        return cast(State, total)

    def map(
        self, function: Callable[["Block"], np.ndarray], shape: tuple[int, ...], dtype: Any
    ) -> np.ndarray:
        """Stack `function` of the tiles of a whole block, with this `shape` for a row."""
        out = np.empty((self.data.shape[0], *shape), dtype)

        def fill(tile: Block) -> None:
            out[tile.index[0] : tile.index[-1] + 1] = function(tile)

        self.threads.run(fill, self.tiles(math.prod(shape)))
        return out

    def fold(
        self,
        step: Callable[[State, "Block"], State],
        state: State,
        batches: Batches,
        rng: np.random.Generator,
    ) -> tuple[State, int]:
        drawn = 0
        for positions in islice(self._draw(batches, rng), batches.count):
            state = step(state, self.take(positions))
            drawn = drawn + len(positions)
        return state, drawn

    def sample(self, size: int, rng: np.random.Generator) -> "Block":
        return self.take(next(self._draw(Batches(1, size, replace=False), rng)))

    def tiles(self, extra: int = 0) -> list["Block"]:
        """Cut into blocks that are small enough to copy, with `extra` numbers a row."""
        n_rows, width = self.shape
        if n_rows * (width + extra) <= tiling.TILE_SIZE:
            return [self] if n_rows else []
        ends = self._ends(extra)
        return self._split(math.ceil(ends[-1] / tiling.TILE_SIZE), ends)

    def shuffled(self, rng: np.random.Generator) -> "Block":
        return self.take(rng.permutation(len(self.index)))

    def interleaved(self, size: int) -> list["Block"]:
        """Return batches of at most `size`, each of which takes every so many rows."""
        count = math.ceil(len(self.index) / size)
        return [self.take(slice(first, None, count)) for first in range(count)]

    def entries(self) -> np.ndarray:
        """Return the number of entries stored in each row."""
        X = values_of(self.data)
        if sparse.issparse(X):
            return X.indptr[1:].take(self.index) - X.indptr.take(self.index)
        return np.full(len(self.index), self.data.shape[1])

    def _ends(self, extra: int) -> np.ndarray:
        """Return the entries up to the end of each row, with `extra` more for each row."""
        return np.cumsum(np.add(self.entries(), extra, dtype=np.int64))

    def _split(self, count: int, ends: np.ndarray) -> list["Block"]:
        """Cut into at most `count` blocks, with about as many entries in each."""
        if count <= 1:
            return [self]
        shares = [int(ends[-1]) * i // count for i in range(1, count)]
        cuts = ends.searchsorted(shares, side="right")
        edges = [0, *cuts.tolist(), len(ends)]
        return [self.take(slice(a, b)) for a, b in pairwise(edges) if a < b]

    def _draw(self, batches: Batches, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Yield batches without end, as positions in `index`."""
        n_rows = len(self.index)
        if batches.replace:
            while True:
                yield from rng.integers(
                    n_rows, size=(-(-4096 // batches.size), batches.size)
                )
        # Rows go in runs, which read fast from memory and disk. Each batch takes one
        # run from every stretch of the data, so that sorted rows do no harm.
        per_pass = max(1, n_rows // batches.size)
        run = max(1, batches.size // _RUNS_PER_BATCH)
        stretches = math.ceil(n_rows / (run * per_pass))
        runs = np.arange(stretches * per_pass).reshape(stretches, per_pass)
        while True:
            for chosen in rng.permuted(runs, axis=1).T:
                positions = (chosen[:, None] * run + np.arange(run)).ravel()
                yield positions[positions < n_rows]
