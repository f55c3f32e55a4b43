"""The two models of completion, put together for the solvers."""

from dataclasses import replace

from ..._grassmann.problem import Problem
from ..._grassmann.settings import Settings
from .bayes.objective import BayesianCompletion
from .objective import Completion
from .preconditioner import LEAP, FrequencyPreconditioner, PosteriorPreconditioner
from .streaming import BayesianStreaming, CompletionStreaming
from .tuning import BayesianTuning, RidgeTuning


def completion_problem(objective: Completion) -> Problem:
    if isinstance(objective, BayesianCompletion):
        return Problem(
            objective, PosteriorPreconditioner(), BayesianStreaming(), BayesianTuning()
        )
    return Problem(
        objective, FrequencyPreconditioner(), CompletionStreaming(), RidgeTuning()
    )


def leaping(problem: Problem, settings: Settings) -> Problem:
    """Let the columns' prior leap, if the step rule will undo an epoch that this spoils."""
    guarded = settings.step_size is None and settings.solver in ("rsd", "rsvrg")
    if guarded and isinstance(problem.preconditioner, PosteriorPreconditioner):
        return replace(problem, preconditioner=PosteriorPreconditioner(LEAP))
    return problem
