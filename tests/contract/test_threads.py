"""Results do not depend on n_jobs, on other threads or on a fork."""

import multiprocessing
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from cases import SOLVERS, unconverged
from estimator_table import (
    BY_SOLVER,
    DENSE,
    ENTRIES,
    JOBS,
    assert_same_results,
    each,
    global_state,
)
from threadpoolctl import threadpool_limits

from skgrass._linalg import tiles
from skgrass._rows import block, threads

pytestmark = [unconverged, pytest.mark.usefixtures("brief_recommenders")]


@pytest.fixture(autouse=True)
def small_tasks(monkeypatch):
    """Cut small tables into as many tasks as large ones make. No parameter does that."""
    monkeypatch.setattr(block, "_SHORTEST_PIECE", 3000)
    monkeypatch.setattr(tiles, "TILE_SIZE", 1000)
    monkeypatch.setattr(threads, "_SHORTEST_SLICE", 100)


@pytest.fixture
def shared_batches(small_tasks, monkeypatch):
    """Share even the few rows of a batch among threads."""
    monkeypatch.setattr(block, "_SHORTEST_PIECE", 100)


@each(ENTRIES)
def test_every_method_gives_one_result_on_2_3_and_8_threads(entry):
    def results(n_jobs):
        model = entry.fit(n_jobs=n_jobs)
        fitted = entry.results(model)
        if hasattr(model, "partial_fit"):
            return fitted + entry.results(model.partial_fit(*entry.data))
        return fitted + (entry.results(entry.learn_more(model)) if entry.more else [])

    alone = results(1)
    for n_jobs in (2, 3, 8):
        found = results(n_jobs)
        assert_same_results(found, alone, rtol=1e-5, atol=1e-5)
        assert_same_results(found[:1], alone[:1], rtol=1e-7, atol=1e-8)


@each(BY_SOLVER)
def test_every_solver_gives_one_fit_on_one_or_two_threads(entry, shared_batches):
    entry.assert_alike(entry.fit(n_jobs=1), entry.fit(n_jobs=2), 1e-8)


@each(ENTRIES)
def test_several_threads_may_fit_and_read_at_once(entry):
    shared = entry.fit(n_jobs=2)
    expected = entry.results(shared)

    def results(fits_its_own):
        return entry.results(entry.fit(n_jobs=2) if fits_its_own else shared)

    with threadpool_limits(2), ThreadPoolExecutor(4) as pool:
        before = global_state()
        for found in pool.map(results, [True, False, True, False, False, False]):
            assert_same_results(found, expected, rtol=1e-9, atol=1e-9)
        assert global_state() == before


@each(DENSE)
def test_different_solvers_at_once_leave_global_state_alone(entry, shared_batches):
    def fit(solver):
        return entry.fit(solver=solver, n_jobs=2)

    alone = list(map(fit, SOLVERS))
    with threadpool_limits(2), ThreadPoolExecutor(2) as pool:
        before = global_state()
        together = list(pool.map(fit, SOLVERS))
        assert global_state() == before
    for first, second in zip(alone, together, strict=True):
        entry.assert_alike(first, second, 1e-8)


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux forks safely.")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")  # BLAS has threads.
@each(DENSE + JOBS)
def test_a_fit_after_a_fork(entry, shared_batches):
    parent = entry.fit(n_jobs=2)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        child = pool.apply_async(entry.make(n_jobs=2).fit, entry.data).get(timeout=120)
    entry.assert_alike(parent, child, 1e-8)
