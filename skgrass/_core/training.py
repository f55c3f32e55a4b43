"""What a fitted estimator keeps beside its model, for `partial_fit` and a warm start."""

from typing import NamedTuple

from .._grassmann.steps import StepState
from .._grassmann.streaming import Memory


class TrainingState(NamedTuple):
    memory: Memory
    step_state: StepState
    step_rule: str  # names the settings under which `step_state` was learned
