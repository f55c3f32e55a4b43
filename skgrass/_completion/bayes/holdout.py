"""Setting a few cells of a sparse matrix aside, to judge a fit of the others."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._linalg.cells import rearranged, values_of

_SHARE = 0.1  # A tiny table gives up twice that, until it has given 100 cells.
_MOST = 50_000
_FEWEST = 8  # Fewer can tell nothing, so then none are held out.


def hold_out(X: Any, rng: np.random.Generator) -> tuple[Any, Any]:
    """Return most of the cells of CSR, and as COO a random few others, with any weights."""
    n_cells = values_of(X).nnz
    count = int(np.clip(_SHARE * n_cells, min(2 * _SHARE * n_cells, 100), _MOST))
    chosen = np.sort(rng.choice(n_cells, count if count >= _FEWEST else 0, replace=False))
    return rearranged(partial(_without, chosen), X), rearranged(partial(_only, chosen), X)


def _only(chosen: np.ndarray, X: sparse.csr_array) -> sparse.coo_array:
    rows = np.searchsorted(X.indptr, chosen, side="right") - 1
    return sparse.coo_array((X.data[chosen], (rows, X.indices[chosen])), shape=X.shape)


def _without(chosen: np.ndarray, X: sparse.csr_array) -> sparse.csr_array:
    indptr = X.indptr - np.searchsorted(chosen, X.indptr).astype(X.indptr.dtype)
    parts = np.delete(X.data, chosen), np.delete(X.indices, chosen), indptr
    return sparse.csr_array(parts, shape=X.shape)
