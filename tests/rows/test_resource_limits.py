"""BLAS's threads during and after fits, and the limits of a container."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import joblib
import numpy as np
import pytest
from cases import PCA
from sklearn.model_selection import GridSearchCV
from threadpoolctl import ThreadpoolController, threadpool_limits

from skgrass._input import errors
from skgrass._rows import threads
from skgrass._rows.blas import single_threaded_blas


def blas():
    return {
        lib["num_threads"] for lib in ThreadpoolController().select(user_api="blas").info()
    }


def elsewhere(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@pytest.fixture
def three_threads():
    """Set BLAS to three threads, from a thread that then ends and so keeps no control."""
    limiter = elsewhere(lambda: threadpool_limits(3, "blas"))
    assert blas() == {3}
    yield
    elsewhere(limiter.restore_original_limits)


def test_the_last_call_to_end_restores_blas_whichever_began(three_threads):
    entered = threading.Event()
    leave = threading.Event()

    def second():
        with threads.threads_for(None):
            entered.set()
            leave.wait(60)

    with ThreadPoolExecutor(1) as pool:
        with threads.threads_for(None):
            future = pool.submit(second)
            entered.wait(60)
            assert blas() == {1}
        leave.set()
        future.result()
        assert blas() == {3}


@pytest.mark.parametrize(("other_calls", "lent"), [(0, 2), (1, 1)])
def test_a_full_decomposition_borrows_threads_unless_another_call_runs(
    three_threads, monkeypatch, other_calls, lent
):
    seen = []
    eigh = np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda A: seen.append(blas()) or eigh(A))
    with ExitStack() as calls:
        for _ in range(other_calls):
            calls.enter_context(single_threaded_blas())
        PCA.make(n_components=20, n_jobs=2).fit(PCA.data(900))
    assert seen[0] == {lent} and blas() == {3}


def test_a_search_in_threads_leaves_blas_as_it_was(three_threads):
    with joblib.parallel_config(backend="threading"):
        GridSearchCV(PCA.make(), {"n_components": [1, 2, 3, 4]}, n_jobs=2).fit(
            PCA.data(900)
        )
    assert blas() == {3}


def test_after_a_fit_another_thread_can_set_a_limit(three_threads):
    def limited():
        with threadpool_limits(1):
            return blas()

    PCA.make().fit(PCA.data())
    assert (elsewhere(limited), blas()) == ({1}, {3})


def test_blas_is_held_at_one_thread_under_the_limit_of_another_thread(three_threads):
    def held():
        with single_threaded_blas() as count:
            return count, blas()

    with threadpool_limits(2):
        assert elsewhere(held) == (2, {1})
        assert blas() == {2}
    assert blas() == {3}


def test_a_cpu_quota_caps_the_threads(three_threads, monkeypatch):
    for quota in (1, 8):
        monkeypatch.setattr(threads, "_cores", lambda quota=quota: quota)
        with threads.threads_for(None) as pool:
            assert pool.count == min(quota, 3)


@pytest.mark.parametrize("name", ["memory.max", "memory/memory.limit_in_bytes"])
def test_a_containers_memory_limit_counts(name, tmp_path, monkeypatch):
    (tmp_path / "memory").mkdir()
    (tmp_path / name).write_text("123456789\n")
    monkeypatch.setattr(errors, "_CGROUP", tmp_path)
    assert errors.memory_size() == 123456789
