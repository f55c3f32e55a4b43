"""Data that outgrow memory or one machine: python -m benchmarks.large. Linux only."""

import argparse
import resource
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from skgrass import GrassmannMatrixCompletion, StochasticPCA

from .data import NETFLIX, decaying, skewed_ratings
from .harness import header, race, row, timed, with_peak_memory

HEAP_CAP = 2**30


def netflix() -> None:
    columns = (
        "Shape",
        "Ratings",
        "CSR, MB",
        "Added at peak, MB",
        "Epochs",
        "Seconds",
        "ns a rating",
    )
    header("Synthetic ratings of rank 10, noise 0.5", *columns, "RMSE")
    for *shape, count in ((4800, 1777, 1.2e6), NETFLIX):
        split, model = (
            skewed_ratings(*shape, count),
            GrassmannMatrixCompletion(random_state=0),
        )
        X = split.train
        model.fit(X[:3000])  # Compile.
        (_, seconds), peak = with_peak_memory(lambda X=X, model=model: timed(model.fit, X))
        size = (X.data.nbytes + X.indices.nbytes + X.indptr.nbytes) / 1e6
        cells = f"{X.nnz:,}", f"{size:.0f}", f"{peak:.0f}", model.n_iter_, f"{seconds:.2f}"
        row(
            "{:,} x {:,}".format(*shape),
            *cells,
            f"{1e9 * seconds / X.nnz:.0f}",
            f"{split.rmse_of(model):.4f}",
        )


def capped_pca(path: str) -> None:
    resource.setrlimit(resource.RLIMIT_DATA, (HEAP_CAP, HEAP_CAP))
    X = np.load(path, mmap_mode="r")
    try:
        np.empty(HEAP_CAP, np.uint8)
    except MemoryError:
        model, seconds = timed(StochasticPCA(10, random_state=0).fit, X)
        error = np.abs(model.explained_variance_ * np.arange(1, 11) - 1).max()
        row(X.shape, X.nbytes / HEAP_CAP, f"{seconds:.1f}", f"{error:.1%}")
    else:
        sys.exit("This system does not enforce the cap.")


def on_disk() -> None:
    columns = (
        "Shape",
        "File size divided by the cap",
        "Seconds",
        "Largest departure of a variance from 1/k",
    )
    header("PCA of a mapped file, heap capped at 1 GiB", *columns)
    with tempfile.TemporaryDirectory() as folder:
        path, rng = Path(folder) / "X.npy", np.random.default_rng(0)
        X = np.lib.format.open_memmap(path, "w+", np.float32, (2**20, 1024))
        spreads = np.arange(1, 1025, dtype=np.float32) ** -0.5
        for part in np.array_split(X, 128):
            part[:] = rng.standard_normal(part.shape, np.float32) * spreads
        code = f"from benchmarks.large import capped_pca; capped_pca({str(path)!r})"
        subprocess.run([sys.executable, "-c", code], check=True)


def loopback_bytes() -> int:
    return int(Path("/sys/class/net/lo/statistics/tx_bytes").read_text())


def on_dask() -> None:
    import dask
    import dask.array as da
    from distributed import Client, LocalCluster, futures_of

    columns = (
        "Job",
        "Where",
        "Seconds",
        "Time divided by that in memory",
        "Solver",
        "Epochs",
        "MB moved",
    )
    header("Dask, 8 chunks; the cluster is two one-thread processes", *columns)
    jobs = {
        "20M ratings, 100,000 x 3,000": (
            GrassmannMatrixCompletion,
            skewed_ratings(100_000, 3000, 2.05e7).train,
        ),
        "PCA, 100,000 x 2,000": (StochasticPCA, decaying(100_000, 2000)),
    }
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(**options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        for job, (kind, X) in jobs.items():
            lazy = da.from_array(X, chunks=(X.shape[0] // 8, -1), asarray=False).persist()
            for future in futures_of(placed := client.persist(lazy)):
                future.exception()  # Wait until the chunk is on its worker.

            def fit(X: Any, scheduler: Any, kind: type = kind) -> tuple[Any, int]:
                before = loopback_bytes()
                with dask.config.set(scheduler=scheduler):
                    return kind(10, random_state=0).fit(X), loopback_bytes() - before

            places = {
                "memory": (X, None),
                "threads": (lazy, "threads"),
                "cluster": (placed, client),
            }
            timings = race(
                {f"skgrass, {k}": lambda v=v: fit(*v) for k, v in places.items()}, 5
            )
            for place, timing in zip(places, timings.values(), strict=True):
                (model, moved), ratio = (
                    timing.result,
                    timing.seconds / timings["skgrass, memory"].seconds,
                )
                cells = (model.solver_, model.n_iter_, f"{moved / 1e6:.0f}")
                row(job, place, f"{timing.seconds:.2f}", f"{ratio:.2f}", *cells)


if __name__ == "__main__":
    parts = {"netflix": netflix, "disk": on_disk, "dask": on_dask}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    warnings.filterwarnings("ignore", "Sending large graph")  # The data, placed once.
    for part in parser.parse_args().only:
        parts[part]()
