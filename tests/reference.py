"""The paper, transcribed plainly and slowly. Shares no code with the package."""

import numpy as np


def exp(U, xi):
    """Equation (1)."""
    W, s, Vt = np.linalg.svd(xi, full_matrices=False)
    return (
        np.hstack([U @ Vt.T, W]) @ np.vstack([np.diag(np.cos(s)), np.diag(np.sin(s))]) @ Vt
    )


def translate(U, xi, zeta):
    """Equation (2): carry `zeta` along the geodesic that leaves `U` along `xi`."""
    W, s, Vt = np.linalg.svd(xi, full_matrices=False)
    turned = np.hstack([U @ Vt.T, W]) @ np.vstack([np.diag(-np.sin(s)), np.diag(np.cos(s))])
    return (turned @ W.T + np.eye(len(U)) - W @ W.T) @ zeta


def log(U, Y):
    """Equation (3)."""
    W, s, Vt = np.linalg.svd(
        (Y - U @ U.T @ Y) @ np.linalg.inv(U.T @ Y), full_matrices=False
    )
    return W @ np.diag(np.arctan(s)) @ Vt


def pca_gradient(U, x):
    return -np.outer(x - U @ U.T @ x, x @ U)


def karcher_gradient(U, Q):
    return -log(U, Q)


def completion_gradient(U, x):
    seen = ~np.isnan(x)
    a = np.linalg.lstsq(U[seen], x[seen], rcond=None)[0]
    return np.outer(np.where(seen, U @ a - x, 0), a)


def mean_gradient(gradient, U, samples):
    return np.mean([gradient(U, sample) for sample in samples], axis=0)


def rsvrg_epoch(gradient, data, snapshot, eta, batches):
    """Lines 3 to 10 of Algorithm 1. Returns the iterates U_1 to U_m."""
    full, U, iterates = mean_gradient(gradient, snapshot, data), snapshot, []
    for batch in batches:
        zeta = log(snapshot, U)
        correction = mean_gradient(gradient, snapshot, data[batch]) - full
        # The geodesic ends in its own basis of U's span, and a tangent follows its basis.
        carried = translate(snapshot, zeta, correction) @ (exp(snapshot, zeta).T @ U)
        xi = mean_gradient(gradient, U, data[batch]) - carried
        U = exp(U, -eta * xi)
        iterates.append(U)
    return iterates


def rsgd_epoch(gradient, data, U, eta, batches):
    for batch in batches:
        U = exp(U, -eta * mean_gradient(gradient, U, data[batch]))
    return U
