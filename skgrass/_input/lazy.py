"""Input that is not in memory: Dask collections, polars queries, and mapped files."""

import mmap
import sys
import uuid
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from scipy import sparse

from .errors import warn

Step = Callable[[Any], Any]

# The chunks in this process that have passed their checks unchanged.
_checked_chunks: WeakValueDictionary[str, Any] = WeakValueDictionary()


def is_instance(X: Any, module: str, *classes: str) -> bool:
    """Say whether `X` is of one of an optional library's classes, without importing it."""
    library = sys.modules.get(module)
    return any(isinstance(X, getattr(library, name, ())) for name in classes)


def is_dask(X: Any) -> bool:
    """Say whether `X` is a Dask array."""
    return is_instance(X, "dask.array", "Array")


def is_dask_frame(X: Any) -> bool:
    return is_instance(X, "dask.dataframe", "DataFrame", "Series")


def on_disk(X: Any) -> bool:
    """Say whether an array, or the values of a CSR matrix, are a mapped file's."""
    X = X.data if sparse.issparse(X) else X
    while X is not None and not isinstance(X, mmap.mmap):
        X = getattr(X, "base", None)
    return X is not None


def loaded(X: Any, who: str) -> Any:
    """Return `X` as it is, or if it is lazy, compute it and warn that `who` needed that."""
    if is_instance(X, "pyarrow", "RecordBatch"):
        # scikit-learn reads column names only from a Table. This copies no data.
        return sys.modules["pyarrow"].Table.from_batches([X])
    if is_dask(X) or is_dask_frame(X):
        library = "Dask"
        method = "compute"
    elif is_instance(X, "polars", "LazyFrame"):
        library = "polars"
        method = "collect"
    else:
        return X
    warn(
        f"A {library} {type(X).__name__} is loaded whole into memory for {who}. If it "
        f"fits there, call its {method}() first to avoid this warning."
    )
    return getattr(X, method)()


def check_known_chunks(X: Any) -> None:
    if np.isnan(X.shape).any():
        raise ValueError("X has unknown chunk sizes. Call X.compute_chunk_sizes() first.")


def check_row_chunks(X: Any) -> None:
    if max(X.numblocks[1:], default=1) > 1:
        whole = dict.fromkeys(range(1, X.ndim), -1)
        raise ValueError(f"X must be chunked by rows alone. Use X.rechunk({whole}).")


@dataclass(frozen=True)
class Origin:
    """The chunks that the user passed, and the steps that check and convert each.

    With it, a fit reads chunks that a cluster already holds, and stores no second set.
    """

    parts: list[Any]  # a Delayed for each chunk
    shapes: list[tuple[int, ...]]
    labels: list[Any] | None  # if it was a DataFrame, a Delayed for each chunk's index
    steps: tuple[Step, ...] = ()

    def readers(self) -> list[Step]:
        return [partial(_read, shape, self.steps) for shape in self.shapes]


def origin_of(X: Any) -> Origin:
    """Return the origin of a Dask array or DataFrame. A frame's rows are counted."""
    import dask

    if is_dask_frame(X):
        parts = X.to_delayed()
        heights = dask.compute(*map(dask.delayed(len), parts))
        shapes: list[tuple[int, ...]] = [(height, len(X.columns)) for height in heights]
        return Origin(parts, shapes, [part.index for part in parts])
    if hasattr(X, "_skgrass_origin"):
        return X._skgrass_origin
    check_known_chunks(X)
    check_row_chunks(X)
    parts = list(X.to_delayed(optimize_graph=False).ravel())
    return Origin(parts, [(height, *X.shape[1:]) for height in X.chunks[0]], None)


def lazy_labels(X: Any) -> list[Any] | None:
    """Return the chunks' row labels, if `read_chunks` made this array of a DataFrame."""
    return X._skgrass_origin.labels if hasattr(X, "_skgrass_origin") else None


def read_chunks(X: Any, step: Step, width: int, meta: Any) -> Any:
    """Return a 2-D Dask array of `step` applied to each chunk, which knows its origin."""
    import dask.array as da
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    origin = origin_of(X)
    origin = replace(origin, steps=(*origin.steps, step))
    keys = [part.key for part in origin.parts]
    heights = [s[0] for s in origin.shapes]
    name = f"skgrass-read-{tokenize(keys, origin.shapes, origin.steps)}"
    tasks = zip(origin.readers(), keys, strict=True)
    layer: dict[Any, Any] = {(name, i, 0): task for i, task in enumerate(tasks)}
    # All parts share one graph.
    graph = HighLevelGraph.from_collections(name, layer, dependencies=origin.parts[:1])
    array = da.Array(graph, name, (tuple(heights), (width,)), meta=meta)
    return with_origin(array, origin, origin.labels)


def with_origin(array: Any, origin: Origin, labels: list[Any] | None) -> Any:
    array._skgrass_origin = replace(origin, labels=labels)
    return array


def checked_once(reader: Step | None) -> Step | None:
    """Return a reader that does not check the same chunk again in each epoch."""
    if reader is None:
        return None
    return partial(_read_unless_checked, reader, uuid.uuid4().hex)


def _read_unless_checked(reader: Step, name: str, chunk: Any) -> Any:
    """Skip the checks of a chunk that they have already handed back unchanged."""
    if _checked_chunks.get(name) is chunk:
        return chunk
    rows = reader(chunk)
    if rows is chunk:
        _checked_chunks[name] = chunk
    return rows


def _read(declared: tuple[int, ...], steps: tuple[Step, ...], chunk: Any) -> Any:
    if chunk.shape != declared:
        raise ValueError(
            f"A chunk of X has shape {chunk.shape}, but X declares {declared}."
        )
    for step in steps:
        chunk = step(chunk)
    return chunk
