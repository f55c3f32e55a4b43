"""Finding the components by the chosen method, at one rank or for a share of variance."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._base.fitting import starts_from_data
from .._grassmann.minimize import minimize
from .._grassmann.point import Point
from .._grassmann.problem import Model
from .._grassmann.run import Progress, Run
from .._grassmann.solvers import solver_of
from .._rows import Block
from .axes import has_hidden_columns
from .gram import Gram
from .lanczos import Lanczos
from .methods import Method, choose_method, forms_gram
from .objective import PrincipalComponents
from .problem import PCAProblem
from .spectrum import Spectrum
from .start import Data, Options, empty_moment, starting_point

Epochs = Iterator[Progress[PrincipalComponents]]

_HEADROOM = 3  # A share of the variance tends to need this many times the first rank.


def allowed_methods(problem: PCAProblem, run: Run, init: Any) -> set[Method]:
    """Return those that ``solver='auto'`` may take in the place of R-SD, from scratch.

    A user who has named a start or a `tol` expects an iteration.
    """
    settings = run.settings
    is_rsd = solver_of(settings).is_steepest_descent
    is_automatic = settings.step_size is None and problem.is_preconditioned
    if not (is_rsd and is_automatic and run.cold):
        return set()
    if starts_from_data(init) and settings.tol is None:
        return {Method.LANCZOS, Method.DECOMPOSITION}
    return {Method.LANCZOS}


class Search:
    """It keeps what it has computed, so a search at another rank goes on from there."""

    def __init__(
        self, data: Data, options: Options, allowed: set[Method], compiled: bool = True
    ) -> None:
        self.data = data
        self.options = options
        self.allowed = allowed
        self.compiled = compiled
        self.method = Method.SOLVER  # that of the last search
        self.gram: Gram | None = None
        self.lanczos: Lanczos | None = None
        self.spectrum: Spectrum | None = None

    def epochs(self, problem: PCAProblem, point: Point, run: Run) -> Epochs:
        """Search for the components that the options ask for. `point` may be empty."""
        if self.options.variance_fraction is None:
            return self._at_rank(problem, lambda: point, run, headroom=1)
        return self._for_fraction(self.options.variance_fraction, problem, point, run)

    def _for_fraction(
        self, fraction: float, problem: PCAProblem, point: Point, run: Run
    ) -> Epochs:
        """Search at rising ranks until one explains enough, then at the least such rank."""
        n_rows, d = self.data.rows.shape
        highest = min(n_rows, d)
        epochs = self._at_rank(problem, lambda: point, run, _HEADROOM)
        earlier_passes = 0.0
        is_final = False
        while True:
            for last in epochs:
                yield replace(last, grad_evals=earlier_passes + last.grad_evals)
                may_rise = not is_final and last.objective.rank < highest
                if may_rise and _falls_short(fraction, last):
                    break

            found = last.objective
            values = np.diag(found.moment)[: found.rank]
            if self.spectrum is not None:
                values = self.spectrum.values / n_rows
            rank = _rank_for(fraction * found.variance, values, highest)
            if is_final or rank == found.rank:
                return
            # A lower rank is the answer, and one more search makes it exact.
            is_final = rank < found.rank
            moment = empty_moment(rank, d, self.options)
            problem = problem.with_objective(replace(found, rank=rank, moment=moment))
            earlier_passes += last.grad_evals
            run = run._replace(step_state=last.step_state, cold=False)
            epochs = self._at_rank(problem, partial(_point_of, last), run, headroom=1)

    def _at_rank(
        self, problem: PCAProblem, start: Callable[[], Point], run: Run, headroom: int
    ) -> Epochs:
        """Only a solver needs the point that `start` gives, which may take a pass."""
        rows = self.data.rows
        objective = problem.objective
        if self.lanczos is not None and self.lanczos.has_handed_over:
            self.allowed = self.allowed - {Method.LANCZOS}
        is_graded = has_hidden_columns(self.data.statistics)
        method = choose_method(objective, rows, self.allowed, headroom, is_graded)
        self.method = method if self.spectrum is None else Method.DECOMPOSITION
        if self.method is Method.DECOMPOSITION:
            self.lanczos = None
            self.spectrum = self._spectrum_for(objective.rank)
            return iter([self.spectrum.progress(objective, run)])
        if method is Method.LANCZOS:
            self.lanczos = self.lanczos or self._new_lanczos(objective, run, headroom)
            return self.lanczos.minimize(problem, run)
        self.allowed = set()  # No other method can go on from a solver's point.
        point = starting_point(Model(objective, start()), rows, self.options, run.rng)
        return minimize(problem, point, rows, run)

    def _new_lanczos(
        self, objective: PrincipalComponents, run: Run, headroom: int
    ) -> Lanczos:
        rows = self.data.rows
        assert isinstance(rows, Block)
        if forms_gram(rows, headroom * objective.rank):
            self.gram = Gram(self.data)
        return Lanczos(objective, rows, self.gram, run.rng, self.compiled)

    def _spectrum_for(self, rank: int) -> Spectrum:
        spectrum = self.spectrum or Spectrum(self.gram or Gram(self.data))
        if spectrum.gram.remainder_survives_rounding(spectrum.values[:rank]):
            return spectrum
        return Spectrum(Gram(self.data, takes_shortcuts=False))


def _point_of(progress: Progress[PrincipalComponents]) -> Point:
    return progress.model().point


def _falls_short(fraction: float, progress: Progress[PrincipalComponents]) -> bool:
    """Say whether this rank is too low even if each variance rose by its residual."""
    objective = progress.objective
    explained = objective.variance - 2 * progress.loss
    return (
        explained + progress.grad_norm * objective.rank**0.5 < fraction * objective.variance
    )


def _rank_for(wanted: float, values: np.ndarray, highest: int) -> int:
    """Return the fewest of these variances that exceed `wanted`, or a rank to try."""
    if not wanted:
        return 1
    lacking = wanted - np.cumsum(values)
    if lacking[-1] < 0:
        return int(np.sum(lacking >= 0) + 1)
    # No later variance exceeds the last one found, so at least this many more are needed.
    fewest = lacking[-1] / max(values[-1], lacking[-1] / highest, 1e-300)
    more = max(math.ceil(1.5 * fewest), len(values) // 4, 8)
    return min(len(values) + more, highest)
