"""What the three core estimators share: from parameters to a solver, and back."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted

from .._blocks import Block, map_rows
from .._blocks.threads import Threads, threads_for
from .._common.state import Versioned, all_or_nothing
from .._common.warnings import warn
from .._grassmann import geometry
from .._grassmann.metric import Metric
from .._grassmann.minimize import SOLVERS, Progress, Run, minimize
from .._grassmann.objective import Objective
from .._grassmann.point import Point
from .._grassmann.problem import Model, Problem, Snapshot
from .._grassmann.rows import Rows
from .._grassmann.settings import Settings
from .._grassmann.steps import StepState
from .._grassmann.stream import begin, follow
from .._grassmann.streaming import Memory
from .._input import parameters as p
from .._input.arrays import output_dtype
from .._input.lazy import is_dask, loaded
from .._input.memory import check_fits
from . import formats
from .reporting import record, warn_unconverged, with_bar
from .training import TrainingState

Monitor = Callable[[Any, Point], dict[str, float]]  # further entries of `history_`


class GrassmannEstimator(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Versioned):
    """Runs a solver on the problem that a subclass builds.

    A subclass checks its input (`_check_X`, `_setup`), builds its objective (`_start`,
    `_resume`) and turns the result into attributes (`_publish`). All that `transform` and
    a further fit need is kept in `_model` and `_training`.
    """

    _rules: ClassVar[dict[str, p.Allowed]] = {
        "n_components": p.NONE | p.integer(1),
        "solver": p.one_of("auto", *SOLVERS),
        "step_size": p.AUTO | p.POSITIVE,
        "step_schedule": p.one_of("auto", "fixed", "decay", "hybrid"),
        "step_decay": p.NON_NEGATIVE,
        "hybrid_epochs": p.integer(0),
        "batch_size": p.AUTO | p.integer(1),
        "epoch_size": p.AUTO | p.POSITIVE,
        "snapshot": p.one_of("last", "random", "mean"),
        "sgd_warmup": p.AUTO | p.BOOLEAN,
        "precondition": p.BOOLEAN,
        "init": p.one_of("auto", "random") | p.ARRAY,
        "max_iter": p.integer(1),
        "tol": p.AUTO | p.NON_NEGATIVE,
        "half_life": p.NONE | p.POSITIVE,
        "warm_start": p.BOOLEAN,
        "random_state": p.RANDOM_STATE,
        "n_jobs": p.N_JOBS,
        "verbose": p.integer(0) | p.BOOLEAN,
    }
    _dense_remedy: ClassVar[str] = "Pass fewer rows at a time."
    _formats: ClassVar = {"_model": formats.MODEL, "_training": formats.TRAINING_STATE}
    _paper_loss: ClassVar[dict[str, Any]] = {}  # the parameters that select it
    _model: Model
    _training: TrainingState

    def __init__(
        self,
        n_components: Any = None,
        *,
        solver: str = "auto",
        step_size: float | str = "auto",
        step_schedule: str = "auto",
        step_decay: float = 0.01,
        hybrid_epochs: int = 5,
        batch_size: int | str = "auto",
        epoch_size: float | str = "auto",
        snapshot: str = "last",
        sgd_warmup: bool | str = "auto",
        precondition: bool = True,
        init: Any = "auto",
        max_iter: int = 100,
        tol: float | str = "auto",
        half_life: float | None = None,
        warm_start: bool = False,
        random_state: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.solver = solver
        self.step_size = step_size
        self.step_schedule = step_schedule
        self.step_decay = step_decay
        self.hybrid_epochs = hybrid_epochs
        self.batch_size = batch_size
        self.epoch_size = epoch_size
        self.snapshot = snapshot
        self.sgd_warmup = sgd_warmup
        self.precondition = precondition
        self.init = init
        self.max_iter = max_iter
        self.tol = tol
        self.half_life = half_life
        self.warm_start = warm_start
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    @classmethod
    def as_in_paper(
        cls, n_components: int | None, step_size: float | str = "auto", **overrides: Any
    ) -> Self:
        """Return an estimator in the setting of the paper's experiments.

        That is R-SVRG on plain gradients from a random start, with a fixed step, batches
        of 10 rows and five times the rows in an epoch, down to a gradient norm of 1e-8.
        The loss is the paper's too: it has no centring, offsets or regularisation.

        Parameters
        ----------
        n_components : int or None
            The dimension of the subspace.
        step_size : float or 'auto', default='auto'
            The step, which the paper picks from a grid for each data set. 'auto' follows
            the curvature, and backs off when the loss rises.
        **overrides
            Any other parameters, such as ``solver='rsgd'`` for one of the paper's
            baselines or ``sgd_warmup=True`` for its R-SVRG+.

        Returns
        -------
        estimator
            It is not yet fitted.
        """
        setting: dict[str, Any] = {
            "solver": "rsvrg",
            "precondition": False,
            "init": "random",
            "step_schedule": "fixed",
            "sgd_warmup": False,
            "tol": 1e-8,
        }
        if overrides.get("solver") != "rsd":
            setting |= {"batch_size": 10, "epoch_size": 5}
        return cls(
            n_components, step_size=step_size, **setting | cls._paper_loss | overrides
        )

    def _check_X(self, X: Any, reset: bool) -> Any:
        raise NotImplementedError

    def _setup(
        self, X: Any, threads: Threads, weights: np.ndarray | None
    ) -> tuple[Any, Any]:
        """Return the rows of `X`, and the facts about them that a problem is built on.

        This is the first pass over the values, and refuses bad ones.
        """
        raise NotImplementedError

    def _start(
        self, rows: Rows, facts: Any, rng: np.random.Generator, streaming: bool
    ) -> tuple[Any, Point]:
        """Return a new objective and its starting point."""
        raise NotImplementedError

    def _resume(self, rows: Rows, facts: Any, streaming: bool) -> tuple[Any, Point]:
        """Return the stored objective and point, made ready for the new rows."""
        raise NotImplementedError

    def _publish(self, objective: Any, point: Point, dtype: Any) -> None:
        """Set the fitted attributes."""
        raise NotImplementedError

    def _problem(self, objective: Any) -> Problem:
        """Return the problem of this objective, with its own scaled metric."""
        raise NotImplementedError

    def _posed(self, objective: Objective) -> Problem:
        problem = self._problem(objective)
        return problem if self.precondition else replace(problem, preconditioner=Metric())

    def _minimize(self, problem: Problem, point: Point, run: Run) -> Iterator[Progress]:
        """Run the epochs of `fit`. To choose its rank, a subclass runs several searches."""
        return minimize(problem, point, run)

    def _narrowed(self, rows: Rows, facts: Any) -> tuple[Rows, Any]:
        """Leave out what a fit from scratch need not carry; `_finished` puts it back."""
        return rows, facts

    def _finished(self, snapshot: Snapshot, facts: Any) -> tuple[Any, Point]:
        """Return the objective and point to store, if `fit` ends at this snapshot."""
        return snapshot.objective, snapshot.point

    def _check_scales(self, objective: Any, facts: Any) -> None:
        """Warn if the result cannot be accurate on columns of these sizes."""

    def _fit(
        self,
        X: Any,
        weights: Callable[[int], np.ndarray | None] = lambda n_samples: None,
        monitor_for: Callable[[Any], Monitor | None] = lambda X: None,
        **extras: Any,
    ) -> Self:
        began, warm = time.perf_counter(), self.warm_start and hasattr(self, "_model")
        with self._fitting(streaming=False) as (settings, threads):
            if self.solver == "grouse" and not is_dask(X):
                X = loaded(X, "solver='grouse'")
            X = self._check_X(X, reset=not warm)
            if is_dask(X) and self.solver == "grouse":
                raise ValueError(
                    "solver='grouse' takes one row at a time, so it would leave all Dask "
                    "workers but one idle. Use solver='rsvrg'."
                )
            row_weights, rng = weights(X.shape[0]), p.generator(self.random_state)
            monitor = monitor_for(X)
            rows, facts = self._setup(X, threads, row_weights, **extras)
            if warm:
                objective, point = self._resume(rows, facts, streaming=False)
            else:
                rows, facts = self._narrowed(rows, facts)
                objective, point = self._start(rows, facts, rng, streaming=False)
            problem = self._posed(objective)
            settings = settings.for_problem(problem, rows)
            self.solver_ = settings.solver
            step_state, rule = (
                StepState(),
                f"{self.solver_} {self.step_size} {self.precondition}",
            )
            if warm:
                if self._training.step_rule == rule:
                    step_state = replace(self._training.step_state)
                # The same seed must not bring the same batches again.
                rng = np.random.default_rng([int(rng.integers(2**32)), step_state.epochs])
            cold = not warm and isinstance(self.init, str)

            run = Run(rows, settings, rng, step_state, cold)
            epochs, records = self._minimize(problem, point, run), []
            if self.verbose:
                epochs = with_bar(epochs, type(self).__name__, self.max_iter)
            for progress in epochs:
                records.append(record(progress, began))
                if monitor is not None:
                    records[-1] |= monitor(*self._finished(progress.snapshot, facts))
            total = float(X.shape[0] if row_weights is None else row_weights.sum())
            model = self._finished(progress.snapshot, facts)
            self.converged_ = progress.converged
            self._store(X, model, records, Memory(0, total, total), step_state, rule)
            self._check_scales(model[0], facts)
        if not self.converged_:
            warn_unconverged(self)
        return self

    def _partial_fit(
        self, X: Any, weights: Callable[[int], np.ndarray | None] = lambda n_samples: None
    ) -> Self:
        began, first = time.perf_counter(), not hasattr(self, "_model")
        if is_dask(X):
            raise ValueError(
                "partial_fit takes one chunk at a time; fit takes a Dask array."
            )
        with self._fitting(streaming=True) as (settings, threads):
            X = self._check_X(loaded(X, "partial_fit"), reset=first)
            rows, facts = self._setup(X, threads, weights(X.shape[0]))
            if not first and not rows.weights.any():
                return self
            if first:
                rng = p.generator(self.random_state)
                objective, point = self._start(rows, facts, rng, streaming=True)
                progress, memory = begin(
                    self._posed(objective), rows, point, settings, self.half_life, rng
                )
            else:
                objective, point = self._resume(rows, facts, streaming=True)
                memory = self._training.memory
                progress, memory = follow(
                    self._posed(objective), rows, point, memory, settings, self.half_life
                )
            self.solver_ = "rsvrg" if self.solver == "auto" else self.solver
            model, self.converged_ = (
                (progress.snapshot.objective, progress.snapshot.point),
                False,
            )
            self._store(X, model, [record(progress, began)], memory, StepState(), "stream")
            self._check_scales(model[0], facts)
        return self

    @contextmanager
    def _fitting(self, streaming: bool) -> Iterator[tuple[Settings, Threads]]:
        p.check_parameters(self, self._rules)
        values = {field.name: getattr(self, field.name) for field in fields(Settings)}
        plain = {name: np.asarray(value).item() for name, value in values.items()}
        settings = Settings(**{name: v for name, v in plain.items() if v != "auto"})
        for name in settings.unused(streaming):
            where = " in partial_fit" if streaming else ""
            warn(f"{name}={values[name]!r} has no effect on solver={self.solver!r}{where}.")
        with (
            all_or_nothing(self),
            threads_for(self.n_jobs) as threads,
            np.errstate(all="ignore"),
        ):
            try:
                yield settings, threads
            except (FloatingPointError, np.linalg.LinAlgError) as error:
                if settings.step_size is None:
                    raise ValueError(
                        f"The fit broke down on these values: {error}"
                    ) from error
                raise ValueError(
                    f"The fit diverged with step_size={self.step_size}. Lower it, or use "
                    "step_size='auto'."
                ) from error

    def _store(
        self,
        X: Any,
        model: tuple[Any, Point],
        records: list[dict[str, float]],
        memory: Memory,
        step_state: StepState,
        rule: str,
    ) -> None:
        objective, point = model
        if not (point.bounded and np.isfinite(list(records[-1].values())).all()):
            raise FloatingPointError("the model grew without bound.")
        self._model = Model(objective, point)
        self._training = TrainingState(memory, step_state, rule)
        self.history_ = {key: np.array([row[key] for row in records]) for key in records[0]}
        self.n_iter_ = len(records)
        self._publish(objective, point, output_dtype(X))
        for name, value in vars(self).items():
            if (
                name.endswith("_")
                and getattr(value, "dtype", None) == np.float32
                and np.isinf(value).any()
            ):
                raise ValueError(
                    f"{name} overflows float32. Pass X as float64, or scale it."
                )

    def _fitted_model(self) -> Model:
        """Return the fitted objective and point."""
        check_is_fitted(self)
        return self._model

    def _continued(self) -> tuple[Any, Point]:
        """Return the fitted objective and point, for a further fit of the same rank."""
        objective, point = self._fitted_model()
        fixed = isinstance(self.n_components, Integral)
        self._check_unchanged(
            "n_components", not fixed or self.n_components == objective.rank
        )
        return objective, point

    def _check_unchanged(self, name: str, unchanged: bool) -> None:
        if not unchanged:
            raise ValueError(
                f"{name}={getattr(self, name)!r} differs from the fit that is to be "
                "continued. Call fit with warm_start=False to start again."
            )

    def _given_basis(self, d: int, rank: int) -> np.ndarray | None:
        """Return `init` as an orthonormal (d, rank) basis, if it is an array."""
        if isinstance(self.init, str):
            return None
        try:
            basis = check_array(self.init, dtype=np.float64, ensure_2d=False)
        except (TypeError, ValueError) as error:
            raise ValueError(f"init is not an array of finite numbers: {error}") from error
        basis = basis[None] if basis.ndim == 1 else basis
        if basis.shape not in ((d, rank), (rank, d)):
            raise ValueError(
                f"init has shape {basis.shape}; expected {(rank, d)} or {(d, rank)}."
            )
        basis = basis if basis.shape == (d, rank) else basis.T
        if np.linalg.matrix_rank(basis) < rank:
            raise ValueError(f"init must span n_components={rank} independent directions.")
        return geometry.orthonormalize(basis / np.abs(basis).max())

    def _asked_rank(self, d: int) -> int | None:
        """Return an integer `n_components`, or else the rank that an array `init` shows."""
        if isinstance(self.n_components, Integral):
            return int(self.n_components)
        return None if isinstance(self.init, str) else max(np.size(self.init) // d, 1)

    def _starts_from_data(self) -> bool:
        return isinstance(self.init, str) and self.init == "auto"

    def _check_dense_fits(self, X: Any) -> None:
        """Refuse a full row for each row of `X`, if those would exceed the memory."""
        if not is_dask(X):
            shape = X.shape[0], self.n_features_in_
            check_fits(shape, output_dtype(X), "A dense result", self._dense_remedy)

    def _map(
        self,
        function: Callable[[Block], np.ndarray],
        X: Any,
        shape: tuple[int, ...],
        dtype: Any,
    ) -> Any:
        with threads_for(self.n_jobs) as threads:
            return map_rows(function, X, shape, dtype, threads)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
