"""The paper's experiments, and its grid of steps for each method."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from skgrass._grassmann.epoch import Settings

from .data import Instance

SCHEDULES = ("fixed", "decay", "hybrid")
BATCH_SIZES = (5, 10, 25, 50, 100)
SEEDS = (0, 1, 2)  # of the start and the batches; the search uses the first
DEFAULTS = "skgrass defaults"
EPOCH_SIZE = 5
SVRG_EPOCH = 1 + 2 * EPOCH_SIZE  # gradient evaluations over N; none are stored
PAPER_EPOCHS = 100

# Each of the paper's grids is 1, 2, ..., 10 times a unit.
_UNIT = {"pca": 1e-3, "karcher": 0.1, "synthetic": 1e-3, "jester": 1e-6, "movielens": 1e-5}
_GROUSE_UNIT = {"synthetic": 0.1, "jester": 1e-3}
_DECAYS = (0.1, 0.01, 0.001)
_SAME = 0.01  # A schedule that shrinks the step by less than this is the fixed one.

# With the epochs of R-SVRG that an hour allows. Other methods get as many evaluations.
SECTION_5 = {
    Instance("pca", 10000, 20, 5): 16,
    Instance("karcher", 1000, 300, 5): 40,
    Instance("synthetic", 5000, 500, 5): 24,
    Instance("jester", 100, 24983, 5): 24,
    Instance("movielens", 3706, 6040, 5): 16,
}
SUPPLEMENT = (
    Instance("pca", 10000, 20, 10),
    Instance("pca", 10000, 100, 5),
    Instance("pca", 10000, 100, 10),
    Instance("karcher", 1000, 300, 10),
    Instance("karcher", 3000, 100, 5),
    Instance("karcher", 3000, 100, 10),
    Instance("synthetic", 1000, 500, 5),
    Instance("synthetic", 1000, 500, 10),
    Instance("synthetic", 5000, 500, 10),
    Instance("jester", 100, 24983, 10),
    Instance("movielens", 3706, 6040, 10),
)
PCA = next(iter(SECTION_5))


@dataclass(frozen=True)
class Fit:
    """One run of one method."""

    instance: Instance
    method: str
    epochs: int  # of R-SVRG: the budget of gradient evaluations
    schedule: str = ""
    unit: float = 0  # the step's place in the grid, from 1 to 10
    decay: float = 0.0  # the paper's lambda
    seed: int = SEEDS[0]
    batch_size: int = 10

    @property
    def curve(self) -> str:
        return f"{self.method} {self.schedule}".strip()

    @property
    def budget(self) -> int:
        return SVRG_EPOCH * self.epochs

    @property
    def step(self) -> float:
        units = _GROUSE_UNIT if self.method == "GROUSE" else _UNIT
        return round(self.unit * units[self.instance.problem], 12)

    @property
    def params(self) -> dict[str, Any]:
        """The estimator's parameters. Fits that take the same steps have the same."""
        params: dict[str, Any] = {"random_state": self.seed, "n_jobs": 1}
        if self.method == DEFAULTS:
            return params
        params |= {
            "precondition": False,
            "init": "random",
            "sgd_warmup": False,
            "tol": 1e-8,
        }
        if self.instance.problem not in ("pca", "karcher"):
            params |= {"alpha": 0, "fit_intercept": False}
        if self.method == "R-SD":  # An iteration costs one evaluation or more.
            return params | {
                "solver": "rsd",
                "max_iter": self.budget,
                "step_schedule": "fixed",
            }
        solver = {"R-SGD": "rsgd", "GROUSE": "grouse"}.get(self.method, "rsvrg")
        epochs = self.epochs if solver == "rsvrg" else self.budget // EPOCH_SIZE
        params |= {"solver": solver, "sgd_warmup": self.method == "R-SVRG+"}
        params |= {
            "batch_size": self.batch_size,
            "epoch_size": EPOCH_SIZE,
            "max_iter": epochs,
        }
        return params | self._steps(epochs)

    def _steps(self, epochs: int) -> dict[str, Any]:
        # GROUSE's step is for one row, so the paper's grid is divided by a count of rows.
        rows = self.instance.n if self.method == "GROUSE" else 1
        step = self.step / rows
        schedule = self.schedule
        decay = self.decay * rows
        if schedule == "1/t":  # The count is that of the rows seen by the epoch's middle.
            step /= EPOCH_SIZE / 2
            schedule = "decay"
            decay = 2 / step
        if schedule == "hybrid" and epochs - 1 <= Settings.hybrid_epochs:
            schedule = "decay"
        last = Settings(step_schedule=schedule, step_decay=decay).scheduled(
            step, epochs - 1
        )
        if last > (1 - _SAME) * step:
            return {"step_size": step, "step_schedule": "fixed"}
        return {"step_size": step, "step_schedule": schedule, "step_decay": decay}


def grids(instance: Instance, epochs: int) -> Iterator[list[Fit]]:
    """Yield the candidates for each curve: ten steps, by three rates if they decay."""
    curves = list(product(("R-SVRG", "R-SVRG+", "R-SGD"), SCHEDULES))
    if instance.problem in _GROUSE_UNIT:
        curves += product(["GROUSE"], (*SCHEDULES, "1/t"))
    for method, schedule in curves:
        decays = _DECAYS if schedule in ("decay", "hybrid") else (0.0,)
        yield [
            Fit(instance, method, epochs, schedule, unit, decay)
            for unit, decay in product(range(1, 11), decays)
        ]
    for method in ("R-SD", DEFAULTS):
        yield [Fit(instance, method, epochs)]


def batch_study(best: Fit) -> Iterator[Fit]:
    """Yield R-SVRG's `best` fit at each batch size, and with a step in proportion to it."""
    for size in BATCH_SIZES:
        fit = replace(best, method=f"batch {size}", batch_size=size)
        yield fit
        yield replace(fit, schedule="scaled", unit=best.unit * size / 10)
