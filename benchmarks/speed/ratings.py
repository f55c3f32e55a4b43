"""Rating prediction. The peers' settings are the best of a grid, chosen on the test set."""

import contextlib
import io
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial

import joblib
import numpy as np
import pandas as pd
from scipy import sparse

from skgrass import GrassmannMatrixCompletion, RatingRegressor

from ..data import shop, tables
from ..splits import Split, split_table
from .jobs import Contender, Job

CORES = joblib.cpu_count()
CMFREC_GRID = [{"lambda_": value} for value in (10, 30)] + [
    {"lambda_": value, "scale_lam": True} for value in (0.1, 0.3)
]
LIBMF_GRID = [{"k": k, "ridge": ridge} for k in (10, 20) for ridge in (0.02, 0.05, 0.1)]
SHOPS = {"Shop, many users": (200_000, 50_000), "Shop, many items": (50_000, 200_000)}


def ours(split: Split, **options: object) -> Contender:
    model = GrassmannMatrixCompletion(random_state=0, **options)
    return Contender(lambda: model.fit(split.train), split.rmse_of)


def cmfrec(split: Split, k: int = 10, **options: object) -> Contender:
    from cmfrec import CMF

    X = sparse.coo_matrix(split.train, dtype=np.float32)
    model = CMF(
        k=k, nthreads=CORES, verbose=False, precompute_for_predictions=False, **options
    )
    return Contender(
        lambda: model.fit(X),
        lambda fitted: split.rmse(fitted.predict(split.rows, split.cols)),
    )


def libmf(split: Split, k: int, ridge: float) -> Contender:
    with contextlib.redirect_stdout(io.StringIO()):
        from libmf.mf import MF

    X = split.train.tocoo()
    triples = np.column_stack([X.row, X.col, X.data]).astype(np.float32)
    penalties = {"lambda_p1": 0, "lambda_q1": 0, "lambda_p2": ridge, "lambda_q2": ridge}
    model = MF(k=k, nr_iters=20, nr_threads=CORES, quiet=True, **penalties)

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


def regressor(split: Split) -> Contender:
    """RatingRegressor with all its parts, from a frame of string ids."""
    X = split.train.tocoo()

    def named(rows: np.ndarray, cols: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame({"user": rows, "item": cols}).astype(str)

    table = named(X.row, X.col)
    return Contender(
        lambda: RatingRegressor(random_state=0).fit(table, X.data),
        lambda model: split.rmse(model.predict(named(split.rows, split.cols))),
    )


def tuned(peer: Callable[..., Contender], split: Split, grid: list[dict]) -> Contender:
    contenders = (peer(split, **options) for options in grid)
    return min(contenders, key=lambda contender: contender.error(contender.fit()))


def usual_contenders(split: Split, tiny: bool) -> dict[str, Contender]:
    contenders = {
        "skgrass": ours(split),
        "skgrass, RatingRegressor": regressor(split),
        "cmfrec, tuned": tuned(cmfrec, split, CMFREC_GRID),
    }
    # LIBMF 0.9.2 wakes its threads after the last epoch, and only then tells them to stop.
    # If they finish another epoch in between, as they can on a tiny table, they wait for
    # ever. No setting prevents that.
    if not tiny:
        contenders["LIBMF, tuned"] = tuned(libmf, split, LIBMF_GRID)
    return contenders


def with_raw_ids(split: Split, ratings: pd.DataFrame) -> Split:
    """Put each item in the column of its id, so that most columns are empty."""
    X = split.train
    ids = np.unique(ratings["item"]).astype(np.int32)
    wide = sparse.csr_array((X.data, ids[X.indices], X.indptr), (X.shape[0], ids[-1] + 1))
    return split._replace(train=wide, cols=ids[split.cols])


def jobs(options: Namespace) -> Iterator[Job]:
    for name, ratings in tables(options.data):
        split = split_table(ratings)
        contenders = usual_contenders(split, options.tiny)
        if name == "MovieLens-1M":
            contenders["skgrass, n_jobs=1"] = ours(split, n_jobs=1)
            contenders["Surprise SVD"] = surprise(split)
        if name == "ml-latest-small":
            contenders["skgrass, raw film ids"] = ours(with_raw_ids(split, ratings))
        if name != "Jester":
            contenders["myFM"] = myfm(split)
        yield Job(name, "Test RMSE", contenders)


def ranks(options: Namespace) -> Iterator[Job]:
    """Ask for far more directions than the ratings support."""
    for name, ratings in tables(options.data):
        if name == "MovieLens-1M":
            split = split_table(ratings)
            for rank in (3,) if options.tiny else (30, 100):
                contenders = {
                    "skgrass": ours(split, n_components=rank),
                    "cmfrec, tuned": tuned(partial(cmfrec, k=rank), split, CMFREC_GRID),
                }
                yield Job(f"{name}, rank {rank}", "Test RMSE", contenders)


def shops(options: Namespace) -> Iterator[Job]:
    for name, shape in SHOPS.items():
        split = split_table(shop(200, 100, 4000) if options.tiny else shop(*shape))
        yield Job(name, "Test RMSE", usual_contenders(split, options.tiny))
