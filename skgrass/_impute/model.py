"""What a fitted imputer knows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .encoding import Encoding
from .members import Member
from .mixture.model import Mixture
from .tables.times import TimeType


class Ensemble(NamedTuple):
    """The models of the encoded columns. If no column varies, there is none."""

    members: tuple[Member, ...]
    weights: np.ndarray  # (2, members) in the guess of a quantity, and of a level
    collinear: Mixture | None  # the plain Gaussian, if it finds a column to follow others


@dataclass(frozen=True, eq=False)
class ImputerModel:
    """All that `transform` needs. The pairs of limits are in the units of the table."""

    encoding: Encoding  # with the levels of each column that has any
    bounds: np.ndarray  # (2, d) the least and the greatest guess
    plausible: np.ndarray  # (2, d) Only a collinearity takes a guess beyond these.
    fences: np.ndarray  # (2, d) A cell beyond these is wild.
    is_integer: np.ndarray  # (d,) whether a column held integers in `fit`
    is_empty: np.ndarray  # (d,) whether it had no value there
    times: dict[int, TimeType]  # the columns of dates, durations and times of day
    ensemble: Ensemble
    seed: int | None  # of the draws, or None if the guesses are not drawn
