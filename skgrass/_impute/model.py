"""What a fitted imputer knows, and how a new table is matched with it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._input.errors import warn
from .._input.times import PLURALS
from .encoding import Encoding
from .matching import Donors
from .members import Member
from .mixture.model import Mixture
from .tables.filled import Filled
from .tables.table import Table
from .tables.times import TimeType


class Ensemble(NamedTuple):
    """The models of the encoded columns. If no column varies, there is none."""

    members: tuple[Member, ...]
    weights: np.ndarray  # (3, members) for quantities, and for each reading of the levels
    gaussian: Mixture | None  # the plain one, unless the table is too wide for it
    reaches: np.ndarray  # (quantities,) the most standard deviations of a best guess


@dataclass(frozen=True, eq=False)
class ImputerModel:
    """All that `transform` needs. The pairs of limits are in the units of the table."""

    encoding: Encoding  # with the levels of each column that has any
    bounds: np.ndarray  # (2, d) the least and the greatest guess
    plausible: np.ndarray  # (2, d) Only a collinearity takes a guess beyond these.
    is_open: np.ndarray  # (2, d) whether an end of that range is no bound of the column
    fences: np.ndarray  # (2, d) A cell beyond these is wild.
    is_integer: np.ndarray  # (d,) whether a column held integers in `fit`
    is_empty: np.ndarray  # (d,) whether it had no value there
    times: dict[int, TimeType]  # the columns of dates, durations and times of day
    ensemble: Ensemble
    seed: int | None  # of the draws, or None if the guesses are not drawn
    donors: dict[int, Donors]  # by column, for the draws

    def closed_ends(self) -> np.ndarray:
        """Return the ends of the plausible ranges that no relation may lead beyond."""
        ends = np.where(self.is_open, [[-np.inf], [np.inf]], self.plausible)
        ends[0] = np.where(self.bounds[0] >= 0, self.plausible[0], ends[0])
        return ends


def check_like_fit(table: Table, model: ImputerModel) -> None:
    """Refuse a column whose cells the model would misread.

    A column without values fits any other. So one that had none in `fit` may hold anything,
    and one that has none now gets the type of time that it had.
    """
    levels = model.encoding.levels
    for j in sorted(table.factors.keys() | table.times.keys() | model.times.keys()):
        if model.is_empty[j] and j not in model.times:
            continue
        label = table.labels[j]
        before = model.times[j].kind if j in model.times else None
        now = table.times[j].kind if j in table.times else None
        lacks_zone = before and now and model.times[j].zone and not table.times[j].zone
        if (before != now or lacks_zone) and table.missing[:, j].all():
            table.times.pop(j, None)
            table.kinds[j] = "float"
            table.columns.pop(j, None)
            if before:
                table.times[j] = model.times[j].nulls(len(table.numbers))
        elif before != now:
            held = PLURALS[before] if before else "levels" if j in levels else "numbers"
            holds = PLURALS[now] if now else "text" if table.words(j) else "numbers"
            raise ValueError(
                f"Column {label!r} held {held} in fit, but now holds {holds}. Convert it "
                "to the type that it had."
            )
        elif j not in model.encoding.codes and (words := table.words(j)):
            found = f"Column {label!r} held numbers in fit, but now holds {words[0]!r}."
            if j not in levels:
                raise ValueError(
                    f"{found} Convert it to numbers, with NaN in the missing cells."
                )
            # They were stored as text, and may be ids of which only a few have letters.
            warn(f"{found} It is kept. If it marks a hole, pass it as missing_values.")


def filled_table(table: Table, guesses: np.ndarray, model: ImputerModel) -> Filled:
    """Ids keep their holes. So does a column without values in `fit`, unless of numbers."""
    levels = model.encoding.levels
    untouched = {j for j, own in levels.items() if own.are_ids}
    for j in np.flatnonzero(model.is_empty).tolist():
        if j in levels or j in table.times or table.words(j):
            untouched.add(j)
    return Filled(
        table,
        guesses,
        levels,
        model.is_integer,
        model.bounds,
        model.is_empty,
        model.times,
        untouched,
    )
