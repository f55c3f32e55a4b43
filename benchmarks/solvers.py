"""R-SVRG beside R-SD on many ratings, from one start: python -m benchmarks.solvers."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skgrass import GrassmannMatrixCompletion
from skgrass._blocks import Block
from skgrass._problems.completion.fold_in import FoldIn

from . import data
from .harness import header, present, row, run_parts

REACHED = 1.0005  # An error counts as the final one, if it is within this factor.
REPEATS = 3


class Curve(NamedTuple):
    seconds: np.ndarray  # at the end of each epoch, its closing pass over the rows included
    errors: np.ndarray

    def reaches(self, error: float) -> float:
        return float(self.seconds[self.errors <= error * REACHED].min(initial=np.inf))


def curves(split: data.Split, epochs: int) -> dict[str, Curve]:
    """Fit with each solver in turn. Each epoch's model is judged after the clock stops."""
    solvers = {
        "R-SVRG": {"solver": "rsvrg"},
        "R-SD": {"solver": "rsd", "tol": 0.0, "max_iter": epochs},  # It stops no sooner.
    }
    times: dict[str, list[np.ndarray]] = {name: [] for name in solvers}
    models: dict[str, list[Any]] = {}
    GrassmannMatrixCompletion(random_state=0).fit(split.train[:5000])  # Compile.
    for _ in range(REPEATS):
        for name, options in solvers.items():
            kept = models[name] = []
            model = GrassmannMatrixCompletion(random_state=0, **options)._fit(
                split.train,
                monitor_for=lambda _, kept=kept: lambda *at: kept.append(at) or {},
            )
            times[name].append(model.history_["time"])

    def error(model: Any) -> float:
        cells = split.rows.astype(np.intp), split.cols.astype(np.intp)
        return split.rmse(
            FoldIn(*model).entries(Block.whole(split.train), *cells, False)[0]
        )

    return {
        name: Curve(np.median(times[name], axis=0), np.array([*map(error, models[name])]))
        for name in solvers
    }


def race(folder: Path) -> None:
    from matplotlib.figure import Figure

    shop = partial(data.shop, 400_000, 10_000, 12_000_000)
    jobs = {  # The data, and enough epochs for R-SD.
        "Netflix shape": (lambda: data.skewed_ratings(*data.NETFLIX), 4),
        "Shop, 12M ratings": (lambda: data.split_table(shop()), 16),
    }
    if present(jester := folder / data.RATINGS["Jester"]):
        jobs["Jester"] = lambda: data.split_ratings(jester), 16
    columns = "Final RMSE", "R-SVRG, seconds", "R-SD, seconds", "Ratio"
    header("Time to R-SVRG's final error, from the default start", "Data", *columns)
    figure = Figure(figsize=(3.6 * len(jobs), 3.2), layout="constrained")
    for place, (title, (make, epochs)) in enumerate(jobs.items(), 1):
        found, ax = curves(make(), epochs), figure.add_subplot(1, len(jobs), place)
        final = found["R-SVRG"].errors[-1]
        first, second = (curve.reaches(final) for curve in found.values())
        row(title, f"{final:.4f}", *(f"{x:.2f}" for x in (first, second, second / first)))
        for name, curve in found.items():
            ax.plot(*curve, "o-", label=name)
        ax.set(title=title, xlabel="Seconds", ylabel="Test RMSE", xlim=(0, None))
        ax.ticklabel_format(useOffset=False)
        ax.legend()
    figure.savefig("solvers.png", dpi=100)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # R-SD runs to its `max_iter`.
    run_parts(__doc__, race)
