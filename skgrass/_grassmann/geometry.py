"""The geometry of Gr(r, d), after Section 2 of the paper.

A subspace is a (d, r) basis with orthonormal columns, and a tangent vector at `U` is
a (d, r) matrix `xi` with ``U' xi = 0``. Everything costs O(d r^2). `project`, `log`,
`distance` and `principal_angles` also take stacks of matrices. `exp` and `translate` keep
to the NumPy that numba can compile.
"""

import numpy as np

_TINY = 1e-150


def _t(matrix: np.ndarray) -> np.ndarray:
    return matrix.swapaxes(-1, -2)


def project(U: np.ndarray, G: np.ndarray) -> np.ndarray:
    """Return ``(I - U U') G``, the part of `G` that is tangent at `U`."""
    inside = U @ (U.T @ G)
    return np.subtract(G, inside, out=inside)


def orthonormalize(Y: np.ndarray) -> np.ndarray:
    """Return the polar factor of `Y`: the orthonormal matrix nearest to it.

    Tangent vectors are tied to their basis, so the basis must not jump, as it would
    under the sign flips of a QR factorisation.
    """
    squares, V = np.linalg.eigh(Y.T @ Y)
    if not squares[0] > 1e-10 * squares[-1]:  # Y'Y has lost the smallest directions.
        left, _, right = np.linalg.svd(Y, full_matrices=False)
        return left @ right
    Q = Y @ ((V / np.sqrt(squares)) @ V.T)
    return Q if squares[0] > 0.1 * squares[-1] else orthonormalize(Q)


def signs(vectors: np.ndarray) -> np.ndarray:
    """Return the signs that make each row's largest entry positive, as in PCA."""
    largest = np.array([vector[np.abs(vector).argmax()] for vector in vectors])
    return np.where(largest < 0, -1.0, 1.0)


def random_basis(n_features: int, rank: int, rng: np.random.Generator) -> np.ndarray:
    """Draw a subspace uniformly."""
    return orthonormalize(rng.standard_normal((n_features, rank)))


def exp(U: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """Follow the geodesic from `U` along `xi` for unit time: equation (1).

    With ``xi' xi = V s^2 V'``, this is ``U V cos(s) V' + xi V (sin(s) / s) V'``.
    """
    squares, V = np.linalg.eigh(xi.T @ xi)
    s = np.sqrt(np.maximum(squares, _TINY))
    Y = U @ ((V * np.cos(s)) @ V.T) + xi @ ((V * (np.sin(s) / s)) @ V.T)
    # Rounding would pile up over many steps. A Newton step to the polar factor removes it.
    return Y @ (1.5 * np.eye(len(s)) - 0.5 * (Y.T @ Y))


def retract(U: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """Return a basis of ``U + xi``: `exp` with each angle `s` cut to ``arctan(s)``.

    A step of any length stays short of a right angle, where `exp` would wrap around.
    """
    return orthonormalize(U + xi)


def angle_over_sine(cosines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the angles `t` and ``t / sin(t)``.

    arccos blurs angles below 1e-8, but the ratio is flat there and stays exact.
    """
    angles = np.maximum(np.arccos(np.minimum(cosines, 1.0)), _TINY)
    return angles, angles / np.sin(angles)


def log(U: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """Return the tangent vector at `U` of a shortest geodesic to `Y`: equation (3).

    With ``U'Y = P cos(t) R'``, this is ``(I - U U') Y R (t / sin(t)) P'``. Unlike the
    paper's form it needs no inverse, so it holds at a right angle. Where `Y` has
    columns of zeros, the geodesic leads to the nearest subspace that contains `Y`.
    """
    overlap = _t(U) @ Y
    # A zero column must not share the singular value 0 with a true right angle.
    spanned = Y.any(axis=-2)
    if not spanned.all():
        if overlap.ndim > 2:
            return np.stack(
                [log(*pair) for pair in zip(*np.broadcast_arrays(U, Y), strict=True)]
            )
        Y = Y[:, spanned]
        overlap = overlap[:, spanned]
    P, cosines, Rt = np.linalg.svd(overlap, full_matrices=False)
    _, ratios = angle_over_sine(cosines)
    return (Y - U @ overlap) @ ((_t(Rt) * ratios[..., None, :]) @ _t(P))


def distance(U: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """Return the length of a shortest geodesic between the two subspaces."""
    return np.linalg.norm(log(U, Y), axis=(-2, -1))


def principal_angles(U: np.ndarray, Y: np.ndarray) -> np.ndarray:
    """Return the principal angles, ascending. `Y` has at most as many columns as `U`."""
    overlap = _t(U) @ Y
    cosines = np.linalg.svd(overlap, compute_uv=False)
    sines = np.linalg.svd(Y - U @ overlap, compute_uv=False)[..., ::-1]
    return np.arctan2(sines, cosines)


def translate(U: np.ndarray, Y: np.ndarray, xi: np.ndarray) -> np.ndarray:
    """Carry `xi` from `U` to `Y` in parallel along a shortest geodesic: equation (2).

    With ``U'Y = P cos(t) R'``, the geodesic ends in the basis ``Z = Y R P'``, where
    `xi` has become ``xi - (U + Z) P (1 + cos(t))^-1 P' Z' xi``. A last factor ``P R'``
    moves it from that basis to `Y`.
    """
    P, cosines, Rt = np.linalg.svd(U.T @ Y)
    rotation = P @ Rt
    bend = ((Rt.T / (1 + cosines)) @ Rt) @ (Y.T @ xi) @ rotation
    return xi @ rotation - U @ (rotation @ bend) - Y @ bend
