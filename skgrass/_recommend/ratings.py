"""A completion of the table of ratings, which both estimators hold, after more ratings."""

import numpy as np

from .._completion import GrassmannMatrixCompletion, extend_completion
from .._linalg.tiles import like, with_weights
from .table import RatingTable, TableUpdate


def folded_in(
    completion: GrassmannMatrixCompletion, table: RatingTable, rows: np.ndarray | None
) -> np.ndarray:
    """Return the factors of the users in these rows, or of all."""
    X, weights = table.cells(rows)
    return completion.transform(X, cell_weight=weights)


def updated_completion(
    completion: GrassmannMatrixCompletion, user_factors: np.ndarray, update: TableUpdate
) -> tuple[GrassmannMatrixCompletion, np.ndarray, np.ndarray]:
    """Return the next completion, the users' factors in it, and which items it learned.

    Those are the items with added ratings that had none in the fit. Only their raters, and
    the users with added ratings, are read.
    """
    table = update.table
    weights = None if table.weights is None else like(table.matrix, table.weights)
    X = with_weights(table.matrix, weights)
    places = update.column_places
    extended, is_new = extend_completion(completion, places, X, update.columns)
    changed = np.unique(update.rows)
    if is_new.any():
        changed = np.union1d(changed, table.users_of(is_new))
        # New columns turn the components. These factors predict the other items as before.
        is_same = ~is_new[places]
        same = places[is_same]
        to_factors = np.linalg.pinv(extended.components_[:, same])
        shift = (completion.mean_[is_same] - extended.mean_[same]) @ to_factors
        user_factors = user_factors @ (completion.components_[:, is_same] @ to_factors)
        user_factors += shift
    user_factors = update.moved_users(user_factors)
    user_factors[changed] = folded_in(extended, table, changed)
    return extended, user_factors, is_new[:-1]
