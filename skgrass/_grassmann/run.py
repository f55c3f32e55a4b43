"""What a search is given beside its problem, and what it reports after each epoch."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple

import numpy as np

from .epoch import Settings
from .point import Point
from .problem import F_co, Model
from .steps import StepState


class Run(NamedTuple):
    settings: Settings  # `choose_solver` has settled the solver
    rng: np.random.Generator
    step_state: StepState = StepState()
    cold: bool = True  # whether the start is a rough guess, and no earlier or given fit


@dataclass(frozen=True, kw_only=True)
class Progress(Generic[F_co]):
    objective: F_co
    point: Point | Callable[[], Point]  # Lanczos forms its point only if it is asked for.
    loss: float
    grad_norm: float
    grad_evals: float  # so far, in passes over the rows
    inner_steps: int
    step_size: float
    step_state: StepState
    converged: bool

    def model(self) -> Model[F_co]:
        """Return the model after this epoch. Ask before the next epoch runs."""
        return Model(self.objective, self.point() if callable(self.point) else self.point)
