"""Judging members on cells that they were not fitted to.

Guesses are blended by stacking (Breiman, 1996), on the squared errors of quantities and the
Brier score of levels. Draws come from the one member with the best log score.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import nnls

from .._rows.threads import Threads
from .encoding import Encoding
from .members import Member, Prediction
from .tables.table import Table

_PARTS = 6  # One in so many cells of a row is held out at a time.
_EVEN_CELLS = 20  # how many held-out cells the even blend is worth
_NEGLIGIBLE_LOSS = 1e-3  # This share of the error is not worth the time of more members.
_LEAST_DENSITY = 1e-8  # so that no one cell decides
_STANDARD_ERRORS = 3.0  # in a clear gain


class TrainingTable(NamedTuple):
    """The training table, in the model's terms."""

    Z: np.ndarray
    encoding: Encoding
    limits: np.ndarray  # (2, encoded columns) the plausible range
    places: dict[int, np.ndarray]  # each cell's position among its column's levels

    @classmethod
    def of(
        cls, table: Table, encoding: Encoding, Z: np.ndarray, plausible: np.ndarray
    ) -> Self:
        places = {
            j: encoding.levels[j].index_of(table.factors[j])
            for j, codes in encoding.codes.items()
            if codes.size
        }
        return cls(Z, encoding, encoding.standardized(plausible), places)

    def take(self, rows: np.ndarray | slice) -> Self:
        places = {j: own[rows] for j, own in self.places.items()}
        return self._replace(Z=self.Z[rows], places=places)

    def observed(self) -> np.ndarray:
        """Mark the cells of the table that `Z` has values for."""
        starts = self.encoding.starts
        columns = np.flatnonzero(np.diff(starts))
        mask = np.zeros((len(self.Z), len(starts) - 1), bool)
        mask[:, columns] = ~np.isnan(self.Z[:, starts[columns]])
        return mask

    def without(self, held: np.ndarray) -> np.ndarray:
        """Return `Z` with holes for these cells of the table."""
        return np.where(
            np.repeat(held, np.diff(self.encoding.starts), axis=1), np.nan, self.Z
        )

    def predictions(
        self, members: list[Member], held: np.ndarray, threads: Threads
    ) -> list[Prediction]:
        rest = self.without(held)
        priors = {j: self.encoding.levels[j].counts for j in self.places}
        return [
            member.predict(
                rest,
                held,
                self.encoding,
                member.discriminants(self.encoding, priors),
                threads,
            )
            for member in members
        ]

    def cells_of_quantities(self, held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return where in `Z` the held-out quantities are, row by row."""
        rows, places = np.nonzero(held[:, self.encoding.quantities])
        return rows, self.encoding.starts[self.encoding.quantities[places]]


def held_out_cells(training: TrainingTable, rng: np.random.Generator) -> np.ndarray:
    """Return a mask of some of the observed cells of the table."""
    observed = training.observed()
    held = observed.copy()
    held[observed] = rng.integers(_PARTS, size=observed.sum()) == 0
    return held & (np.sum(observed & ~held, axis=0) >= 2)  # Each column must still vary.


def stacking_weights(
    members: list[Member], training: TrainingTable, held: np.ndarray, threads: Threads
) -> np.ndarray:
    """Return (2, members): the weights for quantities, and those for levels."""
    predictions = training.predictions(members, held, threads)
    guesses = [
        own.numbers.expected(member.warps, training.limits)
        for member, own in zip(members, predictions, strict=True)
    ]
    errors = np.array(guesses) - training.Z[training.cells_of_quantities(held)]
    # Plain squares would leave the choice to a few outlying cells. So a cell that all
    # members miss by far counts by its absolute error.
    squares = np.mean(errors**2, axis=0)
    errors /= (squares + squares.sum() / max(len(squares), 1) + 1e-100) ** 0.25
    of_numbers = _best_blend(errors @ errors.T, errors.shape[1])

    products = np.zeros((len(members), len(members)))
    n_levels = 0
    for j in predictions[0].probabilities:
        chances = np.array([own.probabilities[j] for own in predictions])
        right = training.places[j][held[:, j]]
        chances[:, np.arange(len(right)), right] -= 1
        products += np.tensordot(chances, chances, ((1, 2), (1, 2)))
        n_levels += len(right)
    of_levels = _best_blend(products, n_levels)

    # Where no cell of one kind was held out, the other kind speaks for it.
    return np.array(
        [of_numbers if errors.size else of_levels, of_levels if n_levels else of_numbers]
    )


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


def best_for_draws(
    members: list[Member], training: TrainingTable, columns: np.ndarray, threads: Threads
) -> int:
    """Return the place of the member that best predicts these columns, in new rows.

    The first member is the plain one, which gets means and slopes right even if the cells
    are not Gaussian. Another must clearly beat it, as a wrong warp or mixture biases them.
    """
    if not training.observed()[:, columns].any():
        return 0
    scores = _log_scores(members, training, columns, threads)
    gains = scores - scores[0]
    standard_errors = gains.std(axis=1) / np.sqrt(gains.shape[1])
    return int(np.argmax(gains.mean(axis=1) - _STANDARD_ERRORS * standard_errors))


def _log_scores(
    members: list[Member], training: TrainingTable, columns: np.ndarray, threads: Threads
) -> np.ndarray:
    """Return (members, cells). Each row is repeated, with other cells held out."""
    n_rows = len(training.Z)
    n_parts = min(_PARTS, len(columns))
    training = training.take(np.tile(np.arange(n_rows), n_parts))
    parts = np.full(len(training.encoding.mean), -1)
    parts[columns] = np.arange(len(columns)) % n_parts
    held = training.observed() & (np.repeat(np.arange(n_parts), n_rows)[:, None] == parts)
    cells = training.cells_of_quantities(held)

    scores = []
    for member, own in zip(
        members, training.predictions(members, held, threads), strict=True
    ):
        slopes = np.exp(member.warps.log_slopes(training.Z[cells], cells[1]))
        densities = [
            slopes * own.numbers.densities(member.warps.forward(training.Z)[cells])
        ]
        for j, chances in own.probabilities.items():
            densities.append(
                chances[np.arange(len(chances)), training.places[j][held[:, j]]]
            )
        scores.append(np.log(np.maximum(np.concatenate(densities), _LEAST_DENSITY)))
    return np.array(scores)
