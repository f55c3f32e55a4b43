"""The keys under which the core estimators' models stand in a pickle.

A keyword is a stored key, and its value is the field. To rename a field, change the value
alone. A change of a key is a change of format, and needs a step in `_common/migrations.py`.
"""

from .._common.storage import OneOf, Record
from .._grassmann.memory import StreamMemory
from .._grassmann.point import Point
from .._grassmann.problem import Model
from .._grassmann.steps import StepState
from .._problems.completion.bayes.baseline import Baseline
from .._problems.completion.bayes.noise import Noise
from .._problems.completion.bayes.objective import BayesianCompletion
from .._problems.completion.bayes.pattern import CountFeature, Pattern
from .._problems.completion.bayes.priors import Prior
from .._problems.completion.ridge.objective import RidgeCompletion
from .._problems.karcher.objective import KarcherMean
from .._problems.pca.objective import PrincipalComponents
from .fitting import TrainingState

_PCA = Record(
    PrincipalComponents,
    rank="rank",
    centered="centered",
    mean="mean",
    variance="variance",
    row_length="row_length",
    moment="moment",
    float32_rows="float32_rows",
)

_KARCHER = Record(
    KarcherMean,
    n_features="n_features",
    rank="rank",
    prepared="prepared",
    mean_weight="mean_weight",
    variance="variance",
)

_OF_ANY_COMPLETION = {
    "rank": "rank",
    "intercept": "intercept",
    "center": "center",
    "scale": "scale",
    "varied": "scale_is_known",
    "frequency": "frequency",
    "n_rows": "n_rows",
    "usual_weight": "usual_weight",
    "robust": "robust",
    "least_noise": "least_noise",
}

_RIDGE = Record(
    RidgeCompletion, **_OF_ANY_COMPLETION, alpha="alpha", moment="moment", noise="noise"
)

_NOISE = Record(
    Noise,
    kind="kind",
    variances="variances",
    level="level",
    strength="pseudo_count",
    rebate="constant_term",
)

_PRIOR = Record(
    Prior,
    mean="mean",
    precision="precision",
    slopes="slopes",
    groups="groups",
    ridges="ridges",
    rebate="constant_term",
)

_PATTERN = Record(
    Pattern,
    directions="directions",
    counts=("counts", Record(CountFeature, logs="logs", scale="scale", center="center")),
    covariance="covariance",
)

_BASELINE = Record(
    Baseline,
    weight="blend_weight",
    level="level",
    columns="column_offsets",
    counts="counts",
    noise="noise",
    row_ridge="row_ridge",
    column_ridge="column_ridge",
)

_BAYES = Record(
    BayesianCompletion,
    **_OF_ANY_COMPLETION,
    noise=("noise", _NOISE),
    row_prior=("row_prior", _PRIOR),
    column_prior=("column_prior", _PRIOR),
    covariance="covariance",
    log_det="log_det",
    features="features",
    pattern=("pattern", _PATTERN),
    cold_prior=("cold_prior", _PRIOR),
    net=("baseline", _BASELINE),
    H="H",
    rows="row_moment",
    errors="squared_errors",
)

MODEL = Record(
    Model,
    objective=("objective", OneOf(pca=_PCA, karcher=_KARCHER, ridge=_RIDGE, bayes=_BAYES)),
    point=("point", Record(Point, basis="basis", flat="euclidean")),
)

TRAINING_STATE = Record(
    TrainingState,
    memory=("memory", Record(StreamMemory, calls="calls", seen="seen", weight="weight")),
    pace=(
        "step_state",
        Record(StepState, epochs="epochs", trust="multiplier", setbacks="rejections"),
    ),
    rule="step_settings",
)
