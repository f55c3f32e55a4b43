"""Run fits through the public estimators, and keep each result in a file of its own."""

import hashlib
import json
import time
import warnings
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from skgrass import GrassmannKarcherMean, GrassmannMatrixCompletion, StochasticPCA

from . import data
from .plan import Fit

_ESTIMATORS = {"pca": StochasticPCA, "karcher": GrassmannKarcherMean}


def path_of(fit: Fit, out: Path) -> Path:
    """Name the file after all the parameters, so that no other fit can stand in."""
    digest = hashlib.sha256(json.dumps(fit.params, sort_keys=True).encode()).hexdigest()
    return out / "fits" / f"{fit.instance.name}-{digest[:16]}.json"


def read(fit: Fit, out: Path) -> dict[str, Any]:
    return json.loads(path_of(fit, out).read_text())


def write(path: Path, record: dict[str, Any]) -> None:
    """Write whole or not at all, so that an interrupted run can be resumed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_suffix(".partial")
    partial.write_text(json.dumps(record))
    partial.replace(path)


def run(fit: Fit, folder: Path | None, out: Path) -> None:
    """Fit once on one thread. Divergence is a result, stored as no history."""
    X, X_test = data.load(fit.instance, folder)
    estimator = _ESTIMATORS.get(fit.instance.problem, GrassmannMatrixCompletion)
    model = estimator(fit.instance.rank, **fit.params)
    began = time.process_time()
    history = None
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # The curves show it.
        try:
            model.fit(X, **({} if X_test is None else {"X_val": X_test}))
            history = {key: values.tolist() for key, values in model.history_.items()}
        except ValueError as error:
            if "diverged" not in str(error):
                raise
    seconds = time.process_time() - began
    write(path_of(fit, out), {"params": fit.params, "history": history, "cpu": seconds})


def run_missing(fits: list[Fit], folder: Path | None, out: Path, jobs: int) -> None:
    """Run the fits that `out` does not hold yet."""
    files = {path_of(fit, out): fit for fit in fits}
    missing = [fit for path, fit in files.items() if not path.exists()]
    parallel = Parallel(jobs, batch_size=1, return_as="generator")
    results = parallel(delayed(run)(fit, folder, out) for fit in missing)
    for _ in tqdm(results, total=len(files), initial=len(files) - len(missing), unit="fit"):
        pass
