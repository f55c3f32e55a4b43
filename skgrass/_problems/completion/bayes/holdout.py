"""Setting a few cells of a sparse matrix aside, to judge a fit of the others."""

import numpy as np
from scipy import sparse

_SHARE = 0.1  # A tiny table gives up twice that, until it has given 100 cells.
_MOST = 50_000
_FEWEST = 8  # Fewer can tell nothing, so then none are held out.


def hold_out(
    X: sparse.csr_array, rng: np.random.Generator
) -> tuple[sparse.csr_array, sparse.coo_array]:
    """Return most of the stored cells, and a random few others."""
    count = int(np.clip(_SHARE * X.nnz, min(2 * _SHARE * X.nnz, 100), _MOST))
    chosen = np.sort(rng.choice(X.nnz, count if count >= _FEWEST else 0, replace=False))
    rows = np.searchsorted(X.indptr, chosen, side="right") - 1
    held = sparse.coo_array((X.data[chosen], (rows, X.indices[chosen])), shape=X.shape)
    indptr = X.indptr - np.searchsorted(chosen, X.indptr).astype(X.indptr.dtype)
    parts = np.delete(X.data, chosen), np.delete(X.indices, chosen), indptr
    return sparse.csr_array(parts, shape=X.shape), held
