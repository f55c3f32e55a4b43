"""Small fits over random shapes, ranks, scales, dtypes, solvers and values of alpha.

`test_fuzz.py` runs a slice. For the long run: ``python tests/fuzz.py 0 10000``. Each seed
gives a fit of a core estimator, and one of a rating estimator from `fuzz_ratings.py`.
"""

import sys
import warnings

import fuzz_ratings
import numpy as np
from cases import SOLVERS, assert_sound, stored
from sklearn.exceptions import ConvergenceWarning

from skgrass import GrassmannKarcherMean, GrassmannMatrixCompletion, StochasticPCA


def draw(seed):
    """Return an estimator and its data."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    n = pick(1, 2, 3, 7, 20, 45, 200)
    d = pick(1, 2, 3, 3, 5, 12, 40)
    rank = rng.integers(1, min(n, d, 6) + 1)
    true_rank = rng.integers(1, 5)
    X = rng.normal(size=(n, true_rank)) @ rng.normal(size=(true_rank, d))
    X += pick(0, 1e-6, 0.1, 1) * rng.normal(size=X.shape) + pick(0, 0, 3, 1000)
    X = pick(X, X, X, X.round(), X * np.geomspace(1, 1e4, d), np.sign(X))
    scale = pick(1, 1, 1e-6, 1e6)
    dtype = pick(np.float64, np.float64, np.float32)
    options = {
        "n_components": int(rank),
        "solver": pick("auto", *SOLVERS),
        "precondition": pick(True, True, True, False),
        "init": pick("auto", "auto", "random"),
        "max_iter": pick(5, 30, 100),
        "random_state": seed,
    }
    kind = pick("pca", "karcher", "completion", "completion", "completion")
    if kind == "pca":
        return StochasticPCA(center=pick(True, False), **options), (X * scale).astype(dtype)
    if kind == "karcher":
        spread = pick(0, 1e-6, 0.3, 10) * rng.normal(size=(min(n, 45), d, rank))
        bases = scale * (np.linalg.qr(rng.normal(size=(d, rank)))[0] + spread)
        return GrassmannKarcherMean(**options), bases.astype(dtype)
    hidden = rng.random(X.shape) < pick(0, 0.2, 0.5, 0.5, 0.9)
    hidden[rng.integers(n), rng.integers(d)] = False
    X = np.where(hidden, np.nan, X * scale).astype(dtype)
    alpha = pick("auto", "auto", 0, 1e-6, 0.01, 1.0, 100.0)
    model = GrassmannMatrixCompletion(
        alpha=alpha, fit_intercept=pick(True, False), **options
    )
    return model, pick(X, stored(X))


def check(seed):
    model, X = draw(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", ".*rank-deficient")
        warnings.filterwarnings("ignore", "The values of X spread")
        assert_sound(model.fit(X))
        assert np.isfinite(model.transform(X)).all() and np.isfinite(model.predict(X)).all()


if __name__ == "__main__":
    seeds = range(*map(int, sys.argv[1:]))
    checks = {"core": check, "ratings": fuzz_ratings.check}
    failed = 0
    for seed in seeds:
        for name, run in checks.items():
            try:
                run(seed)
            except Exception as error:
                failed += 1
                print(seed, name, " ".join(repr(error).split()))
    print(f"{len(checks) * len(seeds) - failed} passed, {failed} failed")
    sys.exit(bool(failed))
