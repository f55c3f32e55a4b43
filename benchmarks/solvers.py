"""R-SVRG beside R-SD on many ratings, from one start."""

import warnings
from argparse import Namespace
from typing import Any, NamedTuple

import numpy as np

from skgrass import GrassmannMatrixCompletion

from . import data
from .harness import header, present, row
from .splits import Split, split_table

REACHED = 1.0005  # An error counts as the final one, if it is within this factor.


class Curve(NamedTuple):
    seconds: np.ndarray  # at the end of each epoch, its closing pass over the rows included
    errors: np.ndarray

    def reaches(self, error: float) -> float:
        return float(self.seconds[self.errors <= error * REACHED].min(initial=np.inf))


def curves(split: Split, epochs: int, repeats: int) -> dict[str, Curve]:
    """Fit with each solver in turn. Untimed fits, cut short, give each epoch's error."""
    solvers = {
        "R-SVRG": {"solver": "rsvrg"},
        "R-SD": {"solver": "rsd", "tol": 0.0, "max_iter": epochs},  # It stops no sooner.
    }
    times: dict[str, list[np.ndarray]] = {name: [] for name in solvers}

    def fit(options: dict[str, Any]) -> GrassmannMatrixCompletion:
        return GrassmannMatrixCompletion(random_state=0, **options).fit(split.train)

    def curve(name: str) -> Curve:
        seconds = np.median(times[name], axis=0)
        errors = []
        for epoch in range(1, len(seconds) + 1):
            model = fit(solvers[name] | {"max_iter": epoch})
            errors.append(
                split.rmse(model.predict_entries(split.train, split.rows, split.cols))
            )
        return Curve(seconds, np.array(errors))

    GrassmannMatrixCompletion(random_state=0).fit(split.train[:5000])  # Compile.
    for _ in range(repeats):
        for name, options in solvers.items():
            times[name].append(fit(options).history_["time"])
    return {name: curve(name) for name in solvers}


def main(options: Namespace) -> None:
    from matplotlib.figure import Figure

    warnings.simplefilter("ignore")  # R-SD runs to its `max_iter`.
    netflix = data.TINY_RATINGS if options.tiny else data.NETFLIX
    shop = (400, 200, 10_000) if options.tiny else (400_000, 10_000, 12_000_000)
    jobs = {  # The data, and enough epochs for R-SD.
        "Netflix shape": (lambda: data.skewed_ratings(*netflix), 4),
        "Shop, 12M ratings": (lambda: split_table(data.shop(*shop)), 16),
    }
    jester = options.data / data.RATINGS["Jester"]
    if present(jester):
        jobs["Jester"] = lambda: data.split_ratings(jester), 16
    columns = "Final RMSE", "R-SVRG, seconds", "R-SD, seconds", "Ratio"
    header("Time to R-SVRG's final error, from the default start", "Data", *columns)
    figure = Figure(figsize=(3.6 * len(jobs), 3.2), layout="constrained")
    for place, (title, (make, epochs)) in enumerate(jobs.items(), 1):
        found = curves(make(), epochs, repeats=1 if options.tiny else 3)
        final = found["R-SVRG"].errors[-1]
        first, second = (curve.reaches(final) for curve in found.values())
        row(title, f"{final:.4f}", *(f"{x:.2f}" for x in (first, second, second / first)))
        ax = figure.add_subplot(1, len(jobs), place)
        for name, curve in found.items():
            ax.plot(*curve, "o-", label=name)
        ax.set(title=title, xlabel="Seconds", ylabel="Test RMSE", xlim=(0, None))
        ax.ticklabel_format(useOffset=False)
        ax.legend()
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "solvers.png", dpi=100)
