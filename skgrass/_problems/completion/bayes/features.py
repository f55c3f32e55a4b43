"""What the user knows of the columns, as features for their prior."""

import numpy as np

from ...._blocks import Block
from ...pca.search import rough_axes

_MOST = 128  # features; more are replaced by their top principal directions
_FARTHEST = 5.0  # standard deviations, so that no column extrapolates wildly
_FLAG_SPREAD = 0.4  # that a feature of two values is taken to have, however rare one is


def prepared(given: np.ndarray, rated: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Centre and scale the features over the `rated` columns. A missing one is average."""
    known = ~np.isnan(given)
    values, used = np.where(known, given, 0.0), known & rated[:, None]
    values /= np.maximum(np.abs(values).max(axis=0), 1e-300)
    count = np.maximum(used.sum(axis=0), 1)
    low, high = (
        values.min(axis=0, where=used, initial=1),
        values.max(axis=0, where=used, initial=-1),
    )
    is_flag = ((values == low) | (values == high) | ~used).all(axis=0)
    values = (values - values.sum(axis=0, where=used) / count) * known
    spread = np.sqrt(np.square(values).sum(axis=0, where=used) / count)
    spread = np.where(is_flag, _FLAG_SPREAD * (high - low), spread)
    values = np.clip(values / np.where(high > low, spread, np.inf), -_FARTHEST, _FARTHEST)
    if values.shape[1] <= _MOST:
        return values
    axes = rough_axes(Block.whole(values[rated]), min(_MOST, int(rated.sum())), rng)[0]
    return values @ axes
