"""R-SVRG beside R-SD on many ratings, from one start."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from functools import partial

import numpy as np

from skgrass import GrassmannMatrixCompletion

from . import data
from .harness import header, present, race, rmse, row
from .splits import Split, split_table

NAMES = {"rsvrg": "R-SVRG", "rsd": "R-SD"}


def tall_tables(options: Namespace) -> Iterator[tuple[str, int, Split]]:
    """Yield a title, a rank and the cells."""
    shape = (200, 50) if options.tiny else (100_000, 1000)
    for oversampling in 2, 3, 5:
        title = f"No noise, oversampling {oversampling}"
        yield title, data.EXACT_RANK, data.exact(*shape, oversampling)
    shop = (400, 200, 10_000) if options.tiny else (400_000, 10_000, 12_000_000)
    yield "Shop, 12M ratings", 10, split_table(data.shop(*shop))
    jester = options.data / data.RATINGS["Jester"]
    if present(jester):
        yield "Jester", 10, data.split_ratings(jester)


def main(options: Namespace) -> None:
    warnings.simplefilter("ignore")
    columns = [f"{name}: seconds, epochs, RMSE" for name in NAMES.values()]
    header("Whole fits of tall tables", "Data", *columns, "Ratio", "'auto' takes")
    for title, rank, split in tall_tables(options):
        make = partial(GrassmannMatrixCompletion, rank, random_state=0)
        fits = {f"skgrass {s}": partial(make(solver=s).fit, split.train) for s in NAMES}
        timings = race(fits, 1 if options.tiny else 3).values()
        cells = []
        for timing in timings:
            model = timing.result
            guesses = model.predict_entries(split.train, split.rows, split.cols)
            error = rmse(guesses, split.values)
            cells.append(f"{timing.seconds:.2f}, {model.n_iter_}, {error:.4g}")
        ratio = np.divide(*(timing.seconds for timing in timings))
        chosen = make(max_iter=10).fit(split.train).solver_
        row(title, *cells, f"{ratio:.2f}", NAMES[chosen])
