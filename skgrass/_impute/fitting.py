"""Fitting the ensemble: a blend of members for guesses, or one member for draws.

A candidate is a kind of member. Those that the rows support are fitted and then judged on
cells that they have not seen.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, cast

import numpy as np
from sklearn.base import clone

from .._completion import GrassmannMatrixCompletion
from .._rows.threads import Threads
from .encoding import Encoding
from .low_rank import LowRank
from .members import Member
from .mixture.em import (
    Penalty,
    fit_gaussian,
    fit_mixture,
    gaussian_around,
    is_affordable,
    row_cost,
)
from .mixture.model import Mixture
from .mixture.shrinkage import choose_pseudo_counts
from .model import Ensemble
from .relations import reaches_of
from .validation import TrainingTable, held_out_cells, stacking_weights
from .warps import Warps

# These stand in the place of a number of components. The second is a low rank of the
# columns as they came, for many columns of one unit with too few rows to scale them.
LOW_RANK = 0
COMMON_UNIT = -1
_MOST_UNEVEN = 100.0  # the largest scale over the median one, if there is one unit
_PLAIN_SIZES = 2, 8
_WARPED_SIZES = 4, 16
_ROWS_PER_COMPONENT = 10  # and at least as many as there are columns
# With fewer quantities, or more rows for each column, a full covariance beats a low rank.
_MANY_QUANTITIES = 20
_ROWS_PER_COLUMN = 10
# These are in the units of `row_cost`. The first sets the size of a sample of the rows, and
# a mixture is left out if its E-step on that sample would take more than the second.
_SAMPLE_COST = 1e7
_MOST_COST = 5e8


class Candidate(NamedTuple):
    is_warped: bool
    size: int  # the number of components, LOW_RANK or COMMON_UNIT


PLAIN_GAUSSIAN = Candidate(is_warped=False, size=1)
_ONE_MEMBER = np.array([[1.0], [1.0], [0.0]])


def sample_size(Z: np.ndarray) -> int:
    """Return how many of the rows are enough to compare candidates."""
    return min(
        len(Z), max(int(_SAMPLE_COST / row_cost(Z)), 3 * _ROWS_PER_COLUMN * Z.shape[1])
    )


def sample_rows(n_rows: int, size: int, rng: np.random.Generator) -> np.ndarray | slice:
    return slice(None) if size >= n_rows else rng.choice(n_rows, size, replace=False)


def list_candidates(Z: np.ndarray, encoding: Encoding, warps: Warps) -> list[Candidate]:
    """Return the candidates that these rows support, and whose cost is bearable."""
    n, d = Z.shape
    spaces = [False, True] if len(warps.columns) else [False]
    # With far more columns than rows, a full covariance finds exact relations everywhere.
    if not is_affordable(Z) or d >= max(2 * n, _MANY_QUANTITIES):
        found = [Candidate(is_warped, LOW_RANK) for is_warped in spaces]
        scales = encoding.scale[encoding.quantities]
        if len(scales) == d >= 2 * n and scales.max() / _MOST_UNEVEN < np.median(scales):
            found.append(Candidate(False, COMMON_UNIT))
        return found

    most = min(n / max(_ROWS_PER_COMPONENT, d), _MOST_COST / (sample_size(Z) * row_cost(Z)))
    found = [Candidate(is_warped, 1) for is_warped in spaces]
    found += [Candidate(False, size) for size in _PLAIN_SIZES if size <= most]
    found += [Candidate(spaces[-1], size) for size in _WARPED_SIZES if size <= most]
    is_wide = len(encoding.quantities) >= _MANY_QUANTITIES and n < _ROWS_PER_COLUMN * d
    return [*found, Candidate(False, LOW_RANK)] if is_wide else found


class Fitter(NamedTuple):
    """What it takes to fit candidates to any rows."""

    completion: GrassmannMatrixCompletion  # fitted to all the plain rows
    warps: Warps
    encoding: Encoding
    rng: np.random.Generator
    threads: Threads
    report: Callable[[], object]  # This is called after each candidate.

    def fit(
        self,
        Z: np.ndarray,
        candidates: list[Candidate],
        bootstrap: np.ndarray | slice = slice(None),
        trials: dict[Candidate, Member] | None = None,
    ) -> dict[Candidate, Member]:
        """Fit each candidate to the rows that `bootstrap` picks.

        With `trials`, this is the last fit, to all the rows, and it goes on from them.
        """
        members = {}
        for is_warped in sorted({candidate.is_warped for candidate in candidates}):
            own = sorted(each for each in candidates if each.is_warped == is_warped)
            for candidate, member in self._fit_alike(Z, own, bootstrap, trials):
                members[candidate] = member
                self.report()
        return {candidate: members[candidate] for candidate in candidates}

    def _fit_alike(
        self,
        Z: np.ndarray,
        candidates: list[Candidate],
        bootstrap: np.ndarray | slice,
        trials: dict[Candidate, Member] | None,
    ) -> Iterator[tuple[Candidate, Member]]:
        """Fit candidates of the same warps, smallest first. Each kind starts the next."""
        first = candidates[0]
        warps = self.warps if first.is_warped else Warps.none()
        warped = warps.forward(Z)
        rows = warped[bootstrap]
        density = LowRank(self.completion)
        for candidate in (each for each in candidates if each.size <= LOW_RANK):
            if candidate.size == COMMON_UNIT:
                density = LowRank.in_common_unit(
                    clone(self.completion), rows, self.encoding
                )
            elif trials is None or first.is_warped:
                density = LowRank.centered(clone(self.completion), rows)
            else:  # It was fitted to just these rows.
                density = LowRank(self.completion)
            yield candidate, Member(warps, density)
        candidates = [each for each in candidates if each.size > LOW_RANK]
        if not candidates:
            return

        # Rows that are drawn twice would pass for evidence of a collinearity. And the loss
        # has no minimum unless a column has more cells than its pseudo-count.
        most = np.maximum(np.sum(~np.isnan(rows), axis=0) - 2, 0)
        penalty = Penalty(
            np.minimum(choose_pseudo_counts(warped), most), self.encoding.jitter()
        )

        # The Gaussian sees all the rows. Its start and the mixtures see a sample of them.
        chosen = sample_rows(len(Z), 2 * sample_size(Z), self.rng)
        sample = rows[chosen]
        if trials:
            start = cast(Mixture, trials[first._replace(size=1)].density)
        else:
            fitted = density.fitted(Z[bootstrap][chosen])
            start = gaussian_around(sample, warps.forward(warps.clipped(fitted)))
        gaussian = fit_gaussian(rows, start, penalty, self.threads)
        for candidate in candidates:
            mixture = gaussian
            if candidate.size > 1:
                earlier = cast(Mixture, trials[candidate].density) if trials else None
                mixture = fit_mixture(
                    sample,
                    candidate.size,
                    gaussian,
                    penalty,
                    earlier,
                    self.rng,
                    self.threads,
                )
            yield candidate, Member(warps, mixture)


def fit_ensemble(
    training: TrainingTable,
    completion: GrassmannMatrixCompletion,
    bootstrap: np.ndarray | None,
    rng: np.random.Generator,
    threads: Threads,
    report: Callable[[], object],
) -> Ensemble:
    """`completion` is fitted already. `report` is called after each further model.

    Draws take one plain member, fitted to the rows of a `bootstrap` sample. That stands for
    a draw from the posterior of its parameters, as in Amelia (Honaker and King, 2010).
    """
    Z = training.Z
    encoding = training.encoding
    quantities = encoding.quantities
    encoded = encoding.starts[quantities]
    warps = Warps.learn(Z, encoded, -encoding.mean[quantities] / encoding.scale[quantities])
    fitter = Fitter(completion, warps, encoding, rng, threads, report)
    candidates = list_candidates(Z, encoding, warps)
    if bootstrap is None:
        members, weights, unexplained = _stacked_members(training, candidates, fitter)
    else:
        members, weights = fitter.fit(Z, candidates[:1], bootstrap), _ONE_MEMBER
        unexplained = np.zeros(len(quantities))
    gaussian = None
    reaches = np.full(len(quantities), np.inf)
    if PLAIN_GAUSSIAN in members:
        gaussian = cast(Mixture, members[PLAIN_GAUSSIAN].density)
        sample = Z[sample_rows(len(Z), 2 * sample_size(Z), rng)]
        reaches = reaches_of(gaussian, sample, encoded, unexplained)
    used = np.flatnonzero(weights.any(axis=0))
    return Ensemble(
        tuple(members[candidates[k]] for k in used),
        weights[:, used],
        gaussian,
        reaches,
    )


def _stacked_members(
    training: TrainingTable, candidates: list[Candidate], fitter: Fitter
) -> tuple[dict[Candidate, Member], np.ndarray, np.ndarray]:
    """Weigh the candidates on held-out cells of a sample, and refit the useful ones."""
    weights = _ONE_MEMBER
    unexplained = np.zeros(len(training.encoding.quantities))
    trials = {}
    if len(candidates) > 1:
        sample = training.take(
            sample_rows(len(training.Z), sample_size(training.Z), fitter.rng)
        )
        held = held_out_cells(sample, fitter.rng)
        trials = fitter.fit(sample.without(held), candidates)
        weights, unexplained = stacking_weights(
            list(trials.values()), sample, held, fitter.threads
        )
    # The plain Gaussian is needed also without a weight, for the linear relations.
    useful = [
        candidate
        for candidate, own in zip(candidates, weights.T, strict=True)
        if own.any() or candidate == PLAIN_GAUSSIAN
    ]
    return fitter.fit(training.Z, useful, trials=trials), weights, unexplained
