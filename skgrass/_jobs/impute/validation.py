"""Judging candidates on held-out cells.

Guesses are blended by stacking (Breiman, 1996). Draws come from one candidate, which is
chosen by its log score under the Bayesian bootstrap (Yao and others, 2018), so that fits
with different seeds disagree where the cells leave a doubt.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import nnls

from .candidates import Candidate, Fitter, sample_rows, sample_size
from .encoding import Encoding
from .members import Member, Prediction
from .tables.table import Table

_FOLDS = 6
_ENOUGH_CELLS = 300  # No further fold begins once so many have been held out.
_EVEN_CELLS = 20  # how many held-out cells the even blend is worth
_LEAST_WEIGHT = 0.03  # A candidate with less is not worth its time.
_LEAST_DENSITY = 1e-8  # so that no one cell decides


class Truth(NamedTuple):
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


class Scores(NamedTuple):
    """Each array has a row for each candidate."""

    of_numbers: np.ndarray  # the errors of the held-out quantities
    of_levels: np.ndarray  # (candidates, candidates) summed products of the errors
    n_levels: int  # how many held-out cells those sums are over
    log_scores: np.ndarray  # of all the held-out cells


def validate(
    truth: Truth, candidates: list[Candidate], columns: np.ndarray, fitter: Fitter
) -> Scores:
    """Hold out cells of the table's `columns`, fit to the rest, and predict them."""
    encoding = truth.encoding
    priors = {j: encoding.levels[j].counts for j in truth.places}
    errors = []
    log_scores = []
    products = np.zeros((len(candidates), len(candidates)))
    n_levels = 0
    rows = sample_rows(len(truth.Z), sample_size(truth.Z), fitter.rng)
    Z = truth.Z[rows]
    for held in _folds(Z, encoding, columns, fitter.rng):
        rest = np.where(np.repeat(held, np.diff(encoding.starts), axis=1), np.nan, Z)
        members = fitter.fit(rest, candidates)
        predictions = [
            member.predict(rest, held, encoding, priors, fitter.threads)
            for member in members
        ]
        pairs = zip(members, predictions, strict=True)
        of_numbers = np.array([_judge_numbers(*pair, Z, held, truth) for pair in pairs])
        errors.append(of_numbers[:, 0])
        log_scores.append(of_numbers[:, 1])
        for j in predictions[0].probabilities:
            chances = np.array([each.probabilities[j] for each in predictions])
            right = (
                slice(None),
                np.arange(chances.shape[1]),
                truth.places[j][rows][held[:, j]],
            )
            log_scores.append(np.log(np.maximum(chances[right], _LEAST_DENSITY)))
            chances[right] -= 1
            products += np.tensordot(chances, chances, [(1, 2), (1, 2)])
            n_levels += chances.shape[1]
        if sum(scores.shape[1] for scores in log_scores) >= _ENOUGH_CELLS:
            break
    none = np.empty((len(candidates), 0))
    return Scores(
        np.hstack([none, *errors]), products, n_levels, np.hstack([none, *log_scores])
    )


def _folds(
    Z: np.ndarray, encoding: Encoding, columns: np.ndarray, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield masks of observed cells of the table, which have no cell in common."""
    observed = np.zeros((len(Z), len(encoding.mean)), bool)
    observed[:, columns] = ~np.isnan(Z[:, encoding.starts[columns]])
    folds = rng.integers(_FOLDS, size=observed.shape)
    for fold in range(_FOLDS):
        held = observed & (folds == fold)
        held &= np.sum(observed & ~held, axis=0) >= 2  # Each column must still vary.
        if held.any():
            yield held


def _judge_numbers(
    member: Member, prediction: Prediction, Z: np.ndarray, held: np.ndarray, truth: Truth
) -> tuple[np.ndarray, np.ndarray]:
    """Return the errors and the log scores of the held-out quantities."""
    quantities = truth.encoding.quantities
    rows, places = np.nonzero(held[:, quantities])
    columns = truth.encoding.starts[quantities[places]]
    values = Z[rows, columns]
    warps = member.warps
    densities = prediction.numbers.densities(warps.forward(Z)[rows, columns])
    densities = densities * np.exp(warps.log_slopes(values, columns))
    errors = prediction.numbers.expected(warps, truth.limits) - values
    return errors, np.log(np.maximum(densities, _LEAST_DENSITY))


def stacking_weights(scores: Scores) -> np.ndarray:
    """Return (2, candidates): the weights for quantities, and those for levels."""
    errors = scores.of_numbers
    # Plain squares would leave the choice to a few outlying cells.
    squares = np.mean(errors**2, axis=0)
    errors = errors / (squares + squares.sum() / max(len(squares), 1) + 1e-100) ** 0.25
    weights = np.array(
        [
            _best_blend(errors @ errors.T, errors.shape[1]),
            _best_blend(scores.of_levels, scores.n_levels),
        ]
    )
    # Where no cell of one kind was held out, the other kind speaks for it.
    if not scores.n_levels:
        weights[1] = weights[0]
    elif not errors.size:
        weights[0] = weights[1]
    return weights


def _best_blend(products: np.ndarray, n_cells: int) -> np.ndarray:
    """Minimise ``w' products w`` and a ridge, over weights of at least 0 that sum to 1."""
    size = len(products)
    products = products / max(np.diag(products).min(), 1e-12 * products.max(), 1e-100)
    root = np.linalg.cholesky(products + _EVEN_CELLS / max(n_cells, 1) * np.eye(size)).T
    weights = nnls(np.vstack([root, np.ones(size)]), np.eye(size + 1)[-1])[0]
    weights[weights < _LEAST_WEIGHT * weights.sum()] = 0
    return weights / weights.sum()


def drawn_weights(scores: Scores, rng: np.random.Generator) -> np.ndarray:
    """Return (2, candidates) weights that give all to one candidate."""
    totals = scores.log_scores @ rng.exponential(size=scores.log_scores.shape[1])
    return np.eye(len(totals))[[totals.argmax()] * 2]
