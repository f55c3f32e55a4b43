"""How long the steps of an epoch are, and how many rows each one sees."""

import math
from dataclasses import dataclass

import numpy as np

from .epoch import Epoch, Outcome
from .problem import Batches, Snapshot

_MOST_TRAVEL = 5.0  # of R-SVRG's steps on batches in a short epoch: more only adds noise
_MOST_INNER_STEPS = 12
_INNER_SHARE = 0.25  # of the rows, in an automatic epoch of R-SVRG
_FEWEST_STEPS = 8  # in an automatic epoch that has no scaled full step to lean on


@dataclass(frozen=True)
class Settings:
    """The estimators' solver parameters, with None for ``'auto'``."""

    solver: str = "rsvrg"
    step_size: float | None = None
    step_schedule: str | None = None
    step_decay: float = 0.01
    hybrid_epochs: int = 5
    batch_size: int | None = None
    epoch_size: float | None = None
    snapshot: str = "last"
    sgd_warmup: bool | None = None
    max_iter: int = 100
    tol: float | None = None

    def unused(self, streaming: bool) -> list[str]:
        """Name the settings that were given, and that the solver has no use for."""
        given = {
            "snapshot": self.snapshot != "last" and (streaming or self.solver != "rsvrg"),
            "sgd_warmup": self.sgd_warmup and (streaming or self.solver != "rsvrg"),
            "batch_size": self.batch_size and self.solver == "rsd",
            "epoch_size": self.epoch_size and (streaming or self.solver == "rsd"),
            "step_schedule": self.step_schedule and streaming and self.step_size is None,
        }
        return [name for name, unused in given.items() if unused]

    def scheduled(self, first: float, epoch: int) -> float:
        """Return the step of Section 5 after `epoch` whole epochs."""
        schedule = self.step_schedule
        stalls = self.step_size is not None and self.solver in ("rsgd", "grouse")
        if schedule is None and stalls:
            schedule = "decay"  # At a fixed step they cannot converge.
        if schedule == "hybrid":
            epoch = min(epoch, self.hybrid_epochs)
        elif schedule != "decay":
            epoch = 0
        return first / (1 + first * self.step_decay * epoch)


@dataclass
class Pace:
    """What the step rule has learned so far, for a warm start to go on with."""

    epochs: int = 0
    trust: float = 1.0  # the share of its natural length that an automatic step takes
    setbacks: int = 0


class StepRule:
    """Plans each epoch. An automatic step backs off when the loss rises."""

    def __init__(
        self, settings: Settings, pace: Pace, n_rows: int, rng: np.random.Generator
    ) -> None:
        self.settings, self.pace, self.n_rows, self.rng = settings, pace, n_rows, rng

    def plan(self, solver: str, snapshot: Snapshot) -> Epoch:
        settings, problem, epoch = self.settings, snapshot.problem, self.pace.epochs
        batches = self.batches(solver, problem.batch_size, problem.precondition)
        if settings.step_size is not None:
            step = full_step = settings.scheduled(settings.step_size, epoch)
        else:
            natural = problem.natural_step(snapshot)
            full_step = self.pace.trust * settings.scheduled(natural, epoch)
            noisy = batches.replace or batches.size < self.n_rows
            share = problem.batch_step if noisy else 1.0
            if self._short(problem.precondition) and not batches.replace:
                share = min(share, _MOST_TRAVEL / batches.count)
            step = full_step * share
        return Epoch(step, full_step, batches, settings.snapshot, self.rng)

    def _short(self, precondition: bool) -> bool:
        """Say whether an epoch is a scaled full step, and then a few batches."""
        automatic = self.settings.epoch_size is None
        return automatic and precondition and self.settings.solver == "rsvrg"

    def batches(self, solver: str, natural_size: int, precondition: bool) -> Batches:
        settings, n_rows = self.settings, self.n_rows
        size, share = settings.batch_size, settings.epoch_size
        short = self._short(precondition)
        if size is not None:
            share = share or (_INNER_SHARE if short else 1.0)
            return Batches(math.ceil(share * n_rows / size), size, replace=True)
        if not short:
            size = min(
                natural_size, math.ceil(n_rows * (share or 1.0) / _FEWEST_STEPS), n_rows
            )
            per_pass = n_rows // size
            return Batches(math.ceil((share or 1.0) * per_pass), n_rows // per_pass, False)
        # Noise is the usual cause of a setback. Where no batch is both large enough and
        # well short of all rows, only the first step is left, the full one.
        size = min(natural_size << self.pace.setbacks, n_rows)
        inner = min(int(_INNER_SHARE * n_rows / size), _MOST_INNER_STEPS)
        return Batches(inner + 1 if solver == "rsvrg" else max(inner, 1), size, False)

    def accepts(self, snapshot: Snapshot, outcome: Outcome, epoch: Epoch) -> bool:
        """Say whether to go on from the outcome, and adjust the next step."""
        solver, pace = self.settings.solver, self.pace
        if self.settings.step_size is not None:
            return True
        if snapshot.rose_to(outcome.snapshot):
            pace.trust /= 4 if solver == "grouse" else 2
            pace.setbacks += 1
            return False
        growth, most = 2 if epoch.batches.count == 1 else 1.2, 1.0
        if solver == "rsd":  # Start the next search just above this step.
            growth = 2 * outcome.step / epoch.full_step
            most = 1.0 if snapshot.problem.precondition else 1e6
        pace.trust = min(pace.trust * growth, most)
        return True
