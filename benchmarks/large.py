"""Data that outgrow memory or one machine. Linux only."""

import resource
import subprocess
import sys
import tempfile
import warnings
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from skgrass import GrassmannMatrixCompletion, RatingRegressor, StochasticPCA

from .data import NETFLIX, TINY_RATINGS, decaying, shop, skewed_ratings
from .harness import header, race, rmse, row, timed, with_peak_memory
from .splits import PAIR, random_tenth, split_table

NEEDS_DATA = False
HEAP_CAP = 2**30


def netflix(options: Namespace) -> None:
    columns = ["Shape", "Ratings", "CSR, MB", "Added at peak, MB", "Epochs", "Seconds"]
    header("Synthetic ratings of rank 10, noise 0.5", *columns, "ns a rating", "RMSE")
    for sizes in [TINY_RATINGS] if options.tiny else [(4800, 1777, 1.2e6), NETFLIX]:
        split = skewed_ratings(*sizes)
        X = split.train
        model = GrassmannMatrixCompletion(random_state=0)
        model.fit(X[:3000])  # Compile.
        (_, seconds), peak = with_peak_memory(partial(timed, model.fit, X))
        megabytes = (X.data.nbytes + X.indices.nbytes + X.indptr.nbytes) / 1e6
        row(
            "{:,} x {:,}".format(*X.shape),
            f"{X.nnz:,}",
            f"{megabytes:.0f}",
            f"{peak:.0f}",
            model.n_iter_,
            f"{seconds:.2f}",
            f"{1e9 * seconds / X.nnz:.0f}",
            f"{split.rmse_of(model):.4f}",
        )


def catalogue(options: Namespace) -> None:
    columns = "Estimator", "Items", "Ratings", "Added at peak, MB", "Seconds", "RMSE"
    header("A shop with a million items, at rank 32", *columns)
    sizes = (200, 1000, 10_000) if options.tiny else (200_000, 1_400_000, 11_100_000)
    ratings = shop(*sizes)
    train, test = random_tenth(ratings)
    split = split_table(ratings)
    completion = GrassmannMatrixCompletion(32, random_state=0)
    regressor = RatingRegressor(32, random_state=0)
    jobs = (
        (completion, [split.train], split.rmse_of),
        (
            regressor,
            [train[PAIR], train["rating"]],
            lambda model: rmse(model.predict(test[PAIR]), test["rating"]),
        ),
    )
    for model, given, error_of in jobs:
        (_, seconds), peak = with_peak_memory(partial(timed, model.fit, *given))
        sizes = f"{train['item'].nunique():,}", f"{len(train):,}"
        name = type(model).__name__
        row(name, *sizes, f"{peak:.0f}", f"{seconds:.0f}", f"{error_of(model):.4f}")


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


def on_disk(options: Namespace) -> None:
    columns = (
        "Shape",
        "File size divided by the cap",
        "Seconds",
        "Largest departure of a variance from 1/k",
    )
    header("PCA of a mapped file, heap capped at 1 GiB", *columns)
    n_rows, d = (4096, 64) if options.tiny else (2**20, 1024)
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "X.npy"
        X = np.lib.format.open_memmap(path, "w+", np.float32, (n_rows, d))
        spreads = np.arange(1, d + 1, dtype=np.float32) ** -0.5
        for part in np.array_split(X, 128):
            part[:] = rng.standard_normal(part.shape, np.float32) * spreads
        code = f"from benchmarks.large import capped_pca; capped_pca({str(path)!r})"
        subprocess.run([sys.executable, "-c", code], check=True)


def loopback_bytes() -> int:
    return int(Path("/sys/class/net/lo/statistics/tx_bytes").read_text())


def fit_on(scheduler: Any, kind: type, X: Any) -> tuple[Any, int]:
    """Return the fitted model, and the bytes that crossed the network interface."""
    import dask

    before = loopback_bytes()
    with dask.config.set(scheduler=scheduler):
        model = kind(10, random_state=0).fit(X)
    return model, loopback_bytes() - before


def on_dask(options: Namespace) -> None:
    import dask.array as da
    from distributed import Client, LocalCluster, futures_of

    warnings.filterwarnings("ignore", "Sending large graph")  # The data, placed once.
    columns = ["Job", "Where", "Seconds", "Time divided by that in memory", "Solver"]
    title = "Dask, 8 chunks; the cluster is two one-thread processes"
    header(title, *columns, "Epochs", "MB moved")
    ratings = skewed_ratings(*(TINY_RATINGS if options.tiny else (100_000, 3000, 2.05e7)))
    dense = decaying(*((800, 50) if options.tiny else (100_000, 2000)))
    jobs = (
        ("20M ratings, 100,000 x 3,000", GrassmannMatrixCompletion, ratings.train),
        ("PCA, 100,000 x 2,000", StochasticPCA, dense),
    )
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        for job, kind, X in jobs:
            lazy = da.from_array(X, chunks=(X.shape[0] // 8, -1), asarray=False).persist()
            placed = client.persist(lazy)
            for future in futures_of(placed):
                future.exception()  # Wait until the chunk is on its worker.
            fits = {
                "skgrass, memory": partial(fit_on, None, kind, X),
                "skgrass, threads": partial(fit_on, "threads", kind, lazy),
                "skgrass, cluster": partial(fit_on, client, kind, placed),
            }
            timings = race(fits, 1 if options.tiny else 5)
            for name, timing in timings.items():
                model, moved = timing.result
                row(
                    job,
                    name.removeprefix("skgrass, "),
                    f"{timing.seconds:.2f}",
                    f"{timing.seconds / timings['skgrass, memory'].seconds:.2f}",
                    model.solver_,
                    model.n_iter_,
                    f"{moved / 1e6:.0f}",
                )


PARTS = {"netflix": netflix, "catalogue": catalogue, "disk": on_disk, "dask": on_dask}
