"""Completion of a stream of rows."""

import numpy as np

from ..._blocks import Block
from ..._grassmann.point import Point
from ..._grassmann.problem import Snapshot
from ..._grassmann.streaming import Streaming
from ..._kernels.packed import unpack
from .bayes.objective import BayesianCompletion
from .objective import Completion

_REVIVAL = 0.7  # the least size of a direction, over its uncertainty


class CompletionStreaming(Streaming):
    recency = 2.0

    def absorb(self, snapshot: Snapshot, share: float) -> Completion:
        return snapshot.objective.absorb(snapshot, share)


class BayesianStreaming(CompletionStreaming):
    def expect(
        self, objective: BayesianCompletion, block: Block, point: Point, share: float
    ) -> tuple[BayesianCompletion, Point]:
        # The first rows support few directions, and the others would fade for good. So
        # none may be much smaller than its own uncertainty.
        left, sizes, right = np.linalg.svd(objective.scale_matrix(point))
        doubt = unpack((objective.frequency > 0) @ objective.covariance, objective.rank)
        least = _REVIVAL * np.sqrt(np.einsum("kp,pq,kq->k", right, doubt, right))
        flat = point.euclidean.copy()
        flat[-(objective.rank**2) :] = ((left * np.maximum(sizes, least)) @ right).ravel()
        return objective, Point(point.basis, flat)
