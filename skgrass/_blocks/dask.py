"""Rows of a Dask array. Each chunk is a `Block` on the worker that holds it.

Only functions and their results travel. They go through the task graph, not `scatter`,
so the scheduler can rebuild whatever a lost worker held.
"""

import math
import operator
import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import dask
import dask.array as da
import numpy as np
from dask.base import get_scheduler
from dask.delayed import delayed

from .._grassmann.rows import Batches, State
from .block import Block

_FAN_IN = 8


class _Parcel:
    """Hides a value from Dask, which would search it for collections and hash it."""

    def __init__(self, value: Any) -> None:
        self.value, self.key = value, f"skgrass-{uuid.uuid4().hex}"

    def __dask_tokenize__(self) -> str:
        return self.key

    def node(self) -> Any:
        """Put it in the graph once, so that it is sent once to each worker."""
        return delayed(self, name=self.key, traverse=False)


@dataclass(frozen=True)
class DaskRows:
    shape: tuple[int, int]
    chunks: list[tuple[int, Any, Any]]  # height, rows and weights of each that has rows
    arrays: list[Any]  # A cluster keeps the chunks for as long as these live.

    @classmethod
    def from_array(cls, X: Any, weights: np.ndarray | None) -> Self:
        arrays = (
            [X] if weights is None else [X, da.from_array(weights, chunks=(X.chunks[0],))]
        )
        if _on_cluster(X):  # Workers spill to disk. A local scheduler reads chunks anew.
            arrays = list(dask.persist(*arrays))
        parts = [list(array.to_delayed(optimize_graph=False).ravel()) for array in arrays]
        parts.append([None] * X.numblocks[0])
        chunks = zip(X.chunks[0], parts[0], parts[1], strict=True)
        return cls(X.shape, [chunk for chunk in chunks if chunk[0]], arrays)

    def sum(self, summand: Callable[[Block], State], row_cost: float) -> State:
        function = _Parcel(summand).node()
        parts = [delayed(_sum)(function, rows, weights) for _, rows, weights in self.chunks]
        while len(parts) > 1:
            parts = [
                delayed(_add)(*parts[i : i + _FAN_IN])
                for i in range(0, len(parts), _FAN_IN)
            ]
        return _compute(parts[0])

    def fold(
        self,
        step: Callable[[State, Any], State],
        state: State,
        batches: Batches,
        rng: np.random.Generator,
    ) -> tuple[State, int]:
        """Visit chunks in a random order, with a pass's worth of steps in each task."""
        if not batches.count:
            return state, 0
        function, node, left = (
            _Parcel(step).node(),
            _Parcel((state, 0)).node(),
            batches.count,
        )
        while left:
            for chosen in rng.permutation(len(self.chunks)):
                height, rows, weights = self.chunks[chosen]
                count = min(left, int(height / batches.size + rng.random()))
                if count:
                    draw = _Parcel((replace(batches, count=count), rng.integers(2**63)))
                    node = delayed(_fold)(function, node, rows, weights, draw)
                    left -= count
        return _compute(node).value

    def sample(self, size: int, rng: np.random.Generator) -> Self:
        stride = max(1, self.shape[0] // size)
        every = slice(None, None, stride)
        chunks = [
            (
                math.ceil(height / stride),
                rows[every],
                None if weights is None else weights[every],
            )
            for height, rows, weights in self.chunks
        ]
        return replace(
            self, shape=(sum(chunk[0] for chunk in chunks), self.shape[1]), chunks=chunks
        )


def map_chunks(
    function: Callable[[Block], np.ndarray], X: Any, shape: tuple[int, ...], dtype: Any
) -> Any:
    """Return a lazy array of `function` applied to each chunk. `shape` has 0 or 1 entry."""
    return X.map_blocks(
        _map,
        _Parcel((function, shape, dtype)),
        chunks=(X.chunks[0], *shape),
        drop_axis=None if shape else 1,
        meta=np.empty((0,) * (1 + len(shape)), dtype),
    )


def _on_cluster(X: Any) -> bool:
    return hasattr(
        getattr(get_scheduler(collections=[X]), "__self__", None), "scheduler_info"
    )


def _compute(node: Any) -> Any:
    # The graph holds the model, O(d r^2) numbers, on purpose.
    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
        return node.compute()


@np.errstate(all="ignore")
def _sum(summand: _Parcel, rows: Any, weights: np.ndarray | None) -> Any:
    return summand.value(Block.whole(rows, weights))


@np.errstate(all="ignore")
def _add(*parts: Any) -> Any:
    return reduce(operator.add, parts)


@np.errstate(all="ignore")
def _fold(step: _Parcel, state: _Parcel, rows: Any, weights: Any, draw: _Parcel) -> _Parcel:
    batches, seed = draw.value
    (before, drawn), rng = state.value, np.random.default_rng(seed)
    after, more = Block.whole(rows, weights).fold(step.value, before, batches, rng)
    return _Parcel((after, drawn + more))


def _map(rows: Any, job: _Parcel) -> np.ndarray:
    return Block.whole(rows).map(*job.value)
