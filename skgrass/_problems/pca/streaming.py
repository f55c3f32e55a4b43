"""Principal components of a stream: a running mean, variance and ``U' C U``."""

from dataclasses import replace

import numpy as np

from ..._blocks import Block
from ..._grassmann.point import Point
from ..._grassmann.problem import Snapshot
from ..._grassmann.streaming import Streaming
from ..columns import full_columns
from .objective import PrincipalComponents


class PCAStreaming(Streaming):
    def expect(
        self, objective: PrincipalComponents, block: Block, point: Point, share: float
    ) -> tuple[PrincipalComponents, Point]:
        columns, n_rows = full_columns(block), block.shape[0]
        gap = columns.mean - objective.mean
        moved = share * gap * objective.centered
        fresh = columns.scatter.sum() / n_rows + np.square(gap - moved).sum()
        variance = (1 - share) * (objective.variance + moved @ moved) + share * fresh
        seen = point.basis.T @ moved  # The old rows spread wider about the new mean.
        moment, mean = objective.moment + np.outer(seen, seen), objective.mean + moved
        return replace(objective, mean=mean, variance=float(variance), moment=moment), point

    def absorb(self, snapshot: Snapshot, share: float) -> PrincipalComponents:
        fresh = snapshot.point.basis.T @ snapshot.sums.total / snapshot.sums.weight
        moment = (1 - share) * snapshot.objective.moment + share * (fresh + fresh.T) / 2
        return replace(snapshot.objective, moment=moment)
