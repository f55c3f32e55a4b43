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
    full = mean_gradient(gradient, snapshot, data)
    U = snapshot
    iterates = []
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


def pca_loss(U, x):
    return np.sum((x - U @ U.T @ x) ** 2) / 2


def karcher_loss(U, Q):
    return np.sum(log(U, Q) ** 2) / 2


def completion_loss(U, x):
    seen = ~np.isnan(x)
    return (
        np.sum((U[seen] @ np.linalg.lstsq(U[seen], x[seen], rcond=None)[0] - x[seen]) ** 2)
        / 2
    )


def rsd_step(loss, gradient, data, U, eta):
    """Armijo backtracking, which also refuses a step after which the slope has reversed."""
    G = mean_gradient(gradient, U, data)
    before = np.mean([loss(U, x) for x in data])
    while True:
        Y = exp(U, -eta * G)
        falls = np.mean([loss(Y, x) for x in data]) <= before - 1e-4 * eta * np.sum(G**2)
        if falls and np.sum(mean_gradient(gradient, Y, data) * G) >= -0.8 * np.sum(G**2):
            return Y, eta
        eta /= 2


def grouse_step(U, x, eta):
    """Algorithm 1 of Balzano, Nowak and Recht (2010), for a row with NaN where unseen."""
    seen = ~np.isnan(x)
    w = np.linalg.lstsq(U[seen], x[seen], rcond=None)[0]
    p = U @ w
    r = np.where(seen, x - p, 0)
    angle = eta * np.linalg.norm(r) * np.linalg.norm(p)
    turn = (np.cos(angle) - 1) * p / np.linalg.norm(p) + np.sin(angle) * r / np.linalg.norm(
        r
    )
    return U + np.outer(turn, w / np.linalg.norm(w))


def karcher_grouse_step(U, Q, eta):
    """Turn each principal vector of U towards its partner in Q, by `eta` of their angle."""
    P, cosines, Rt = np.linalg.svd(U.T @ Q)
    ours = U @ P
    theirs = Q @ Rt.T
    angles = np.arccos(cosines)
    outward = (theirs - ours * cosines) / np.sin(angles)
    return ours * np.cos(eta * angles) + outward * np.sin(eta * angles)
