"""The two models of completion, put together for the solvers."""

from ..._grassmann.problem import Problem
from .bayes import BayesianCompletion
from .metric import FrequencyMetric, PosteriorMetric
from .objective import Completion
from .streaming import BayesianStreaming, CompletionStreaming
from .tuning import BayesianTuning, RidgeTuning


def completion_problem(objective: Completion) -> Problem:
    if isinstance(objective, BayesianCompletion):
        return Problem(objective, PosteriorMetric(), BayesianStreaming(), BayesianTuning())
    return Problem(objective, FrequencyMetric(), CompletionStreaming(), RidgeTuning())
