"""The Karcher mean put together for the solvers, and where it starts."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._blocks import Block
from ..._grassmann import geometry
from ..._grassmann.point import Point
from ..._grassmann.problem import Problem, Snapshot
from ..._grassmann.rows import Rows
from ..._grassmann.streaming import Streaming
from ..._grassmann.tuning import Tuning
from ..._kernels.simd import padded
from .objective import KarcherMean
from .preconditioner import LBFGSPreconditioner


class KarcherStreaming(Streaming):
    def expect(
        self, objective: KarcherMean, block: Block, point: Point, share: float
    ) -> tuple[KarcherMean, Point]:
        return replace(objective, mean_weight=float(block.weights.mean())), point

    def absorb(self, snapshot: Snapshot, share: float) -> KarcherMean:
        variance = (1 - share) * snapshot.objective.variance + share * 2 * snapshot.loss
        return replace(snapshot.objective, variance=variance)


class KarcherTuning(Tuning):
    def row_cost(self, objective: KarcherMean) -> float:
        d, r = objective.n_features, objective.rank
        return d * r * (r + 8) / 6 + 12 * r**3 + 100

    def batch_size(self, objective: KarcherMean) -> int:
        return int(max(1e6 / self.row_cost(objective), 64))

    def resolution(self, snapshot: Snapshot) -> float:
        return 1e-14 * (snapshot.loss + snapshot.objective.rank)

    def converged(self, previous: Snapshot, snapshot: Snapshot) -> bool:
        spread = snapshot.objective.variance**0.5
        return snapshot.gradient.norm() <= max(9e-7 * min(1, spread), 1e-13)


def karcher_problem(objective: KarcherMean) -> Problem:
    return Problem(objective, LBFGSPreconditioner(), KarcherStreaming(), KarcherTuning())


def chordal_mean(
    objective: KarcherMean, rows: Rows, rng: np.random.Generator
) -> np.ndarray:
    """Return about the top eigenvectors of the mean of ``Y_n Y_n'``.

    Twice `rank` directions are carried, which for two samples makes this their
    midpoint, and not one of the other points that their pulls balance at.
    """
    d, rank, problem = objective.n_features, objective.rank, karcher_problem(objective)
    V = geometry.random_basis(d, min(2 * rank, d), rng)
    for _ in range(2):
        sums = problem.sum(rows, partial(objective.pull, padded(V), False))
        image = sums.total[:, : V.shape[1]] / sums.weight + 1e-9 * V
        best = np.linalg.eigh(V.T @ image)[1][:, ::-1][:, :rank]
        V = geometry.orthonormalize(image)
    return geometry.orthonormalize(image @ best)
