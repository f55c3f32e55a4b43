"""How noisy each cell is: the variance of its column, over the precision of its row.

Either may be learned or common to all. A learned one is drawn towards the common level by
made-up ratings, which is a gamma prior on the precision.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import digamma, polygamma

NOISE_FLOOR = 1e-12
ROW_STRENGTH = 30.0  # made-up ratings of a row
_COLUMN_STRENGTHS = 0.3, 20.0  # the fewest and the most of a column
_MADE_UP = 0.1  # squares, so that the columns of a tiny exact table do not sink for ever
_PROBES = 2000  # columns that are enough to tell how unlike they are


@dataclass(frozen=True, eq=False)
class Noise:
    kind: str  # 'shared', 'row', 'column' or 'both'
    variances: np.ndarray  # (d,)
    level: float  # the pooled variance
    strength: float = 0.0  # made-up ratings of a column; 0 while all share the level
    constant_term: float = 0.0  # keeps a change of `level` or `strength` out of the loss

    @property
    def by_row(self) -> bool:
        return self.kind in ("row", "both")

    def loss(self, errors: np.ndarray, counts: np.ndarray) -> float:
        """Return minus the expected log-likelihood of cells with these sums by column."""
        return float(counts @ np.log(self.variances) + errors @ (1 / self.variances)) / 2

    @property
    def penalty(self) -> float:
        if not self.strength:
            return 0.0
        return (
            _gamma_penalty(self.level / self.variances, self.strength) - self.constant_term
        )

    def refit(self, errors: np.ndarray, counts: np.ndarray) -> Self:
        level = max(float(errors.sum() / max(counts.sum(), 1e-300)), NOISE_FLOOR)
        if self.kind in ("shared", "row"):
            return replace(self, variances=np.full(len(errors), level), level=level)
        strength, level = _strength(errors, counts), level + _MADE_UP / max(counts.sum(), 1)
        # A column without ratings just follows the level, and pays nothing for it.
        old = np.where(counts > 0, self.variances, level)
        constant_term = _gamma_penalty(level / old, strength) - self.penalty
        variances = np.maximum(
            (errors + strength * level) / (counts + strength), NOISE_FLOOR
        )
        return replace(
            self,
            variances=variances,
            level=level,
            strength=strength,
            constant_term=constant_term,
        )


def row_noise_loss(precisions: np.ndarray, counts: np.ndarray) -> float:
    return _gamma_penalty(precisions, ROW_STRENGTH) - float(counts @ np.log(precisions)) / 2


def _gamma_penalty(ratios: np.ndarray, strength: float) -> float:
    return strength * float(np.sum(ratios - np.log(ratios) - 1)) / 2


def _strength(errors: np.ndarray, counts: np.ndarray) -> float:
    """Return many made-up ratings if the columns' errors differ no more than by chance."""
    (fewest, most), telling = _COLUMN_STRENGTHS, np.flatnonzero(counts >= 3)
    if len(telling) < 2:
        return most
    telling = telling[:: -(-len(telling) // _PROBES)]
    half = counts[telling] / 2
    logs = np.log(np.maximum(errors[telling], NOISE_FLOOR)) - digamma(half)
    chance = polygamma(1, half)  # the variance of such a log, among like columns
    weights = 1 / (chance + 0.05) ** 2
    gaps = logs - np.average(logs, weights=weights)
    beyond = np.average(gaps**2 - chance, weights=weights)
    return float(np.clip(2 / max(beyond, 1e-9), fewest, most))
