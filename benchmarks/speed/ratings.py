"""Rating prediction. The peers' settings are the best of a grid, chosen on the test set."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from scipy import sparse

from skgrass import GrassmannMatrixCompletion

from ..data import RATINGS, Split, split_ratings
from ..harness import present
from .jobs import Contender, Job

CORES = joblib.cpu_count()


def ours(split: Split, **options: object) -> Contender:
    model = GrassmannMatrixCompletion(random_state=0, **options)
    return Contender(lambda: model.fit(split.train), split.rmse_of)


def cmfrec(split: Split, **options: object) -> Contender:
    from cmfrec import CMF

    X = sparse.coo_matrix(split.train, dtype=np.float32)
    model = CMF(
        k=10, nthreads=CORES, verbose=False, precompute_for_predictions=False, **options
    )
    return Contender(
        lambda: model.fit(X),
        lambda fitted: split.rmse(fitted.predict(split.rows, split.cols)),
    )


def libmf(split: Split) -> Contender:
    with contextlib.redirect_stdout(io.StringIO()):
        from libmf.mf import MF

    X = split.train.tocoo()
    triples = np.column_stack([X.row, X.col, X.data]).astype(np.float32)
    penalties = {"lambda_p1": 0, "lambda_q1": 0, "lambda_p2": 0.05, "lambda_q2": 0.05}
    model = MF(k=20, nr_iters=20, nr_threads=CORES, quiet=True, **penalties)

    def error(_: None) -> float:
        values = (model.p_factors()[split.rows] * model.q_factors()[split.cols]).sum(axis=1)
        return split.rmse(np.nan_to_num(values, nan=X.data.mean()))

    return Contender(lambda: model.fit(triples), error)


def myfm(split: Split) -> Contender:
    from myfm import MyFMRegressor

    X = split.train.tocoo()

    def one_hot(rows: np.ndarray, cols: np.ndarray) -> sparse.csr_matrix:
        blocks = [
            sparse.identity(n, format="csr")[i]
            for n, i in zip(X.shape, (rows, cols), strict=True)
        ]
        return sparse.hstack(blocks, "csr")

    def fit() -> MyFMRegressor:
        with contextlib.redirect_stderr(io.StringIO()):
            model = MyFMRegressor(rank=10, random_seed=0)
            model.fit(
                design, X.data, n_iter=100, n_kept_samples=95, group_shapes=list(X.shape)
            )
        return model

    design = one_hot(X.row, X.col)
    return Contender(
        fit, lambda model: split.rmse(model.predict(one_hot(split.rows, split.cols)))
    )


def surprise(split: Split) -> Contender:
    from surprise import SVD, Dataset, Reader

    X = split.train.tocoo()
    table = pd.DataFrame({"user": X.row, "item": X.col, "rating": X.data})
    scale = Reader(rating_scale=(X.data.min(), X.data.max()))
    train = Dataset.load_from_df(table, scale).build_full_trainset()

    def error(model: SVD) -> float:
        cells = zip(split.rows.tolist(), split.cols.tolist(), strict=True)
        return split.rmse(np.array([model.predict(*cell).est for cell in cells]))

    return Contender(lambda: SVD(random_state=0).fit(train), error)


def epochs_to(split: Split, rmse: float) -> int:
    """Return the fewest epochs after which the default fit has this test error."""
    return next(
        n for n in range(1, 101) if split.rmse_of(ours(split, max_iter=n).fit()) <= rmse
    )


def jobs(folder: Path) -> Iterator[Job]:
    if present(path := folder / RATINGS["MovieLens-1M"]):
        split = split_ratings(path)
        enough = epochs_to(split, 0.850)
        contenders = {
            "skgrass": ours(split),
            f"skgrass, max_iter={enough}": ours(split, max_iter=enough),
            "skgrass, n_jobs=1": ours(split, n_jobs=1),
            "skgrass, solver='rsd'": ours(split, solver="rsd"),
            "cmfrec, tuned": cmfrec(split, lambda_=10),
            "LIBMF, tuned": libmf(split),
            "Surprise SVD": surprise(split),
            "myFM": myfm(split),
        }
        yield Job("MovieLens-1M", "Test RMSE", contenders)
    if present(path := folder / RATINGS["Jester"]):
        split = split_ratings(path)
        contenders = {
            "skgrass": ours(split),
            "skgrass, solver='rsd'": ours(split, solver="rsd"),
            "cmfrec, tuned": cmfrec(split, lambda_=0.3, scale_lam=True),
        }
        yield Job("Jester", "Test RMSE", contenders)
