"""The keys under which the rating estimators' models stand in a pickle.

A keyword is a stored key, and its value is the field. To rename a field, change the value
alone. A change of a key is a change of format, and needs a step in `_common/migrations.py`.
A completion is an estimator, and pickles itself.
"""

import numpy as np
from scipy import sparse

from ..._common.storage import Record
from .picks.log import Log
from .picks.model import LikingModel, RecommenderModel
from .picks.pure_svd import PureSVD
from .picks.score import ScoreWeights
from .picks.signals import Popularity, Signals
from .regressor_model import RegressorModel
from .table import RatingTable


def _csr(
    data: np.ndarray, indices: np.ndarray, indptr: np.ndarray, shape: tuple[int, int]
) -> sparse.csr_array:
    return sparse.csr_array((data, indices, indptr), shape=shape)


_CSR = Record(_csr, data="data", indices="indices", indptr="indptr", shape="shape")

_TABLE = Record(
    RatingTable,
    user_ids="user_ids",
    item_ids="item_ids",
    matrix=("matrix", _CSR),
    weights="weights",
)

REGRESSOR = Record(
    RegressorModel,
    table=("table", _TABLE),
    item_counts="item_counts",
    user_factors="user_factors",
    completion="completion",
    user_covariance="user_covariance",
)

_SVD = Record(
    PureSVD,
    item_factors="item_factors",
    item_weights="item_weights",
    singular_values="singular_values",
)

_LIKING = Record(
    LikingModel,
    completion="completion",
    user_factors="user_factors",
    rating_range="rating_range",
    mean_rating="mean_rating",
    rating_std="rating_std",
)

_LOG = Record(Log, indptr="indptr", items="items", times="times", counts="counts")

_POPULARITY = Record(Popularity, shares="shares", clock="clock", trends="trends")

_SIGNALS = Record(
    Signals,
    popularity=("popularity", _POPULARITY),
    neighbors=("neighbors", _CSR),
    transitions=("transitions", _CSR),
)

_WEIGHTS = Record(
    ScoreWeights,
    signals="signals",
    length_powers="length_powers",
    shortest="shortest",
    floor="floor",
    boost_powers="boost_powers",
    boost_scale="boost_scale",
    liking_power="liking_power",
    repeats="repeats",
    cold_powers="cold_powers",
)

RECOMMENDER = Record(
    RecommenderModel,
    table=("table", _TABLE),
    item_counts="item_counts",
    user_factors="user_factors",
    svd=("svd", _SVD),
    log=("log", _LOG),
    signals=("signals", _SIGNALS),
    liking=("liking", _LIKING),
    weights=("weights", _WEIGHTS),
)
