"""Principal components from the full eigendecomposition of the Gram matrix.

That is exact only relative to the largest variance. Where far smaller ones are wanted too,
their axes get a Gram matrix of their own, from another pass over the rows.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from .._grassmann.point import EMPTY, Point
from .._grassmann.run import Progress, Run
from .._rows.blas import threaded_blas
from .gram import RESOLVED, Gram
from .objective import PrincipalComponents
from .operators import right_vectors
from .start import resized

_NOTHING = 1e-26  # A variance below this share of the largest is the data's own rounding.


class Spectrum:
    """All eigenpairs, largest first. They serve any number of components."""

    def __init__(self, gram: Gram) -> None:
        self.gram = gram
        self.passes = 1
        # A constant column is an axis by itself, and is left out of the decomposition.
        varies = np.diag(gram.matrix) > 0
        self.n_varying = int(varies.sum())
        if varies.all():
            self.values, self.vectors = self._eigenpairs(gram.matrix)
        else:
            values, vectors = self._eigenpairs(gram.matrix[np.ix_(varies, varies)])
            self.values = np.append(values, np.zeros(gram.size - self.n_varying))
            self.vectors = np.zeros(gram.matrix.shape, order="F")
            self.vectors[varies, : self.n_varying] = vectors
            self.vectors[~varies, self.n_varying :] = np.eye(gram.size - self.n_varying)
        is_resolved = self.values > RESOLVED * self.values[0]
        is_resolved &= gram.survives_rounding(self.values, self.vectors)
        self.n_resolved = int(np.argmin(np.append(is_resolved, False)))

    def progress(
        self, objective: PrincipalComponents, run: Run
    ) -> Progress[PrincipalComponents]:
        """Return the result for this objective's rank, as that of one epoch."""
        earlier_passes = self.passes - 1
        while self.n_resolved < min(objective.rank, self.n_varying):
            self._refine()
        values = np.zeros(objective.width)
        values[: self.gram.size] = self.values[: objective.width] / self.gram.rows.shape[0]
        found = replace(objective, moment=np.diag(values))
        rounding = np.finfo(np.float32 if self.gram.in_float32 else np.float64).eps
        return Progress(
            objective=found,
            point=partial(self._point, objective.width, run.rng),
            loss=max(found.ritz_loss, 0.0),
            grad_norm=float(rounding * values[0]),
            grad_evals=float(self.passes - earlier_passes),
            inner_steps=0,
            step_size=1.0,
            step_state=run.step_state._replace(epochs=run.step_state.epochs + 1),
            converged=True,
        )

    def _refine(self) -> None:
        """Decompose the rows again, within the span of the axes that are not resolved."""
        weak = slice(self.n_resolved, self.n_varying)
        W = np.ascontiguousarray(self.vectors[:, weak])
        values, rotation = self._eigenpairs(self.gram.along(W))
        self.passes += 1
        self.vectors[:, weak] = W @ rotation
        self.values[weak] = values
        np.minimum.accumulate(self.values, out=self.values)  # Rounding may swap two.
        least = RESOLVED * values[0]
        is_done = least <= _NOTHING * self.values[0]
        self.n_resolved += len(values) if is_done else int(np.sum(values > least))

    def _point(self, width: int, rng: np.random.Generator) -> Point:
        U = np.ascontiguousarray(self.vectors[:, :width])
        if self.gram.is_transposed:
            U = right_vectors(self.gram.to_features(U), self.values[:width], rng)
        return Point(resized(U, width, rng), EMPTY)

    def _eigenpairs(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with threaded_blas(self.gram.rows.threads.count):
            values, vectors = np.linalg.eigh(matrix)
        return np.maximum(values[::-1], 0), vectors[:, ::-1]
