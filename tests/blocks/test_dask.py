"""Dask arrays, on the default scheduler and on a two-process cluster on loopback."""

import os
import subprocess
import sys
from contextlib import contextmanager

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.decomposition import PCA

from skgrass import GrassmannKarcherMean, GrassmannMatrixCompletion, StochasticPCA
from skgrass._blocks import dask as dask_blocks
from skgrass.datasets import make_low_rank_ratings, make_subspaces
from skgrass.metrics import geodesic_distance

pytestmark = pytest.mark.xdist_group("dask")


@contextmanager
def local_client(n_workers):
    with (
        LocalCluster(
            n_workers=n_workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=50,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with local_client(2) as client:
        yield client


@pytest.fixture
def own_workers():
    """A client, and its two worker processes by id. Nothing restarts one that dies."""
    with local_client(0) as client:
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            client.scheduler.address,
        ]
        command += ["--no-nanny", "--no-dashboard", "--nthreads=1", "--host=127.0.0.1"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=120)
            yield client, {worker.pid: worker for worker in workers}
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


@pytest.fixture(params=["threads", "cluster"])
def scheduler(request):
    chosen = "threads" if request.param == "threads" else request.getfixturevalue("client")
    with dask.config.set(scheduler=chosen):
        yield


def chunked(X):
    """Uneven chunks, one of them empty and one a single row."""
    edges = np.array([0, 0.1, 0.1, 0.55, 0.55, 0.7, 1]) * X.shape[0]
    edges = edges.astype(int) + np.array([0, 0, 0, 0, 1, 0, 0])
    heights = tuple(np.diff(edges).tolist())
    return da.from_array(X, chunks=(heights, *X.shape[1:]), asarray=False)


def sorted_classes(n_rows=6000, d=80):
    rng = np.random.default_rng(0)
    centres = 2 * rng.normal(size=(6, d))
    spreads = rng.uniform(0.3, 1.5, size=(6, d))
    labels = np.sort(rng.integers(6, size=n_rows))
    return centres[labels] + spreads[labels] * rng.normal(size=(n_rows, d))


def sorted_ratings():
    X, held = make_low_rank_ratings(3000, 60, rank=3, noise=0.3, random_state=0)
    order = np.argsort(np.asarray(X.sum(axis=1)).ravel())
    return X[order], held[order].tocoo()


def rmse(model, X, held):
    return np.sqrt(np.mean((model.predict_entries(X, held.row, held.col) - held.data) ** 2))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_pca_matches_the_exact_one(scheduler, form):
    X = sorted_classes()
    exact, lazy = PCA(4, svd_solver="full").fit(X), chunked(form(X))
    model = StochasticPCA(4, epoch_size=0.5, random_state=0).fit(lazy)
    assert_allclose(model.explained_variance_, exact.explained_variance_, rtol=1e-8)
    scores = model.transform(lazy)
    assert isinstance(scores, da.Array)
    assert_allclose(scores.compute(), exact.transform(X), atol=1e-2)
    assert_allclose(model.inverse_transform(scores).compute(), model.predict(X), atol=1e-9)
    assert model.score(lazy) == pytest.approx(exact.score(X))


@pytest.mark.parametrize("alpha", ["auto", 1e-3])
@pytest.mark.parametrize("dense", [False, True])
def test_completion_matches_the_fit_in_memory(scheduler, alpha, dense):
    X, held = sorted_ratings()
    lazy = chunked(np.where(X.toarray() == 0, np.nan, X.toarray()) if dense else X)
    options = {"n_components": 3, "alpha": alpha, "random_state": 0}
    model = GrassmannMatrixCompletion(epoch_size=0.5, **options).fit(lazy)
    local = GrassmannMatrixCompletion(**options).fit(X)
    assert rmse(model, X, held) == pytest.approx(rmse(local, X, held), rel=0.01)
    full = model.predict(lazy)
    assert isinstance(full, da.Array)
    assert_allclose(full.compute(), model.predict(X), atol=1e-9)
    assert model.score(lazy) == pytest.approx(model.score(X))


@pytest.mark.parametrize("solver", ["rsvrg", "rsd"])
def test_karcher_matches_the_fit_in_memory(scheduler, solver):
    X = make_subspaces(600, 20, rank=3, spread=0.8, random_state=0)
    X, weights = X[np.argsort(X[:, 0, 0] ** 2)], np.linspace(0, 2, 600)
    local = GrassmannKarcherMean(random_state=0).fit(X, sample_weight=weights)
    size = 20 if solver == "rsvrg" else "auto"
    model = GrassmannKarcherMean(solver=solver, batch_size=size, random_state=0)
    model.fit(chunked(X), sample_weight=weights)
    assert geodesic_distance(model.mean_, local.mean_) < 1e-5
    distances = model.predict(chunked(X))
    assert isinstance(distances, da.Array)
    assert_allclose(distances.compute(), local.predict(X), atol=1e-5)


def test_a_killed_worker_does_not_spoil_the_fit(own_workers, monkeypatch):
    client, workers = own_workers
    X, held = sorted_ratings()
    model = GrassmannMatrixCompletion(3, epoch_size=0.5, random_state=0)
    pids, computes, compute = client.run(os.getpid), [], dask_blocks._compute

    def compute_and_kill(node):
        computes.append(node)
        if len(computes) == 8:  # The fit is in its first epochs.
            holder = max(client.has_what().items(), key=lambda item: len(item[1]))[0]
            workers[pids[holder]].kill()
        return compute(node)

    with dask.config.set(scheduler=client):
        undisturbed = rmse(model.fit(chunked(X)), X, held)
        monkeypatch.setattr(dask_blocks, "_compute", compute_and_kill)
        model.fit(chunked(X))
    assert sorted(worker.poll() is None for worker in workers.values()) == [False, True]
    assert rmse(model, X, held) == pytest.approx(undisturbed, rel=1e-9)


def test_many_steps_share_a_task(monkeypatch):
    counts, fold = [], dask_blocks._fold

    def counted(step, state, rows, weights, draw):
        counts.append(draw.value[0].count)
        return fold(step, state, rows, weights, draw)

    monkeypatch.setattr(dask_blocks, "_fold", counted)
    X = da.from_array(
        make_subspaces(400, 10, rank=2, spread=0.3, random_state=0), (100, -1, -1)
    )
    GrassmannKarcherMean(solver="rsgd", batch_size=10, tol=10.0, random_state=0).fit(X)
    assert counts == [10] * 4


@pytest.mark.parametrize(
    ("options", "chunks", "message"),
    [({"solver": "grouse"}, (10, -1), "grouse.*rsvrg"), ({}, (10, 2), "chunked by rows")],
)
def test_what_cannot_run_well_is_refused(options, chunks, message):
    with pytest.raises(ValueError, match=message):
        StochasticPCA(2, **options).fit(da.from_array(np.eye(20, 4), chunks))


def test_bad_values_in_a_chunk_are_named():
    X = sorted_classes(100, 5)
    X[77, 3] = np.inf
    with pytest.raises(ValueError, match="infinity"):
        StochasticPCA(2).fit(chunked(X))


def test_importing_skgrass_imports_no_extra():
    code = "import sys, skgrass; sys.exit(bool({'dask', 'matplotlib'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
