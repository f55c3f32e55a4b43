"""Streams, pickles, threads, forks and interruptions."""

import multiprocessing
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import numpy as np
import pytest
from cases import assert_same_fit, unconverged
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

from skgrass._blocks import block
from skgrass._common import tiles

pytestmark = unconverged


@pytest.fixture
def small_pieces(monkeypatch):
    """Share even these few rows among threads."""
    monkeypatch.setattr(block, "_SHORTEST_PIECE", 100)
    monkeypatch.setattr(tiles, "TILE_SIZE", 1000)


def test_pickled_in_mid_stream(case, solver):
    chunks = np.split(case.data(), 4)
    straight = case.make(solver=solver)
    resumed = case.make(solver=solver)
    for chunk in chunks:
        straight.partial_fit(chunk)
        resumed = pickle.loads(pickle.dumps(resumed.partial_fit(chunk)))
    assert_same_fit(straight, resumed, 1e-12)


def test_one_or_two_threads(case, solver, small_pieces):
    X = case.data()
    one, two = (case.brief(solver=solver, n_jobs=n_jobs).fit(X) for n_jobs in (1, 2))
    assert_same_fit(one, two)
    assert_allclose(two.transform(X), one.transform(X), atol=1e-8)


def global_state():
    threads = {library["filepath"]: library["num_threads"] for library in threadpool_info()}
    return threads, np.geterr(), pickle.dumps(np.random.get_state())  # noqa: NPY002


def test_fits_at_once_in_threads_leave_global_state_alone(case, small_pieces):
    X = case.data()

    def fit(solver):
        return case.brief(solver=solver, n_jobs=2).fit(X)

    solvers = ["rsvrg", "grouse", "rsgd", "rsd"]
    alone = list(map(fit, solvers))
    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        before = global_state()
        together = list(pool.map(fit, solvers))
        assert global_state() == before
    for first, second in zip(alone, together, strict=True):
        assert_same_fit(first, second)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks safely.")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")  # BLAS has threads.
def test_fit_after_fork(case, small_pieces):
    X = case.data()
    parent = case.brief(n_jobs=2).fit(X)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        child = pool.apply_async(case.brief(n_jobs=2).fit, (X,)).get(timeout=120)
    assert_same_fit(parent, child)


def interrupt_at(monkeypatch, stop):
    """Raise KeyboardInterrupt at this sum over rows, and return the counter of sums."""
    calls = count()
    real = block.Block.sum

    def interrupted(*args, **kwargs):
        if next(calls) == stop:
            raise KeyboardInterrupt
        return real(*args, **kwargs)

    monkeypatch.setattr(block.Block, "sum", interrupted)
    return calls


@pytest.mark.parametrize("call", ["refit", "warm_start", "partial_fit"])
def test_interrupt_leaves_the_earlier_fit_whole(case, solver, call, monkeypatch):
    model = case.brief(solver=solver, warm_start=call == "warm_start").fit(case.data(40))
    X = case.data(60, seed=2)
    X = X[:, :8] if call == "refit" else X
    method = "partial_fit" if call == "partial_fit" else "fit"
    saved = pickle.dumps(model)
    with monkeypatch.context() as patch:
        calls = interrupt_at(patch, None)
        getattr(pickle.loads(saved), method)(X)
    for stop in (0, next(calls) - 1):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            interrupt_at(patch, stop)
            getattr(model, method)(X)
        assert pickle.dumps(model) == saved


def test_interrupted_first_fit_leaves_nothing(case, monkeypatch):
    model = case.brief()
    outside = global_state()
    interrupt_at(monkeypatch, 3)
    with pytest.raises(KeyboardInterrupt):
        model.fit(case.data())
    assert vars(model) == vars(case.brief())
    assert global_state() == outside
