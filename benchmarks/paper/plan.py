"""Which fits are run: the paper's whole grid, or the part that a quarter hour allows."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

from .data import SEED, Instance

SCHEDULES = ("fixed", "decay", "hybrid")
BATCH_SIZES = (5, 10, 25, 50, 100)
DEFAULTS = "skgrass defaults"
EPOCH_SIZE = 5
SVRG_EPOCH = 1 + 2 * EPOCH_SIZE  # gradient evaluations over N; none are stored

# Each of the paper's grids is 1, 2, ..., 10 times a unit.
_UNIT = {"pca": 1e-3, "karcher": 0.1, "synthetic": 1e-3, "jester": 1e-6, "movielens": 1e-5}
_GROUSE_UNIT = {"synthetic": 0.1, "jester": 1e-3}
_DECAYS = (0.1, 0.01, 0.001)
_PAPER_EPOCHS = 100


@dataclass(frozen=True)
class Experiment:
    """An instance, and what the reduced run spends on it."""

    instance: Instance
    epochs: int  # of R-SVRG; the other methods get as many gradient evaluations
    svrg: int  # R-SVRG's step, in units of the paper's grid
    sgd: tuple[int, ...]  # R-SGD's steps under decay
    main: bool = False  # in Section 5, and so run under every schedule
    svrg_also: tuple[int, ...] = ()  # further fixed steps for R-SVRG


EXPERIMENTS = (
    Experiment(Instance("pca", 10000, 20, 5), 14, 10, (1, 3), main=True),
    Experiment(Instance("karcher", 1000, 300, 5), 30, 2, (1,), main=True),
    Experiment(Instance("synthetic", 5000, 500, 5), 16, 3, (3, 10), main=True),
    Experiment(Instance("jester", 100, 24983, 5), 12, 6, (1, 3), main=True),
    Experiment(Instance("movielens", 3706, 6040, 5), 6, 1, (1, 3), True, svrg_also=(3,)),
    Experiment(Instance("pca", 10000, 20, 10), 8, 10, (2,)),
    Experiment(Instance("pca", 10000, 100, 5), 8, 10, (2,)),
    Experiment(Instance("pca", 10000, 100, 10), 8, 10, (2,)),
    Experiment(Instance("karcher", 1000, 300, 10), 12, 1, (1,)),
    Experiment(Instance("karcher", 3000, 100, 5), 12, 1, (1,)),
    Experiment(Instance("karcher", 3000, 100, 10), 12, 1, (1,)),
    Experiment(Instance("synthetic", 1000, 500, 5), 30, 1, (1, 2)),
    Experiment(Instance("synthetic", 1000, 500, 10), 30, 1, (1, 2)),
    Experiment(Instance("synthetic", 5000, 500, 10), 10, 3, (3,)),
    Experiment(Instance("jester", 100, 24983, 10), 8, 6, (1, 3)),
    Experiment(Instance("movielens", 3706, 6040, 10), 5, 1, (1, 3), svrg_also=(3,)),
)
BATCH_STUDY = EXPERIMENTS[0]


@dataclass(frozen=True)
class Fit:
    """One candidate for a curve. The figures show the best candidate of each."""

    instance: Instance
    method: str
    schedule: str
    params: dict[str, Any]

    @property
    def curve(self) -> str:
        return f"{self.method} {self.schedule}".strip()


def budget(experiment: Experiment, full: bool) -> int:
    """Return the gradient evaluations over N at which methods are compared."""
    return SVRG_EPOCH * (_PAPER_EPOCHS if full else experiment.epochs)


def comparison(experiment: Experiment, full: bool) -> Iterator[Fit]:
    """Yield every fit of the comparison of methods on one instance."""
    instance, evals = experiment.instance, budget(experiment, full)
    schedules = SCHEDULES if full or experiment.main else ("fixed",)
    for warmup, schedule in product((False, True), schedules):
        units = (experiment.svrg, *(experiment.svrg_also if schedule == "fixed" else ()))
        for step in _steps(instance, schedule, units, full):
            params = _setting(instance, "rsvrg", evals // SVRG_EPOCH, sgd_warmup=warmup)
            yield Fit(instance, "R-SVRG+" if warmup else "R-SVRG", schedule, params | step)

    epochs = _PAPER_EPOCHS if full else evals // EPOCH_SIZE
    reduced = ("fixed", "decay") if experiment.main else ("decay",)
    for schedule in SCHEDULES if full else reduced:
        units = experiment.sgd if schedule == "decay" else (experiment.svrg,)
        for step in _steps(instance, schedule, units, full):
            yield Fit(
                instance, "R-SGD", schedule, _setting(instance, "rsgd", epochs) | step
            )
    for step in _grouse_steps(instance, full):
        params = _setting(instance, "grouse", epochs) | step
        yield Fit(instance, "GROUSE", step["step_schedule"], params)

    # An iteration of R-SD costs one evaluation or more, so this many reach the budget.
    params = _setting(instance, "rsd", _PAPER_EPOCHS if full else evals)
    yield Fit(instance, "R-SD", "", params | {"step_schedule": "fixed"})
    yield Fit(instance, DEFAULTS, "", {"random_state": SEED, "n_jobs": 1})


def batch_study(full: bool) -> Iterator[Fit]:
    """Yield R-SVRG at each batch size, and again with a step in proportion to it."""
    instance, epochs = BATCH_STUDY.instance, budget(BATCH_STUDY, full) // SVRG_EPOCH
    for size in BATCH_SIZES:
        params = _setting(instance, "rsvrg", epochs, batch_size=size)
        for schedule in SCHEDULES:
            for step in _steps(instance, schedule, (BATCH_STUDY.svrg,), full):
                yield Fit(instance, f"batch {size}", schedule, params | step)
        units = (BATCH_STUDY.svrg * size // 10,)
        for step in _steps(instance, "fixed", units, full=False):
            yield Fit(instance, f"batch {size}", "scaled", params | step)


def _setting(instance: Instance, solver: str, epochs: int, **other: Any) -> dict[str, Any]:
    params = {
        "solver": solver,
        "precondition": False,
        "init": "random",
        "batch_size": 10,
        "epoch_size": EPOCH_SIZE,
        "sgd_warmup": False,
        "max_iter": epochs,
        "tol": 1e-8,
        "random_state": SEED,
        "n_jobs": 1,
    }
    if solver == "rsd":
        del params["batch_size"], params["epoch_size"]
    if instance.problem not in ("pca", "karcher"):
        params |= {"alpha": 0, "fit_intercept": False}
    return params | other


def _steps(
    instance: Instance, schedule: str, units: tuple[int, ...], full: bool
) -> Iterator[dict[str, Any]]:
    for unit in range(1, 11) if full else units:
        step = round(unit * _UNIT[instance.problem], 12)
        params = {"step_size": step, "step_schedule": schedule}
        if schedule == "fixed":
            yield params
        else:
            yield from (params | {"step_decay": x} for x in _DECAYS[: 3 if full else 1])


def _grouse_steps(instance: Instance, full: bool) -> Iterator[dict[str, Any]]:
    """Divide the paper's grid by a count of rows, since `step_size` is for one row.

    'fixed' divides by N. 'decay' divides by the rows seen at the middle of each epoch,
    5 N (epoch + 1/2), which is what the decay formula gives for lambda = 2 / eta_0.
    """
    if instance.problem not in _GROUSE_UNIT:
        return
    fixed, decay = ([1, 5], [10]) if instance.problem == "synthetic" else ([], [1])
    if full:
        fixed = decay = list(range(1, 11))
    per_row = _GROUSE_UNIT[instance.problem] / instance.n
    for unit in fixed:
        yield {"step_size": unit * per_row, "step_schedule": "fixed"}
    for unit in decay:
        step = unit * per_row / (EPOCH_SIZE / 2)
        yield {"step_size": step, "step_schedule": "decay", "step_decay": 2 / step}
