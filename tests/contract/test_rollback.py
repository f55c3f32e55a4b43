"""A call that fails or is interrupted leaves the estimator as it was."""

import inspect
import pickle
import sys
from contextlib import contextmanager
from copy import deepcopy

import numpy as np
import pytest
from cases import unconverged
from estimator_table import (
    BY_SOLVER,
    DENSE,
    ENTRIES,
    JOBS,
    WITH_SOLVERS,
    assert_same_results,
    each,
    global_state,
)
from sklearn.exceptions import NotFittedError
from threadpoolctl import threadpool_info, threadpool_limits

from skgrass._rows.blas import single_threaded_blas

pytestmark = [unconverged, pytest.mark.usefixtures("brief_recommenders")]


@contextmanager
def interrupting(stop=None):
    """Count the calls of the library's functions, and press Ctrl-C at number `stop`.

    The exits of `with` blocks are spared, since no Python code can guard them. So are
    generators, which the garbage collector may resume.
    """
    calls = []
    exits = []

    def trace_exit(frame, event, _):
        if event == "return":
            exits.pop()
        return trace_exit

    def trace(frame, *_):
        if exits:
            return None
        if frame.f_code.co_name == "__exit__":
            exits.append(frame)
            return trace_exit
        is_ours = frame.f_globals.get("__name__", "").startswith("skgrass.")
        is_generator = frame.f_code.co_flags & inspect.CO_GENERATOR
        if is_ours and not is_generator:
            if len(calls) == stop:
                raise KeyboardInterrupt
            calls.append(frame.f_code)
        return None

    earlier = sys.gettrace()
    sys.settrace(trace)
    try:
        yield calls
    finally:
        sys.settrace(earlier)


def assert_interrupts_change_nothing(make, learn):
    """Interrupt `learn` at its last call, in its middle and early on. Return the model."""
    model = make()
    twin = make()
    learn(deepcopy(model))  # Loading a kernel makes calls too.
    with interrupting() as calls:
        learn(twin)
    saved = pickle.dumps(model)
    for stop in (len(calls) - 1, len(calls) // 2, len(calls) // 5):
        with pytest.raises(KeyboardInterrupt), interrupting(stop):
            learn(model)
        assert pickle.dumps(model) == saved, calls[stop]
    assert pickle.dumps(twin) != saved
    return model


def brief(entry, **params):
    """Return an estimator that runs one epoch, on the thread that is traced."""
    model = entry.make(n_jobs=1, **params)
    if entry.name == "kmeans":  # Cut short, it would end on a warning, after its fit.
        return model
    return model.set_params(max_iter=1) if hasattr(model, "max_iter") else model


def assert_earlier_fit_stays_whole(entry, learn, **params):
    assert_interrupts_change_nothing(lambda: brief(entry, **params).fit(*entry.data), learn)


@each(ENTRIES)
def test_an_interrupted_fit_leaves_the_earlier_one_whole(entry):
    assert_earlier_fit_stays_whole(entry, lambda model: model.fit(*entry.other))


@each(BY_SOLVER)
def test_an_interrupted_warm_start_leaves_the_earlier_fit_whole(entry):
    assert_earlier_fit_stays_whole(
        entry, lambda model: model.fit(*entry.more), warm_start=True
    )


@each([entry for entry in WITH_SOLVERS if entry.more])
def test_an_interrupted_update_leaves_the_earlier_fit_whole(entry):
    assert_earlier_fit_stays_whole(entry, entry.learn_more)


def with_infinity(values):
    values.flat[-1] = np.inf
    return values


@each(ENTRIES)
def test_refused_data_leave_the_earlier_fit_whole(entry):
    model = entry.fit()
    saved = pickle.dumps(model)
    expected = entry.results(model)
    refused = {"fit": entry.other, "partial_fit": entry.more, "add_ratings": entry.more}
    for method, arguments in refused.items():
        if hasattr(model, method):
            with pytest.raises(ValueError, match=r"(?i)inf"):
                getattr(model, method)(*entry.with_values(with_infinity, arguments))
            assert pickle.dumps(model) == saved
    assert_same_results(entry.results(model), expected)


@each(DENSE + JOBS)
def test_a_failed_first_fit_leaves_nothing(entry):
    def make():
        return brief(entry)

    outside = global_state()
    for method in ("fit", "partial_fit"):
        if not hasattr(entry.estimator, method):
            continue
        model = assert_interrupts_change_nothing(
            make, lambda model, method=method: getattr(model, method)(*entry.other)
        )
        with pytest.raises(ValueError, match=r"(?i)inf"):
            getattr(model, method)(*entry.with_values(with_infinity, entry.other))
        assert vars(model) == vars(make())
        with pytest.raises(NotFittedError):
            entry.results(model)
    assert global_state() == outside


def test_after_an_interrupt_the_next_call_gives_blas_its_threads_back():
    def call():
        with single_threaded_blas():
            pass

    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        with interrupting() as calls:
            call()
        assert len(calls) > 1
        for stop in range(len(calls)):
            with pytest.raises(KeyboardInterrupt), interrupting(stop):
                call()
            call()
            assert threadpool_info() == before, calls[stop]
