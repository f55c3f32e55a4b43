"""Check Section 4 numerically, on a small instance of each problem.

No estimator shows the modified gradient, so `_gradients` reads it off the private
solver's own inner step. The convergence runs use the public estimators.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from skgrass import GrassmannKarcherMean, GrassmannMatrixCompletion, StochasticPCA, datasets
from skgrass._grassmann import geometry
from skgrass._grassmann.epoch import Epoch, Path
from skgrass._grassmann.point import EMPTY, Point
from skgrass._grassmann.problem import Problem
from skgrass._grassmann.rsvrg import rsvrg
from skgrass._rows import Block
from skgrass._rows.block import Batches
from skgrass._rows.threads import threads_for
from skgrass._subspaces.start import read_samples
from skgrass.metrics import geodesic_distance

from . import data
from .data import SEED
from .plan import PCA

DISTANCES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
FLOOR = 1e-10  # A distance below this says more of the reference than of the solver.
_N = 300
_D = 20
_RANK = 3


def check(epochs: int) -> dict[str, Any]:
    """Return the measurements, as lists and numbers."""
    problems = {}
    for name, (model, X, step) in _problems().items():
        # The steps go as 1 / curvature, so each optimum is about equally exact.
        solved = clone(model).set_params(tol=1e-14 / step, max_iter=500).fit(X)
        model.set_params(precondition=False, batch_size=10, epoch_size=5, sgd_warmup=False)
        model.set_params(step_size=step, step_schedule="fixed", tol=0.0, max_iter=1)
        runs: dict[str, dict[str, Any]] = {
            "R-SVRG, last iterate": {},
            "R-SVRG, random iterate": {"snapshot": "random"},
            "R-SVRG, mean iterate": {"snapshot": "mean"},
            "R-SVRG, decay": {"step_schedule": "decay", "step_decay": 0.2 / step},
            "R-SGD": {"solver": "rsgd"},
        }
        problems[name] = _moments(model, X, _basis(solved))
        problems[name]["runs"] = {
            run: _distances(
                clone(model).set_params(init="random", **params), X, solved, epochs
            )
            for run, params in runs.items()
        }
        if name == "PCA":
            bound = (14 + 8) * (_lipschitz(X) * np.array(DISTANCES)) ** 2
            share = float(np.max(problems[name]["svrg"] / bound))
    return {"problems": problems, "share_of_bound": share, "largest_step": _largest_step()}


def rate(distances: list[float]) -> tuple[float, float]:
    """Fit ``dist = c * rate ** epoch`` from the third epoch on; return rate and R^2."""
    logs = np.log([x for x in distances[2:] if x > FLOOR])
    epochs = np.arange(len(logs))
    slope = np.polyfit(epochs, logs, 1)[0]
    return float(np.exp(slope)), float(np.corrcoef(epochs, logs)[0, 1] ** 2)


def _problems() -> dict[str, tuple[Any, Any, float]]:
    shared: dict[str, Any] = {"random_state": SEED, "n_jobs": 1}
    rows = datasets.make_pca_data(_N, _D, condition_number=10, random_state=SEED)
    bases = datasets.make_subspaces(_N, _D, rank=_RANK, spread=0.8, random_state=SEED)
    # Without noise each row's gradient vanishes at the optimum: nothing to reduce.
    cells, _ = datasets.make_low_rank_ratings(
        _N, _D, rank=_RANK, oversampling=4, condition_number=2, noise=1, random_state=SEED
    )
    completion = GrassmannMatrixCompletion(_RANK, alpha=0, fit_intercept=False, **shared)
    return {
        "PCA": (StochasticPCA(_RANK, **shared), rows, 0.05),
        "Karcher mean": (GrassmannKarcherMean(_RANK, **shared), bases, 0.01),
        "Noisy completion": (completion, cells, 2e-5),
    }


def _basis(model: Any) -> np.ndarray:
    return model.components_.T if hasattr(model, "components_") else model.mean_


def _one_epoch(model: Any, X: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return model.fit(X)


def _distances(model: Any, X: Any, solved: Any, epochs: int) -> list[float]:
    model.set_params(warm_start=True)
    return [
        geodesic_distance(_basis(_one_epoch(model, X)), _basis(solved))
        for _ in range(epochs)
    ]


def _moments(model: Any, X: Any, optimum: np.ndarray) -> dict[str, Any]:
    """Average over every row, with iterate and snapshot at each distance from `optimum`."""
    rng = np.random.default_rng(SEED)
    model = _one_epoch(clone(model), X)
    problem = Problem(model._model.objective)

    def away(distance: float) -> Point:
        xi = geometry.project(optimum, rng.standard_normal(optimum.shape))
        return Point(geometry.exp(optimum, xi * (distance / np.linalg.norm(xi))), EMPTY)

    found: dict[str, Any] = {"svrg": [], "sgd": []}
    with threads_for(1) as threads:
        if isinstance(model, GrassmannKarcherMean):
            rows = read_samples(X.reshape(len(X), -1), _RANK, None, threads).rows
        else:
            rows = Block.whole(X, None, threads)
        for distance in DISTANCES:
            point = away(distance)
            modified, plain = _gradients(problem, rows, away(distance), point, model, rng)
            found["svrg"].append(float(np.sum(modified**2) / _N))
            found["sgd"].append(float(np.sum(plain**2) / _N))
            full = problem.snapshot(problem.evaluate(rows, point)).gradient.horizontal
            bias = np.linalg.norm(modified.mean(axis=0) - full) / np.linalg.norm(full)
            found.setdefault("bias", float(bias))  # where the translation matters most
    return found


class _Recorder:
    """Rows that keep the solver's inner step instead of running it."""

    step: Callable[[Path, Any], Path]

    def __init__(self, rows: Any) -> None:
        self.shape = rows.shape
        self.sum = rows.sum

    def fold(self, step: Any, state: Any, batches: Batches, rng: Any) -> Any:
        self.step = step
        return state, 0


def _gradients(
    problem: Any, rows: Any, anchor: Point, point: Point, model: Any, rng: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Return the modified and the plain gradient of each row at `point`."""
    eta = model.step_size
    each_row = Batches(_N, 1, replace=False)
    epoch = Epoch(eta, eta, each_row, "last", rng)
    recorder = _Recorder(rows)
    snapshot = problem.snapshot(problem.evaluate(rows, anchor))
    rsvrg(recorder, snapshot, epoch)  # type: ignore[arg-type]

    def both(pairs: list, row: Any) -> list:
        moved = recorder.step(Path.start(point, epoch), row).point
        plain = problem.direction_on(row, point).horizontal
        return [*pairs, (point.log(moved).horizontal / -eta, plain)]

    modified, plain = np.swapaxes(rows.fold(both, [], each_row, rng)[0], 0, 1)
    return modified, plain


def _lipschitz(X: np.ndarray) -> float:
    """Return beta for PCA: the Hessian of one row's loss reaches ``|x|^2``."""
    return float(np.square(X - X.mean(axis=0)).sum(axis=1).max())


def _largest_step() -> float:
    """Return the step above which the rate bound exceeds 1 on the paper's PCA instance.

    For long epochs the bound tends to ``32 eta beta^2 / (sigma - 14 eta beta^2)``, and
    sigma is at most the gap in the spectrum.
    """
    instance = PCA
    X, _ = data.load(instance, None)
    values = np.linalg.eigvalsh(np.cov(X.T, bias=True))[::-1]
    sigma = values[instance.rank - 1] - values[instance.rank]
    return float(sigma / (46 * _lipschitz(X) ** 2))
