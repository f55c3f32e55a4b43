"""What takes the place of R-SD for rows in memory: Lanczos, or a full decomposition."""

from collections.abc import Iterator

from .._grassmann.run import Progress, Run
from .._grassmann.solvers import solver_of
from .._rows import Block
from .gram import Gram
from .lanczos import Lanczos
from .objective import PrincipalComponents
from .operators import forms_gram
from .problem import PCAProblem, decomposition_pays, lanczos_applies
from .spectrum import Spectrum
from .start import Data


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
