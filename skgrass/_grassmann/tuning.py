"""What the ``'auto'`` settings need to know of a problem: its costs, and when to stop."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .rows import Rows

if TYPE_CHECKING:
    from .problem import Snapshot


class Tuning:
    """The defaults serve any objective, and each problem has sharper ones."""

    batch_step = 0.35  # an automatic step on a batch, over one on all rows
    averages = False  # whether the pass after `first_rows` is a stream, and not R-SGD

    def row_cost(self, objective: Any) -> float:
        """Return the rough nanoseconds that `summand` spends on a row."""
        return 100.0

    def batch_size(self, objective: Any) -> int:
        """Return the fewest rows that outweigh both the cost of a step and its noise."""
        return 50

    def low_variance_size(self, objective: Any) -> int:
        """Return the rows of a batch whose step has next to no noise."""
        return self.batch_size(objective)

    def first_rows(self, objective: Any, rows: Rows, rng: np.random.Generator) -> Rows:
        """Return a sample that tells a scaled metric enough to start on, or all `rows`."""
        return rows

    def batches_pay(self, objective: Any, rows: Rows, room: float) -> bool:
        """Say whether R-SVRG beats R-SD, if an epoch has `room` for that many batches."""
        return room >= 2

    def resolution(self, snapshot: "Snapshot") -> float:
        """Return the change of the loss that rounding alone can cause."""
        return 1e-14 * abs(snapshot.loss)

    def gradient_norm(self, snapshot: "Snapshot") -> float:
        """Return what a float `tol` is compared with."""
        return snapshot.gradient.norm()

    def converged(self, previous: "Snapshot", snapshot: "Snapshot") -> bool:
        """Say whether further epochs would be of no use: the test of ``tol='auto'``."""
        return previous.loss - snapshot.loss <= self.resolution(snapshot)
