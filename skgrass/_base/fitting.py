"""One call of `fit` or `partial_fit`: where it starts, and what it records on the way."""

import time
from collections.abc import Callable, Iterator
from copy import copy
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.utils import check_array

from .._grassmann import geometry
from .._grassmann.epoch import Settings
from .._grassmann.memory import StreamMemory
from .._grassmann.point import Point
from .._grassmann.problem import F, Model, Problem, S
from .._grassmann.run import Progress, Run
from .._grassmann.solvers import choose_solver, solver_name, solver_of
from .._grassmann.steps import StepState
from .._grassmann.stream import begin_stream, continue_stream
from .._input.lazy import is_dask, loaded
from .._input.parameters import generator
from .._rows import Block
from .._rows.rows import Rows
from .._rows.threads import Threads, lazy_property
from .reporting import with_bar

_DEFAULT_RANK = 10


class TrainingState(NamedTuple):
    """What an estimator keeps beside its model, for `partial_fit` and a warm start."""

    memory: StreamMemory = StreamMemory()
    step_state: StepState = StepState()
    step_settings: str = ""  # names the settings under which `step_state` was learned


class Fit:
    """Runs the solver for one call of an estimator, and collects the history.

    `previous` is the state of the fit that this one goes on from, if there is one.
    """

    def __init__(
        self,
        settings: Settings,
        threads: Threads,
        previous: TrainingState | None,
        random_state: Any,
        has_given_start: bool,
        bar_title: str | None,
    ) -> None:
        self.settings = settings
        self.threads = threads
        self.warm = previous is not None
        self.training = previous or TrainingState()
        self.history: list[dict[str, float]] = []
        self.solver = solver_name(settings.solver)
        self.converged = False
        self._random_state = random_state
        self._cold = not (self.warm or has_given_start)
        self._bar_title = bar_title
        self._earlier_passes = 0.0
        self._began = time.perf_counter()

    @lazy_property
    def rng(self) -> np.random.Generator:
        return generator(self._random_state)

    def readable(self, X: Any) -> Any:
        """Return `X` in a form that the solver can read."""
        if not solver_of(self.settings).row_by_row:
            return X
        if is_dask(X):
            raise ValueError(
                f"solver={self.solver!r} takes one row at a time, so it would leave all "
                "Dask workers but one idle. Use solver='rsvrg'."
            )
        return loaded(X, f"solver={self.solver!r}")

    def plan_run(
        self, problem: Problem[F, S], rows: Rows, weight: float | None = None
    ) -> Run:
        """Choose the solver for rows of this total `weight`, by default their number."""
        settings = choose_solver(self.settings, problem, rows)
        self.solver = settings.solver
        step_settings = (
            f"{self.solver} {settings.step_size or 'auto'} {settings.precondition}"
        )
        is_same_rule = step_settings == self.training.step_settings
        step_state = self.training.step_state if is_same_rule else StepState()
        weight = float(rows.shape[0]) if weight is None else weight
        self.training = TrainingState(
            StreamMemory(0, weight, weight), step_state, step_settings
        )
        if not self.warm:
            return Run(settings, self.rng, step_state, self._cold)
        # The number of epochs so far joins the seed, so that the batches are new ones.
        seed = int(generator(self._random_state).integers(2**32))
        return Run(
            settings, np.random.default_rng([seed, step_state.epochs]), step_state, False
        )

    def record(
        self,
        epochs: Iterator[Progress[F]],
        monitor: Callable[[Model[F]], dict[str, float]] | None = None,
    ) -> Model[F]:
        """Run the epochs, and return the last model. `monitor` adds to the history."""
        if self._bar_title is not None:
            epochs = with_bar(epochs, self._bar_title, self.settings.max_iter)
        for progress in epochs:
            self._note(progress)
            if monitor is not None:
                self.history[-1] |= monitor(progress.model())
        self.training = self.training._replace(step_state=progress.step_state)
        self.converged = progress.converged
        return self._checked(progress.model())

    @property
    def loss(self) -> float:
        return self.history[-1]["loss"]

    def count_start(self, passes: float) -> None:
        """Note that the start has cost `passes`. So it needs no warm-up."""
        self._cold = False
        self._earlier_passes = passes

    def again(self, passes: float) -> Self:
        """Return the record of a second try, whose start has cost `passes`."""
        second = copy(self)
        second.history = []
        second.training = TrainingState()
        second.count_start(self.history[-1]["grad_evals"] + passes)
        return second

    def adopt(self, second: Self) -> None:
        """Let a second try stand as the result."""
        vars(self).update(vars(second))

    def forget(self) -> None:
        """Let a stream begin anew."""
        self.warm = False
        self.training = TrainingState()

    def stream(self, problem: Problem[F, S], point: Point, rows: Rows) -> Model[F]:
        """Learn from the next rows of a stream, and return the new model."""
        assert isinstance(rows, Block)  # `one_chunk` has refused any others.
        if self.warm:
            memory = self.training.memory
            progress, memory = continue_stream(problem, point, rows, self.settings, memory)
        else:
            progress, memory = begin_stream(problem, point, rows, self.settings, self.rng)
        self._note(progress)
        self.training = TrainingState(memory, StepState(), "stream")
        return self._checked(progress.model())

    def _note(self, progress: Progress[F]) -> None:
        self.history.append(
            {
                "grad_evals": self._earlier_passes + progress.grad_evals,
                "inner_steps": progress.inner_steps,
                "loss": progress.loss,
                "grad_norm": progress.grad_norm,
                "step_size": progress.step_size,
                "time": time.perf_counter() - self._began,
            }
        )

    def _checked(self, model: Model[F]) -> Model[F]:
        if not (model.point.bounded and np.isfinite(list(self.history[-1].values())).all()):
            raise FloatingPointError("the model grew without bound.")
        return model


