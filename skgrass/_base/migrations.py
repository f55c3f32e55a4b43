"""Steps that bring the attributes of a pickled estimator from one format to the next.

Each takes the stored attributes, and changes them in place. It tells the kind of estimator
by those attributes, because a user's subclass has a name of its own. An estimator that
another one holds is migrated by itself, before its holder.
"""

from typing import Any

import numpy as np
from scipy import sparse

_RECOMMENDER_PARAMETERS = {"n_components", "random_state", "n_jobs", "verbose"}
_REGRESSOR_PARAMETERS = _RECOMMENDER_PARAMETERS | {"max_iter"}


def _to_format_2(attributes: dict[str, Any]) -> None:
    if "_state" in attributes:
        _core_to_format_2(attributes)
    if "alpha" in attributes and "fit_intercept" in attributes:
        per_column = attributes.pop("_noise_per_column", False)
        attributes.update(noise="column" if per_column else "shared", pattern_components=0)
    if "add_indicator" in attributes:
        _imputer_to_format_2(attributes)
    if "_ratings" in attributes:
        _regressor_to_format_2(attributes)


def _core_to_format_2(attributes: dict[str, Any]) -> None:
    state = attributes["_state"] = dict(attributes["_state"])
    of_the_metric = ("precondition", "space", "secants")
    state["objective"] = {
        key: value
        for key, value in state.pop("problem").items()
        if key not in of_the_metric
    }
    if state["kind"] == "bayes":
        _bayes_to_format_2(state["objective"])
    if state["kind"] in ("bayes", "ridge"):
        state["pattern"] = 0
    if state["kind"] == "pca":
        attributes["n_samples_seen_"] = attributes["n_samples_"]
    ran = state["rule"].split()[0]
    attributes["solver_"] = attributes["solver"] if ran == "stream" else ran
    unrecorded = np.full(attributes["n_iter_"], np.nan)
    attributes["history_"] = attributes["history_"] | {"inner_steps": unrecorded}


