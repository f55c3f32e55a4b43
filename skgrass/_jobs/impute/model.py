"""What a fitted imputer knows."""

from dataclasses import dataclass

import numpy as np

from ..._core.completion import GrassmannMatrixCompletion
from .encoding import Encoding
from .gaussian.em import Gaussian
from .tables.times import TimeType


@dataclass(frozen=True, eq=False)
class ImputerModel:
    """All that `transform` needs. Both models are of the encoded columns."""

    encoding: Encoding  # with the levels of each column that has any
    bounds: np.ndarray  # (2, d) the least and the greatest guess
    is_integer: np.ndarray  # (d,) whether a column held integers in `fit`
    is_empty: np.ndarray  # (d,) whether it had no value there
    times: dict[int, TimeType]  # the columns of dates, durations and times of day
    low_rank: GrassmannMatrixCompletion | None  # None if no column varies
    gaussian: Gaussian | None  # If there is one, it alone chooses the levels.
    blend_weight: float  # of the Gaussian, in the guess of a quantity
