"""Each of the four solvers on each core estimator, with nothing else set."""

import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from sklearn.base import clone

from skgrass import GrassmannKarcherMean, GrassmannMatrixCompletion, StochasticPCA
from skgrass.datasets import make_subspaces
from skgrass.metrics import geodesic_distance

from . import data
from .harness import header, present, race, row
from .splits import Split

SOLVERS = "rsvrg", "rsgd", "rsd", "grouse"
RATINGS = "ml-latest-small", "MovieTweetings", "MovieLens-1M"


class Job(NamedTuple):
    title: str
    model: Any
    X: Any
    gap: Callable[[Any, Any], str]  # of a fit, from the default one


def variance_gap(model: Any, default: Any) -> str:
    return f"{1 - model.explained_variance_.sum() / default.explained_variance_.sum():.0e}"


def error_gap(split: Split, model: Any, default: Any) -> str:
    return f"{split.rmse_of(model) / split.rmse_of(default) - 1:+.1%}"


def distance(model: Any, default: Any) -> str:
    return f"{geodesic_distance(model.mean_, default.mean_):.0e}"


def jobs(options: Namespace) -> Iterator[Job]:
    folder = options.data
    if present(folder / data.MNIST):
        yield Job("PCA of MNIST", StochasticPCA(), data.mnist(folder), variance_gap)
    if present(folder / data.NEWSGROUPS):
        X = data.newsgroups(folder)
        yield Job("PCA of 20 Newsgroups", StochasticPCA(), X, variance_gap)
    for name in RATINGS:
        if present(folder / data.RATINGS[name]):
            split = data.split_ratings(folder / data.RATINGS[name])
            gap = partial(error_gap, split)
            yield Job(
                f"Completion of {name}", GrassmannMatrixCompletion(), split.train, gap
            )
    count = 50 if options.tiny else 3000
    X = make_subspaces(count, 100, rank=5, spread=0.5, random_state=0)
    yield Job(f"Karcher mean of {count:,} subspaces", GrassmannKarcherMean(), X, distance)


def main(options: Namespace) -> None:
    warnings.simplefilter("ignore")  # A star marks a fit that has not converged.
    title = "Time over the default's, and in brackets the gap from its result"
    header(title, "Job", "The default", *(f"`'{solver}'`" for solver in SOLVERS))
    for job in jobs(options):
        fits = {
            f"skgrass {solver}": partial(
                clone(job.model).set_params(solver=solver, random_state=0).fit, job.X
            )
            for solver in ("auto", *SOLVERS)
        }
        default, *others = race(fits, 1 if options.tiny else 3).values()
        cells = [
            f"{timing.seconds / default.seconds:.1f} "
            f"({job.gap(timing.result, default.result)})"
            f"{'' if timing.result.converged_ else '*'}"
            for timing in others
        ]
        row(job.title, f"`'{default.result.solver_}'`, {default.seconds:.2f} s", *cells)
