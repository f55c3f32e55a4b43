"""Step rules: how long the steps of an epoch are, and how many rows each one sees.

An automatic step is the problem's base step times a multiplier. The multiplier shrinks
when an epoch raises the loss, and grows back otherwise: the "bold driver" of Battiti
(1989).
"""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from .._rows.block import Batches
from .epoch import Epoch, Outcome, Settings
from .problem import Costs, F, S, Snapshot

_FEWEST_STEPS = 8  # in an automatic epoch that has no preconditioned step on all rows

# These shape R-SVRG's short epochs.
_INNER_SHARE = 0.25  # of the rows, in the batches of an epoch
_FEWEST_INNER_STEPS = 2
MOST_INNER_STEPS = 6  # Once there are this many, batches grow beyond their least size.
_FEWEST_ROWS = 40  # With fewer, an epoch is its step on all rows alone.


class StepState(NamedTuple):
    """What the step rule has learned so far. A warm start goes on from it."""

    epochs: int = 0
    multiplier: float = 1.0
    rejections: int = 0  # of epochs that raised the loss, or that stalled R-SGD


@dataclass(frozen=True)
class StepRule:
    """The rule of the bold driver, which each solver varies."""

    settings: Settings
    n_rows: int
    is_preconditioned: bool
    rng: np.random.Generator

    backoff: ClassVar[float] = 2.0  # what a rejected epoch divides the multiplier by

    def plan(self, snapshot: Snapshot[F, S], state: StepState, warmup: bool) -> Epoch:
        """Plan the next epoch. `warmup` marks the first epoch of R-SVRG+."""
        costs = snapshot.problem.costs
        batches = self._batches(costs, self.settings.epoch_size or 1.0)
        return self._epoch(snapshot, state, batches, self._batch_step(costs, batches))

    def after_rejection(self, state: StepState) -> StepState:
        multiplier = state.multiplier / self.backoff
        return state._replace(multiplier=multiplier, rejections=state.rejections + 1)

    def after_gain(self, state: StepState, epoch: Epoch, outcome: Outcome[S]) -> StepState:
        multiplier = self.grown(state.multiplier, epoch, outcome)
        return state._replace(multiplier=max(multiplier, 1e-12))

    def after_stall(self, state: StepState) -> StepState:
        """Learn that an epoch of preconditioned steps has hardly lowered the slope."""
        return state

    def grown(self, multiplier: float, epoch: Epoch, outcome: Outcome[S]) -> float:
        """Return the multiplier after an epoch that did not raise the loss."""
        growth = 2 if epoch.batches.count == 1 else 1.2
        return min(multiplier * growth, 1.0)

    def _batches(self, costs: Costs, passes: float, doublings: int = 0) -> Batches:
        """Return batches that together hold `passes` times the rows."""
        n_rows = self.n_rows
        size = self.settings.batch_size
        if size is not None:
            return Batches(math.ceil(passes * n_rows / size), size, replace=True)
        size = min(costs.batch_size, math.ceil(n_rows * passes / _FEWEST_STEPS), n_rows)
        per_pass = max(n_rows // size >> doublings, 1)
        return Batches(math.ceil(passes * per_pass), n_rows // per_pass, replace=False)

    def _batch_step(self, costs: Costs, batches: Batches) -> float:
        """Return the ratio of a step on one of these batches to a step on all rows."""
        noisy = batches.replace or batches.size < self.n_rows
        return costs.batch_step if noisy else 1.0

    def _epoch(
        self,
        snapshot: Snapshot[F, S],
        state: StepState,
        batches: Batches,
        batch_step: float,
    ) -> Epoch:
        settings = self.settings
        if settings.step_size is None:
            base = settings.scheduled(snapshot.base_step, state.epochs)
            full_step = state.multiplier * base
            step = full_step * batch_step
        else:
            full_step = settings.scheduled(settings.step_size, state.epochs)
            step = full_step
        automatic = settings.step_size is None
        return Epoch(step, full_step, batches, settings.snapshot, self.rng, automatic)


class VarianceReducedRule(StepRule):
    """R-SVRG's rule. The first step of an epoch is on all rows, and counts as a batch.

    With a preconditioner that step does much of the work. Unless `epoch_size` is given, an
    epoch is then short: a few batches follow it.
    """

    def plan(self, snapshot: Snapshot[F, S], state: StepState, warmup: bool) -> Epoch:
        settings = self.settings
        costs = snapshot.problem.costs
        short = self.is_preconditioned and settings.epoch_size is None
        few_and_large = short and settings.batch_size is None
        if few_and_large:
            batches = self._few_large_batches(costs, state)
        else:
            passes = settings.epoch_size or (_INNER_SHARE if short else 1.0)
            batches = self._batches(costs, passes)

        if not warmup:
            inner_steps = batches.count if few_and_large else batches.count - 1
            fewest = _FEWEST_INNER_STEPS if self.n_rows >= _FEWEST_ROWS else 0
            batches = replace(batches, count=1 + max(inner_steps, fewest))

        batch_step = self._batch_step(costs, batches)
        if few_and_large:
            # Noise grows as 1 / sqrt(size), so a batch that is cut short takes a shorter
            # step.
            batch_step *= min(batches.size / costs.batch_size, 1.0) ** 0.5
        return self._epoch(snapshot, state, batches, batch_step)

    def _few_large_batches(self, costs: Costs, state: StepState) -> Batches:
        n_rows = self.n_rows
        if n_rows < _FEWEST_ROWS and self.settings.sgd_warmup is not True:
            return Batches(0, n_rows, replace=False)
        drawn = n_rows * _INNER_SHARE
        # Where rows abound, a few steps of low variance beat many noisy ones.
        size = min(costs.low_variance_size, int(drawn / MOST_INNER_STEPS))
        size = min(max(size, costs.batch_size), math.ceil(drawn))
        # Noise is the usual cause of a rejected epoch, so each one doubles the batches.
        size = min(size << state.rejections, max(n_rows // _FEWEST_INNER_STEPS, 1))
        count = min(int(drawn / size), MOST_INNER_STEPS)
        return Batches(max(count, _FEWEST_INNER_STEPS), size, replace=False)