def _bayes_to_format_2(objective: dict[str, Any]) -> None:
    rank = objective["rank"]
    order = objective["rank"] + objective["intercept"]
    kind = "column" if objective.pop("noise_per_column") else "shared"
    variances = objective["noise"]
    objective["noise"] = {
        "kind": kind,
        "variances": variances,
        "level": float(variances.mean()),
    }
    for name in ("row_prior", "column_prior"):
        slopes = np.empty((0, len(objective[name]["mean"])))
        no_features = {
            "slopes": slopes,
            "groups": np.empty(0, np.int64),
            "ridges": np.empty(0),
        }
        objective[name] = objective[name] | no_features
    objective["features"] = np.empty((len(variances), 0))
    # The triangles had wider padding, and H was a mean over the rows.
    size = order * (order + 1) // 2
    objective["covariance"] = np.pad(
        objective["covariance"][:, :size], ((0, 0), (0, -size % 8))
    )
    objective["rows"] = objective["rows"][: (rank + 1) * (rank + 2) // 2]
    objective["H"] = objective["H"] * objective["n_rows"]


def _imputer_to_format_2(attributes: dict[str, Any]) -> None:
    attributes["missing_values"] = np.nan
    if "completion_" in attributes:  # It took each column for a float, and was low-rank.
        whole = np.zeros(attributes["n_features_in_"], dtype=bool)
        attributes.update(_levels={}, _whole=whole, _gaussian=None, _gaussian_share=0.0)


def _regressor_to_format_2(attributes: dict[str, Any]) -> None:
    completion = attributes["completion_"]
    parts = tuple(attributes["_ratings"][key] for key in ("data", "indices", "indptr"))
    ratings = sparse.csr_array(parts, shape=_shape_of_ratings(attributes))
    attributes["user_factors_"] = completion.transform(ratings)[:-1]
    attributes["item_factors_"] = completion.components_[:, :-1].T
    attributes["n_components_"] = completion.n_components_


def _shape_of_ratings(attributes: dict[str, Any]) -> tuple[int, int]:
    """The table has a last row and column for unknown ids."""
    return len(attributes["user_ids_"]) + 1, len(attributes["item_ids_"]) + 1


def _to_format_3(attributes: dict[str, Any]) -> None:
    if "_state" in attributes:
        _core_to_format_3(attributes)
    # An unfitted regressor has nothing that is its alone, so others must be ruled out.
    is_regressor = attributes.keys() >= _REGRESSOR_PARAMETERS and not (
        attributes.keys() & {"solver", "n_clusters", "add_indicator"}
    )
    if is_regressor or "fit_intercept" in attributes:
        attributes.setdefault("robust", False)
    if "add_indicator" in attributes:
        attributes.setdefault("sample_posterior", False)
        attributes.setdefault("verbose", 0)
    if "_gaussian" in attributes:
        _imputer_to_format_3(attributes)
    if "_taste_covariance" in attributes:
        _regressor_to_format_3(attributes)
    # An unfitted recommender needs its new parameter too.
    if attributes.keys() >= _RECOMMENDER_PARAMETERS and "max_iter" not in attributes:
        attributes.setdefault("feedback", "auto")
    if "_recipe" in attributes:
        _recommender_to_format_3(attributes)


def _core_to_format_3(attributes: dict[str, Any]) -> None:
    state = attributes.pop("_state")
    objective = state["objective"] | {"kind": state["kind"]}
    # A model that came from format 1 may lack these keys, also if it was saved again.
    if state["kind"] == "pca":
        objective.setdefault("float32_rows", False)
    if state["kind"] in ("bayes", "ridge"):
        objective |= {"usual_weight": 1.0, "robust": False, "least_noise": 0.0}
    if state["kind"] == "bayes":
        objective = {"pattern": None, "cold_prior": None, "net": None} | objective
        objective["noise"] = {"strength": 0.0, "rebate": 0.0} | objective["noise"]
        for name in ("row_prior", "column_prior"):
            objective[name] = {"rebate": 0.0} | objective[name]
    attributes["_model"] = {"objective": objective, "point": state["point"]}
    attributes["_training"] = {key: state[key] for key in ("memory", "pace", "rule")}
    if "pattern" in state:
        attributes["_fitted_pattern_components"] = state["pattern"]


def _regressor_to_format_3(attributes: dict[str, Any]) -> None:
    attributes["_model"] = _pop_rating_model(attributes) | {
        "completion": attributes.pop("completion_"),
        "user_covariance": attributes.pop("_taste_covariance"),
    }
    for name in ("item_factors_", "n_components_", "n_iter_"):  # The completion has them.
        del attributes[name]


def _recommender_to_format_3(attributes: dict[str, Any]) -> None:
    completion = attributes.pop("completion_")
    scale = attributes.pop("_scale")
    # A model that was fitted to ratings and then to clicks kept these, without a use.
    tastes = attributes.pop("_tastes", None)
    liking = None
    if scale is not None:
        _, mean, _ = scale
        liking = {
            "completion": completion,
            "user_factors": tastes,
            "mean_rating": float(mean),
            "rating_std": np.inf,
        }
    model = _pop_rating_model(attributes)
    matrix = model["table"]["matrix"]
    n_items = len(model["item_counts"])
    recipe = attributes.pop("_recipe")
    attributes["_model"] = model | {
        "svd": {
            "item_factors": attributes.pop("item_factors_"),
            "item_weights": attributes.pop("_weights"),
            "singular_values": attributes.pop("_sizes"),
        },
        "log": {
            "indptr": matrix["indptr"].astype(np.int64),
            "items": matrix["indices"].astype(np.int32),
            "times": None,
            "counts": np.ones(len(matrix["data"]), np.float32) if liking is None else None,
        },
        "signals": {
            "popularity": {
                "shares": attributes.pop("_shares"),
                "clock": None,
                "trends": None,
            },
            "neighbors": {
                "data": np.empty(0, np.float32),
                "indices": np.empty(0, np.int32),
                "indptr": np.zeros(n_items + 1, np.int32),
                "shape": (n_items, n_items),
            },
            "transitions": None,
        },
        "liking": liking,
        # Its score was (max(subspace, 0) + a multiple of the popularity) * liking ** power.
        "weights": {
            "signals": np.eye(7)[0],
            "length_powers": np.zeros(7),
            "shortest": 1,
            "floor": np.array([0.0, recipe["popularity"]]),
            "boost_powers": np.zeros(3),
            "boost_scale": 0.0,
            "liking_power": recipe["power"],
            "repeats": None,
            "cold_powers": np.eye(3)[0],
        },
    }
    del attributes["n_components_"]


def _pop_rating_model(attributes: dict[str, Any]) -> dict[str, Any]:
    """Take out the attributes that both rating estimators have, under their new keys."""
    matrix = attributes.pop("_ratings") | {"shape": _shape_of_ratings(attributes)}
    return {
        "table": {
            "user_ids": attributes.pop("user_ids_"),
            "item_ids": attributes.pop("item_ids_"),
            "matrix": matrix,
            "weights": None,
        },
        "item_counts": attributes.pop("item_counts_"),
        "user_factors": attributes.pop("user_factors_"),
    }


def _imputer_to_format_3(attributes: dict[str, Any]) -> None:
    levels = attributes.pop("_levels")
    no_limits = np.tile([[-np.inf], [np.inf]], len(attributes["mean_"]))
    attributes["_model"] = {
        "encoding": {
            "mean": attributes["mean_"],
            "scale": attributes["scale_"],
            "levels": {j: own | {"are_ids": False} for j, own in levels.items()},
        },
        "bounds": attributes.pop("_bounds"),
        "is_integer": attributes.pop("_whole"),
        "is_empty": np.zeros(len(attributes["mean_"]), bool),
        "times": {},
        "plausible": no_limits,
        "fences": no_limits,
        "ensemble": _pop_ensemble(attributes),
        "seed": None,
    }


def _pop_ensemble(attributes: dict[str, Any]) -> dict[str, Any]:
    """A Gaussian had a share in the guess of a quantity, and alone chose the levels."""
    gaussian = attributes.pop("_gaussian")
    share = attributes.pop("_gaussian_share")
    densities = []
    weights = []
    if gaussian is not None:
        mixture = {
            "kind": "mixture",
            "shares": np.ones(1),
            "means": gaussian["mean"][None],
            "factors": gaussian["factor"][None],
            "degrees_of_freedom": np.inf,
        }
        densities.append(mixture)
        weights.append([share, 1.0])
    if attributes["completion_"] is not None and share < 1:
        densities.append({"kind": "low_rank", "completion": attributes["completion_"]})
        weights.append([1 - share, gaussian is None])
    keys = "origins", "powers", "lows", "highs", "centers", "scales"
    no_warps = {"columns": np.empty(0, np.intp)} | dict.fromkeys(keys, np.empty(0))
    return {
        "members": [{"warps": no_warps, "density": density} for density in densities],
        "weights": np.reshape(weights, (-1, 2)).T,
        "collinear": None,
    }


def _to_format_4(attributes: dict[str, Any]) -> None:
    if "_training" in attributes:
        _core_to_format_4(attributes)
    if "_model" in attributes and "feedback" in attributes:
        _recommender_to_format_4(attributes)
    if "_model" in attributes and "add_indicator" in attributes:
        _imputer_to_format_4(attributes)


def _core_to_format_4(attributes: dict[str, Any]) -> None:
    training = _renamed(attributes["_training"], pace="step_state", rule="step_settings")
    steps = _renamed(training["step_state"], trust="multiplier", setbacks="rejections")
    attributes["_training"] = training | {"step_state": steps}
    objective = attributes["_model"]["objective"]
    if objective["kind"] in ("bayes", "ridge"):
        objective = _renamed(objective, varied="scale_is_known")
        objective |= {"lens": None, "fences": None, "drops_slips": False}
        objective |= {"first_rows": None, "units": None}
        attributes["_fitted_robust"] = objective["robust"]
    if objective["kind"] == "bayes":
        objective = _bayes_to_format_4(objective)
    point = _renamed(attributes["_model"]["point"], flat="euclidean")
    attributes["_model"] = {"objective": objective, "point": point}


def _bayes_to_format_4(objective: dict[str, Any]) -> dict[str, Any]:
    new = _renamed(objective, net="baseline", rows="row_moment", errors="squared_errors")
    new["noise"] = _renamed(new["noise"], strength="pseudo_count", rebate="constant_term")
    for name in ("row_prior", "column_prior", "cold_prior"):
        if new[name] is not None:
            new[name] = _renamed(new[name], rebate="constant_term")
    if new["baseline"] is not None:
        names = {"weight": "blend_weight", "columns": "column_offsets"}
        new["baseline"] = _renamed(new["baseline"], **names) | {"adds_direction": True}
    new["joint_doubt"] = None
    new["ceilings"] = None
    new["gradients"] = None
    new["covariance"] = {"triangles": new["covariance"].astype(np.float64)}
    new["H"] = None  # The covariances imply it.
    return new


def _recommender_to_format_4(attributes: dict[str, Any]) -> None:
    model = attributes["_model"]
    n_users = len(model["table"]["user_ids"])
    indices = model["table"]["matrix"]["indices"]
    popularity = model["signals"]["popularity"]
    trends = popularity["trends"]
    popularity = popularity | {
        "counts": np.bincount(indices, minlength=len(model["item_counts"])),
        "recent": None if trends is None else np.maximum(trends * n_users - 0.3, 0),
    }
    attributes["_model"] = model | {
        "signals": model["signals"] | {"popularity": popularity},
        "n_fitted": len(model["log"]["items"]),
    }


def _imputer_to_format_4(attributes: dict[str, Any]) -> None:
    """It has no donors, so its draws stay those of its density."""
    model = attributes["_model"]
    ensemble = _renamed(model["ensemble"], collinear="gaussian")
    ensemble["weights"] = np.pad(ensemble["weights"], ((0, 1), (0, 0)))
    ensemble["reaches"] = np.full(len(model["is_empty"]), np.inf)
    ensemble["members"] = [
        own | {"density": own["density"] | {"offsets": 0.0, "units": 1.0}}
        for own in ensemble["members"]
    ]
    attributes["_model"] = model | {
        "ensemble": ensemble,
        "is_open": np.zeros(model["plausible"].shape, bool),
        "times": {j: own | {"example": None} for j, own in model["times"].items()},
        "donors": {},
    }


def _renamed(stored: dict[str, Any], **new_keys: str) -> dict[str, Any]:
    return {new_keys.get(key, key): value for key, value in stored.items()}


# Each stands under the format that it starts from.
MIGRATIONS = {1: _to_format_2, 2: _to_format_3, 3: _to_format_4}
