"""Dask arrays, on the default scheduler and on a two-process cluster on loopback."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import dask.callbacks
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.sizeof import sizeof
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.decomposition import PCA

from skgrass import GrassmannKarcherMean, GrassmannMatrixCompletion, StochasticPCA
from skgrass._input.arrays import as_matrix
from skgrass._input.lazy import checked_once
from skgrass._pca.kernels import Image
from skgrass._rows import Block, as_rows, cluster
from skgrass._rows import dask as dask_blocks
from skgrass._rows.block import Batches
from skgrass._rows.threads import Threads
from skgrass.datasets import make_low_rank_ratings, make_subspaces
from skgrass.metrics import geodesic_distance

pytestmark = pytest.mark.xdist_group("dask")


@pytest.fixture(scope="module")
def client_and_workers():
    """A client, and a list for its worker processes, which take seconds to start."""
    workers = []
    with (
        LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=50,
        ) as local,
        Client(local, set_as_default=False) as client,
    ):
        yield client, workers
        for worker in workers:
            worker.kill()
            worker.wait()


@pytest.fixture
def client(client_and_workers):
    """The client, with two live workers. One that dies is replaced for the next test."""
    client, workers = client_and_workers
    command = [sys.executable, "-m", "distributed.cli.dask_worker"]
    command += [client.scheduler.address, "--host=127.0.0.1"]
    command += ["--no-nanny", "--no-dashboard", "--nthreads=1"]
    workers[:] = [worker for worker in workers if worker.poll() is None]
    while len(workers) < 2:
        workers.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))
    client.wait_for_workers(2, timeout=120)
    return client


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
    exact = PCA(4, svd_solver="full").fit(X)
    lazy = chunked(form(X))
    model = StochasticPCA(4, epoch_size=0.5, random_state=0).fit(lazy)
    assert_allclose(model.explained_variance_, exact.explained_variance_, rtol=1e-8)
    scores = model.transform(lazy)
    assert isinstance(scores, da.Array)
    assert_allclose(scores.compute(), exact.transform(X), atol=1e-2)
    assert_allclose(model.inverse_transform(scores).compute(), model.predict(X), atol=1e-9)
    assert model.score(lazy) == pytest.approx(exact.score(X))


@pytest.mark.parametrize(
    ("scheduler", "alpha", "dense"),
    [
        ("threads", "auto", True),
        ("threads", 1e-3, False),
        ("cluster", "auto", False),
        ("cluster", 1e-3, True),
    ],
    indirect=["scheduler"],
)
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
    X = X[np.argsort(X[:, 0, 0] ** 2)]
    weights = np.linspace(0, 2, 600)
    local = GrassmannKarcherMean(random_state=0).fit(X, sample_weight=weights)
    size = 20 if solver == "rsvrg" else "auto"
    model = GrassmannKarcherMean(solver=solver, batch_size=size, random_state=0)
    model.fit(chunked(X), sample_weight=weights)
    assert geodesic_distance(model.mean_, local.mean_) < 1e-5
    distances = model.predict(chunked(X))
    assert isinstance(distances, da.Array)
    assert_allclose(distances.compute(), local.predict(X), atol=1e-5)


def test_many_steps_share_a_task(monkeypatch):
    counts = []
    fold = dask_blocks._fold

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


def rows_of(X, weights=None):
    return as_rows(as_matrix(X), Threads(), weights)


def batches_of(rows, batches):
    """Return the first column and the weights of each batch, and the rows counted."""

    def note(seen, batch):
        first = batch.data[batch.index][:, [0]]
        first = first.toarray() if sparse.issparse(first) else first
        return [*seen, (first.ravel(), batch.weights)]

    return rows.fold(note, [], batches, np.random.default_rng(0))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("replace", [False, True])
def test_a_batch_is_drawn_from_all_small_chunks(scheduler, form, replace):
    numbers = np.arange(600.0)
    X = da.from_array(form(numbers[:, None]), (50, 1), asarray=False)
    seen, drawn = batches_of(rows_of(X, 2 * numbers), Batches(3, 200, replace))
    assert [len(values) for values, _ in seen] == [200] * 3 and drawn == 600
    for values, weights in seen:
        assert len(set(values // 50)) == 12
        assert_allclose(weights, 2 * values)
    if not replace:
        assert_allclose(np.sort(np.concatenate([values for values, _ in seen])), numbers)


def test_a_small_chunk_among_large_ones_gives_no_short_batch(monkeypatch):
    monkeypatch.setattr(dask_blocks, "_GATHERED_ENTRIES", 200)
    X = da.from_array(np.arange(209.0)[:, None], ((100, 9, 100), 1))
    seen, drawn = batches_of(rows_of(X), Batches(60, 10, False))
    assert {len(values) for values, _ in seen} == {10} and drawn == 600
    assert set(range(100, 109)) < set(np.concatenate([values for values, _ in seen]))


def test_a_batch_of_dense_and_sparse_chunks_keeps_observed_zeros():
    chunks = [np.zeros((5, 2)), sparse.csr_array(([0.0], ([0], [1])), (5, 2))]
    X = da.concatenate([da.from_delayed(dask.delayed(c), (5, 2), float) for c in chunks])
    assert rows_of(X).fold(
        lambda _, batch: batch.entries().sum(),
        None,
        Batches(1, 10, False),
        np.random.default_rng(0),
    ) == (11, 10)


def test_a_sample_does_not_favour_small_chunks():
    X = da.from_array(np.arange(1000.0)[:, None], ((2,) * 50 + (900,), 1))
    sample = rows_of(X).sample(50, np.random.default_rng(0))
    total = sample.sum(lambda block: block.data[block.index].sum(), row_time=1)
    assert total / sample.shape[0] == pytest.approx(500, abs=20)


def test_a_small_sample_of_a_cluster_is_fetched_once(client, monkeypatch):
    numbers = np.arange(1000.0)
    rng = np.random.default_rng(0)
    with dask.config.set(scheduler=client):
        rows = rows_of(da.from_array(numbers[:, None], (333, 1)), 2 * numbers)
        sample = rows.sample(100, rng)
        assert isinstance(sample, Block) and rows.sample(100, rng) is sample
        assert_allclose(np.sort(sample.data.ravel()), numbers[::10])
        assert_allclose(sample.weights, 2 * sample.data.ravel())
        monkeypatch.setattr(dask_blocks, "_NEAR_BYTES", 1000)
        assert not isinstance(rows.sample(500, rng), Block)


def test_dealt_batches_hold_each_row_once(scheduler):
    rows = rows_of(chunked(np.arange(100.0)[:, None]))
    for number, batch in enumerate(rows.interleaved(30)):
        held = batch.sum(lambda block: block.data[block.index].ravel().tolist(), row_time=1)
        assert sorted(held) == list(range(number, 100, 4)) and batch.shape[0] == 25


def test_a_task_takes_a_few_chunks_of_one_worker(client, monkeypatch):
    monkeypatch.setattr(cluster, "_TASK_BYTES", 30)
    futures = client.scatter(list(range(1000, 1020)))
    holders = client.who_has(futures)
    tasks = [task for lane in cluster.lanes(client, futures, [10] * 20) for task in lane]
    assert sorted(i for task in tasks for i in task) == list(range(20))
    assert max(map(len, tasks)) == 3
    assert all(len({holders[futures[i].key][0] for i in task}) == 1 for task in tasks)


def test_a_chunk_is_checked_again_only_if_it_is_new_or_was_converted():
    checked = []
    sound = np.zeros((2, 2))

    def check(chunk):
        checked.append(chunk)
        return chunk.astype(float, copy=False)

    read = checked_once(check)
    whole = sound.astype(int)
    for chunk in (sound, sound, sound.copy(), whole, whole):
        assert read(chunk).dtype == float
    assert len(checked) == 4


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_auto_does_not_leave_workers_waiting_for_small_steps(client, monkeypatch):
    monkeypatch.setattr("skgrass._completion.problem._BATCHES_FOR_RSVRG", 4)
    X = sorted_ratings()[0].copy()
    X.data += 3 * X.data.std() * np.random.default_rng(0).normal(size=X.nnz)
    model = GrassmannMatrixCompletion(3, max_iter=1, random_state=0)
    assert model.fit(sparse.vstack([X] * 3)).solver_ == "rsvrg"
    with dask.config.set(scheduler=client):
        assert model.fit(chunked(sparse.vstack([X] * 3, "csr"))).solver_ == "rsd"


def test_dask_sees_the_size_of_a_sum():
    dask_sizes = []
    with dask.callbacks.Callback(
        posttask=lambda _, out, *__: dask_sizes.append(sizeof(out))
    ):
        rows_of(da.ones((4, 1), chunks=2)).sum(lambda _: Image(1, np.ones(10**5)), 1)
    assert dask_sizes[-1] == pytest.approx(8e5, rel=0.01)


def test_a_worker_holds_few_sums_however_many_chunks_it_has(client, monkeypatch):
    monkeypatch.setattr(cluster, "_TASK_BYTES", 16)

    def summand(block):
        from distributed import get_worker

        held = [key for key in list(get_worker().data) if str(key).startswith("_sum")]
        return [len(held)]

    with dask.config.set(scheduler=client):
        held = rows_of(da.ones((120, 1), chunks=1)).sum(summand, row_time=1)
    assert len(held) == 120 and max(held) <= 6


@pytest.mark.parametrize("form", ["matrix", "stack", "frame"])
def test_persisted_input_is_not_stored_again(client, form, monkeypatch):
    X = make_subspaces(60, 5, rank=2, spread=0.3, random_state=0)
    flat = X.reshape(60, 10)
    compute = dask_blocks._compute
    stored = set()
    lazy = {
        "matrix": da.from_array(flat, (20, -1)),
        "stack": da.from_array(X, (20, -1, -1)),
        "frame": dd.from_pandas(pd.DataFrame(flat), 3),
    }[form]

    def compute_and_look(*nodes):
        result = compute(*nodes)
        stored.update(key for key in client.who_has() if isinstance(key, tuple))
        return result

    monkeypatch.setattr(dask_blocks, "_compute", compute_and_look)
    with dask.config.set(scheduler=client):
        lazy = client.persist(lazy)
        before = set(client.who_has()) | {f.key for f in client.futures_of(lazy)}
        model = GrassmannKarcherMean(2, random_state=0).fit(lazy)
    assert stored and stored <= before
    assert geodesic_distance(model.mean_, GrassmannKarcherMean().fit(X).mean_) < 1e-5


def test_two_fits_at_once_touch_no_setting():
    name = "distributed.admin.large-graph-warning-threshold"
    both = threading.Barrier(2)
    before = dask.config.get(name)
    seen = set()

    def look(chunk):
        seen.add(dask.config.get(name))
        return chunk

    def fit(X):
        both.wait()
        StochasticPCA(2, random_state=0).fit(X.map_blocks(look, meta=X._meta))

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(fit, [chunked(sorted_classes(100, 5))] * 2))
    assert seen == {before} == {dask.config.get(name)}


def test_a_large_model_and_large_weights_give_no_warning(client):
    model = np.arange(50_000.0)
    weights = np.arange(40_000.0)
    limit = {"distributed.admin.large-graph-warning-threshold": "100kB"}
    with dask.config.set(limit, scheduler=client):
        rows = rows_of(da.ones((40_000, 1), chunks=20_000), weights)
        total = rows.sum(lambda block: model + block.weights.sum(), row_time=1)
        state, _ = rows.fold(
            lambda state, batch: state + model,
            model,
            Batches(2, 30_000, False),
            np.random.default_rng(0),
        )
    assert_allclose(total, 2 * model + weights.sum())
    assert_allclose(state, 3 * model)


def test_a_frame_is_fitted_on_either_scheduler(scheduler):
    table = pd.DataFrame(sorted_classes(300, 6)).astype({0: "Float64"})
    model = StochasticPCA(2, random_state=0).fit(dd.from_pandas(table, 3))
    assert_allclose(model.explained_variance_, PCA(2).fit(table).explained_variance_)


def test_bases_in_unfit_chunks_get_the_remedy():
    X = make_subspaces(20, 4, rank=2, spread=0.3, random_state=0)
    model = GrassmannKarcherMean().fit(X)
    lazy = da.from_array(X, (10, -1, -1))
    unknown = lazy[da.arange(20, chunks=10) > 2]
    for call in (GrassmannKarcherMean().fit, model.transform, model.inverse_transform):
        with pytest.raises(ValueError, match="compute_chunk_sizes"):
            call(unknown)
        with pytest.raises(ValueError, match=r"rechunk\(\{1: -1, 2: -1\}\)"):
            call(lazy.rechunk({1: 2}))
        with pytest.raises(ValueError, match=r"rechunk\(\{1: -1\}\)"):
            call(da.from_array(X.reshape(20, 8), (10, 4)))
    assert_allclose(model.inverse_transform(lazy).compute(), model.inverse_transform(X))


def test_a_killed_worker_does_not_spoil_the_fit(client, client_and_workers, monkeypatch):
    """This test comes last, so that no worker needs to be replaced."""
    workers = {worker.pid: worker for worker in client_and_workers[1]}
    X, held = sorted_ratings()
    model = GrassmannMatrixCompletion(3, epoch_size=0.5, random_state=0)
    pids = client.run(os.getpid)
    computes = []
    compute = dask_blocks._compute

    def compute_and_kill(*nodes):
        computes.append(nodes)
        if len(computes) == 8:  # The fit is in its first epochs.
            holder = max(client.has_what().items(), key=lambda item: len(item[1]))[0]
            workers[pids[holder]].kill()
        return compute(*nodes)

    with dask.config.set(scheduler=client):
        undisturbed = rmse(model.fit(chunked(X)), X, held)
        monkeypatch.setattr(dask_blocks, "_compute", compute_and_kill)
        model.fit(chunked(X))
    assert sorted(worker.poll() is None for worker in workers.values()) == [False, True]
    assert rmse(model, X, held) == pytest.approx(undisturbed, rel=1e-9)
