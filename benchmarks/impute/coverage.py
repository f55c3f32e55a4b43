"""The bias of a multiple imputation, and how often its 95% intervals hold the truth.

Each table has a column x with holes, a covariate, and two outcomes of both: a number and
an event. Three in ten cells of x are missing, at random or more often where the numeric
outcome is high. The estimates are the mean of x, its slope for the number, and its logistic
coefficient for the event. Of a category they concern the last level.
"""

from argparse import Namespace
from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats
from scipy.special import expit

from skgrass import GrassmannImputer

from ..harness import header, row
from .accuracy import quiet_iterative_imputer

N_ROWS = 500
N_IMPUTATIONS = 5
N_SIMULATIONS = 200
# Each makes x from a standard normal variable that goes with the covariate.
KINDS: dict[str, Callable[[np.ndarray], pd.Series]] = {
    "Number": lambda z: pd.Series(1 + z),
    "Skewed": lambda z: pd.Series(np.exp(0.7 * z)),
    "Rare boolean": lambda z: pd.Series(z > 1.4, dtype="boolean"),
    "Category": lambda z: pd.Series(pd.cut(z, [-9, -0.5, 0.3, 1, 9], labels=[*"cabd"])),
}
HOLES = {"At random": 0.0, "By the outcome": 1.0}
ESTIMATES = "Mean", "Slope", "Logistic"


def as_numbers(x: pd.Series) -> np.ndarray:
    """Return x as columns of floats. A category gets indicators, without the first."""
    if x.dtype != "category":
        return x.to_numpy(float, na_value=np.nan)[:, None]
    indicators = pd.get_dummies(x, drop_first=True).to_numpy(float)
    return np.where(x.isna().to_numpy()[:, None], np.nan, indicators)


def draw(kind: str, n_rows: int, rng: np.random.Generator) -> pd.DataFrame:
    covariate, own, noise = rng.normal(size=(3, n_rows))
    x = KINDS[kind](0.4 * covariate + np.sqrt(0.84) * own)
    effects = as_numbers(x) @ ([-0.5, 0.5, 1] if kind == "Category" else [1])
    effects += 0.5 * covariate
    event = rng.random(n_rows) < expit(effects - 1)
    return pd.DataFrame({"x": x, "w": covariate, "y": effects + noise, "event": event})


def estimates(x: np.ndarray, table: pd.DataFrame) -> np.ndarray:
    """Return the three estimates, and below them their usual variances."""
    design = np.column_stack([np.ones(len(x)), table["w"], x])
    slopes, (squares,), *_ = np.linalg.lstsq(design, table["y"], rcond=None)
    of_slope = squares / (len(x) - len(slopes)) * np.linalg.inv(design.T @ design)[-1, -1]
    logistic = np.zeros(len(slopes))
    for _ in range(8):  # Newton's method
        chances = expit(design @ logistic)
        covariance = np.linalg.inv((design.T * chances * (1 - chances)) @ design)
        logistic += covariance @ (design.T @ (table["event"] - chances))
    values = x[:, -1].mean(), slopes[-1], logistic[-1]
    return np.array([values, (x[:, -1].var(ddof=1) / len(x), of_slope, covariance[-1, -1])])


def pooled(imputed: list[np.ndarray], table: pd.DataFrame) -> np.ndarray:
    """Return the estimates by Rubin's rules, and the half widths of their intervals."""
    values, variances = np.stack([estimates(x, table) for x in imputed], axis=1)
    between = (1 + 1 / len(imputed)) * values.var(axis=0, ddof=1)
    total = variances.mean(axis=0) + between
    degrees_of_freedom = (len(imputed) - 1) * (total / between) ** 2
    margins = stats.t.ppf(0.975, degrees_of_freedom) * np.sqrt(total)
    return np.array([values.mean(axis=0), margins])


def simulate(kind: str, holes: str, seed: int) -> np.ndarray:
    """Return what `pooled` does, for our imputations and those of IterativeImputer."""
    rng = np.random.default_rng(seed)
    table = draw(kind, N_ROWS, rng)
    is_hole = rng.random(N_ROWS) < expit(HOLES[holes] * stats.zscore(table["y"]) - 0.9)
    table["x"] = table["x"].mask(is_hole)
    numbers = np.column_stack([table.drop(columns="x").astype(float), as_numbers(table.x)])
    ours = []
    theirs = []
    for own in range(seed * N_IMPUTATIONS, (seed + 1) * N_IMPUTATIONS):
        imputer = GrassmannImputer(sample_posterior=True, random_state=own, n_jobs=1)
        ours.append(
            as_numbers(imputer.set_output(transform="pandas").fit_transform(table).x)
        )
        peer = quiet_iterative_imputer(
            sample_posterior=True, skip_complete=True, max_iter=3
        )
        theirs.append(peer.set_params(random_state=own).fit_transform(numbers)[:, 3:])
    return np.array([pooled(ours, table), pooled(theirs, table)])


def coverage(options: Namespace) -> None:
    title = "Coverage and relative bias, with those of IterativeImputer in brackets"
    header(title, "Column", "Holes", *ESTIMATES)
    for kind, holes in product(KINDS, HOLES):
        population = draw(kind, 1000 if options.tiny else 10**6, np.random.default_rng(0))
        truth = estimates(as_numbers(population["x"]), population)[0]
        seeds = range(1 if options.tiny else N_SIMULATIONS)
        pool = Parallel(n_jobs=1 if options.tiny else -1)
        results = np.array(pool(delayed(simulate)(kind, holes, seed) for seed in seeds))
        values, margins = np.moveaxis(results, 2, 0)
        shares = np.mean(np.abs(values - truth) < margins, axis=0)
        biases = values.mean(axis=0) / truth - 1
        cells = zip(shares[0], biases[0], shares[1], biases[1], strict=True)
        row(
            kind,
            holes,
            *("{:.0%}, {:+.0%} ({:.0%}, {:+.0%})".format(*own) for own in cells),
        )
