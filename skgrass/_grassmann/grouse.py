"""GROUSE: a rank-one geodesic step for each row (Balzano, Nowak and Recht, 2010).

An objective's `grouse_update` holds the loop over rows, so that the loop can be compiled.
It finds each row's residual and coefficients, and `rotations` moves the subspace.
"""

from dataclasses import replace

from .._rows import Block
from .._rows.rows import Rows
from .epoch import Epoch, Outcome
from .point import Point
from .problem import F, Problem, S, Snapshot
from .solver import Solver
from .steps import StepRule, StepState

_FULL_STEPS = 8.0  # that the first epoch's steps add up to


def grouse(rows: Rows, snapshot: Snapshot[F, S], epoch: Epoch) -> Outcome[S]:
    """Turn the subspace towards one row after another."""
    problem = snapshot.problem

    def step(U: Point, batch: Block) -> Point:
        return _sweep(problem, U, batch.shuffled(epoch.rng), epoch.step)

    point, drawn = rows.fold(step, snapshot.point, epoch.batches, epoch.rng)
    return Outcome(problem.evaluate(rows, point), drawn, drawn, epoch.step)


def _stream_step(snapshot: Snapshot[F, S], batch: Block, step: float) -> Point:
    return _sweep(snapshot.problem, snapshot.point, batch, step)


def _sweep(problem: Problem[F, S], U: Point, batch: Block, step: float) -> Point:
    return problem.preconditioner.grouse_update(problem.objective, U, batch, step)


class _RowStepRule(StepRule):
    """With a preconditioner, the steps of an epoch add up to a few steps on all rows.

    They shrink as 1 / t in the number of epochs that have stalled.
    """

    backoff = 4.0  # Steps on single rows are far noisier than steps on batches.

    def plan(self, snapshot: Snapshot[F, S], state: StepState, warmup: bool) -> Epoch:
        epoch = super().plan(snapshot, state, warmup)
        if not (epoch.automatic and self.is_preconditioned):
            return epoch
        return replace(epoch, step=_FULL_STEPS * epoch.full_step / self.n_rows)

    def after_gain(self, state: StepState, epoch: Epoch, outcome: Outcome[S]) -> StepState:
        if self.is_preconditioned:
            return state
        return super().after_gain(state, epoch, outcome)

    def after_stall(self, state: StepState) -> StepState:
        return state._replace(multiplier=1 / (1 / state.multiplier + 1))


GROUSE = Solver(
    epoch=grouse,
    stream_step=_stream_step,
    step_rule=_RowStepRule,
    ignores={"snapshot", "sgd_warmup"},
    row_by_row=True,
)
