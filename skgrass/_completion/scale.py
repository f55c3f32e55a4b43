"""What the observed values say of their own scale, before any model is fitted.

Stars, thumbs and answers to a survey lie on a short scale: a few values, with a sharp end.
Such data seldom have a sharp rank, or a use for a heavy tail. A rare value far off the
scale is a slip, such as 999 for no rating, whereas counts and measurements tail off slowly.
"""

from typing import NamedTuple, Self

import numpy as np

from .._input.errors import warn

_FEWEST = 20  # Fewer values than this do not show their scale.
_FEW = 0.005  # If more of the values lie far out, they are a tail and no slips.
_MOST_LEVELS = 32
_COARSE_STEPS = 10  # as from 0 to 10. A slip lies at least so many steps off its scale.
_CLIFF = 5  # The outer tenth of a scale holds this many times the values beyond its end.
# Above these kurtoses, a few rare values hold most of the variance. On a short scale, a
# model of factors was seen to lose to offsets from 4.8 on. Products of Gaussians reach 9.
_LOPSIDED_SCALE = 4.2
_LOPSIDED = 12.0
_NOISE_OF_RATINGS = 0.4  # of the variance. Real ratings were seen to leave 0.46 or more.


class Scale(NamedTuple):
    n_levels: int  # the distinct values, without the rarest at either end
    n_steps: float  # from end to end, in the least step between two common values
    fences: np.ndarray | None  # (2,) the least and the greatest value that is no slip
    kurtosis: float  # of the values within those

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        """Judge a sample of the values."""
        if len(values) < _FEWEST:
            return cls(_MOST_LEVELS + 1, np.inf, None, 0.0)
        values = np.sort(values)
        few = most_slips(len(values))
        core = values[few:-few]
        levels, counts = np.unique(core, return_counts=True)
        if len(levels) > min(_MOST_LEVELS, len(values) // 4):
            return cls(_MOST_LEVELS + 1, np.inf, None, _kurtosis(values))
        if len(levels) == 1:
            return cls(1, 0.0, None, _kurtosis(values))
        width = core[-1] - core[0]
        step = np.diff(levels[counts > few]).min(initial=width)
        fences = _fences(values, core[0], core[-1], step)
        kurtosis = _kurtosis(values[~are_beyond(fences, values)])
        return cls(len(levels), float(width / step), fences, kurtosis)

    @property
    def is_short(self) -> bool:
        return self.n_levels <= _MOST_LEVELS

    @property
    def is_coarse(self) -> bool:
        """Whether no value on the scale is far enough from another to be a gross error."""
        is_bounded = self.fences is not None and bool(np.isfinite(self.fences[1]))
        return is_bounded and round(self.n_steps) <= _COARSE_STEPS

    def is_like_ratings(self, noise: float) -> bool:
        """Say whether values that leave this share of noise have no sharp rank to find.

        Lopsided ones leave little noise only because a model fits the rare values.
        """
        return self.is_short and (noise > _NOISE_OF_RATINGS or self.is_lopsided)

    @property
    def is_lopsided(self) -> bool:
        return self.kurtosis > (_LOPSIDED_SCALE if self.is_short else _LOPSIDED)


def most_slips(n_values: float) -> int:
    return max(int(_FEW * n_values), 1)


def are_beyond(fences: np.ndarray | None, values: np.ndarray) -> np.ndarray:
    if fences is None:
        return np.zeros(len(values), bool)
    return (values < fences[0]) | (values > fences[1])


def slips_among(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Mark the few `values` that lie far off the scale of the `known` ones."""
    is_slip = are_beyond(Scale.of(known).fences, values)
    return is_slip & (is_slip.sum() <= most_slips(len(known)))


def warn_of_slips(slips: np.ndarray) -> None:
    worst = slips[np.abs(slips).argmax()]
    warn(
        f"{len(slips)} of the values, such as {worst:g}, lie far outside the range of the "
        "others, which are on a short scale. They are left out, as slips or codes."
    )


def _fences(values: np.ndarray, low: float, high: float, step: float) -> np.ndarray:
    """Return limits well beyond the ends of the scale, or none where it tails off."""
    width = high - low
    margin = max(width, _COARSE_STEPS * step)
    fences: list[float] = []
    for end, outward in (low, -1), (high, 1):
        distances = outward * (values - end)
        distances = distances[(-width / 10 <= distances) & (distances <= margin)]
        is_cliff = len(distances) >= _CLIFF * max(int(np.sum(distances > 0)), 1)
        has_gap = np.sum(distances > width / 2) <= 1
        fences.append(end + outward * (margin if is_cliff and has_gap else np.inf))
    return np.array(fences)


def _kurtosis(values: np.ndarray) -> float:
    deviations = values - values.mean()
    squares = np.square(deviations / (np.abs(deviations).max() or 1.0))
    return float(np.mean(squares**2) / (squares.mean() ** 2 or 1.0))
