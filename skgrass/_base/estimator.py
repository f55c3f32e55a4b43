"""What the three core estimators share: the solver's parameters, and the frame of a fit."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin

from .._grassmann.epoch import Settings
from .._grassmann.solvers import SOLVERS, ignored_settings
from .._input import parameters as p
from .._input.arrays import output_dtype
from .._input.errors import check_fits, warn
from .._input.lazy import is_dask
from .._input.writer import transform_output
from .._rows import Block, map_rows
from .._rows.threads import threads_for
from .fitting import Fit, TrainingState
from .reporting import explaining_divergence, warn_unconverged
from .storage import Versioned, all_or_nothing

# The rules of the parameters, which the estimators for whole jobs borrow too.
SOLVER_RULES: dict[str, p.Allowed] = {
    "n_components": p.NONE | p.integer(1),
    "solver": p.AUTO | p.key_of(SOLVERS),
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


class GrassmannEstimator(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Versioned):
    """The base of the core estimators. It holds the solver's parameters.

    A subclass writes its own `fit` and `partial_fit`, inside ``with self._fitting()``.
    Nothing here calls back into the subclass. The subclass keeps its result in `_model`.
    """

    _rules: ClassVar[dict[str, p.Allowed]] = SOLVER_RULES
    _paper_loss: ClassVar[dict[str, Any]] = {}  # the parameters that select it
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
            "max_iter": 100,
            "tol": 1e-8,
        }
        solver = SOLVERS.get(overrides.get("solver", ""))
        if solver is None or solver.takes_batches:
            setting |= {"batch_size": 10, "epoch_size": 5}
        return cls(
            n_components, step_size=step_size, **setting | cls._paper_loss | overrides
        )

    @contextmanager
    def _fitting(self, streaming: bool) -> Iterator[Fit]:
        """Check the parameters, and provide a `Fit` with its threads.

        If the block fails, the estimator is left as it was. Otherwise it gets the
        attributes of the solver, such as `history_`, and warns if `fit` has not converged.
        """
        p.check_parameters(self, self._rules)
        settings = self._settings(streaming)
        goes_on = self.__sklearn_is_fitted__() and (streaming or self.warm_start)
        with (
            all_or_nothing(self),
            threads_for(self.n_jobs) as threads,
            explaining_divergence(settings),
        ):
            fit = Fit(
                settings,
                threads,
                previous=self._training if goes_on else None,
                random_state=self.random_state,
                has_given_start=not isinstance(self.init, str),
                bar_title=type(self).__name__ if self.verbose else None,
            )
            yield fit
            if fit.history:  # It is empty after a chunk whose weights are all zero.
                self._keep(fit)
        if not (streaming or fit.converged):
            warn_unconverged(self)

    def _settings(self, streaming: bool) -> Settings:
        """Return the solver's parameters as plain values, and warn of ignored ones."""
        given = {field.name: getattr(self, field.name) for field in fields(Settings)}
        plain = {name: np.asarray(value).item() for name, value in given.items()}
        settings = Settings(**{name: v for name, v in plain.items() if v != "auto"})
        for name in ignored_settings(settings, streaming):
            where = " in partial_fit" if streaming else ""
            warn(f"{name}={given[name]!r} has no effect on solver={self.solver!r}{where}.")
        return settings

    def _keep(self, fit: Fit) -> None:
        self._training = fit.training
        self.solver_ = fit.solver
        self.converged_ = fit.converged
        self.n_iter_ = len(fit.history)
        self.history_ = {
            key: np.array([epoch[key] for epoch in fit.history]) for key in fit.history[0]
        }
        for name, value in vars(self).items():
            is_float32 = name.endswith("_") and getattr(value, "dtype", None) == np.float32
            if is_float32 and np.isinf(value).any():
                raise ValueError(
                    f"{name} overflows float32. Pass X as float64, or scale it."
                )

    def _check_same_rank(self, rank: int) -> None:
        is_fixed = isinstance(self.n_components, Integral)
        self._check_unchanged("n_components", not is_fixed or self.n_components == rank)

    def _check_unchanged(self, name: str, unchanged: bool) -> None:
        if not unchanged:
            raise ValueError(
                f"{name}={getattr(self, name)!r} differs from the fit that is to be "
                "continued. Call fit with warm_start=False to start again."
            )

    def _check_dense_fits(self, X: Any, remedy: str) -> None:
        """Refuse a full row for each row of `X`, if those would exceed the memory."""
        if not is_dask(X):
            shape = X.shape[0], self.n_features_in_
            check_fits(shape, output_dtype(X), "A dense result", remedy)

    def _map(
        self,
        function: Callable[[Block], np.ndarray],
        X: Any,
        shape: tuple[int, ...],
        dtype: Any,
        is_transform: bool = False,
    ) -> Any:
        labelled = is_transform and transform_output(self) == "pandas"
        with threads_for(self.n_jobs) as threads:
            return map_rows(function, X, shape, dtype, threads, labelled)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_training")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
