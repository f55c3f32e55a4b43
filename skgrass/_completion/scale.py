"""What the observed values say of their own scale, before any model is fitted.

Stars, thumbs and answers to a survey lie on a short scale: a few values, with a sharp end.
Such data seldom have a sharp rank, or a use for a heavy tail. A rare value far off the
scale is a slip, such as 999 for no rating, whereas counts and measurements tail off slowly.
"""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from .._input.errors import warn

_FEWEST = 20  # Fewer values than this do not show their scale.
_FEW = 0.005  # If more of the values lie far out, they are a tail and no slips.
_FEW_TOGETHER = 4  # slips in one row or column
_MOST_LEVELS = 32
_COARSE_STEPS = 10  # as from 0 to 10. A slip lies at least so many steps off its scale.
_CLIFF = 5  # The outer tenth of a scale holds this many times the values beyond its end.
# Above these kurtoses, a few rare values hold most of the variance. On a short scale, a
# model of factors was seen to lose to offsets from 4.8 on. Products of Gaussians reach 9.
_LOPSIDED_SCALE = 4.2
_LOPSIDED = 12.0
_NOISE_OF_RATINGS = 0.4  # of the variance. Real ratings were seen to leave 0.46 or more.


class Ends(NamedTuple):
    """The range of the usual values, on any scale."""

    low: float
    high: float
    step: float  # the least between two common values; 0 on a fine scale

    @classmethod
    def of(cls, levels: np.ndarray, common: np.ndarray) -> Self:
        """Both hold distinct values, ascending."""
        if not len(levels):
            return cls(0.0, 0.0, 0.0)
        step = np.diff(common).min(initial=levels[-1] - levels[0])
        return cls(levels[0], levels[-1], step)

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def margin(self) -> float:
        """How far beyond an end a value may lie. Equal values show no limit."""
        return max(self.width, _COARSE_STEPS * self.step) or np.inf

    def are_far(self, values: np.ndarray) -> np.ndarray:
        return (values < self.low - self.margin) | (values > self.high + self.margin)

    def widths_away(self, values: np.ndarray) -> np.ndarray:
        return np.abs(values - (self.low + self.high) / 2) / self.width


class Scale(NamedTuple):
    n_levels: int  # the distinct values, without the rarest at either end
    n_steps: float  # from end to end, in the least step between two common values
    fences: np.ndarray | None  # (2,) the least and the greatest value that is no slip
    kurtosis: float  # of the values within those
    ends: Ends  # without the rarest values, if there are enough to tell those

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        """Judge a sample of the values."""
        if len(values) < _FEWEST:
            levels = np.unique(values)
            return cls(_MOST_LEVELS + 1, np.inf, None, 0.0, Ends.of(levels, levels))
        values = np.sort(values)
        few = most_slips(len(values))
        core = values[few:-few]
        levels, counts = np.unique(core, return_counts=True)
        ends = Ends.of(levels, levels[counts > few])
        if len(levels) > min(_MOST_LEVELS, len(values) // 4):
            ends = ends._replace(step=0.0)
            return cls(_MOST_LEVELS + 1, np.inf, None, _kurtosis(values), ends)
        if len(levels) == 1:
            return cls(1, 0.0, None, _kurtosis(values), ends)
        fences = _fences(values, ends)
        kurtosis = _kurtosis(values[~are_beyond(fences, values)])
        return cls(len(levels), float(ends.width / ends.step), fences, kurtosis, ends)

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


def are_slips(
    lines: Iterable[tuple[np.ndarray, np.ndarray]], n_cells: float, most: int
) -> np.ndarray:
    """Mark the slips among the values beyond the fences, unless they are over `most`.

    Slips are scattered. Values that gather in a row or a column show that it has a range of
    its own. `lines` has a pair for the rows and one for the columns: for each such value,
    how many of them its line holds, and how many cells.
    """
    gather = []
    for found, among in lines:
        by_chance = len(found) * among / n_cells
        is_all = (found == among) & (among > 1)
        gather.append(is_all | (found > _FEW_TOGETHER + 3 * by_chance))
    is_slip = ~np.any(gather, axis=0)
    return is_slip & (is_slip.sum() <= most)


def warn_of_slips(slips: np.ndarray) -> None:
    worst = slips[np.abs(slips).argmax()]
    warn(
        f"{len(slips)} of the values, such as {worst:g}, lie far outside the range of the "
        "others, which are on a short scale. They are left out, as slips or codes."
    )


def _fences(values: np.ndarray, ends: Ends) -> np.ndarray:
    """Return limits well beyond the ends of the scale, or none where it tails off."""
    width = ends.width
    margin = ends.margin
    fences: list[float] = []
    for end, outward in (ends.low, -1), (ends.high, 1):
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
