"""The solvers by name, and which of them ``solver='auto'`` stands for."""

from dataclasses import replace

from .._rows.rows import Rows
from .epoch import Settings
from .grouse import GROUSE
from .problem import F, Problem, S
from .rsd import RSD
from .rsgd import RSGD
from .rsvrg import RSVRG
from .solver import Solver

SOLVERS: dict[str, Solver] = {
    "rsvrg": RSVRG,
    "rsgd": RSGD,
    "rsd": RSD,
    "grouse": GROUSE,
}


def solver_name(name: str) -> str:
    """Return the name itself. Until the rows decide otherwise, 'auto' is R-SVRG."""
    return "rsvrg" if name == "auto" else name


def solver_of(settings: Settings) -> Solver:
    return SOLVERS[solver_name(settings.solver)]


def choose_solver(settings: Settings, problem: Problem[F, S], rows: Rows) -> Settings:
    """Settle ``solver='auto'``: R-SVRG where it pays or is asked for, or else R-SD."""
    if settings.solver != "auto":
        return settings
    # R-SD would ignore these settings, or read them as mere hints to its line search.
    given = (
        settings.step_size,
        settings.step_schedule,
        settings.batch_size,
        settings.epoch_size,
        settings.sgd_warmup,
    )
    asked = settings.snapshot != "last" or any(value is not None for value in given)
    pays = problem.favors_rsvrg(rows) or not problem.is_preconditioned
    return replace(settings, solver="rsvrg" if asked or pays else "rsd")


def with_schedule(settings: Settings) -> Settings:
    """Settle ``step_schedule='auto'``: a given step decays if a fixed one would stall."""
    if settings.step_schedule is not None:
        return settings
    stalls = settings.step_size is not None and not solver_of(settings).full_gradient
    return replace(settings, step_schedule="decay" if stalls else "fixed")


def ignored_settings(settings: Settings, streaming: bool) -> list[str]:
    """Name the settings that were given, and that the solver has no use for."""
    ignored = set(solver_of(settings).ignores)
    if streaming:
        ignored |= {"snapshot", "sgd_warmup", "epoch_size"}
    if streaming and settings.step_size is None:
        ignored.add("step_schedule")
    given = {
        "snapshot": settings.snapshot != "last",
        "sgd_warmup": settings.sgd_warmup,
        "batch_size": settings.batch_size,
        "epoch_size": settings.epoch_size,
        "step_schedule": settings.step_schedule,
    }
    return [name for name, value in given.items() if value and name in ignored]
