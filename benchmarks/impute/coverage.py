"""How often the 95% intervals of a multiple imputation hold the truth.

Each table has the columns x, y and z. The chance that y is missing rises with x, and is
three in ten on average. The estimates are the mean of y, and its slope on x.
"""

from argparse import Namespace
from collections.abc import Callable

import numpy as np
from joblib import Parallel, delayed
from scipy import stats
from scipy.special import expit

from skgrass import GrassmannImputer

from ..harness import header, row

N_ROWS = 300
N_IMPUTATIONS = 5
N_SIMULATIONS = 500
# This returns a table, and the standardised x that drives its holes.
Draw = Callable[[np.random.Generator], tuple[np.ndarray, np.ndarray]]


def gaussian(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    shared = rng.normal(size=(N_ROWS, 1))
    table = np.sqrt(0.6) * shared + np.sqrt(0.4) * rng.normal(size=(N_ROWS, 3))
    return table, table[:, 0]


def lognormal(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    table, driver = gaussian(rng)
    return np.exp(0.7 * table), driver


def skewed_line(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    x = rng.gamma(2, size=N_ROWS)
    z = rng.normal(size=N_ROWS)
    y = 1 + x + 0.5 * z + rng.gamma(2, 0.7, size=N_ROWS)
    return np.column_stack([x, y, z]), (x - 2) / np.sqrt(2)


# Each kind of table comes with its true mean and slope.
KINDS: dict[str, tuple[Draw, tuple[float, float]]] = {
    "Gaussian": (gaussian, (0, 0.6)),
    "Lognormal": (lognormal, (np.exp(0.49 / 2), np.expm1(0.6 * 0.49) / np.expm1(0.49))),
    "A line with skewed x and noise": (skewed_line, (4.4, 1)),
}


def estimates(table: np.ndarray) -> np.ndarray:
    """Return the mean and the slope, and below them their variances; the slope's is HC3."""
    x, y = (table - table.mean(axis=0)).T[:2]
    slope = x @ y / (x @ x)
    leverages = 1 / len(x) + x**2 / (x @ x)
    influences = x * (y - slope * x) / (1 - leverages) / (x @ x)
    variances = y.var(ddof=1) / len(y), influences @ influences
    return np.array([(table[:, 1].mean(), slope), variances])


def covers(tables: list[np.ndarray], truth: tuple[float, float]) -> np.ndarray:
    """Pool the tables by Rubin's rules. A single one gives the usual interval."""
    values, variances = np.stack([estimates(table) for table in tables], axis=1)
    m = len(tables)
    total = variances.mean(axis=0)
    degrees_of_freedom = np.full(2, np.inf)
    if m > 1:
        between = (1 + 1 / m) * values.var(axis=0, ddof=1)
        total += between
        degrees_of_freedom = (m - 1) * (total / between) ** 2
    margins = stats.t.ppf(0.975, degrees_of_freedom) * np.sqrt(total)
    return np.abs(values.mean(axis=0) - truth) < margins


def simulate(kind: str, seed: int) -> np.ndarray:
    draw, truth = KINDS[kind]
    rng = np.random.default_rng(seed)
    full, driver = draw(rng)
    holed = full.copy()
    is_hole = rng.random(N_ROWS) < expit(driver - 1)
    holed[is_hole, 1] = np.nan
    filled = [
        GrassmannImputer(sample_posterior=True, random_state=own, n_jobs=1).fit_transform(
            holed
        )
        for own in range(seed * N_IMPUTATIONS, (seed + 1) * N_IMPUTATIONS)
    ]
    return np.array(
        [covers(tables, truth) for tables in (filled, [full[~is_hole]], [full])]
    )


def coverage(options: Namespace) -> None:
    columns = "Multiple imputation", "Complete rows alone", "The table without holes"
    header("Coverage of the mean, and of the slope", "Table", *columns)
    for kind in KINDS:
        seeds = range(1 if options.tiny else N_SIMULATIONS)
        pool = Parallel(n_jobs=1 if options.tiny else -1)
        shares = np.mean(pool(delayed(simulate)(kind, seed) for seed in seeds), axis=0)
        row(kind, *("{:.1%}, {:.1%}".format(*pair) for pair in shares))
