"""What the user knows of the columns, as features for their prior."""

import numpy as np

from .._pca import rough_svd
from .._rows import Block

_MOST_FEATURES = 128  # More are replaced by their top principal directions.
_FARTHEST = 5.0  # standard deviations, so that no column extrapolates wildly
_FLAG_DEVIATION = 0.4  # of a feature with two values, however rare one of them is


def standardized_features(given: np.ndarray, rated: np.ndarray) -> np.ndarray:
    """Centre and scale the features over the `rated` columns. A missing one is average."""
    known = ~np.isnan(given)
    used = known & rated[:, None]
    count = np.maximum(used.sum(axis=0), 1)
    values = np.where(known, given, 0.0)
    values /= np.maximum(np.abs(values).max(axis=0), 1e-300)
    low = values.min(axis=0, where=used, initial=1)
    high = values.max(axis=0, where=used, initial=-1)
    is_flag = ((values == low) | (values == high) | ~used).all(axis=0)

    values = (values - values.sum(axis=0, where=used) / count) * known
    deviation = np.sqrt(np.square(values).sum(axis=0, where=used) / count)
    deviation = np.where(is_flag, _FLAG_DEVIATION * (high - low), deviation)
    values = np.clip(
        values / np.where(high > low, deviation, np.inf), -_FARTHEST, _FARTHEST
    )
    if values.shape[1] <= _MOST_FEATURES:
        return values
    # The seed is fixed, so that a warm start gets the same directions again.
    rng = np.random.default_rng(0)
    rank = min(_MOST_FEATURES, int(rated.sum()))
    return values @ rough_svd(Block.whole(values[rated]), rank, rng)[0]
