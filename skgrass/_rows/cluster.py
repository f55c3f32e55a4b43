"""What a Dask cluster holds, and how values reach it.

Values go through the task graph, not `scatter`, so that the scheduler can rebuild
whatever a lost worker held.
"""

import pickle
import uuid
from collections import defaultdict
from typing import Any

import cloudpickle
import dask
from dask.base import get_scheduler
from dask.delayed import delayed
from dask.utils import parse_bytes

_TASK_BYTES = 2**27  # of the chunks that one task holds in memory


class Parcel:
    """Hides a value from Dask, which would search it for collections and hash it.

    Dask takes it to weigh nothing, and so moves it to a chunk and not the chunk to it.
    """

    def __init__(self, value: Any) -> None:
        self.value = value
        self.key = f"skgrass-{uuid.uuid4().hex}"

    def __dask_tokenize__(self) -> str:
        return self.key

    def node(self, client: Any, takers: int | None = None) -> Any:
        """Put it in the graph once, so that it is sent once to each worker.

        For few `takers` it is quicker to go inside each of their tasks.
        """
        if client is not None:
            # Dask warns of a large graph, so a large model goes ahead in small graphs.
            limit = dask.config.get("distributed.admin.large-graph-warning-threshold")
            most = max(parse_bytes(limit) // 5, 1 << 12)
            size = _pickled_size(self.value)
            if takers is not None and size * takers <= 2 * most:
                return self
            if size > most:
                whole = cloudpickle.dumps(self)
                pieces = [
                    client.submit(bytes, whole[i : i + most], pure=False)
                    for i in range(0, len(whole), most)
                ]
                return delayed(_joined)(*pieces)
        return delayed(self, name=self.key, traverse=False)


class Weighed(Parcel):
    """A result whose true size Dask sees, to place the next task and to spill in time."""

    def __sizeof__(self) -> int:
        return _pickled_size(self.value)


def active_client(X: Any) -> Any:
    """Return the client that would compute `X`, or None for a local scheduler."""
    owner = getattr(get_scheduler(collections=[X]), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None


def futures_behind(parts: list[Any]) -> list[Any] | None:
    """Return the futures that these chunks are, or None if any is yet to be computed."""
    from distributed import Future

    graph = dict(parts[0].dask)
    futures = []
    for part in parts:
        key = part.key
        while not isinstance(value := graph.get(key), Future):
            target = getattr(value, "target", value)  # An alias is a key, or names one.
            if not _is_key(target) or target == key:
                return None
            key = target
        futures.append(value)
    return futures


def lanes(client: Any, futures: list[Any], sizes: list[int]) -> list[list[list[int]]]:
    """Divide the positions of each worker's chunks among a few lanes of its own.

    A lane is a list of tasks that run in turn. Each takes a few chunks, as a task costs
    milliseconds.
    """
    holders = client.who_has(futures)
    threads = client.nthreads()
    held: dict[str | None, list[int]] = defaultdict(list)
    for i, future in enumerate(futures):
        workers = holders.get(future.key) or [None]  # None while it is being rebuilt
        held[min(workers, key=lambda worker: len(held[worker]))].append(i)
    dealt = []
    for worker, own in held.items():
        count = threads.get(worker, sum(threads.values()))
        each = max(_TASK_BYTES // max(1, *(sizes[i] for i in own)), 1) if worker else 1
        # A spare lane keeps the worker busy while another lane waits for the scheduler.
        count += len(own) > count * each
        for lane in (own[first::count] for first in range(min(count, len(own)))):
            dealt.append([lane[i : i + each] for i in range(0, len(lane), each)])
    return dealt


def _is_key(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(isinstance(item, str | int) for item in value)
    return isinstance(value, str)


def _pickled_size(value: Any) -> int:
    arrays: list[pickle.PickleBuffer] = []  # These are not copied.
    rest = cloudpickle.dumps(value, protocol=5, buffer_callback=arrays.append)
    return len(rest) + sum(memoryview(array).nbytes for array in arrays)


def _joined(*pieces: bytes) -> Parcel:
    return pickle.loads(b"".join(pieces))
