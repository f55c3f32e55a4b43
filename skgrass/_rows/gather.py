"""Batches that are put together from several chunks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._linalg.tiles import rearranged
from .block import Batches, Block
from .threads import Threads

_FEWEST_BATCHES = 4  # in a chunk that takes its steps alone
_TALL = 8000  # rows of a chunk that does so as soon as it holds one batch


def pools(heights: list[int], size: int) -> list[list[int]]:
    """Group the chunks' positions: each large chunk alone, and all small ones together."""
    small: list[int] = []
    rows = 0
    for i in np.argsort(heights, kind="stable").tolist():
        if (
            heights[i] >= max(size, min(_FEWEST_BATCHES * size, _TALL))
            and not 0 < rows < size
        ):
            break
        small.append(i)
        rows += heights[i]
    alone = [[i] for i in sorted(set(range(len(heights))) - set(small))]
    return [*alone, sorted(small)] if small else alone


def draw(n_rows: int, batches: Batches, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield batches of row numbers without end, in memory that only a batch takes."""
    if batches.replace:
        while True:
            yield rng.integers(n_rows, size=batches.size)
    # Each batch takes one row from every stretch, so that sorted rows do no harm.
    size = min(batches.size, n_rows)
    edges = np.arange(size + 1, dtype=np.int64) * n_rows // size
    lengths = np.diff(edges)
    while True:
        starts = edges[:-1] + rng.integers(n_rows)
        firsts = rng.integers(lengths)
        for turn in range(n_rows // size):
            yield (starts + (firsts + turn) % lengths) % n_rows


def stacked(pieces: list[tuple[Any, np.ndarray]], threads: Threads | None = None) -> Block:
    """Return one block of these rows and their weights."""
    rows, weights = zip(*pieces, strict=True)
    return Block.whole(rearranged(stack_rows, *rows), np.concatenate(weights), threads)


def stack_rows(*pieces: Any) -> Any:
    if any(map(sparse.issparse, pieces)):
        return sparse.vstack([_stored(piece) for piece in pieces], format="csr")
    return np.concatenate(pieces)


def _stored(rows: Any) -> Any:
    """Return CSR, which stores the zeros of dense rows too, since they are observed."""
    if sparse.issparse(rows):
        return rows
    cells = np.indices(rows.shape).reshape(2, -1)
    return sparse.csr_array((rows.ravel().astype(np.float64), tuple(cells)), rows.shape)
