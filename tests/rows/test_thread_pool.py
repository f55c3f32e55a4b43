"""The pool of threads keeps the order of its tasks, and cannot wait for itself."""

import threading
from pathlib import Path

import numpy as np
import pytest

import skgrass
from skgrass._rows import Block, threads


@pytest.mark.parametrize("count", [2, 3, 8])
def test_a_task_that_asks_for_threads_runs_on_its_own(count):
    def inner_threads(_):
        own = threading.get_ident()
        return {own} == set(pool.map(lambda _: threading.get_ident(), range(count)))

    with threads.threads_for(count) as pool:
        assert all(pool.map(inner_threads, range(2 * count)))


def test_tasks_run_side_by_side_and_come_back_in_order():
    barrier = threading.Barrier(3, timeout=30)

    def meet(item):
        barrier.wait()
        return item

    with threads.threads_for(3) as pool:
        assert list(pool.map(meet, range(6))) == list(range(6))


def test_no_property_takes_the_lock_of_python_3_11():
    for file in Path(skgrass.__file__).parent.rglob("*.py"):
        assert "@cached_property" not in file.read_text(), file


@pytest.mark.parametrize(("milliseconds", "n_pieces"), [(1, 1), (4, 2)])
def test_a_sum_as_short_as_a_batch_wakes_no_thread(milliseconds, n_pieces):
    with threads.threads_for(2) as pool:
        rows = Block.whole(np.ones((1000, 3)), None, pool)
        pieces = rows.sum(lambda piece: [piece.shape[0]], row_time=1000 * milliseconds)
    assert pieces == [1000 // n_pieces] * n_pieces
