"""How noisy each cell is: the variance of its column, over the precision of its row.

Either may be learned, or be common to all. A learned one has a gamma prior on its
precision, which acts as a pseudo-count of ratings at the common level.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import digamma, polygamma

NOISE_FLOOR = 1e-12
ROW_PSEUDO_COUNT = 30.0
_LEAST_PSEUDO_COUNT = 0.3  # of a column
_MOST_PSEUDO_COUNT = 20.0
_PSEUDO_SQUARES = 0.1  # They keep the noise of a tiny exact table from falling for ever.
_ENOUGH_COLUMNS = 2000  # to tell how much the columns differ


@dataclass(frozen=True, eq=False)
class Noise:
    kind: str  # 'shared', 'row', 'column' or 'both'
    variances: np.ndarray  # (d,)
    level: float  # the pooled variance
    pseudo_count: float = 0.0  # of a column; 0 while all share the level
    # This offset keeps the loss continuous when `level` or `pseudo_count` changes.
    constant_term: float = 0.0

    @property
    def by_row(self) -> bool:
        return self.kind in ("row", "both")

    def loss(self, errors: np.ndarray, counts: np.ndarray) -> float:
        """Return minus the expected log-likelihood, given squared `errors` by column."""
        return float(counts @ np.log(self.variances) + errors @ (1 / self.variances)) / 2

    @property
    def penalty(self) -> float:
        """What the prior of the columns' variances adds to the loss."""
        if not self.pseudo_count:
            return 0.0
        ratios = self.level / self.variances
        return _gamma_penalty(ratios, self.pseudo_count) - self.constant_term

    def scaled(self, factor: float) -> Self:
        return replace(self, variances=factor * self.variances, level=factor * self.level)

    def at_least(self, floor: float) -> Self:
        variances = np.maximum(self.variances, floor)
        return replace(self, variances=variances, level=max(self.level, floor))

    def refit(self, errors: np.ndarray, counts: np.ndarray) -> Self:
        level = max(float(errors.sum() / max(counts.sum(), 1e-300)), NOISE_FLOOR)
        if self.kind in ("shared", "row"):
            return replace(self, variances=np.full(len(errors), level), level=level)
        level += _PSEUDO_SQUARES / max(counts.sum(), 1)
        pseudo_count = _pseudo_count(errors, counts)
        variances = (errors + pseudo_count * level) / (counts + pseudo_count)
        # A column without ratings follows the level, and adds no penalty.
        old = np.where(counts > 0, self.variances, level)
        return replace(
            self,
            variances=np.maximum(variances, NOISE_FLOOR),
            level=level,
            pseudo_count=pseudo_count,
            constant_term=_gamma_penalty(level / old, pseudo_count) - self.penalty,
        )


def row_noise_loss(precisions: np.ndarray, counts: np.ndarray) -> float:
    """Return what the rows' own precisions add to the loss."""
    penalty = _gamma_penalty(precisions, ROW_PSEUDO_COUNT)
    return penalty - float(counts @ np.log(precisions)) / 2


def columns_differ(errors: np.ndarray, counts: np.ndarray) -> bool:
    """Say whether the columns' squared errors clearly do not share one variance."""
    return _pseudo_count(errors, counts) < _MOST_PSEUDO_COUNT


def _gamma_penalty(ratios: np.ndarray, pseudo_count: float) -> float:
    return pseudo_count * float(np.sum(ratios - np.log(ratios) - 1)) / 2


def _pseudo_count(errors: np.ndarray, counts: np.ndarray) -> float:
    """Return a large count if the columns' errors differ by no more than chance.

    It matches the moments of their logarithms, as Smyth (2004) does.
    """
    usable = np.flatnonzero(counts >= 3)
    if len(usable) < 2:
        return _MOST_PSEUDO_COUNT
    usable = usable[:: -(-len(usable) // _ENOUGH_COLUMNS)]
    half = counts[usable] / 2
    logs = np.log(np.maximum(errors[usable], NOISE_FLOOR)) - digamma(half)
    sampling_variance = polygamma(1, half)
    weights = 1 / (sampling_variance + 0.05) ** 2
    deviations = logs - np.average(logs, weights=weights)
    excess = np.average(deviations**2 - sampling_variance, weights=weights)
    return float(np.clip(2 / max(excess, 1e-9), _LEAST_PSEUDO_COUNT, _MOST_PSEUDO_COUNT))
