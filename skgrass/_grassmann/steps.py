"""How long the steps of an epoch are, and how many rows each one sees."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .epoch import Epoch, Outcome
from .problem import Snapshot
from .rows import Batches
from .settings import INNER_SHARE, Settings

_MOST_TRAVEL = 5.0  # of R-SVRG's steps on batches in a short epoch: more only adds noise
_FEWEST_INNER_STEPS, _QUIET_STEPS, _MOST_INNER_STEPS = 2, 6, 12
_FEWEST_ROWS = 40  # to draw batches from: fewer make a short epoch its first step alone
_FEWEST_STEPS = 8  # in an automatic epoch that has no scaled full step to lean on


@dataclass
class StepState:
    """What the step rule has learned so far, for a warm start to go on with."""

    epochs: int = 0
    multiplier: float = 1.0  # the share of its natural length that an automatic step takes
    rejections: int = 0


class StepRule:
    """Plans each epoch. An automatic step backs off when the loss rises."""

    def __init__(
        self,
        settings: Settings,
        step_state: StepState,
        n_rows: int,
        rng: np.random.Generator,
    ) -> None:
        self.settings, self.step_state, self.n_rows, self.rng = (
            settings,
            step_state,
            n_rows,
            rng,
        )

    def plan(self, snapshot: Snapshot, corrected: bool) -> Epoch:
        """Plan an epoch. It is `corrected` if it is one of R-SVRG."""
        settings, problem, epoch = self.settings, snapshot.problem, self.step_state.epochs
        natural_size = problem.tuning.batch_size(problem.objective)
        # A short epoch is a scaled step on all rows, and then a few batches.
        short = settings.solver == "rsvrg" and problem.preconditioner.scaled
        short &= settings.epoch_size is None
        low_variance_size = problem.tuning.low_variance_size(problem.objective)
        batches = self._batches(natural_size, low_variance_size, short)
        if corrected:  # Its first step is on all rows, and counts as a batch.
            drawn = batches.count if short and not batches.replace else batches.count - 1
            fewest = _FEWEST_INNER_STEPS * (self.n_rows >= _FEWEST_ROWS)
            batches = replace(batches, count=1 + max(drawn, fewest))

        if settings.step_size is not None:
            step = full_step = settings.scheduled(settings.step_size, epoch)
        else:
            natural = problem.preconditioner.natural_step(snapshot)
            full_step = self.step_state.multiplier * settings.scheduled(natural, epoch)
            noisy = batches.replace or batches.size < self.n_rows
            share = problem.tuning.batch_step if noisy else 1.0
            if short and not batches.replace:
                # A batch that few rows have cut short is noisier, by this square root.
                share *= min(batches.size / natural_size, 1.0) ** 0.5
                share = min(share, _MOST_TRAVEL / batches.count)
            step = full_step * share
        return Epoch(
            step,
            full_step,
            batches,
            settings.snapshot,
            self.rng,
            settings.step_size is None,
        )

    def _batches(self, natural_size: int, low_variance_size: int, short: bool) -> Batches:
        n_rows, size, share = (
            self.n_rows,
            self.settings.batch_size,
            self.settings.epoch_size,
        )
        if size is not None:
            share = share or (INNER_SHARE if short else 1.0)
            return Batches(math.ceil(share * n_rows / size), size, replace=True)
        if not short:
            share = share or 1.0
            size = min(natural_size, math.ceil(n_rows * share / _FEWEST_STEPS), n_rows)
            per_pass = n_rows // size
            return Batches(math.ceil(share * per_pass), n_rows // per_pass, False)
        if n_rows < _FEWEST_ROWS and self.settings.sgd_warmup is not True:
            return Batches(0, n_rows, False)
        # Where rows abound, a few quiet steps beat many noisy ones.
        size = max(
            natural_size, min(low_variance_size, int(n_rows * INNER_SHARE / _QUIET_STEPS))
        )
        size = min(size, math.ceil(n_rows * INNER_SHARE))
        # Noise is the usual cause of a setback, and larger batches are its cure.
        size = min(
            size << self.step_state.rejections, max(n_rows // _FEWEST_INNER_STEPS, 1)
        )
        count = min(int(INNER_SHARE * n_rows / size), _MOST_INNER_STEPS)
        return Batches(max(count, _FEWEST_INNER_STEPS), size, False)

    def accepts(self, snapshot: Snapshot, outcome: Outcome, epoch: Epoch) -> bool:
        """Say whether to go on from the outcome, and adjust the next step."""
        solver, step_state = self.settings.solver, self.step_state
        if self.settings.step_size is not None:
            return True
        if snapshot.rose_to(outcome.snapshot):
            step_state.multiplier /= 4 if solver == "grouse" else 2
            step_state.rejections += 1
            return False
        growth, most = 2 if epoch.batches.count == 1 else 1.2, 1.0
        if solver == "rsd":  # Start the next search just above this step.
            growth = 2 * outcome.step / epoch.full_step
            most = 1.0 if snapshot.problem.preconditioner.scaled else 1e6
        step_state.multiplier = min(max(step_state.multiplier * growth, 1e-12), most)
        return True
