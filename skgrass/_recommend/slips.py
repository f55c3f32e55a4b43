"""Ratings far from all others: slips are left out, and the rest kept from doing harm."""

from collections.abc import Iterator

import numpy as np

from .._completion import Scale, are_beyond, are_slips, most_slips
from .._input.errors import warn
from .events import Events
from .table import RatingTable

_SAMPLE = 10_000  # ratings


def without_slips(events: Events, table: RatingTable | None = None) -> Events:
    """Leave out the slips, and warn of all ratings that lie far from the others.

    If the ratings are added to a `table`, that shows their scale. Far ratings that are kept
    off a short scale get the weight of a measurement in so much larger a unit. Their errors
    would otherwise drown all others in the choice of the rank.
    """
    y = events.values
    assert y is not None
    known = y if table is None else table.matrix.data
    sample = known[:: len(known) // _SAMPLE + 1]
    scale = Scale.of(sample[~np.isnan(sample)])  # A click is NaN.
    is_far = scale.ends.are_far(y)
    if not is_far.any():
        return events

    is_slip = are_beyond(scale.fences, y)
    n_cells = len(y) + (0 if table is None else len(known))
    lines = _lines(events, table, scale.fences)
    is_slip[is_slip.copy()] = are_slips(lines, n_cells, most_slips(n_cells))
    is_kept = is_far & ~is_slip
    _warn_of(y[is_slip], scale, "They are left out, as slips or codes.")
    _warn_of(
        y[is_kept],
        scale,
        "They are kept, as they may be a tail, or the scale of one user or item. If they "
        "are errors or in another unit, correct them.",
    )
    if scale.is_short and is_kept.any():
        weights = np.full(len(y), 1.0 if table is None else table.usual_weight)
        if events.weights is not None:
            weights = events.weights.copy()
        weights[is_kept] /= scale.ends.widths_away(y[is_kept]) ** 2
        events = events._replace(weights=weights)
    return events.where(~is_slip)


def _lines(
    events: Events, table: RatingTable | None, fences: np.ndarray | None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Count, for `are_slips`, in the rows and then the columns of `events` and `table`."""
    assert events.values is not None
    is_beyond = are_beyond(fences, events.values)
    for axis, (ids, places) in enumerate([events.users, events.items]):
        found = np.bincount(places, is_beyond)
        among = np.bincount(places)
        if table is not None:
            cells = table.matrix.tocoo()
            own = (table.rows_of, table.columns_of)[axis](ids)
            line, size = cells.coords[axis], cells.shape[axis]
            found += np.bincount(line, are_beyond(fences, cells.data), size)[own]
            among += np.bincount(line, minlength=size)[own]
        yield found[places[is_beyond]], among[places[is_beyond]]


def _warn_of(far: np.ndarray, scale: Scale, fate: str) -> None:
    if len(far):
        worst = far[scale.ends.widths_away(far).argmax()]
        warn(
            f"{len(far)} of the ratings, such as {worst:g}, lie far outside the range "
            f"{scale.ends.low:g} to {scale.ends.high:g} of the others. {fate}"
        )
