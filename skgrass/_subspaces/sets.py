"""The transformer from sets of vectors to subspaces."""

from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse
from sklearn.base import TransformerMixin
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from .._base.storage import Versioned, all_or_nothing
from .._grassmann.geometry import signs
from .._input import parameters as p
from .._input.arrays import output_dtype
from .._input.numeric import check_columns
from .samples import in_memory, warn_deficient


class SubspaceBasis(TransformerMixin, Versioned):
    """Turn each set of vectors into a basis of the subspace that fits it best.

    A sample is a set, such as the views of one object or the frames of one video: an
    array of shape (n_vectors, d), or (n_vectors, height, width) for images. `X` is a
    list of sets, which may differ in size, or one array that stacks them. In a 2-D `X`,
    each row is a set of one vector.

    Parameters
    ----------
    n_components : int, default=None
        The dimension `r` of the subspaces. None is 10, or less if a set of the median size
        in `fit` cannot span that, or if it would fill the whole space.
    center : bool, default=False
        Whether to subtract each set's own mean first.

    Attributes
    ----------
    n_components_ : int
        The dimension `r`.
    n_features_in_ : int
        The length `d` of a vector.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        The names of the columns, if the sets had names that are all strings.

    Examples
    --------
    >>> import numpy as np
    >>> from skgrass import SubspaceBasis
    >>> rng = np.random.default_rng(0)
    >>> image_sets = [rng.random((size, 8, 8)) for size in (5, 40, 12)]
    >>> SubspaceBasis(3).fit_transform(image_sets).shape
    (3, 64, 3)
    """

    _rules: ClassVar[dict[str, p.Allowed]] = {
        "n_components": p.NONE | p.integer(1),
        "center": p.BOOLEAN,
    }

    def __init__(self, n_components: int | None = None, *, center: bool = False) -> None:
        self.n_components = n_components
        self.center = center

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the sets, and settle the dimension. Nothing else is learned.

        Parameters
        ----------
        X : sequence of n_samples array-likes of shape (n_vectors, ...)
            The sets.
        y : ignored

        Returns
        -------
        self
        """
        p.check_parameters(self, self._rules)
        with all_or_nothing(self):
            sets = self._check_X(X, self.n_components, reset=True)
            d = self.n_features_in_
            typical = int(np.median([len(own) for own in sets])) - int(self.center)
            self.n_components_ = int(self.n_components or max(1, min(10, d - 1, typical)))
            if self.n_components_ > d:
                raise ValueError(
                    f"n_components={self.n_components} is too large: it must be at most "
                    f"n_features={d}, the length of a vector."
                )
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Return the leading singular vectors of each set.

        Parameters
        ----------
        X : sequence of n_samples array-likes of shape (n_vectors, ...)
            The sets.

        Returns
        -------
        ndarray of shape (n_samples, d, r)
            Orthonormal columns. A set that spans fewer than `r` directions gives a
            warning, and columns of zeros for those that it lacks.
        """
        check_is_fitted(self)
        rank = self.n_components_
        sets = self._check_X(X, rank, reset=False)
        dtype = np.result_type(*{output_dtype(vectors) for vectors in sets})
        bases = np.zeros((len(sets), self.n_features_in_, rank), dtype)
        for basis, vectors in zip(bases, sets, strict=True):
            axes = _axes(vectors, self.center)[:rank]
            basis[:, : len(axes)] = axes.T * signs(axes)
        is_deficient = ~bases[:, :, -1].any(axis=1)
        warn_deficient(int(is_deficient.sum()), rank)
        return bases

    def _check_X(self, X: Any, rank: int | None, reset: bool) -> list[np.ndarray]:
        """Return the sets, each of shape (n_vectors, d)."""
        X = in_memory(X, type(self).__name__)
        if _holds_sets(X):
            return self._check_sets(X, reset)
        return self._check_single_vectors(X, rank, reset)

    def _check_single_vectors(
        self, X: Any, rank: int | None, reset: bool
    ) -> list[np.ndarray]:
        """Return each row of a 2-D `X` as a set of one vector."""
        check_columns(X)
        if np.ma.is_masked(X):
            raise ValueError("X has masked values. Impute or drop them.")
        table = validate_data(self, X, reset=reset)
        if (rank or 1) > 1:
            raise ValueError(
                f"X has shape {table.shape}, so each sample is one vector and cannot "
                f"span n_components={rank} directions. If X is one set, pass [X]."
            )
        return list(table[:, None])

    def _check_sets(self, X: Any, reset: bool) -> list[np.ndarray]:
        sets: list[np.ndarray] = []
        for i, given in enumerate(X):
            try:
                if np.ma.is_masked(given):
                    raise ValueError("It has masked values. Impute or drop them.")
                check_columns(given, "the set")
                vectors = check_array(given, allow_nd=True, input_name="X")
                if i == 0:
                    shape = vectors.shape[1:]
                if vectors.shape[1:] != shape:
                    raise ValueError(
                        f"Its vectors have shape {vectors.shape[1:]}, and those of set 0 "
                        f"{shape}. A set is (n_vectors, d), with a vector in each row."
                    )
                sets.append(vectors.reshape(len(vectors), -1))
                named = given if hasattr(given, "columns") else sets[-1]
                validate_data(self, named, reset=reset and i == 0, skip_check_array=True)
            except ValueError as error:
                raise ValueError(f"Set {i} of X: {error}") from error
        return sets

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _holds_sets(X: Any) -> bool:
    if sparse.issparse(X) or hasattr(X, "columns") or not hasattr(X, "__len__"):
        return False
    return len(X) > 0 and len(np.shape(next(iter(X)))) > 1


def _axes(vectors: np.ndarray, center: bool) -> np.ndarray:
    """Return the right singular vectors, without those that rounding alone makes."""
    values = vectors.astype(np.float64)
    values /= np.abs(values).max() or 1
    of_input = np.finfo(output_dtype(vectors)).eps / 2
    of_svd = np.finfo(float).eps * max(values.shape)
    rounding = np.linalg.norm(values) * max(of_input, of_svd)
    if center:
        values -= values.mean(axis=0)
    _, singular_values, axes = np.linalg.svd(values, full_matrices=False)
    return axes[singular_values > rounding]
