"""Time skgrass beside its peers, on the same data and cores, and plot the outcome."""

import math
import warnings
from argparse import ArgumentParser, Namespace
from itertools import cycle
from pathlib import Path

from ..harness import header, race, row
from . import costs, grids, karcher, pca, ratings
from .jobs import Job

RACES = {
    "ratings": ratings.jobs,
    "shops": ratings.shops,
    "ranks": ratings.ranks,
    "pca": pca.jobs,
    "streams": pca.streams,
    "karcher": karcher.jobs,
}
TABLES = {
    "shapes": grids.shapes,
    "choice": grids.choice,
    "updates": costs.updates,
    "threads": costs.threads,
    "compiling": costs.compiling,
    "growth": costs.growth,
    "floors": costs.floors,
}
PARTS = RACES | TABLES

Points = dict[str, tuple[float, float]]  # seconds and error, by contender


def run(job: Job, repeats: int) -> Points:
    timings = race(
        {name: contender.fit for name, contender in job.contenders.items()}, repeats
    )
    header(
        job.title,
        "",
        "Seconds",
        "Time divided by that of the first",
        job.measure,
        "Peak MB",
    )
    points = {}
    first = next(iter(timings.values())).seconds
    for name, timing in timings.items():
        error = job.contenders[name].error(timing.result)
        shown = f"{error:.4f}" if error > 0.1 else f"{error:.0e}"
        ratio = timing.seconds / first
        row(name, f"{timing.seconds:.3f}", f"{ratio:.2f}", shown, f"{timing.megabytes:.0f}")
        points[name] = timing.seconds, error
    return points


def plot(outcomes: list[tuple[str, str, Points]], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullFormatter

    height = math.ceil(len(outcomes) / 3)
    legend = {}
    names = list(dict.fromkeys(name for *_, points in outcomes for name in points))
    markers = dict(zip(names, cycle("os^Dv<>PXh*"), strict=False))
    figure = Figure(figsize=(9, 2.4 * height + 1), layout="constrained")
    for place, (title, measure, points) in enumerate(outcomes, 1):
        ax = figure.add_subplot(height, 3, place)
        for name, point in points.items():
            color = "C0" if "skgrass" in name else "C1"
            (legend[name],) = ax.plot(*point, markers[name], color=color, markersize=8)
        ax.set(title=title, xlabel="Seconds", ylabel=measure, xscale="log")
        ax.set_yscale("linear" if "RMSE" in measure else "log")
        low, high = ax.get_xlim()
        ax.set_xlim(10 ** math.floor(math.log10(low)), 10 ** math.ceil(math.log10(high)))
        ax.xaxis.set_minor_formatter(NullFormatter())
        ax.margins(y=0.15)
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=3)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--repeats", type=int, default=7)


def main(options: Namespace) -> None:
    warnings.simplefilter("ignore")  # Several fits stop early on purpose.
    if options.tiny:
        options.repeats = 1
    outcomes = []
    for part in options.only:
        if part in TABLES:
            TABLES[part](options)
        else:
            for job in RACES[part](options):
                outcomes.append((job.title, job.measure, run(job, options.repeats)))
    if outcomes:
        plot(outcomes, options.out / "speed.png")