def one_chunk(X: Any) -> Any:
    """Return the `X` of `partial_fit`, in this process."""
    if is_dask(X):
        raise ValueError("partial_fit takes one chunk at a time; fit takes a Dask array.")
    return loaded(X, "partial_fit")


def starts_from_data(init: Any) -> bool:
    return isinstance(init, str) and init == "auto"


def first_rank(
    n_components: Any, init: Any, shape: tuple[int, int], streaming: bool
) -> int:
    """Return an integer `n_components`, or the rank of an array `init`, or the default.

    On a stream more rows are to come, so the rank may exceed their number.
    """
    n_samples, n_features = shape
    limit = n_features if streaming else min(shape)
    if isinstance(n_components, Integral):
        rank = int(n_components)
    elif isinstance(init, str):
        rank = min(_DEFAULT_RANK, limit)
    else:
        rank = max(np.size(init) // n_features, 1)
    if rank > limit:
        bound = f"min(n_samples={n_samples}, n_features={n_features})"
        raise ValueError(
            f"n_components={rank} is too large for X: it must be at most "
            f"{'n_features' if streaming else bound} = {limit}."
        )
    return rank


def given_basis(init: Any, d: int, rank: int) -> np.ndarray | None:
    """Return `init` as an orthonormal (d, rank) basis, if it is an array."""
    if isinstance(init, str):
        return None
    try:
        basis = check_array(init, dtype=np.float64, ensure_2d=False)
    except (TypeError, ValueError) as error:
        raise ValueError(f"init is not an array of finite numbers: {error}") from error
    basis = np.atleast_2d(basis)
    if basis.shape not in ((d, rank), (rank, d)):
        raise ValueError(
            f"init has shape {basis.shape}; expected {(rank, d)} or {(d, rank)}."
        )
    basis = basis if basis.shape == (d, rank) else basis.T
    if np.linalg.matrix_rank(basis) < rank:
        raise ValueError(f"init must span n_components={rank} independent directions.")
    return geometry.orthonormalize(basis / np.abs(basis).max())
