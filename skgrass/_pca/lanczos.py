"""Principal components of rows in memory, by block Lanczos.

For ``solver='auto'`` it replaces R-SD, and keeps the whole Krylov space of that method's
directions. Where rounding would decide the smaller variances, it hands its result over to
R-SD itself.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from .._grassmann.minimize import descend
from .._grassmann.point import EMPTY, Point
from .._grassmann.run import Progress, Run
from .._linalg.simd import LANES
from .._rows import Block
from .gram import RESOLVED, Gram
from .krylov import BlockLanczos, RitzPairs
from .objective import PrincipalComponents
from .operators import covariance_operator, right_vectors
from .problem import PCAProblem, are_converged, ritz_residuals

_TIED = 3e-4  # Ritz values this close may hide further ones between them.


class Lanczos:
    """A search that keeps its Krylov space, so `minimize` can go on at another rank."""

    def __init__(
        self,
        objective: PrincipalComponents,
        rows: Block,
        gram: Gram | None,
        rng: np.random.Generator,
        compiled: bool,
    ) -> None:
        self.rows = rows
        self.gram = gram
        operator, self.to_features = covariance_operator(objective, rows, gram)
        self.space = BlockLanczos(operator, LANES, rows.threads, rng, compiled)
        self.products = 0  # with the covariance, each of which stands for a pass
        self.has_handed_over = False

    def minimize(
        self, problem: PCAProblem, run: Run
    ) -> Iterator[Progress[PrincipalComponents]]:
        """Run epochs, each of a few passes and one solve for the Ritz pairs."""
        settings = run.settings
        state = run.step_state
        earlier_products = self.products
        objective = problem.objective
        loss = objective.variance / 2
        for epoch in range(settings.max_iter):
            is_stuck = epoch > 0 and self.space.exhausted
            objective, pairs = self._epoch(objective, loss)
            state = state._replace(epochs=state.epochs + 1)
            self.has_handed_over = is_stuck or not self._is_resolved(objective, pairs)
            if self.has_handed_over:
                start = problem.with_objective(objective)
                snapshot = start.after_epoch(start.evaluate(self.rows, self._point(pairs)))
                self.products += 1
                objective = snapshot.objective
                residuals = ritz_residuals(snapshot)
                loss = snapshot.measured_loss
            else:
                residuals = pairs.residuals[: objective.rank] / self.rows.shape[0]
                loss = min(objective.ritz_loss, loss)  # Only rounding can raise it.

            grad_norm = float(np.linalg.norm(residuals))
            if settings.tol is None:
                converged = are_converged(objective, residuals)
            else:
                converged = grad_norm < settings.tol
            progress = Progress(
                objective=objective,
                point=snapshot.point
                if self.has_handed_over
                else partial(self._point, pairs),
                loss=loss,
                grad_norm=grad_norm,
                grad_evals=float(self.products - earlier_products),
                inner_steps=0,
                step_size=1.0,
                step_state=state,
                converged=converged,
            )
            yield progress
            if converged:
                return
            if self.has_handed_over:
                rest = replace(settings, max_iter=settings.max_iter - epoch - 1)
                for later in descend(snapshot, self.rows, Run(rest, run.rng, state)):
                    yield replace(later, grad_evals=progress.grad_evals + later.grad_evals)
                return

    def _epoch(
        self, objective: PrincipalComponents, loss: float
    ) -> tuple[PrincipalComponents, RitzPairs]:
        """Extend the space, usually once, until its best subspace reaches `loss`.

        It takes longer only after a restart with wider blocks. Those double at most until
        one holds `rank` directions, and then the space grows until it has caught up.
        """
        n_rows = self.rows.shape[0]
        while True:
            pairs = self._extend(objective.width)
            found = replace(objective, moment=np.diag(np.maximum(pairs.values, 0) / n_rows))
            if self._may_hide_copies(pairs.values, objective.rank):
                self._restart_wider()
            elif found.ritz_loss <= loss + 1e-11 * objective.variance or are_converged(
                found, pairs.residuals[: objective.rank] / n_rows
            ):
                return found, pairs

    def _extend(self, width: int) -> RitzPairs:
        """Take passes that outweigh the time of a solve for the Ritz pairs, and solve."""
        space = self.space
        size = space.count
        # These times, in nanoseconds, and the factors below were tuned by measurement.
        pass_time = space.operator.cost + space.operator.size * size
        solve_time = 2e5 + 100 * size**2 + 0.05 * size**3
        passes = max(min(8 * solve_time / pass_time, size / 32), self.products / 12, 1)
        # Few pairs converge before the space is twice as large as their number.
        passes = max(passes, (2 * width - size) / space.block_size)
        for _ in range(math.ceil(passes)):
            if space.exhausted:
                break
            space.advance(width)
            self.products += 1
        return space.ritz_pairs(width)

    def _may_hide_copies(self, values: np.ndarray, rank: int) -> bool:
        """Say whether a variance above the last one wanted fills a whole block.

        A block of `b` directions finds at most `b` copies of a repeated eigenvalue.
        """
        b = self.space.block_size
        if self.space.exhausted or rank <= b:
            return False
        first = values[: rank - b]
        last = values[b - 1 : rank - 1]
        tied = first - last <= _TIED * (first - values[-1])
        return bool((tied & (last - values[rank - 1] > 1e-10 * values[0])).any())

    def _restart_wider(self) -> None:
        old = self.space
        self.space = BlockLanczos(
            old.operator, 2 * old.block_size, old.threads, old.rng, old.compiled
        )

    def _point(self, pairs: RitzPairs) -> Point:
        """Return the Ritz vectors, as directions among the features."""
        U = self.space.vectors(pairs.coordinates)
        if self.to_features is not None:
            U = right_vectors(self.to_features(U), pairs.values, self.space.rng)
        return Point(U, EMPTY)

    def _is_resolved(self, objective: PrincipalComponents, pairs: RitzPairs) -> bool:
        """Say whether the wanted variances, and the rest, stand clear of the rounding."""
        rank = objective.rank
        values = np.diag(objective.moment)
        rounding = values[0] + np.linalg.norm(objective.mean) * values[0] ** 0.5
        if not values[rank - 1] > RESOLVED * rounding:
            return False
        if self.gram is None or not self.gram.is_rough:
            return True
        if not self.gram.remainder_survives_rounding(pairs.values[:rank]):
            return False
        vectors = self.space.vectors(pairs.coordinates[:, :rank])
        return bool(self.gram.survives_rounding(pairs.values[:rank], vectors).all())
