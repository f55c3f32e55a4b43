"""Judging members on cells that they were not fitted to.

Guesses are blended by stacking (Breiman, 1996), on the squared errors of quantities and the
Brier score of levels.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import nnls

from .._rows.threads import Threads
from .encoding import Encoding
from .members import Member, shortlists_of
from .tables.table import Table

_PARTS = 6  # One in so many cells of a row is held out at a time.
_EVEN_CELLS = 20  # how many held-out cells the even blend is worth
_PRIOR_CELLS = 3  # in which a column is not explained at all
_NEGLIGIBLE_LOSS = 1e-3  # This share of the error is not worth the time of more members.


class TrainingTable(NamedTuple):
    """The training table, in the model's terms."""

    Z: np.ndarray
    encoding: Encoding
    limits: np.ndarray  # (2, encoded columns) the plausible range
    cells: np.ndarray  # (n, d) numbers, or positions among a column's levels

    @classmethod
    def of(
        cls, table: Table, encoding: Encoding, Z: np.ndarray, plausible: np.ndarray
    ) -> Self:
        """It takes over the numbers of `table`."""
        for j in encoding.codes:
            table.numbers[:, j] = encoding.levels[j].index_of(table.factors[j])
        return cls(Z, encoding, encoding.standardized(plausible), table.numbers)

    def take(self, rows: np.ndarray | slice) -> Self:
        return self._replace(Z=self.Z[rows], cells=self.cells[rows])

    def observed(self) -> np.ndarray:
        """Mark the cells of the table that `Z` has values for."""
        starts = self.encoding.starts
        columns = np.flatnonzero(np.diff(starts))
        mask = np.zeros((len(self.Z), len(starts) - 1), bool)
        mask[:, columns] = ~np.isnan(self.Z[:, starts[columns]])
        return mask

    def without(self, held: np.ndarray) -> np.ndarray:
        """Return `Z` with holes for these cells of the table."""
        return np.where(self.encoding.spread(held), np.nan, self.Z)


def held_out_cells(training: TrainingTable, rng: np.random.Generator) -> np.ndarray:
    """Return a mask of some of the observed cells of the table."""
    observed = training.observed()
    held = observed.copy()
    held[observed] = rng.integers(_PARTS, size=observed.sum()) == 0
    return held & (np.sum(observed & ~held, axis=0) >= 2)  # Each column must still vary.


def stacking_weights(
    members: list[Member], training: TrainingTable, held: np.ndarray, threads: Threads
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `Ensemble`'s weights, and the share of each quantity that they miss."""
    encoding = training.encoding
    priors = {j: encoding.levels[j].counts for j in encoding.codes if held[:, j].any()}
    asked = training.without(held), held, encoding
    shortlists = shortlists_of(members[0], *asked, priors)
    predictions = [
        member.predict(*asked, member.discriminants(encoding, priors), shortlists, threads)
        for member in members
    ]
    guesses = [
        own.numbers.expected(member.warps, training.limits)
        for member, own in zip(members, predictions, strict=True)
    ]
    rows, places = np.nonzero(held[:, encoding.quantities])
    truth = training.Z[rows, encoding.starts[encoding.quantities[places]]]
    errors = np.array(guesses) - truth
    # Plain squares would leave the choice to a few outlying cells. So a cell that all
    # members miss by far counts by its absolute error.
    squares = np.mean(errors**2, axis=0)
    errors /= (squares + squares.sum() / max(len(squares), 1) + 1e-100) ** 0.25
    of_numbers = _best_blend(errors @ errors.T, errors.shape[1])
    missed, total = (
        _PRIOR_CELLS + np.bincount(places, gaps**2, len(encoding.quantities))
        for gaps in (of_numbers @ guesses - truth, truth)
    )

    products = np.zeros((2 * len(members),) * 2)
    for j, own in shortlists.items():
        chances = np.stack([each.probabilities[j] for each in predictions], axis=1)
        misses = chances - (own == training.cells[held[:, j], j, None])
        misses = misses.reshape(len(products), -1)
        products += misses @ misses.T
    n_levels = sum(map(len, shortlists.values()))
    of_levels = _best_blend(products, n_levels).reshape(2, -1)

    # Where no cell of one kind was held out, the other kind speaks for it.
    if not n_levels:
        of_levels = np.outer([1, 0], of_numbers)
    of_numbers = of_numbers if errors.size else of_levels.sum(axis=0)
    return np.vstack([of_numbers, of_levels]), missed / total


def _best_blend(products: np.ndarray, n_cells: int) -> np.ndarray:
    """Minimise ``w' products w`` and a ridge, with as few members as nearly do that."""
    size = len(products)
    products = products / max(np.diag(products).min(), 1e-12 * products.max(), 1e-100)
    root = np.linalg.cholesky(products + _EVEN_CELLS / max(n_cells, 1) * np.eye(size)).T
    weights, least = _on_simplex(root)
    for k in np.argsort(weights)[:-1]:
        is_kept = (weights > 0) & (np.arange(size) != k)
        if is_kept.any():
            fewer, error = _on_simplex(root[:, is_kept])
            if error <= (1 + _NEGLIGIBLE_LOSS) * least:
                weights = np.zeros(size)
                weights[is_kept] = fewer
    return weights


def _on_simplex(root: np.ndarray) -> tuple[np.ndarray, float]:
    """Minimise ``|root w|`` over weights of at least 0 that sum to 1."""
    target = np.append(np.zeros(len(root)), 1)
    weights = nnls(np.vstack([root, np.ones(root.shape[1])]), target)[0]
    weights /= weights.sum()
    return weights, float(np.linalg.norm(root @ weights))
