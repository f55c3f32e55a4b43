"""Rows of a Dask array. Each chunk is a `Block` on the worker that holds it.

Functions and their results travel. Rows do so only for a small sample, or to fill a batch
from small chunks.
"""

import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from itertools import islice
from typing import Any, NamedTuple, Self

import dask
import numpy as np
from dask.delayed import delayed

from .._input.lazy import Step, checked_once, origin_of
from . import gather
from .block import Batches, Block, State
from .cluster import Parcel, Weighed, active_client, futures_behind, lanes
from .rows import Rows
from .threads import current_threads, lazy_property

_FAN_IN = 4
_NEAR_BYTES = 2**26  # of a sample that is worth fetching from a cluster
_READ_AHEAD = 4  # chunks that a local scheduler may load while steps are being taken
_GATHERED_ENTRIES = 1 << 22  # in the batches that are put together at one time


class _Chunk(NamedTuple):
    height: int
    rows: Any  # a Future on a cluster, and otherwise a Delayed
    weights: Any  # None, or the node of a parcel
    read: Callable[[Any, Parcel | None], Block]  # takes the values of those two
    size: int  # in bytes, on a cluster


@dataclass(frozen=True)
class DaskRows:
    shape: tuple[int, int]
    chunks: list[_Chunk]  # those that have rows
    client: Any  # None for a local scheduler
    _samples: dict[int, Rows] = field(default_factory=dict, init=False)  # by their stride

    @classmethod
    def from_array(cls, X: Any, weights: np.ndarray | None) -> Self:
        client = active_client(X)
        origin = origin_of(X)
        parts: Any = origin.parts
        readers: list[Any] = origin.readers()
        sizes = [0] * len(parts)
        if client is not None:  # Workers spill to disk. A local scheduler reads anew.
            from distributed import futures_of

            parts = futures_behind(parts)
            if parts is None:
                kept = sorted(futures_of(client.persist(X)), key=lambda f: f.key[1])
                parts = kept
                readers = [None] * len(kept)
            for future in parts:  # Wait, so that each has a worker. A pass raises errors.
                future.exception()
            known = client.nbytes([future.key for future in parts], summary=False)
            sizes = [known[future.key] for future in parts]
        chunks = []
        start = 0
        for height, rows, reader, size in zip(
            X.chunks[0], parts, readers, sizes, strict=True
        ):
            own = None
            if weights is not None and height:
                own = Parcel(weights[start : start + height]).node(client)
                own = own if client is None else client.compute(own)
            chunks.append(
                _Chunk(height, rows, own, partial(_block, checked_once(reader)), size)
            )
            start += height
        return cls(X.shape, [chunk for chunk in chunks if chunk.height], client)

    @property
    def workers(self) -> int:
        return 1 if self.client is None else sum(self.client.nthreads().values())

    def sum(self, summand: Callable[[Block], State], row_time: float) -> State:
        # In a tree of sums, the chunks' results would pile up in memory. So each worker
        # keeps a few running totals. A local scheduler finishes one branch of the tree at a
        # time.
        if self.client is None:
            dealt = [[[i]] for i in range(len(self.chunks))]
        else:
            _, futures, _, _, sizes = map(list, zip(*self.chunks, strict=True))
            dealt = lanes(self.client, futures, sizes)
        function = Parcel(summand).node(self.client, sum(map(len, dealt)))
        parts = []
        for lane in dealt:
            total = None
            for task in lane:
                _, rows, weights, reads, _ = zip(
                    *(self.chunks[i] for i in task), strict=True
                )
                total = delayed(_sum)(function, total, Parcel(reads), *rows, *weights)
            parts.append(total)
        while len(parts) > _FAN_IN:
            parts = [
                delayed(_add)(*parts[i : i + _FAN_IN])
                for i in range(0, len(parts), _FAN_IN)
            ]
        return _add(*_compute(*parts)).value

    def fold(
        self,
        step: Callable[[State, Block], State],
        state: State,
        batches: Batches,
        rng: np.random.Generator,
    ) -> tuple[State, int]:
        """Visit pools of chunks in a random order, for a pass's worth of steps in each."""
        if not batches.count:
            return state, 0
        function = self._node(step)
        node = self._node((state, 0))
        pending = 0
        for pool, some in self._visits(batches, rng):
            if len(pool) > 1:
                for picks, order in self._gathered(pool, some, rng):
                    node = delayed(_fold_gathered)(function, node, order, *picks)
                    node = self._settled(node)
                    pending = 0
                continue
            _, rows, weights, read, _ = pool[0]
            draw = Parcel((some, rng.integers(2**63), read))
            node = delayed(_fold)(function, node, rows, weights, draw)
            pending = pending + 1
            if self.client is None and pending == _READ_AHEAD:
                node = self._settled(node)
                pending = 0
        return _compute(node)[0].value

    def sample(self, size: int, rng: np.random.Generator) -> Rows:
        """Return every so many rows. If they are few, they come to this process."""
        stride = max(1, self.shape[0] // size)
        if stride not in self._samples:
            some = self._every(stride, 0)
            held = sum(chunk.size for chunk in self.chunks)
            near = 0 < held <= stride * _NEAR_BYTES
            self._samples[stride] = (
                gather.stacked(some.sum(_copied, 1), current_threads()) if near else some
            )
        return self._samples[stride]

    def interleaved(self, size: int) -> list[Self]:
        count = math.ceil(self.shape[0] / size)
        return [self._every(count, first) for first in range(count)]

    def _every(self, stride: int, first: int) -> Self:
        start = 0
        chunks = []
        for chunk in self.chunks:
            every = slice((first - start) % stride, None, stride)
            if height := len(range(chunk.height)[every]):
                read = partial(_thinned, chunk.read, every)
                chunks.append(chunk._replace(height=height, read=read))
            start += chunk.height
        n_rows = sum(chunk.height for chunk in chunks)
        return replace(self, shape=(n_rows, self.shape[1]), chunks=chunks)

    def _node(self, value: Any) -> Any:
        return Parcel(value).node(self.client)

    def _settled(self, node: Any) -> Any:
        """Compute `node` now, so that the rows of later steps do not pile up before it."""
        return self._node(_compute(node)[0].value)

    @lazy_property
    def _row_length(self) -> float:
        return self.sum(_entries, row_time=1) / self.shape[0]

    def _visits(
        self, batches: Batches, rng: np.random.Generator
    ) -> Iterator[tuple[list[_Chunk], Batches]]:
        pools = gather.pools([chunk.height for chunk in self.chunks], batches.size)
        left = batches.count
        while left:
            for chosen in rng.permutation(len(pools)):
                pool = [self.chunks[i] for i in pools[chosen]]
                height = sum(chunk.height for chunk in pool)
                count = min(left, int(height / batches.size + rng.random()))
                if count:
                    yield pool, replace(batches, count=count)
                    left -= count

    def _gathered(
        self, pool: list[_Chunk], batches: Batches, rng: np.random.Generator
    ) -> Iterator[tuple[list[Any], Any]]:
        """Yield the rows of some batches, chunk by chunk, and each batch's places there."""
        starts = np.cumsum([0, *(chunk.height for chunk in pool)])
        drawn = islice(gather.draw(int(starts[-1]), batches, rng), batches.count)
        at_once = max(1, int(_GATHERED_ENTRIES / (self._row_length + 4) / batches.size))
        while some := list(islice(drawn, at_once)):
            wanted, order = np.unique(np.concatenate(some), return_inverse=True)
            cuts = np.searchsorted(wanted, starts).tolist()
            numbers = self._node(wanted)
            picks = []
            for i, (_, rows, weights, read, _) in enumerate(pool):
                if cuts[i] < cuts[i + 1]:
                    share = Parcel((slice(cuts[i], cuts[i + 1]), starts[i], read))
                    picks.append(delayed(_pick)(numbers, rows, weights, share))
            yield picks, self._node(order.reshape(len(some), -1))


def map_chunks(
    function: Callable[[Block], np.ndarray], X: Any, shape: tuple[int, ...], dtype: Any
) -> Any:
    """Return a lazy array of `function` applied to each chunk. `shape` has 0 or 1 entry."""
    return X.map_blocks(
        _map,
        Parcel((function, shape, dtype)),
        chunks=(X.chunks[0], *shape),
        drop_axis=None if shape else 1,
        meta=np.empty((0,) * (1 + len(shape)), dtype),
    )


def with_labels(result: Any, labels: list[Any]) -> Any:
    """Compute a lazy array and the index of each of its chunks, as one pandas frame."""
    import pandas as pd

    chunks = result.to_delayed(optimize_graph=False).ravel()
    return pd.concat(_compute(*map(dask.delayed(pd.DataFrame), chunks, labels)))


def _compute(*nodes: Any) -> tuple[Any, ...]:
    return dask.compute(*nodes, optimize_graph=False, traverse=False)


def _block(reader: Step | None, rows: Any, weights: Parcel | None) -> Block:
    return Block.whole(reader(rows) if reader else rows, weights.value if weights else None)


def _thinned(read: Callable[..., Block], every: slice, rows: Any, weights: Any) -> Block:
    return read(rows, weights).take(every)


def _copied(block: Block) -> list[tuple[Any, np.ndarray]]:
    return [(block.data[block.index], block.weights)]


def _entries(block: Block) -> int:
    return int(block.entries().sum())


@np.errstate(all="ignore")
def _sum(summand: Parcel, total: Weighed | None, reads: Parcel, *inputs: Any) -> Weighed:
    """`inputs` are the rows of each chunk, and then the weights of each."""
    chunks = zip(reads.value, inputs, inputs[len(reads.value) :], strict=False)
    sums = (summand.value(read(rows, weights)) for read, rows, weights in chunks)
    own = reduce(operator.iadd, sums)
    return Weighed(own if total is None else total.value + own)


@np.errstate(all="ignore")
def _add(*parts: Weighed) -> Weighed:
    return Weighed(reduce(operator.add, (part.value for part in parts)))


@np.errstate(all="ignore")
def _fold(step: Parcel, state: Parcel, rows: Any, weights: Any, draw: Parcel) -> Parcel:
    batches, seed, read = draw.value
    before, drawn = state.value
    rng = np.random.default_rng(seed)
    after, more = read(rows, weights).fold(step.value, before, batches, rng)
    return Parcel((after, drawn + more))


def _pick(numbers: Parcel, rows: Any, weights: Any, share: Parcel) -> Weighed:
    own, start, read = share.value
    return Weighed(*_copied(read(rows, weights).take(numbers.value[own] - start)))


@np.errstate(all="ignore")
def _fold_gathered(step: Parcel, state: Parcel, order: Parcel, *picks: Weighed) -> Parcel:
    block = gather.stacked([pick.value for pick in picks])
    after, drawn = state.value
    for positions in order.value:
        after = step.value(after, block.take(positions))
    return Parcel((after, drawn + order.value.size))


def _map(rows: Any, job: Parcel) -> np.ndarray:
    return Block.whole(rows).map(*job.value)
