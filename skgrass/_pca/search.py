"""What takes the place of R-SD for rows in memory: Lanczos, or a full decomposition.

A fractional `n_components`: the fewest that explain a fraction of the variance.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._grassmann.minimize import minimize
from .._grassmann.point import Point
from .._grassmann.problem import Model
from .._grassmann.run import Progress, Run
from .._grassmann.solvers import solver_of
from .._rows import Block
from .._rows.rows import Rows
from .gram import Gram
from .lanczos import Lanczos
from .objective import PrincipalComponents
from .operators import forms_gram
from .problem import PCAProblem, decomposition_pays, lanczos_applies
from .spectrum import Spectrum
from .start import Data, Options, empty_moment, starting_point


class InMemorySearch:
    """It keeps what it has computed, so `minimize` can go on at another rank.

    `may_decompose` is False where the user has named a solver or a start, and so expects
    an iteration.
    """

    def __init__(
        self, data: Data, run: Run, may_decompose: bool, compiled: bool = True
    ) -> None:
        settings = run.settings
        is_rsd = solver_of(settings).is_steepest_descent
        self.data = data
        self.rows = data.rows
        self.replaces_rsd = run.cold and is_rsd and settings.step_size is None
        self.may_decompose = may_decompose and settings.tol is None
        self.compiled = compiled
        self.headroom = 1  # Later searches are likely to want this many times the rank.
        self.gram: Gram | None = None
        self.lanczos: Lanczos | None = None
        self.spectrum: Spectrum | None = None

    def suits(self, problem: PCAProblem) -> bool:
        """Say whether R-SD would take automatic steps from scratch, on rows in memory."""
        if not (self.replaces_rsd and problem.is_preconditioned):
            return False
        if self._decomposes(problem.objective):
            return True
        has_handed_over = self.lanczos is not None and self.lanczos.has_handed_over
        return lanczos_applies(problem.objective, self.rows) and not has_handed_over

    def minimize(
        self, problem: PCAProblem, run: Run
    ) -> Iterator[Progress[PrincipalComponents]]:
        rows = self.rows
        assert isinstance(rows, Block)
        objective = problem.objective
        if self._decomposes(objective):
            self.lanczos = None
            self.spectrum = self._spectrum_for(objective.rank)
            return iter([self.spectrum.progress(objective, run)])
        if self.lanczos is None:
            if forms_gram(rows, self.headroom * objective.rank):
                self.gram = Gram(self.data)
            self.lanczos = Lanczos(objective, rows, self.gram, run.rng, self.compiled)
        return self.lanczos.minimize(problem, run)

    def _spectrum_for(self, rank: int) -> Spectrum:
        spectrum = self.spectrum or Spectrum(self.gram or Gram(self.data))
        if spectrum.gram.remainder_survives_rounding(spectrum.values[:rank]):
            return spectrum
        return Spectrum(Gram(self.data, takes_shortcuts=False))

    def _decomposes(self, objective: PrincipalComponents) -> bool:
        if self.spectrum is not None:
            return True
        headroom = self.headroom if self.lanczos is None else 1
        return self.may_decompose and decomposition_pays(objective, self.rows, headroom)


def search_rank(
    problem: PCAProblem,
    point: Point,
    rows: Rows,
    options: Options,
    run: Run,
    in_memory: InMemorySearch,
) -> Iterator[Progress[PrincipalComponents]]:
    """Minimise at rising ranks until one explains enough, then at the least such rank.

    Each search goes on from the one before.
    """
    fraction = options.variance_fraction
    highest = min(rows.shape)
    in_memory.headroom = 3
    is_in_memory = in_memory.suits(problem)
    earlier_passes = 0.0
    while True:
        if is_in_memory:
            epochs = in_memory.minimize(problem, run)
        else:
            point = starting_point(Model(problem.objective, point), rows, options, run.rng)
            epochs = minimize(problem, point, rows, run)
        for last in epochs:
            yield replace(last, grad_evals=earlier_passes + last.grad_evals)
            if fraction and last.objective.rank < highest and _falls_short(fraction, last):
                break

        found = last.objective
        if fraction is None:
            return
        values = np.diag(found.moment)[: found.rank]
        if in_memory.spectrum is not None:
            values = in_memory.spectrum.values / rows.shape[0]
        rank = _rank_for(fraction * found.variance, values, highest)
        if rank == found.rank:
            return
        if rank < found.rank:  # This is the answer, and one more search makes it exact.
            fraction = None
        moment = empty_moment(rank, rows.shape[1], options)
        problem = problem.with_objective(replace(found, rank=rank, moment=moment))
        is_in_memory = is_in_memory and in_memory.suits(problem)
        if not is_in_memory:
            point = last.model().point
        earlier_passes += last.grad_evals
        run = run._replace(step_state=last.step_state, cold=False)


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
