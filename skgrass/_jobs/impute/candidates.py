"""The members that an ensemble may have, and how they are fitted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sklearn.base import clone

from ..._blocks.threads import Threads
from ..._core.completion import GrassmannMatrixCompletion
from .encoding import Encoding
from .low_rank import LowRank
from .members import Member
from .mixture.em import Penalty, fit_gaussian, fit_mixture, is_affordable, row_cost
from .mixture.shrinkage import choose_pseudo_counts
from .warps import Warps

LOW_RANK = 0  # This stands in the place of a number of components.
_PLAIN_SIZES = 2, 8
_WARPED_SIZES = 4, 16
_ROWS_PER_COMPONENT = 10  # and at least as many as there are columns
# With fewer quantities, or more rows for each column, a full covariance beats a low rank.
_MANY_QUANTITIES = 20
_ROWS_PER_COLUMN = 30
# These are in the units of `row_cost`. The first sets the size of a sample of the rows, and
# a mixture is left out if its E-step on that sample would take more than the second.
_SAMPLE_COST = 2e7
_MOST_COST = 5e8


class Candidate(NamedTuple):
    is_warped: bool
    size: int  # the number of components, or LOW_RANK


PLAIN_GAUSSIAN = Candidate(is_warped=False, size=1)


def sample_size(Z: np.ndarray) -> int:
    """Return how many of the rows are enough to compare candidates."""
    return min(len(Z), max(int(_SAMPLE_COST / row_cost(Z)), _ROWS_PER_COLUMN * Z.shape[1]))


def sample_rows(n_rows: int, size: int, rng: np.random.Generator) -> np.ndarray | slice:
    return slice(None) if size >= n_rows else rng.choice(n_rows, size, replace=False)


def list_candidates(Z: np.ndarray, encoding: Encoding, warps: Warps) -> list[Candidate]:
    """Return the candidates that these rows support, and whose cost is bearable."""
    n, d = Z.shape
    spaces = [False, True] if len(warps.columns) else [False]
    low_ranks = [Candidate(is_warped, LOW_RANK) for is_warped in spaces]
    if not is_affordable(Z):
        return low_ranks

    most = min(n / max(_ROWS_PER_COMPONENT, d), _MOST_COST / (sample_size(Z) * row_cost(Z)))
    found = [Candidate(is_warped, 1) for is_warped in spaces]
    found += [Candidate(False, size) for size in _PLAIN_SIZES if size <= most]
    found += [Candidate(spaces[-1], size) for size in _WARPED_SIZES if size <= most]
    is_wide = len(encoding.quantities) >= _MANY_QUANTITIES and n < _ROWS_PER_COLUMN * d
    return found + low_ranks if is_wide else found


class Fitter(NamedTuple):
    """What it takes to fit candidates to any rows."""

    completion: GrassmannMatrixCompletion  # fitted to all the plain rows
    warps: Warps
    jitter: np.ndarray
    rng: np.random.Generator
    threads: Threads
    report: Callable[[], object]  # This is called after each candidate.

    def fit(
        self,
        Z: np.ndarray,
        candidates: list[Candidate],
        is_whole: bool = False,
        bootstrap: np.ndarray | slice = slice(None),
    ) -> dict[Candidate, Member]:
        """Fit each candidate to the rows that `bootstrap` picks.

        `is_whole` says that they are just those that the completion was fitted to.
        """
        members = {}
        for is_warped in sorted({candidate.is_warped for candidate in candidates}):
            warps = self.warps if is_warped else Warps.none()
            sizes = [each.size for each in candidates if each.is_warped == is_warped]
            rows = warps.forward(Z[bootstrap])
            if LOW_RANK in sizes:
                completion = self.completion
                if is_warped or not is_whole:
                    completion = clone(completion).fit(rows)
                members[is_warped, LOW_RANK] = Member(warps, LowRank(completion))
                self.report()
            if max(sizes) == LOW_RANK:
                continue

            if LOW_RANK in sizes:
                fitted = completion.predict(rows)
            else:
                fitted = self._warped_fit(Z[bootstrap], warps)
            # Rows that are drawn twice would pass for evidence of a collinearity.
            penalty = Penalty(choose_pseudo_counts(warps.forward(Z)), self.jitter)
            gaussian = fit_gaussian(rows, fitted, penalty, self.threads)
            del fitted
            rows = rows[sample_rows(len(rows), 2 * sample_size(rows), self.rng)]
            for size in sorted(set(sizes) - {LOW_RANK}):
                density = gaussian
                if size > 1:
                    density = fit_mixture(
                        rows, size, gaussian, penalty, self.rng, self.threads
                    )
                members[is_warped, size] = Member(warps, density)
                self.report()
        return {candidate: members[candidate] for candidate in candidates}

    def _warped_fit(self, Z: np.ndarray, warps: Warps) -> np.ndarray:
        fitted = self.completion.predict(Z)
        low = warps.origins + warps.lows
        fitted[:, warps.columns] = np.maximum(fitted[:, warps.columns], low)
        return warps.forward(fitted)
